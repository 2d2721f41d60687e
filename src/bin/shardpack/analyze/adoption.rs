//! The patterns that would gain from `shardpack.adopt`, and the line that sets it.

use std::fmt::Write;

use serde_json::{Value, json};
use shardpack::store::glob;

use super::advice::first_entries;
use super::estimate;
use super::imports::Row;
use super::sample::{self, Group};
use crate::Result;
use crate::data::entry::WRAPPER_BYTES;
use crate::display::{self, size};
use crate::server::facts;
use crate::server::link::Link;
use crate::server::request::Reply;

const MAX_OPENED_KEYS: usize = 200;
const MAX_READ_ENTRIES: usize = 60_000;
/// What `MEMORY USAGE` counts for any key beside its name and its value, and what it leaves out of ours.
const KEY_BYTES: f64 = 24.0 + WRAPPER_BYTES as f64;
/// A smaller gain is within the error of the estimate, and not worth the slower commands.
const WORTHWHILE_SHARE: f64 = 0.9;
/// As in the module.
const MAX_PATTERN_BYTES: usize = 256;

/// What a group would take if it were adopted, where that can be told.
pub fn bytes(link: &mut Link, group: &Group) -> Result<Option<f64>> {
    if !group.ty.has_twin() || !group.is_weighed {
        return Ok(None);
    }
    let (mut whole, mut after, mut read, mut opened) = (Vec::new(), 0.0, 0, 0);
    for key in group.keys.iter().take(MAX_OPENED_KEYS) {
        let len = link.for_keys(&group.ty.size_command(), &[key])?.remove(0).integer().unwrap_or(0) as f64;
        let entries = first_entries(link, key, group.ty)?;
        (read, opened, after) = (read + entries.len(), opened + 1, after + KEY_BYTES + key.len() as f64);
        match len / entries.len().max(1) as f64 {
            ..=1.0 => whole.push(entries),
            thinning => after += estimate::bytes(group.ty.kind, &entries, len, thinning),
        }
        if read >= MAX_READ_ENTRIES {
            break;
        }
    }
    // As a share of what the very same keys take now, since keys differ in size far more than in that.
    let (before, _) = sample::weigh(link, group.ty, &group.keys[..opened])?;
    let after = (after + estimate::values_bytes(group.ty.kind, &whole)) / opened as f64;
    Ok(Some(group.bytes * after / before).filter(|bytes| bytes.is_finite()))
}

/// A pattern that the setting takes, and that covers the group.
fn pattern_of(group: &Group) -> Option<String> {
    let (name, end) = group.only_key().map_or((&group.prefix[..], "*"), |key| (key, ""));
    let part = |&byte: &u8| match byte {
        b'*' | b'?' | b'[' | b']' | b'\\' => format!("\\{}", char::from(byte)),
        _ if byte.is_ascii_graphic() => char::from(byte).into(),
        _ => "?".into(),
    };
    let pattern = name.iter().map(part).collect::<String>() + end;
    (pattern.len() <= MAX_PATTERN_BYTES && name.iter().any(u8::is_ascii_graphic)).then_some(pattern)
}

/// Adds its part to the report's text, and returns it as JSON. `adopted` has [`bytes`] for each row.
pub fn advise(
    link: &mut Link,
    rows: &[Row],
    adopted: &[Option<f64>],
    unlisted: &[Group],
    text: &mut String,
) -> Result<Value> {
    let groups = || rows.iter().zip(adopted).map(|((group, advice), after)| (*group, advice, *after));
    let mut table = vec![["ADOPT", "NOW", "ADOPTED", "WITH A CHANGE OF CODE"].map(String::from).to_vec()];
    let (mut patterns, mut total_saved) = (Vec::<String>::new(), 0.0);
    let mut candidates: Vec<String> =
        groups().filter_map(|(group, _, after)| after.and(pattern_of(group))).collect();
    // The wider one first, so that no key is counted twice.
    candidates.sort_by_key(String::len);
    for pattern in candidates {
        let is_under = |pattern: &str, group: &Group| {
            group.ty.has_twin() && group.keys.iter().any(|key| glob::matches(pattern.as_bytes(), key))
        };
        let covered: Vec<_> = groups().filter(|(group, ..)| is_under(&pattern, group)).collect();
        let is_counted = |group: &Group| patterns.iter().any(|earlier| is_under(earlier, group));
        let now: f64 = covered.iter().map(|(group, ..)| group.bytes).sum();
        let after: f64 = covered.iter().map(|(group, _, after)| after.unwrap_or(group.bytes)).sum();
        // The groups that were not looked into are taken to double.
        let unknown: f64 =
            unlisted.iter().filter(|group| is_under(&pattern, group)).map(|group| group.bytes).sum();
        let none_grows =
            covered.iter().all(|(group, _, after)| group.only_key().is_some() || *after < Some(group.bytes));
        if !none_grows
            || after + unknown > WORTHWHILE_SHARE * now
            || covered.iter().any(|(group, ..)| is_counted(group))
        {
            continue;
        }
        let moved: Option<f64> =
            covered.iter().map(|(_, advice, _)| advice.as_ref().map(|advice| advice.bytes)).sum();
        let sizes =
            [Some(now), Some(after), moved].map(|bytes| bytes.map_or("-".into(), |bytes| size(bytes as u64)));
        table.push([pattern.clone()].into_iter().chain(sizes).collect());
        total_saved += now - after;
        patterns.push(pattern);
    }
    // A line without the patterns that are set already would cut the application off from their keys.
    let known = if link.facts.has_adoption { facts::adopted_patterns(link)? } else { Some(Vec::new()) };
    let Some(known) = known.filter(|_| !patterns.is_empty()) else { return Ok(Value::Null) };
    let mut all: Vec<&str> = known.iter().flatten().chain(&patterns).map(String::as_str).collect();
    all.sort_unstable();
    all.dedup();
    let line = format!("shardpack.adopt \"{}\"", all.join(" ").replace('\\', "\\\\").replace('"', "\\\""));
    let _ = write!(
        text,
        "\nWith no change to the application, this line of configuration would save {}, once the tool's convert has run \
         on each pattern:\n\n    {line}\n\n{}",
        size(total_saved as u64),
        display::table(&table)
    );
    Ok(json!({ "config": line, "patterns": patterns, "bytes_saved": total_saved as u64 }))
}

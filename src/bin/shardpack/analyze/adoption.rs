//! The patterns that would gain from `shardpack.adopt`, and the line that sets it.

use std::collections::BTreeSet;
use std::fmt::Write;

use serde_json::{Value, json};
use shardpack::store::glob;

use super::advice::first_entries;
use super::estimate;
use super::imports::Row;
use super::sample::{self, Group};
use crate::data::entry::{WRAPPER_BYTES, stalls_a_conversion};
use crate::display::{self, size};
use crate::failure::Result;
use crate::names::escaped;
use crate::server::facts;
use crate::server::link::Link;
use crate::server::request::Reply;

const MAX_OPENED_KEYS: usize = 200;
const MAX_READ_ENTRIES: usize = 60_000;
/// What `MEMORY USAGE` counts for any key beside its name and its value, and what it leaves out of ours.
pub const KEY_BYTES: f64 = 24.0 + WRAPPER_BYTES as f64;
/// A smaller gain is within the error of the estimate, and not worth the slower commands.
pub const WORTHWHILE_SHARE: f64 = 0.9;
/// As in the module.
const MAX_PATTERN_BYTES: usize = 256;

/// The server keeps two further clients, with their buffers, for each one that waits in a module's command.
pub const WAITER_BYTES: u64 = 35 << 10;
/// Of the small groups that a pattern covers, so many are looked into, and the others are taken to double.
const MAX_FURTHER_GROUPS: usize = 30;

/// What some keys take.
#[derive(Clone, Copy, Default)]
pub struct Sizes {
    now: f64,
    pub adopted: f64,
    /// The part of the saving that is in keys which `convert` leaves unless it is told otherwise.
    saved_in_large_keys: f64,
}

impl Sizes {
    fn add(&mut self, other: Sizes, share: f64) {
        self.now += other.now * share;
        self.adopted += other.adopted * share;
        self.saved_in_large_keys += other.saved_in_large_keys * share;
    }
}

/// Nothing where it cannot be told.
pub fn sizes(link: &mut Link, group: &Group) -> Result<Option<Sizes>> {
    if !group.ty.has_twin() || !group.is_weighed {
        return Ok(None);
    }
    let (mut whole, mut opened, mut read) = (Vec::new(), Sizes::default(), 0);
    for key in group.keys.iter().take(MAX_OPENED_KEYS) {
        let len = link.for_keys(&group.ty.size_command(), &[key])?.remove(0).integer().unwrap_or(0) as u64;
        let (entries, (now, _)) =
            (first_entries(link, key, group.ty)?, sample::weigh(link, group.ty, std::slice::from_ref(key))?);
        let (mut adopted, is_large) =
            (KEY_BYTES + key.len() as f64, stalls_a_conversion(len, Some(now as u64)));
        read += entries.len();
        match len as f64 / entries.len().max(1) as f64 {
            ..=1.0 if !is_large => whole.push(entries),
            thinning => adopted += estimate::bytes(group.ty.kind, &entries, len as f64, thinning),
        }
        opened.add(
            Sizes { now, adopted, saved_in_large_keys: if is_large { now - adopted } else { 0.0 } },
            1.0,
        );
        if read >= MAX_READ_ENTRIES {
            break;
        }
    }
    opened.adopted += estimate::values_bytes(group.ty.kind, &whole);
    // As a share of what the very same keys take now, since keys differ in size far more than in that.
    let mut sizes = Sizes::default();
    sizes.add(opened, group.bytes / opened.now);
    Ok(Some(sizes).filter(|sizes| sizes.adopted.is_finite()))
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

/// What a pattern would add to those before it.
struct Candidate {
    pattern: String,
    sizes: Sizes,
    /// With a change of code.
    imported: f64,
    /// The group under it that would grow the most.
    grower: Option<String>,
}

impl Candidate {
    fn is_worthwhile(&self) -> bool {
        self.sizes.adopted <= WORTHWHILE_SHARE * self.sizes.now
    }

    fn cause(&self) -> String {
        let verdict = if self.sizes.adopted > self.sizes.now {
            "it would take more"
        } else {
            "it would save under a tenth"
        };
        self.grower.as_ref().map_or(verdict.into(), |other| format!("{verdict}, since it covers {other} too"))
    }
}

/// Judges each pattern by its net saving over all the keys that it covers.
fn candidates(
    link: &mut Link,
    rows: &[Row],
    known: &[Option<Sizes>],
    unlisted: &[Group],
) -> Result<Vec<Candidate>> {
    let listed = rows
        .iter()
        .zip(known)
        .map(|((group, advice), sizes)| (*group, advice.as_ref().map(|it| it.bytes), *sizes));
    let mut groups: Vec<_> = listed
        .chain(unlisted.iter().map(|group| (group, None, None)))
        .filter(|it| it.0.ty.has_twin())
        .collect();
    let mut patterns: Vec<String> =
        groups.iter().filter_map(|(group, _, sizes)| sizes.and(pattern_of(group))).collect();
    // The wider one first, so that no key is counted twice.
    patterns.sort_by_key(|pattern| (pattern.len(), pattern.clone()));
    patterns.dedup();
    let (mut judged, mut further_groups) = (Vec::<Candidate>::new(), 0);
    for pattern in patterns {
        let mut candidate = Candidate { pattern, sizes: Sizes::default(), imported: 0.0, grower: None };
        let (pattern, mut most_growth, mut covered_groups) = (candidate.pattern.clone(), 0.0, 0);
        let is_taken = |key: &[u8]| {
            judged.iter().any(|it| it.is_worthwhile() && glob::matches(it.pattern.as_bytes(), key))
        };
        for (group, imported, known) in &mut groups {
            let covered = group
                .keys
                .iter()
                .filter(|key| glob::matches(pattern.as_bytes(), key) && !is_taken(key))
                .count();
            if covered == 0 {
                continue;
            }
            if known.is_none() && further_groups < MAX_FURTHER_GROUPS {
                (*known, further_groups) = (sizes(link, group)?, further_groups + 1);
            }
            let (share, now) = (covered as f64 / group.keys.len() as f64, group.bytes);
            let sizes = known.unwrap_or(Sizes { now, adopted: 2.0 * now, saved_in_large_keys: 0.0 });
            candidate.sizes.add(sizes, share);
            candidate.imported += share * imported.unwrap_or(now).min(sizes.adopted);
            let growth = share * (sizes.adopted - now);
            if growth > most_growth {
                (most_growth, candidate.grower) =
                    (growth, Some(format!("{} ({})", escaped(&group.pattern()), group.ty.name())));
            }
            covered_groups += 1;
        }
        candidate.grower.take_if(|_| covered_groups == 1);
        judged.extend((covered_groups > 0).then_some(candidate));
    }
    Ok(judged)
}

fn table_of(
    headings: [&str; 4],
    candidates: &[Candidate],
    last_cell: impl Fn(&Candidate) -> String,
) -> String {
    let row = |it: &Candidate| {
        vec![it.pattern.clone(), size(it.sizes.now as u64), size(it.sizes.adopted as u64), last_cell(it)]
    };
    display::table(
        &[headings.map(String::from).to_vec()]
            .into_iter()
            .chain(candidates.iter().map(row))
            .collect::<Vec<_>>(),
    )
}

/// Adds the line and what it saves to the text, and returns that as JSON.
fn describe_line(link: &mut Link, advised: &[Candidate], text: &mut String) -> Result<Value> {
    // A line without the patterns that are set already would cut the application off from their keys.
    let known = if link.facts.has_adoption { facts::patterns(link, "adopt")? } else { Some(Vec::new()) };
    let Some(known) = known else {
        *text += "\nINFO is refused, so shardpack.adopt is unknown, and no line for it can be advised.\n";
        return Ok(Value::Null);
    };
    let patterns: Vec<&str> = advised.iter().map(|it| &*it.pattern).collect();
    let all: BTreeSet<&str> =
        known.iter().flatten().map(String::as_str).chain(patterns.iter().copied()).collect();
    let line = format!(
        "shardpack.adopt \"{}\"",
        Vec::from_iter(all).join(" ").replace('\\', "\\\\").replace('"', "\\\"")
    );
    let mut total = Sizes::default();
    advised.iter().for_each(|it| total.add(it.sizes, 1.0));
    let (in_large_keys, waiters) =
        (total.saved_in_large_keys as u64, facts::figure(link, "clients", "blocked_clients")?.unwrap_or(0));
    let saved = ((total.now - total.adopted) as u64).saturating_sub(in_large_keys + waiters * WAITER_BYTES);
    let _ = write!(
        text,
        "\nWith no change to the application, this line of configuration would save {}, once the tool's convert has run \
         on each pattern:\n\n    {line}\n\n{}",
        size(saved),
        table_of(["ADOPT", "NOW", "ADOPTED", "WITH A CHANGE OF CODE"], advised, |it| size(
            it.imported as u64
        ))
    );
    if in_large_keys > 0 {
        let _ = write!(
            text,
            "\nThat leaves out {} in keys so large that converting each stalls the server. convert skips them without --allow-large.\n",
            size(in_large_keys)
        );
    }
    if waiters > 0 {
        let _ = write!(
            text,
            "\nThat allows {} for the {waiters} clients that are waiting now: each takes {} more while it waits for an adopted key.\n",
            size(waiters * WAITER_BYTES),
            size(WAITER_BYTES)
        );
    }
    Ok(json!({
        "config": line, "patterns": patterns, "bytes_saved": saved, "bytes_saved_in_large_keys": in_large_keys,
        "bytes_for_waiting_clients": waiters * WAITER_BYTES,
    }))
}

/// Adds its part to the report's text. Returns the advice as JSON, and the patterns that it leaves out. `known` has
/// [`sizes`] for each row.
pub fn advise(
    link: &mut Link,
    rows: &[Row],
    known: &[Option<Sizes>],
    unlisted: &[Group],
    text: &mut String,
) -> Result<[Value; 2]> {
    let (advised, left_out): (Vec<_>, Vec<_>) =
        candidates(link, rows, known, unlisted)?.into_iter().partition(Candidate::is_worthwhile);
    let advice = if advised.is_empty() { Value::Null } else { describe_line(link, &advised, text)? };
    if !left_out.is_empty() {
        let _ = write!(
            text,
            "\n{}",
            table_of(["NOT WORTH ADOPTING", "NOW", "ADOPTED", "BECAUSE"], &left_out, Candidate::cause)
        );
    }
    Ok([advice, left_out.iter().map(|it| json!({ "pattern": it.pattern, "cause": it.cause() })).collect()])
}

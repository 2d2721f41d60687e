//! `analyze`: samples the keyspace, and reports what each pattern of keys would save.
//!
//! `pattern` groups keys, `advice` picks a family for each group, and `estimate` sizes it. It uses `data`
//! and `server`, and only ever reads.

mod advice;
mod estimate;
mod pattern;

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt::Write;

use serde_json::{Value, json};

use self::advice::{Advice, Group};
use crate::Result;
use crate::data::compactness::{self, Breach, Diagnosis, Limits};
use crate::data::entry::{Kind, Type};
use crate::display::{self, Report, shell_word, size};
use crate::names::escaped;
use crate::server::facts;
use crate::server::keys::{self, KeyScan};
use crate::server::link::Link;
use crate::server::request::{Reply, Request};

const MAX_GROUPS: usize = 10_000;
const MAX_KEYS_KEPT: usize = 1_000_000;
const MAX_KEYS_PER_GROUP: usize = 30_000;
/// Only the largest groups are looked into.
const MAX_ROWS: usize = 30;
const MAX_WEIGHED_KEYS: usize = 1000;
const MAX_DIAGNOSED_KEYS: usize = 100;
/// Every command on a listpack walks it, and every write moves it.
const SLOW_LISTPACK_ENTRIES: u64 = 1024;
const SLOW_LISTPACK_VALUE_BYTES: u64 = 1024;

/// The groups by size, how many keys were looked at, and how many there are.
fn sample(link: &mut Link, samples: u64) -> Result<(Vec<Group>, u64, u64)> {
    let (total, mut scan) =
        (facts::total_keys(link)?.ok_or("DBSIZE is refused")?, KeyScan::matching(link, b"*"));
    let progress = display::progress("sampling", samples.min(total));
    let (mut found, mut seen, mut kept) = (BTreeMap::<(Vec<u8>, Type), (u64, Vec<Vec<u8>>)>::new(), 0, 0);
    while let Some(page) = scan.next(link)?.filter(|_| seen < samples) {
        seen += page.len() as u64;
        progress.set_position(seen);
        for (key, name) in keys::with_types(link, page)? {
            let Some(ty) = Type::parse(&name).filter(|ty| !ty.in_module) else { continue };
            let id = (pattern::prefix_of(&key).to_vec(), ty);
            if found.len() < MAX_GROUPS || found.contains_key(&id) {
                let (count, keys) = found.entry(id).or_default();
                *count += 1;
                if keys.is_empty() || (keys.len() < MAX_KEYS_PER_GROUP && kept < MAX_KEYS_KEPT) {
                    keys.push(key);
                    kept += 1;
                }
            }
        }
    }
    let mut groups = Vec::new();
    for ((prefix, ty), (count, keys)) in found {
        let weigh = |key: &Vec<u8>| Request::new("MEMORY USAGE", key).arg("SAMPLES").arg(32);
        let weights = link.run(&keys.iter().take(MAX_WEIGHED_KEYS).map(weigh).collect::<Vec<_>>())?;
        // A key that was seen once is far likelier to be one of a kind than one of a few.
        let scale = if count == 1 { 1.0 } else { (total as f64 / seen as f64).max(1.0) };
        let (weighed, count) = (weights.len() as f64, count as f64 * scale);
        let mean = weights.into_iter().map(Reply::integer).sum::<Result<i64>>()? as f64 / weighed;
        groups.push(Group { prefix, ty, keys, count, bytes: mean * count });
    }
    groups.sort_by_key(|group| Reverse(group.bytes as u64));
    groups.truncate(MAX_ROWS);
    Ok((groups, seen, total))
}

fn pattern_of(group: &Group) -> Vec<u8> {
    match &group.keys[..] {
        [only] if group.count < 1.5 => only.clone(),
        _ => [&group.prefix[..], b"*"].concat(),
    }
}

fn breach_advice(Breach { setting, limit, needed }: &Breach) -> (String, Option<&'static str>) {
    let is_slow = match setting.rsplit('-').next() {
        Some("value") => *needed > SLOW_LISTPACK_VALUE_BYTES,
        _ => *needed > SLOW_LISTPACK_ENTRIES * if setting.contains("intset") { 8 } else { 1 },
    };
    let warning = is_slow.then_some(
        "compact encodings this long are slow, as every command walks or moves them; prefer an import",
    );
    (format!("over {setting} {limit}; `CONFIG SET {setting} {needed}` would keep them compact"), warning)
}

/// Why the group's keys have left their compact encoding, a row for each cause.
fn loose_rows(link: &mut Link, limits: &Limits, group: &Group) -> Result<Vec<Value>> {
    let mut loose = Vec::new();
    for page in group
        .keys
        .chunks(keys::PAGE_KEYS)
        .filter(|_| matches!(group.ty.kind, Kind::Hash | Kind::Set | Kind::SortedSet))
    {
        loose.extend(compactness::loose(link, page)?);
    }
    let diagnosed = &loose[..loose.len().min(MAX_DIAGNOSED_KEYS)];
    let each_stands_for =
        group.count * loose.len() as f64 / (group.keys.len() * diagnosed.len().max(1)) as f64;
    let mut causes = BTreeMap::<String, (f64, Option<Breach>)>::new();
    let pattern = pattern_of(group);
    for key in diagnosed {
        let mut note = |cause: String, breach: Option<Breach>| {
            let (count, worst) = causes.entry(cause).or_default();
            *count += each_stands_for;
            *worst = worst.take().into_iter().chain(breach).max_by_key(|breach| breach.needed);
        };
        match limits.diagnose(link, key, group.ty)? {
            Diagnosis::Over(breaches) => {
                breaches.into_iter().for_each(|breach| note(breach.setting.clone(), Some(breach)))
            }
            Diagnosis::NoCompactForm(reason) => note(reason.into(), None),
            Diagnosis::Shrunk { .. } => note(
                format!("within the limits again; run `shardpack recompact {}`", shell_word(&pattern)),
                None,
            ),
        }
    }
    let row = |(cause, (count, breach)): (String, (f64, Option<Breach>))| {
        let (advice, warning) = breach.as_ref().map_or((cause, None), breach_advice);
        let (setting, limit, needed) =
            breach.map_or((None, None, None), |it| (Some(it.setting), Some(it.limit), Some(it.needed)));
        json!({
            "pattern": escaped(&pattern), "keys": count.round() as u64,
            "setting": setting, "limit": limit, "needed": needed, "advice": advice, "warning": warning,
        })
    };
    Ok(causes.into_iter().map(row).collect())
}

pub fn run(link: &mut Link, samples: u64) -> Result<Report> {
    let (groups, seen, total) = sample(link, samples)?;
    // Hosted servers often refuse CONFIG, and the savings are worth seeing without it.
    let (limits, mut loose, mut rows) = (Limits::read(link), Vec::new(), Vec::new());
    for group in &groups {
        rows.push((group, advice::for_group(link, group)?.filter(|advice| advice.bytes < group.bytes)));
        if let Ok(limits) = &limits {
            loose.extend(loose_rows(link, limits, group)?);
        }
    }
    rows.sort_by_key(|(group, advice)| {
        Reverse(advice.as_ref().map_or(0, |advice| (group.bytes - advice.bytes) as u64))
    });

    let mut table =
        vec![["PATTERN", "TYPE", "KEYS", "NOW", "FAMILY", "AFTER", "COMMAND"].map(String::from).to_vec()];
    let mut patterns = Vec::new();
    for (group, advice) in rows {
        let (pattern, keys, now) =
            (escaped(&pattern_of(group)), group.count.round() as u64, group.bytes as u64);
        let (family, after, command) =
            advice.map_or((None, None, None), |Advice { kind, bytes, command }| {
                (Some(Type { kind, in_module: true }.family()), Some(bytes as u64), Some(command))
            });
        let advised = [family.map(String::from), after.map(size), command.clone()]
            .map(|cell| cell.unwrap_or("-".into()));
        table.push(
            [pattern.clone(), group.ty.name().into(), keys.to_string(), size(now)]
                .into_iter()
                .chain(advised)
                .collect(),
        );
        patterns.push(json!({
            "pattern": pattern, "type": group.ty.name(), "keys": keys, "bytes_now": now,
            "family": family, "bytes_after": after, "command": command,
        }));
    }
    let mut text = format!("Looked at {} of {total} keys.\n\n{}", seen.min(total), display::table(&table));
    if seen < total {
        text += "\nA sample can miss single large keys; raise --samples to see them.\n";
    }
    if text.contains(" --buckets ") {
        text += "\n--buckets merges the keys. Use it only if their numbers say nothing that their fields do not.\n";
    }
    if let Err(error) = &limits {
        writeln!(text, "\nEncodings were not checked, because {error}")?;
    } else if !loose.is_empty() {
        text += "\nKeys that have left their compact encoding:\n";
    }
    for row in &loose {
        let [pattern, advice, warning] =
            ["pattern", "advice", "warning"].map(|name| row[name].as_str().unwrap_or_default());
        writeln!(text, "  {pattern}: {} keys, {advice}", row["keys"])?;
        if !warning.is_empty() {
            writeln!(text, "    warning: {warning}")?;
        }
    }
    let json = json!({ "sampled_keys": seen.min(total), "total_keys": total, "patterns": patterns, "not_compact": loose });
    Ok(Report { json, text, succeeded: true })
}

//! What a copy is about to write over, or into.

use std::mem::take;

use super::route::{Amount, Placed, Share};
use super::side::Side;
use super::tally::Tally;
use crate::data::entry::{DataKind, Entry};
use crate::data::lookup::{self, Lookup, Verdict};
use crate::data::per_key;
use crate::failure::Result;
use crate::server::keys;
use crate::server::link::Link;

/// Counts the entries of a batch that the target already has, and takes out those whose key is of another
/// type. It only reads.
pub fn survey(
    link: &mut Link,
    target: &Side,
    placed: &mut Placed,
    keep_existing: bool,
    tally: &mut Tally,
) -> Result {
    let (kind, mut existing) = (target.ty.kind, Vec::new());
    let names: Vec<_> = placed.shares.keys().cloned().collect();
    if names.len() > 1 && target.form.is_key_per_entry() && keys::are_surely_missing(link, &names)? {
        return Ok(());
    }
    for (key, type_name) in keys::with_types(link, names)? {
        if type_name == target.type_name() {
            placed.shares.entry(key.clone()).or_default().key_exists = true;
            existing.push(key);
        } else if let Some(Share { entries, origins, .. }) = placed.shares.remove(&key) {
            for (entry, at) in entries.iter().zip(origins) {
                let Amount { size, weight } = Amount::of(kind, entry);
                tally.entries = tally.entries.saturating_sub(size);
                tally.weight = tally.weight.saturating_sub(weight);
                tally.refuse("entries whose key holds another type (WRONGTYPE)", &key);
                placed.went_well[at] = false;
            }
        }
    }
    let held = match held(link, target, placed, &existing) {
        // A user may be allowed to write and not to read. Only a list cannot be copied without looking.
        Err(reason) if kind != DataKind::List => {
            tally.unsurveyed = Some(reason.to_string());
            if kind == DataKind::Records {
                let cause = "records whose TTL might affect other fields, which cannot be read";
                let blind = |record: &Entry| {
                    if record.deadline.is_some() { Merge::Unsafe(cause) } else { Merge::Write }
                };
                existing.iter().for_each(|key| sift(placed, key, tally, |record, _| blind(record)));
            }
            return Ok(());
        }
        held => held?,
    };
    for (key, found) in existing.iter().zip(held) {
        if kind == DataKind::Records {
            let mut found = found.into_iter();
            sift(placed, key, tally, |record, tally| match found.next().flatten() {
                Some(found) => merge(record, &found, keep_existing, tally),
                None => Merge::Write,
            });
            continue;
        }
        let Share { entries, origins, .. } = &placed.shares[key];
        for ((entry, &at), found) in entries.iter().zip(origins).zip(found) {
            let Some(found) = found else { continue };
            tally.shared_weight += Amount::of(kind, &found).weight;
            match lookup::verdict(kind, entry, Some(&found)) {
                Verdict::OtherValue if kind == DataKind::Bytes => {
                    // A zero cannot be told from a gap that was never written.
                    let pairs = found.value.iter().zip(&entry.value);
                    let bytes = pairs.filter(|(old, new)| **old != 0 && old != new).count();
                    if bytes > 0 {
                        tally.conflicts += bytes as u64;
                        tally
                            .overlaps
                            .add("stretches with other bytes", &[key, &b" at "[..], &entry.name].concat());
                    }
                }
                Verdict::OtherValue => {
                    tally.conflicts += 1;
                    tally.overlaps.add("entries that held another value", &entry.name);
                }
                Verdict::OtherDeadline => tally.overlaps.add("entries that had another TTL", &entry.name),
                Verdict::Equal | Verdict::Incomplete | Verdict::Missing => continue,
            }
            placed.went_well[at] &= !keep_existing;
        }
    }
    Ok(())
}

/// What becomes of a record of the source.
enum Merge {
    Write,
    /// The target has all of it.
    Done,
    /// The target differs, keeps what it has, and gets the fields that it lacks.
    Fill,
    /// It is not carried, for this reason.
    Unsafe(&'static str),
}

/// Counts how a record differs from the one that the target has, and trims it to what may be written there.
fn merge(record: &mut Entry, found: &Entry, keep_existing: bool, tally: &mut Tally) -> Merge {
    let is_wider = lookup::has_extra_fields(record, found);
    if is_wider && !keep_existing && found.deadline != record.deadline {
        return Merge::Unsafe("records whose TTL would affect fields that only the destination has");
    }
    if is_wider {
        tally.note_wider_record(&record.name);
    }
    let verdict = lookup::verdict(DataKind::Records, record, Some(found));
    match verdict {
        Verdict::Equal => return Merge::Done,
        Verdict::OtherValue => {
            tally.conflicts += 1;
            tally.overlaps.add("records that held another value", &record.name);
        }
        Verdict::OtherDeadline => tally.overlaps.add("records that had another TTL", &record.name),
        Verdict::Incomplete | Verdict::Missing => {}
    }
    if !keep_existing {
        return Merge::Write;
    }
    record.fields.retain(|field| found.field(&field.name, 0).is_none());
    record.deadline = None;
    if verdict == Verdict::Incomplete { Merge::Write } else { Merge::Fill }
}

/// Leaves in a key's share the records that are to be written.
fn sift(
    placed: &mut Placed,
    key: &[u8],
    tally: &mut Tally,
    mut decide: impl FnMut(&mut Entry, &mut Tally) -> Merge,
) {
    let Some(share) = placed.shares.get_mut(key) else { return };
    for (mut record, at) in take(&mut share.entries).into_iter().zip(take(&mut share.origins)) {
        let merge = decide(&mut record, tally);
        placed.went_well[at] &= matches!(merge, Merge::Write | Merge::Done);
        match merge {
            Merge::Write | Merge::Fill => {
                share.entries.push(record);
                share.origins.push(at);
            }
            Merge::Done => {}
            Merge::Unsafe(cause) => {
                // Its weight stays: the target has a record of this id, and that is no extra one.
                tally.entries -= 1;
                tally.problems.add(cause, &record.name);
            }
        }
    }
}

/// For each of these keys, what it holds in the place of each entry of its share.
fn held(
    link: &mut Link,
    target: &Side,
    placed: &Placed,
    keys: &[Vec<u8>],
) -> Result<Vec<Vec<Option<Entry>>>> {
    if target.form.is_key_per_entry() {
        return Ok(per_key::read(link, &target.form, keys)?.into_iter().map(|entry| vec![entry]).collect());
    }
    let mut pipeline = Vec::new();
    let ask =
        |key: &Vec<u8>| Lookup::new(link.facts, key, target.ty, &placed.shares[key].entries, &mut pipeline);
    let lookups: Vec<_> = keys.iter().map(ask).collect();
    let mut replies = link.run(&pipeline)?.into_iter();
    keys.iter()
        .zip(lookups)
        .map(|(key, lookup)| lookup.found(&placed.shares[key].entries, &mut replies))
        .collect()
}

//! What a copy is about to write over.

use super::route::{Amount, Placed, Share};
use super::side::Side;
use super::tally::Tally;
use crate::Result;
use crate::data::entry::{Entry, Kind};
use crate::data::form::Spread;
use crate::data::lookup::{self, Lookup, Verdict};
use crate::data::strings;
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
    for (key, type_name) in keys::with_types(link, placed.shares.keys().cloned().collect())? {
        if type_name == target.type_name() {
            existing.push(key);
        } else if let Some(Share { entries, origins }) = placed.shares.remove(&key) {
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
        Err(reason) if kind != Kind::List => {
            tally.unsurveyed = Some(reason.to_string());
            return Ok(());
        }
        held => held?,
    };
    for (key, found) in existing.iter().zip(held) {
        let Share { entries, origins } = &placed.shares[key];
        for ((entry, &at), found) in entries.iter().zip(origins).zip(found) {
            let Some(found) = found else { continue };
            tally.shared_weight += Amount::of(kind, &found).weight;
            match lookup::verdict(kind, entry, Some(&found)) {
                Verdict::OtherValue if kind == Kind::Bytes => {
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
                Verdict::Equal | Verdict::Missing => continue,
            }
            placed.went_well[at] &= !keep_existing;
        }
    }
    Ok(())
}

/// For each of these keys, what it holds in the place of each entry of its share.
fn held(
    link: &mut Link,
    target: &Side,
    placed: &Placed,
    keys: &[Vec<u8>],
) -> Result<Vec<Vec<Option<Entry>>>> {
    if matches!(target.form.spread, Spread::Strings) {
        return Ok(strings::read(link, &target.form.stem, keys)?
            .into_iter()
            .map(|entry| vec![entry])
            .collect());
    }
    let mut pipeline = Vec::new();
    let ask =
        |key: &Vec<u8>| Lookup::new(link.facts, key, target.ty, &placed.shares[key].entries, &mut pipeline);
    let lookups: Vec<_> = keys.iter().map(ask).collect();
    let mut replies = link.run(&pipeline)?.into_iter();
    lookups.iter().map(|lookup| lookup.found(&mut replies)).collect()
}

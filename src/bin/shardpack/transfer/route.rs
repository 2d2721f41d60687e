//! Where in the target each entry of the source goes, if it can go there at all.

use std::collections::BTreeMap;

use shardpack::store::engine::MAX_ITEM_BYTES;
use shardpack::store::hash::MAX_DEADLINE;

use super::side::Side;
use super::tally::Tally;
use crate::data::entry::{DataKind, Entry, exact_number};
use crate::data::form::{Misfit, Spread};
use crate::server::link::Facts;

pub struct Route {
    pub source: Side,
    pub target: Side,
}

/// What one target key gets of a batch.
#[derive(Default)]
pub struct Share {
    pub entries: Vec<Entry>,
    /// Each entry's position in the batch.
    pub origins: Vec<usize>,
    /// Whether a survey has found the key.
    pub key_exists: bool,
}

/// A batch of entries, sorted by target key.
pub struct Placed {
    pub shares: BTreeMap<Vec<u8>, Share>,
    /// By position in the batch. A pass clears it for an entry whose source must stay.
    pub went_well: Vec<bool>,
    /// The deadline that the target keys are to have.
    pub key_deadline: Option<u64>,
}

impl Route {
    /// Why the target would refuse the entry. It is known before anything is written, so a dry run sees it.
    fn misfit(&self, facts: Facts, entry: &Entry) -> Option<Misfit> {
        let Side { form, ty } = &self.target;
        let is_key = form.is_key_per_entry();
        let name_bytes = entry.name.len() + if is_key { form.stem.len() } else { 0 };
        let longest = name_bytes.max(entry.longest_item()) as u64;
        let string_bytes = match (ty.kind, &form.spread) {
            _ if ty.in_module => 0,
            (DataKind::Bitmap, _) => entry.position() / 8 + 1,
            (DataKind::Bytes, Spread::Pieces { bytes, total }) => bytes.get().min(*total),
            (DataKind::Bytes, _) => entry.position() + entry.value.len() as u64,
            _ => 0,
        };
        Some(match entry.deadline {
            _ if ty.kind == DataKind::Bitmap && exact_number(&entry.name).is_none() => {
                "members that are not plain numbers"
            }
            _ if string_bytes > facts.max_string_bytes && ty.is_bit_string() => {
                "members too large for SETBIT"
            }
            _ if string_bytes > facts.max_string_bytes => {
                "stretches of a string longer than proto-max-bulk-len"
            }
            _ if longest > facts.max_string_bytes => "entries longer than proto-max-bulk-len",
            _ if ty.in_module && longest > MAX_ITEM_BYTES as u64 => "entries longer than 1 GB",
            _ if entry.expiring_field().is_some() => {
                "hashes in which a field has its own TTL, which a record cannot hold"
            }
            Some(deadline) if ty.in_module && ty.kind == DataKind::Hash && deadline > MAX_DEADLINE => {
                "entries that expire after the year 4199, which a field cannot (milliseconds given as seconds?)"
            }
            Some(_) if matches!(ty.kind, DataKind::Set | DataKind::Bitmap) => {
                "members with a TTL, which a built-in set cannot hold"
            }
            Some(_) if !(ty.in_module || is_key || facts.has_field_expiry) => {
                "fields with a TTL, which this server's hashes lack"
            }
            _ => return None,
        })
    }

    /// What a person can find an entry of the source by.
    fn origin(&self, key: Option<&[u8]>, name: &[u8]) -> Vec<u8> {
        match (key, &self.source.form.spread) {
            (None, _) => [&self.source.form.stem, name].concat(),
            (_, Spread::Whole | Spread::Partitions(_)) if name.is_empty() => b"(empty)".into(),
            (_, Spread::Whole | Spread::Partitions(_)) => name.into(),
            (Some(key), _) => [name, b" in ", key].concat(),
        }
    }

    /// Counts each entry as carried, or as a problem. They are from `key`, or else each is a key.
    pub fn place(&self, facts: Facts, key: Option<&[u8]>, entries: Vec<Entry>, tally: &mut Tally) -> Placed {
        let Side { form, ty } = &self.target;
        let (mut shares, mut went_well) = (BTreeMap::<_, Share>::new(), vec![true; entries.len()]);
        for (at, entry) in entries.into_iter().enumerate() {
            let (name, amount) = (entry.name.clone(), Amount::of(ty.kind, &entry));
            let field = entry.expiring_field().map(|field| [&field.name[..], b" in "].concat());
            let mut strays = false;
            let put = |key: &[u8], part| {
                // Looked up first, as `entry` would copy the key each time.
                let share = match shares.get_mut(key) {
                    Some(known) => known,
                    None if form.owns(key) => shares.entry(key.to_vec()).or_default(),
                    None => return strays = true,
                };
                share.origins.push(at);
                share.entries.push(part);
            };
            let scattered = self.misfit(facts, &entry).map_or_else(|| form.scatter(entry, put), Err);
            match scattered
                .err()
                .or(strays.then_some("entries whose key would be the bare prefix, or under --except"))
            {
                None => {
                    (tally.entries, tally.weight) =
                        (tally.entries + amount.size, tally.weight + amount.weight)
                }
                Some(misfit) => {
                    tally
                        .problems
                        .add(misfit, &[field.unwrap_or_default(), self.origin(key, &name)].concat());
                    went_well[at] = false;
                }
            }
        }
        Placed { shares, went_well, key_deadline: None }
    }
}

/// What an entry adds to [`Tally::entries`] and [`Tally::weight`].
pub struct Amount {
    pub size: u64,
    pub weight: u64,
}

impl Amount {
    pub fn of(kind: DataKind, entry: &Entry) -> Amount {
        let ones = || entry.value.iter().map(|byte| u64::from(byte.count_ones())).sum();
        match kind {
            DataKind::Bytes => Amount { size: entry.value.len() as u64, weight: ones() },
            _ => Amount { size: 1, weight: 1 },
        }
    }
}

//! A sample of the keyspace, as groups of keys with their sizes.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};

use redis::Value;

use crate::data::entry::{DataKind, Type};
use crate::display;
use crate::failure::Result;
use crate::server::facts;
use crate::server::keys::{self, KeyScan};
use crate::server::link::{Facts, Link};
use crate::server::request::Reply;

const MAX_GROUPS: usize = 10_000;
/// Patterns are learned from so many names at a time, and no more are kept.
const MAX_KEYS_KEPT: usize = 1_000_000;
const MAX_KEYS_PER_GROUP: usize = 30_000;
/// Only the largest groups are looked into.
const MAX_ROWS: usize = 30;
const MAX_WEIGHED_KEYS: usize = 1000;
/// Guesses for a built-in key and for each of its entries, where `MEMORY` is refused.
const ROUGH_KEY_BYTES: u64 = 64;
const ROUGH_ENTRY_BYTES: u64 = 32;

/// Keys of one type that share a prefix.
pub struct Group {
    pub prefix: Vec<u8>,
    pub ty: Type,
    /// A random sample, never empty.
    pub keys: Vec<Vec<u8>>,
    /// These two are estimates for the whole keyspace.
    pub count: f64,
    pub bytes: f64,
    /// If not, `bytes` is a guess: good for ranking, and not for showing.
    pub is_weighed: bool,
}

impl Group {
    /// Its key, if it seems to have just one.
    pub fn only_key(&self) -> Option<&[u8]> {
        self.keys.first().filter(|_| self.keys.len() == 1 && self.count < 1.5).map(Vec::as_slice)
    }

    /// For people to read: nothing in it is quoted.
    pub fn pattern(&self) -> Vec<u8> {
        self.only_key().map_or_else(|| [&self.prefix[..], b"*"].concat(), Vec::from)
    }
}

pub struct Sample {
    /// The largest first.
    pub groups: Vec<Group>,
    /// Those that are too small to be looked into.
    pub unlisted: Vec<Group>,
    pub seen_keys: u64,
    pub total_keys: u64,
}

/// How many keys a group has, and some of them.
type Members = (u64, Vec<Vec<u8>>);

#[derive(Default)]
struct Census {
    unsorted: BTreeMap<Type, Vec<Vec<u8>>>,
    groups: BTreeMap<(Vec<u8>, Type), Members>,
    kept_keys: usize,
}

impl Census {
    fn sort(&mut self) {
        for (ty, names) in std::mem::take(&mut self.unsorted) {
            for (prefix, mut keys) in
                shardpack::for_the_tool::groups(names.iter().map(Vec::as_slice).collect())
            {
                let id = (prefix.to_vec(), ty);
                // Past the limit, only keys that are one of a kind are dropped.
                if keys.len() == 1 && self.groups.len() >= MAX_GROUPS && !self.groups.contains_key(&id) {
                    continue;
                }
                let (count, kept) = self.groups.entry(id).or_default();
                *count += keys.len() as u64;
                let room = MAX_KEYS_KEPT.saturating_sub(self.kept_keys).max(kept.is_empty().into());
                // Grouping has put like names together. The seed is fixed, so that a rerun says the same.
                fastrand::Rng::with_seed(0).shuffle(&mut keys);
                keys.truncate(room.min(MAX_KEYS_PER_GROUP - kept.len()));
                self.kept_keys += keys.len();
                kept.extend(keys.into_iter().map(Vec::from));
            }
        }
    }
}

/// Redis has come to keep most entries of a hash table without a node of their own, and `MEMORY USAGE` still counts one.
pub fn overstated_entry_bytes(facts: Facts, kind: DataKind) -> i64 {
    // Measured against `used_memory`: from 12 to 21, by the type and the load of the table.
    const BYTES_PER_ENTRY: i64 = 15;
    let since = match kind {
        DataKind::Set => [7, 2],
        DataKind::Hash | DataKind::SortedSet => [8, 6],
        _ => return 0,
    };
    if facts.redis_release < Some(since) { 0 } else { BYTES_PER_ENTRY }
}

fn overstated_bytes(link: &mut Link, ty: Type, keys: &[Vec<u8>]) -> Result<i64> {
    let entry_bytes @ 1.. = overstated_entry_bytes(link.facts, ty.kind) else { return Ok(0) };
    let (encodings, sizes) =
        (link.for_keys("OBJECT ENCODING", keys)?, link.for_keys(&ty.size_command(), keys)?);
    let is_table = |encoding: Value| matches!(encoding.text().as_deref(), Ok("hashtable" | "skiplist"));
    let entries = encodings
        .into_iter()
        .zip(sizes)
        .filter_map(|(encoding, size)| size.integer().ok().filter(|_| is_table(encoding)));
    Ok(entry_bytes * entries.sum::<i64>())
}

/// The mean bytes of these keys, and whether that is the server's own figure.
pub fn weigh(link: &mut Link, ty: Type, keys: &[Vec<u8>]) -> Result<(f64, bool)> {
    let usages = link.run(&keys.iter().map(|key| keys::usage(key)).collect::<Vec<_>>())?;
    if let Ok(bytes) = usages.into_iter().map(Reply::integer).sum::<Result<i64>>() {
        let bytes = bytes - overstated_bytes(link, ty, keys)?;
        return Ok((bytes as f64 / keys.len() as f64, true));
    }
    let sizes =
        link.for_keys(&ty.size_command(), keys)?.into_iter().map(|size| size.integer().unwrap_or(0) as u64);
    let bytes = sizes.sum::<u64>() * if ty.kind == DataKind::Bytes { 1 } else { ROUGH_ENTRY_BYTES };
    Ok((bytes as f64 / keys.len() as f64 + ROUGH_KEY_BYTES as f64, false))
}

pub fn take(link: &mut Link, samples: u64) -> Result<Sample> {
    let (counted, mut scan) = (facts::total_keys(link)?, KeyScan::matching(link, b"*"));
    // A scan brings the folded keys last, and in order. So it has to see them all, or they are drawn at random.
    let is_drawn = link.facts.folds && counted > Some(samples.saturating_mul(2));
    let samples = if link.facts.folds && !is_drawn { u64::MAX } else { samples };
    let mut drawn = HashSet::new();
    let mut next_page = |link: &mut Link| match is_drawn {
        true => keys::at_random(link).map(|mut page| {
            page.retain(|key| drawn.insert(key.clone()));
            Some(page).filter(|page| !page.is_empty())
        }),
        false => scan.next(link),
    };
    let progress = display::progress("sampling", counted.map_or(samples, |total| total.min(samples)));
    let (mut census, mut seen, mut unseen) = (Census::default(), 0, 0);
    // Without `DBSIZE`, the only way to the total is to scan to the end.
    while let Some(page) = next_page(link)?.filter(|_| seen < samples || counted.is_none()) {
        if seen >= samples {
            unseen += page.len() as u64;
            continue;
        }
        seen += page.len() as u64;
        progress.set_position(seen);
        for (key, name) in keys::with_types(link, page)? {
            let Some(ty) = Type::parse(&name).filter(|ty| !ty.in_module) else { continue };
            census.unsorted.entry(ty).or_default().push(key);
        }
        if census.unsorted.values().map(Vec::len).sum::<usize>() >= MAX_KEYS_KEPT {
            census.sort();
        }
    }
    census.sort();
    let (total, mut groups) = (counted.unwrap_or(seen + unseen), Vec::new());
    for ((prefix, ty), (count, keys)) in census.groups {
        let (mean, is_weighed) = weigh(link, ty, &keys[..keys.len().min(MAX_WEIGHED_KEYS)])?;
        // A key that was seen once is far likelier to be one of a kind than one of a few.
        let count = count as f64 * if count == 1 { 1.0 } else { (total as f64 / seen as f64).max(1.0) };
        groups.push(Group { prefix, ty, keys, count, bytes: mean * count, is_weighed });
    }
    groups.sort_by_key(|group| Reverse(group.bytes as u64));
    let unlisted = groups.split_off(groups.len().min(MAX_ROWS));
    Ok(Sample { groups, unlisted, seen_keys: seen.min(total), total_keys: total })
}

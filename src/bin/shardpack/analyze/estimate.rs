//! What a collection would take, from encoding a sample of it with the module's own structures.

use shardpack::for_the_tool::TriedKind;
use shardpack::store::bitmap::Bitmap;
use shardpack::store::collection::{Collection, Sharded};
use shardpack::store::engine::{Cell, NEVER};
use shardpack::store::hash::Hash;
use shardpack::store::list::{End, List};
use shardpack::store::record::Records;
use shardpack::store::set::Set;
use shardpack::store::sorted_set::SortedSet;
use shardpack::store::value::Value;

use crate::data::entry::{DataKind, Entry, exact_number};

/// Shards that fill in random order are about this much larger than their rows.
const SLACK: f64 = 1.2;
/// A smaller collection learns no dictionary.
const MIN_LEARNING_BYTES: usize = 4 << 10;

fn filled<T: Default>(sample: &[Entry], mut add: impl FnMut(&mut T, &Entry)) -> T {
    let mut collection = T::default();
    sample.iter().for_each(|entry| add(&mut collection, entry));
    collection
}

/// The bytes that grow with the entries, and those that do not, such as a dictionary's.
fn split_bytes<T: Collection + Sharded>(collection: &T) -> [f64; 2] {
    let rows = collection.footprint().bytes;
    [rows, if rows < MIN_LEARNING_BYTES { size_of::<T>() } else { collection.total_bytes() - rows }]
        .map(|bytes| bytes as f64)
}

fn encoded<T: Collection + Sharded + Default>(sample: &[Entry], add: impl FnMut(&mut T, &Entry)) -> [f64; 2] {
    split_bytes(&filled(sample, add))
}

fn names_bytes(names: impl Iterator<Item = impl AsRef<[u8]>>) -> f64 {
    let mut set = Set::default();
    names.for_each(|name| _ = set.insert(name.as_ref()));
    set.footprint().bytes as f64
}

/// In the sample's order, ids as close together as those of the whole collection are, if its names are all ids.
fn ids_at_full_density(sample: &[Entry], thinning: f64) -> Option<Vec<String>> {
    let placed = sample.iter().enumerate().map(|(at, entry)| Some((exact_number(&entry.name)?, at)));
    let mut ids: Vec<(u64, usize)> = placed.collect::<Option<_>>()?;
    ids.sort_unstable();
    let (first, last) = (ids.first()?.0, ids.last()?.0);
    // The total is itself an estimate, so a few more ids than entries still count as a gapless run.
    let is_gapless = (last - first) as f64 <= 1.05 * thinning * ids.len() as f64;
    let (mut dense_ids, mut free) = (vec![String::new(); ids.len()], 0u64);
    for (id, at) in ids {
        let dense = if is_gapless { free } else { free.max(((id - first) as f64 / thinning) as u64) };
        (dense_ids[at], free) = (dense.to_string(), dense.saturating_add(1));
    }
    Some(dense_ids)
}

fn add_scored(set: &mut SortedSet, entry: &Entry) {
    let score = String::from_utf8_lossy(&entry.value).parse().ok().filter(|score: &f64| !score.is_nan());
    set.set(&entry.name, set.score(&entry.name), score.unwrap_or(0.0));
}

fn add_field(hash: &mut Hash, entry: &Entry) {
    hash.put(
        &entry.name,
        Cell { value: Value::parse(&entry.value), deadline: entry.deadline.unwrap_or(NEVER) },
    );
}

fn add_member(set: &mut Set, entry: &Entry) {
    set.insert(&entry.name);
}

fn add_element(list: &mut List, entry: &Entry) {
    list.push(End::Right, Value::parse(&entry.value));
}

fn add_record(records: &mut Records, record: &Entry) {
    records.set(&record.name, record.fields.iter().map(|field| (&field.name[..], &field.value[..])));
    if let Some(deadline) = record.deadline {
        records.set_deadline(&record.name, deadline);
    }
}

/// The bytes of `total` entries like those of `sample`.
///
/// Names in a thin sample lie further apart than they really do, and each halving of the gaps saves a bit
/// an entry. `thinning` is how many names of the whole there are for each in the range of the sample.
pub fn bytes(kind: DataKind, sample: &[Entry], total: f64, thinning: f64) -> f64 {
    let ([rows, fixed], tables) = match kind {
        DataKind::List => (encoded(sample, add_element), 0),
        DataKind::SortedSet => (encoded(sample, add_scored), 2),
        DataKind::Records => (encoded(sample, add_record), 1),
        DataKind::Hash => (encoded(sample, add_field), 1),
        _ => (encoded(sample, add_member), 1),
    };
    let saved = if tables > 0 { saved_by_density(sample, thinning, tables) } else { 0.0 };
    (rows - saved).max(0.0) * total / sample.len().max(1) as f64 + fixed
}

/// What the sample's names would take less in so many tables, if they lay as close together as those of the whole.
fn saved_by_density(sample: &[Entry], thinning: f64, tables: u8) -> f64 {
    if thinning <= 1.0 {
        return 0.0;
    }
    let names = names_bytes(sample.iter().map(|entry| &entry.name));
    let by_halving = (sample.len() as f64 * SLACK * thinning.log2() / 8.0).min(names);
    ids_at_full_density(sample, thinning).map_or(by_halving, |ids| names - names_bytes(ids.iter()))
        + by_halving * f64::from(tables - 1)
}

/// The bytes of a kind of folded keys that has `scale` times as many as were tried.
pub fn folded_bytes(mut kind: TriedKind, scale: f64, thinning: f64) -> f64 {
    let ids: Vec<Entry> = kind.ids.drain(..).map(|id| Entry::new(id, Vec::new())).collect();
    (kind.row_bytes as f64 - saved_by_density(&ids, thinning, 1)).max(0.0) * scale + kind.fixed_bytes as f64
}

/// The bytes of these whole collections, each a value of its own. They exist side by side, since small ones share names.
pub fn values_bytes(kind: DataKind, values: &[Vec<Entry>]) -> f64 {
    fn sum<T: Collection + Sharded + Default>(values: &[Vec<Entry>], add: fn(&mut T, &Entry)) -> f64 {
        let built: Vec<T> = values.iter().map(|entries| filled(entries, add)).collect();
        built.iter().flat_map(split_bytes).sum()
    }
    match kind {
        DataKind::List => sum(values, add_element),
        // A small one has a byte for each member's rank.
        DataKind::SortedSet => {
            sum(values, add_scored) + values.iter().map(|it| it.len().min(128)).sum::<usize>() as f64
        }
        DataKind::Hash => sum(values, add_field),
        _ => sum(values, add_member),
    }
}

/// The bytes of a set as a BITMAP, given all its members, if they are numbers.
pub fn bitmap_bytes(members: &[Entry]) -> Option<f64> {
    let all_numbers = members.iter().all(|entry| exact_number(&entry.name).is_some());
    all_numbers.then(|| {
        filled(members, |bitmap: &mut Bitmap, entry| _ = bitmap.insert(entry.position())).total_bytes() as f64
    })
}

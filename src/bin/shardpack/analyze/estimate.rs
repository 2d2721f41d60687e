//! What a collection would take, from encoding a sample of it with the module's own structures.

use shardpack::store::bitmap::Bitmap;
use shardpack::store::collection::Collection;
use shardpack::store::engine::{Cell, NEVER};
use shardpack::store::hash::Hash;
use shardpack::store::list::{End, List};
use shardpack::store::set::Set;
use shardpack::store::sorted_set::SortedSet;
use shardpack::store::value::Value;

use crate::data::entry::{Entry, Kind, exact_number};

/// Shards that fill in random order are about this much larger than their rows.
const SLACK: f64 = 1.2;

fn encoded<T: Collection + Default>(sample: &[Entry], mut add: impl FnMut(&mut T, &Entry)) -> f64 {
    let mut collection = T::default();
    sample.iter().for_each(|entry| add(&mut collection, entry));
    collection.total_bytes() as f64
}

fn add_scored(set: &mut SortedSet, entry: &Entry) {
    let score = String::from_utf8_lossy(&entry.value).parse().ok().filter(|score: &f64| !score.is_nan());
    set.set(&entry.name, set.score(&entry.name), score.unwrap_or(0.0));
}

/// The bytes of `total` entries like those of `sample`.
///
/// Names in a thin sample lie further apart than they really do, and each halving of the gaps saves a bit
/// an entry. `thinning` is how many names of the whole there are for each in the range of the sample.
pub fn bytes(kind: Kind, sample: &[Entry], total: f64, thinning: f64) -> f64 {
    let names = || encoded(sample, |set: &mut Set, entry| _ = set.insert(&entry.name));
    let (whole, tables) = match kind {
        Kind::List => {
            (encoded(sample, |list: &mut List, entry| list.push(End::Right, Value::parse(&entry.value))), 0.0)
        }
        Kind::SortedSet => (encoded(sample, add_scored), 2.0),
        Kind::Hash => {
            let cell = |entry: &Entry, hash: &mut Hash| {
                hash.put(
                    &entry.name,
                    Cell { value: Value::parse(&entry.value), deadline: entry.deadline.unwrap_or(NEVER) },
                );
            };
            (encoded(sample, |hash, entry| cell(entry, hash)), 1.0)
        }
        _ => (names(), 1.0),
    };
    let len = sample.len().max(1) as f64;
    let saved = (len * SLACK * thinning.max(1.0).log2() / 8.0).min(names());
    (whole - tables * saved).max(1.0) * total / len
}

/// The bytes of a set as a BITMAP, given all its members, if they are numbers.
pub fn bitmap_bytes(members: &[Entry]) -> Option<f64> {
    let all_numbers = members.iter().all(|entry| exact_number(&entry.name).is_some());
    all_numbers.then(|| encoded(members, |bitmap: &mut Bitmap, entry| _ = bitmap.insert(entry.position())))
}

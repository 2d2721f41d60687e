//! Hashes as records. A record keeps no order, so it gets one more field: for each of the hash's fields in turn, a byte
//! with its rank by name. Hashes that a program has written alike have the same bytes there, which then take no room.

use smallvec::SmallVec;

use super::content::{Content, ContentType};
use crate::store::engine::{Deadline, NEVER};
use crate::store::format::{Corrupt, require};
use crate::store::record::{Record, Records};

const ORDER: &[u8] = b"";
/// More names than this are ids, which a packed hash keeps in less.
const MAX_NAMES: usize = 512;

/// The positions of a hash's fields, by their names.
fn by_name(hash: &Content) -> SmallVec<[usize; 16]> {
    let mut positions: SmallVec<_> = (0..hash.pairs().len()).collect();
    positions.sort_unstable_by_key(|&at| hash.item(2 * at));
    positions
}

pub fn suit(records: &Records, hash: &Content) -> bool {
    let has_room = records.most_names() < MAX_NAMES;
    hash.pairs().len() <= usize::from(u8::MAX)
        && hash.pairs().all(|(name, _)| name != ORDER && (has_room || records.has_name(name)))
}

/// For a hash that suits them, and an id that they lack.
pub fn put(records: &mut Records, id: &[u8], hash: &Content) {
    let mut order: SmallVec<[u8; 32]> = smallvec::smallvec![0; hash.pairs().len()];
    by_name(hash).into_iter().zip(0..=u8::MAX).for_each(|(at, rank)| order[at] = rank);
    records.set(id, hash.pairs().chain([(ORDER, &order[..])]));
    if hash.deadline != NEVER {
        records.set_deadline(id, hash.deadline);
    }
}

pub fn read(record: &Record, deadline: Deadline, hash: &mut Content) -> Result<(), Corrupt> {
    let (mut unordered, mut order) = (Content::default(), SmallVec::<[u8; 32]>::new());
    record.for_each(|name, value| match name.printed_len() {
        0 => order.extend_from_slice(value.text()),
        _ => [name, value].into_iter().for_each(|item| unordered.push_value(item)),
    });
    let (positions, mut ranks) = (by_name(&unordered), order.clone());
    ranks.sort_unstable();
    let is_whole = !ranks.is_empty() && ranks.into_iter().map(usize::from).eq(0..positions.len());
    require(is_whole, "a folded hash lacks the order of its fields")?;
    hash.restart(ContentType::Hash, deadline);
    for at in order.into_iter().map(|rank| 2 * positions[usize::from(rank)]) {
        hash.push(unordered.item(at));
        hash.push(unordered.item(at + 1));
    }
    Ok(())
}

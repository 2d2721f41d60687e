//! Hashes as records. A record keeps no order, so it gets one more field: for each of the hash's fields in turn, a byte
//! with its rank by name. Hashes that a program has written alike have the same bytes there, which then take no room.

use smallvec::SmallVec;

use super::content::{Content, ContentType};
use crate::store::engine::{Deadline, NEVER};
use crate::store::format::{Corrupt, require};
use crate::store::record::{Record, Records};
use crate::store::text::Scratch;
use crate::store::value::Value;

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

fn order_of(hash: &Content) -> SmallVec<[u8; 32]> {
    let mut order = smallvec::smallvec![0; hash.pairs().len()];
    by_name(hash).into_iter().zip(0..=u8::MAX).for_each(|(at, rank)| order[at] = rank);
    order
}

/// For a hash that suits them, and an id that they lack.
pub fn put(records: &mut Records, id: &[u8], hash: &Content) {
    records.set(id, hash.pairs().chain([(ORDER, &order_of(hash)[..])]));
    if hash.deadline != NEVER {
        records.set_deadline(id, hash.deadline);
    }
}

/// As [`put`] over the record at `rank`, of which it writes only the fields that differ.
pub fn update(records: &mut Records, rank: usize, id: &[u8], hash: &Content) {
    let (place, order) = (records.place_at(rank), order_of(hash));
    let mut differing: SmallVec<[_; 16]> = hash.pairs().chain([(ORDER, &order[..])]).collect();
    let mut gone = Vec::new();
    records.record(&place).for_each(|name, value| {
        match name.with_bytes(|name| differing.iter().position(|&(other, _)| other == name)) {
            Some(at) if value.with_bytes(|value| value == differing[at].1) => _ = differing.remove(at),
            Some(_) => {}
            None => gone.push(name.to_vec()),
        }
    });
    if !differing.is_empty() {
        records.set(id, differing.into_iter());
    }
    if !gone.is_empty() {
        records.remove_fields(&place, gone.iter().map(Vec::as_slice), |_| ());
    }
    if place.deadline != hash.deadline {
        records.set_deadline(id, hash.deadline);
    }
}

pub fn read_fields<'a>(
    records: &Records,
    rank: usize,
    names: impl Iterator<Item = &'a [u8]>,
    mut visit: impl FnMut(Option<Value>),
) {
    let mut scratch = Scratch::new();
    for name in names {
        visit(records.field_at(rank, name).filter(|_| name != ORDER).map(|value| value.decode(&mut scratch)));
    }
}

/// Whether the fields have these ranks by name.
fn has_order(hash: &Content, order: &[u8]) -> bool {
    let mut by_rank: SmallVec<[Option<&[u8]>; 16]> = smallvec::smallvec![None; order.len()];
    for ((name, _), &rank) in hash.pairs().zip(order) {
        if let Some(place) = by_rank.get_mut(usize::from(rank)) {
            *place = Some(name);
        }
    }
    hash.pairs().len() == order.len()
        && by_rank.first().is_some_and(Option::is_some)
        && by_rank.is_sorted_by(|left, right| left < right)
}

pub fn read(record: &Record, deadline: Deadline, hash: &mut Content) -> Result<(), Corrupt> {
    let mut order = SmallVec::<[u8; 32]>::new();
    hash.restart(ContentType::Hash, deadline);
    record.for_each(|name, value| match name {
        Value::Text(ORDER) => order.extend_from_slice(value.text()),
        _ => [name, value].into_iter().for_each(|item| hash.push_value(item)),
    });
    // Columns come about in the order of the first hashes' fields, which the others mostly have too.
    if has_order(hash, &order) {
        return Ok(());
    }
    let unordered = hash.clone();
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

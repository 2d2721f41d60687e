//! Counts, sums and ids of the selected records.

use std::cmp::Reverse;
use std::ops::ControlFlow;

use foldhash::{HashMap, HashMapExt};
use smallvec::SmallVec;

use super::Problem;
use super::kind::Kind;
use super::layout::{Datum, Field, store};
use super::selection::Selection;
use super::window::{Column, Window};
use crate::store::bitmap::{Bitmap, BitmapBuilder};

/// Groups of up to this many bits are counted in an array.
const MAX_DENSE_BITS: usize = 18;

type GroupKey = SmallVec<[u8; 16]>;

pub struct Group {
    /// The grouped fields' bits, end to end.
    key: GroupKey,
    pub count: u64,
}

impl Group {
    /// The values of the fields that it was counted by.
    pub fn values<'a>(&self, fields: &'a [Field]) -> impl Iterator<Item = Datum<'a>> {
        fields
            .iter()
            .scan(0, |bit, field| Some(field.read(&self.key, std::mem::replace(bit, *bit + field.bits()))))
    }
}

/// Each pick's weight.
fn weights<'a>(window: &'a Window, list: Option<&'a [u64]>) -> impl Iterator<Item = u64> {
    window.picks.iter().map(move |&pick| list.map_or(1, |list| list[pick as usize]))
}

/// The groups, largest first and then in the order of their bits; nothing if they exceed `max_groups`.
pub fn count_by(selection: &Selection, fields: &[Field], max_groups: usize) -> Option<Vec<Group>> {
    let columns: Vec<Column> =
        fields.iter().flat_map(|field| Column::covering(field.offset, field.bits())).collect();
    let bits = columns.iter().map(|column| column.bits).sum();
    let mut groups = match bits {
        ..=64 => count_narrow(selection, &columns, bits, max_groups)?,
        _ => count_wide(selection, &columns, bits, max_groups)?,
    };
    groups.sort_unstable_by(|left, right| {
        (Reverse(left.count), &left.key).cmp(&(Reverse(right.count), &right.key))
    });
    (groups.len() <= max_groups).then_some(groups)
}

fn stop_if(done: bool) -> ControlFlow<()> {
    if done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

fn count_narrow(
    selection: &Selection,
    columns: &[Column],
    bits: usize,
    max_groups: usize,
) -> Option<Vec<Group>> {
    let is_dense = bits <= MAX_DENSE_BITS && selection.estimate_records() >= 1 << bits >> 3;
    let mut dense = vec![0u64; if is_dense { 1 << bits } else { 0 }];
    let (mut sparse, mut keys, mut codes) = (HashMap::<u64, u64>::new(), Vec::new(), Vec::new());
    let walk = selection.try_for_each_weighted(|window, list| {
        window.read(columns[0], &mut keys);
        for &column in &columns[1..] {
            window.read(column, &mut codes);
            keys.iter_mut().zip(&codes).for_each(|(key, code)| *key = *key << column.bits | code);
        }
        let weighted = keys.iter().zip(weights(window, list));
        if is_dense {
            weighted.for_each(|(&key, weight)| dense[key as usize] += weight);
        } else {
            weighted.for_each(|(&key, weight)| *sparse.entry(key).or_default() += weight);
        }
        stop_if(sparse.len() > max_groups)
    });
    walk.continue_value()?;
    let counted = (0..).zip(dense).filter(|(_, count)| *count > 0).chain(sparse);
    Some(
        counted
            .map(|(key, count)| Group { key: (key << (64 - bits)).to_be_bytes()[..].into(), count })
            .collect(),
    )
}

fn count_wide(
    selection: &Selection,
    columns: &[Column],
    bits: usize,
    max_groups: usize,
) -> Option<Vec<Group>> {
    let key_bytes = bits.div_ceil(8);
    let (mut counts, mut keys, mut codes) = (HashMap::<GroupKey, u64>::new(), Vec::new(), Vec::new());
    let walk = selection.try_for_each(|window| {
        keys.clear();
        keys.resize(window.picks.len() * key_bytes, 0);
        let mut bit = 0;
        for &column in columns {
            window.read(column, &mut codes);
            keys.chunks_mut(key_bytes)
                .zip(&codes)
                .for_each(|(key, &code)| store(key, bit, column.bits, code));
            bit += column.bits;
        }
        keys.chunks(key_bytes).for_each(|key| *counts.entry(key.into()).or_default() += 1);
        stop_if(counts.len() > max_groups)
    });
    walk.continue_value()?;
    Some(counts.into_iter().map(|(key, count)| Group { key, count }).collect())
}

/// Of the values that are not nil.
#[derive(Debug, PartialEq)]
pub struct Stats {
    pub count: u64,
    pub sum: Datum<'static>,
    pub min: Datum<'static>,
    pub max: Datum<'static>,
}

pub fn stats(selection: &Selection, field: &Field) -> Result<Stats, Problem> {
    let (flip, real) = match field.kind {
        Kind::Integer(integer) => (integer.sign_bit(), None),
        Kind::Real(real) => (0, Some(real)),
        _ => return Err(field.problem("field", " is not a number")),
    };
    // Fewer than 2^63 codes of 64 bits: the sum fits, and so does the signed one below.
    let (mut count, mut sum, mut least, mut most) = (0u64, 0u128, u64::MAX, 0);
    let (column, mut codes) = (Column { offset: field.offset, bits: field.bits() }, Vec::new());
    let _ = selection.try_for_each_weighted::<()>(|window, list| {
        window.read(column, &mut codes);
        for (&code, weight) in codes.iter().zip(weights(window, list)) {
            if real.is_none() || code != 0 {
                count += weight;
                sum += u128::from(code ^ flip) * u128::from(weight);
                (least, most) = (least.min(code ^ flip), most.max(code ^ flip));
            }
        }
        ControlFlow::Continue(())
    });
    let total = |count: u64, sum: u128| match (field.kind, real) {
        (Kind::Integer(integer), _) => Datum::Integer(sum as i128 + integer.min() * i128::from(count)),
        (_, real) => Datum::Real(real.filter(|_| count > 0).map_or(0.0, |real| real.sum(count, sum))),
    };
    let [min, max] = [least, most].map(|code| if count == 0 { Datum::Nil } else { total(1, code.into()) });
    Ok(Stats { count, sum: total(count, sum), min, max })
}

/// The ids of the selected records.
pub fn select(selection: &Selection) -> Bitmap {
    let mut ids = BitmapBuilder::default();
    let _ = selection.try_for_each::<()>(|window| {
        window.picks.iter().for_each(|&pick| ids.push(window.first_id + u64::from(pick)));
        ControlFlow::Continue(())
    });
    ids.finish()
}

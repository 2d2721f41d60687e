//! Intersection, union and difference with scores, as merges over the tables of members.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::ControlFlow;

use super::SortedSet;
use super::building::Ascending;
use super::large::{LONG_BYTES, with_member_key};
use super::score::score_of;
use crate::store::algebra::Operation;
use crate::store::engine::{Builder, Cell, CodedCell, INTEGER_TAG, Rows, Table};
use crate::store::field;

/// A reader takes few rows after a leap, and twice as many each time that it has used them.
const MIN_BATCH_ROWS: usize = 2;
const MAX_BATCH_ROWS: usize = 512;
/// For all the readers of a union together.
const MAX_BUFFERED_ROWS: usize = 1 << 16;

/// The members of a sorted set, or of a set, whose scores are all 1.
#[derive(Clone, Copy)]
pub struct Operand<'a> {
    pub members: &'a Table,
    pub is_set: bool,
    pub weight: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Aggregate {
    Sum,
    Min,
    Max,
    /// As `Sum`, with every score counting as 1.
    Count,
}

fn unless_nan(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}

impl Aggregate {
    /// `next` may be NaN, from an infinity with no weight.
    fn apply(self, so_far: f64, next: f64) -> f64 {
        match self {
            Aggregate::Sum | Aggregate::Count => unless_nan(so_far + next),
            Aggregate::Min if next < so_far => next,
            Aggregate::Max if next > so_far => next,
            _ => so_far,
        }
    }
}

/// The table with a sorted set's keys. A set gives a long member another, so such a set has to be copied.
fn with_sorted_set_keys<'a>(operand: &Operand<'a>) -> Cow<'a, Table> {
    let (table, mut name) = (operand.members, Vec::new());
    let differs = |key: &[u8], _: CodedCell| match field::decode(key, &mut name).text().len() {
        LONG_BYTES.. => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    };
    let structured = || table.lower_bound(&[INTEGER_TAG + 1])..table.lower_bound(&field::text_key(b""));
    if !operand.is_set || table.try_visit(structured(), differs).is_continue() {
        return Cow::Borrowed(table);
    }
    let mut copy = Builder::default();
    field::for_each(table, 0..table.len(), |member, _| {
        member.with_bytes(|member| with_member_key(member, |key| copy.push(key, Cell::EMPTY)));
    });
    Cow::Owned(copy.finish())
}

/// Goes through an operand in the order of its keys.
struct Reader<'a> {
    operand: Operand<'a>,
    /// Its place among the operands, in whose order scores are added up.
    turn: usize,
    /// Whether every score counts as 1, as a set's do.
    counts: bool,
    batch: Rows,
    at: usize,
    next_rank: usize,
}

impl<'a> Reader<'a> {
    fn new(operand: Operand<'a>, turn: usize, counts: bool) -> Self {
        Reader {
            operand,
            turn,
            counts: counts || operand.is_set,
            batch: Rows::default(),
            at: 0,
            next_rank: 0,
        }
    }

    /// Reads on from `rank`, and tells whether there was anything.
    fn refill(&mut self, rank: usize, most_rows: usize) -> bool {
        let has_leapt = rank > self.next_rank + self.batch.len();
        let rows = if has_leapt { 0 } else { 2 * self.batch.len() }.min(most_rows).max(MIN_BATCH_ROWS);
        let mut ranks = rank..self.operand.members.len().min(rank + rows);
        self.batch.clear();
        if !ranks.is_empty() {
            self.operand.members.read_batch(&mut ranks, &mut self.batch);
        }
        (self.at, self.next_rank) = (0, ranks.start);
        !self.batch.is_empty()
    }

    fn key(&self) -> &[u8] {
        self.batch.key_at(self.at)
    }

    fn weighted_score(&self) -> f64 {
        self.operand.weight * if self.counts { 1.0 } else { score_of(self.batch.coded_at(self.at)) }
    }

    /// The weighted score of a member. The keys that are asked for must ascend.
    fn seek(&mut self, key: &[u8]) -> Option<f64> {
        let Operand { members, is_set, weight } = self.operand;
        if is_set && key.len() > LONG_BYTES {
            let found = field::with_key(field::decode(key, &mut Vec::new()), |key| members.lookup(key));
            return found.map(|_| weight);
        }
        if self.batch.len().checked_sub(1).is_none_or(|last| self.batch.key_at(last) < key)
            && !self.refill(members.lower_bound(key), MAX_BATCH_ROWS)
        {
            return None;
        }
        while self.key() < key {
            self.at += 1;
        }
        (self.key() == key).then(|| self.weighted_score())
    }
}

/// The reader with the lowest key is the greatest, and so on top of a heap.
impl Ord for Reader<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        (other.key(), other.turn).cmp(&(self.key(), self.turn))
    }
}

impl PartialOrd for Reader<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Reader<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Reader<'_> {}

fn unite(operands: &[Operand], aggregate: Aggregate, result: &mut Ascending) {
    // One table for a key that is named many times.
    let mut tables = foldhash::HashMap::default();
    for operand in operands {
        tables.entry(std::ptr::from_ref(operand.members)).or_insert_with(|| with_sorted_set_keys(operand));
    }
    let most_rows = (MAX_BUFFERED_ROWS / operands.len()).min(MAX_BATCH_ROWS);
    let start = |(turn, operand): (usize, &Operand)| {
        let members = &*tables[&std::ptr::from_ref(operand.members)];
        let mut reader =
            Box::new(Reader::new(Operand { members, ..*operand }, turn, aggregate == Aggregate::Count));
        reader.refill(0, most_rows).then_some(reader)
    };
    let mut readers: BinaryHeap<_> = operands.iter().enumerate().filter_map(start).collect();
    let mut key = Vec::new();
    while let Some(first) = readers.peek() {
        first.key().clone_into(&mut key);
        let mut total = None;
        while let Some(mut reader) = readers.peek_mut().filter(|reader| reader.key() == key) {
            let score = unless_nan(reader.weighted_score());
            total = Some(total.map_or(score, |total| aggregate.apply(total, score)));
            let next_rank = reader.next_rank;
            reader.at += 1;
            if reader.at == reader.batch.len() && !reader.refill(next_rank, most_rows) {
                PeekMut::pop(reader);
            }
        }
        result.push(&key, total.unwrap_or_default());
    }
}

/// Emits the first operand's members that are in all the others, or without an aggregate, in none of them.
fn filter(
    operands: &[Operand],
    aggregate: Option<Aggregate>,
    mut emit: impl FnMut(&[u8], f64) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let counts = aggregate == Some(Aggregate::Count);
    let (first, members) = (operands[0], with_sorted_set_keys(&operands[0]));
    let mut others: Vec<Reader> =
        operands[1..].iter().map(|&operand| Reader::new(operand, 0, counts)).collect();
    members.try_visit(0..members.len(), |key, coded| {
        let own = unless_nan(first.weight * if first.is_set || counts { 1.0 } else { score_of(coded) });
        let total = others.iter_mut().try_fold(own, |total, other| match (other.seek(key), aggregate) {
            (Some(score), Some(aggregate)) => Some(aggregate.apply(total, score)),
            (None, None) => Some(total),
            _ => None,
        });
        total.map_or(ControlFlow::Continue(()), |total| emit(key, total))
    })
}

/// There must be an operand. Scores are added up in the operands' order, and an intersection goes through the first.
pub fn combine(operation: Operation, operands: &[Operand], aggregate: Aggregate) -> SortedSet {
    let mut result = Ascending::default();
    let keep = |key: &[u8], score| {
        result.push(key, score);
        ControlFlow::Continue(())
    };
    match operation {
        Operation::Intersection => _ = filter(operands, Some(aggregate), keep),
        Operation::Difference => _ = filter(operands, None, keep),
        Operation::Union => unite(operands, aggregate, &mut result),
    }
    result.finish()
}

/// How many members are in all the operands, counting no further than `limit`.
pub fn count_shared(operands: &[Operand], limit: usize) -> usize {
    let (mut count, mut by_size) = (0, operands.to_vec());
    by_size.sort_by_key(|operand| operand.members.len());
    let _ = filter(&by_size, Some(Aggregate::Count), |_, _| {
        count += 1;
        if count < limit { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    count
}

/// About how many nanoseconds [`count_shared`] takes, at the slowest.
pub fn estimate_nanos(operands: &[Operand]) -> u64 {
    const NANOS_PER_LOOKUP: usize = 300;
    let smallest = operands.iter().map(|operand| operand.members.len()).min().unwrap_or(0);
    smallest.saturating_mul(operands.len() * NANOS_PER_LOOKUP) as u64
}

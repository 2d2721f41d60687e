//! Members in the order of their scores: one table finds a member's score, and another keeps the order.

mod order;
#[cfg(test)]
mod tests;

use std::ops::{Bound, Range};

use super::collection::{Collection, DigestSink, Sharded};
use super::engine::{Builder, Cell, Direction, Footprint, Table};
use super::field;
use super::format::{ChunkSink, ChunkSource, Corrupt, RowWriter, read_rows, require};
use super::memory::Relocator;
use super::value::Value;

#[derive(Clone, Default)]
pub struct SortedSet {
    by_member: Table,
    /// The value is 1 for a score of −0, which sorts as 0 does.
    by_score: Table,
}

fn is_negative_zero(score: f64) -> bool {
    score.to_bits() == (-0.0f64).to_bits()
}

/// Calls `use_value` with a score as it is stored: as a number if it is an integer, else as its 8 bytes.
#[inline]
fn with_score_value<R>(score: f64, use_value: impl FnOnce(Value) -> R) -> R {
    let (integer, bytes) = (score as i64, score.to_le_bytes());
    let is_integer = score.abs() < order::EXACT_INTEGERS && (integer as f64).to_bits() == score.to_bits();
    use_value(if is_integer { Value::Number(integer) } else { Value::Text(&bytes) })
}

/// NaN for what is no score.
#[inline]
fn score_of(value: Value) -> f64 {
    match value {
        Value::Number(integer) => integer as f64,
        Value::Text(bytes) => bytes.try_into().map_or(f64::NAN, f64::from_le_bytes),
    }
}

fn put_in_order(by_score: &mut Table, member: &[u8], score: f64) {
    by_score.put(&order::encode(score, member), Cell::lasting(Value::Number(is_negative_zero(score).into())));
}

impl SortedSet {
    pub fn len(&self) -> usize {
        self.by_member.len()
    }

    pub fn is_empty(&self) -> bool {
        self.by_member.is_empty()
    }

    /// The table that scans walk: a change of score does not move a member in it.
    pub fn members(&self) -> &Table {
        &self.by_member
    }

    #[inline]
    pub fn score(&self, member: &[u8]) -> Option<f64> {
        field::with_key(Value::parse(member), |key| self.by_member.get(key)).map(|cell| score_of(cell.value))
    }

    /// Gives a member a score that is not NaN. `old` must be its score so far.
    #[inline]
    pub fn set(&mut self, member: &[u8], old: Option<f64>, score: f64) {
        if let Some(old) = old {
            self.by_score.remove(&order::encode(old, member));
        }
        put_in_order(&mut self.by_score, member, score);
        with_score_value(score, |value| {
            field::with_key(Value::parse(member), |key| self.by_member.put(key, Cell::lasting(value)))
        });
    }

    pub fn remove(&mut self, member: &[u8]) -> bool {
        let Some(score) = self.score(member) else { return false };
        self.by_score.remove(&order::encode(score, member));
        field::with_key(Value::parse(member), |key| self.by_member.remove(key)).is_some()
    }

    /// A member's rank and score.
    #[inline]
    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        self.score(member).map(|score| (self.by_score.lower_bound(&order::encode(score, member)), score))
    }

    /// The ranks of the scores between two bounds.
    pub fn ranks_by_score(&self, min: Bound<f64>, max: Bound<f64>) -> Range<usize> {
        let below = |score: f64| self.by_score.lower_bound(&order::encode(score, b""));
        self.ranks_between(min, max, below, |score| {
            if score == f64::INFINITY { self.len() } else { below(score.next_up()) }
        })
    }

    /// The ranks of the members between two bounds. As in the built-in, all scores should be equal.
    pub fn ranks_by_member(&self, min: Bound<&[u8]>, max: Bound<&[u8]>) -> Range<usize> {
        let mut score = 0.0;
        self.for_each(0..self.len().min(1), Direction::Ascending, |_, lowest| score = lowest);
        let rank = |member: &[u8]| self.by_score.rank(&order::encode(score, member));
        let below = |member| rank(member).unwrap_or_else(|rank| rank);
        self.ranks_between(min, max, below, |member| rank(member).map_or_else(|rank| rank, |rank| rank + 1))
    }

    /// `below` counts the members under a bound, and `through` those equal to it as well.
    fn ranks_between<T>(
        &self,
        min: Bound<T>,
        max: Bound<T>,
        below: impl Fn(T) -> usize,
        through: impl Fn(T) -> usize,
    ) -> Range<usize> {
        let start = match min {
            Bound::Included(bound) => below(bound),
            Bound::Excluded(bound) => through(bound),
            Bound::Unbounded => 0,
        };
        let end = match max {
            Bound::Included(bound) => through(bound),
            Bound::Excluded(bound) => below(bound),
            Bound::Unbounded => self.len(),
        };
        start..end.max(start)
    }

    /// Visits the members at these ranks, with their scores.
    pub fn for_each(&self, ranks: Range<usize>, direction: Direction, mut visit: impl FnMut(&[u8], f64)) {
        let mut member = Vec::new();
        self.by_score.for_each_toward(direction, ranks, |key, cell| {
            let score = order::decode(key, &mut member);
            visit(&member, if cell == Cell::EMPTY { score } else { -0.0 });
        });
    }

    /// Visits the rows at these ranks of [`SortedSet::members`].
    pub fn for_each_member(&self, ranks: Range<usize>, mut visit: impl FnMut(Value, f64)) {
        field::for_each(&self.by_member, ranks, |member, cell| visit(member, score_of(cell.value)));
    }

    pub fn remove_range(&mut self, ranks: Range<usize>) {
        if ranks.len() == self.len() {
            *self = SortedSet::default();
            return;
        }
        let mut member = Vec::new();
        self.by_score.for_each(ranks.clone(), |key, _| {
            order::decode(key, &mut member);
            field::with_key(Value::parse(&member), |key| self.by_member.remove(key));
        });
        self.by_score.remove_range(ranks);
    }
}

impl Sharded for SortedSet {
    fn entries(&self) -> usize {
        self.len()
    }

    fn footprint(&self) -> Footprint {
        let (members, order) = (self.by_member.footprint(), self.by_score.footprint());
        Footprint { shards: members.shards + order.shards, bytes: members.bytes + order.bytes }
    }
}

impl Collection for SortedSet {
    #[inline]
    fn is_vacant(&self) -> bool {
        self.is_empty()
    }

    fn heap_bytes(&self) -> usize {
        self.footprint().bytes
    }

    fn estimate_allocations(&self) -> usize {
        self.by_member.estimate_allocations() + self.by_score.estimate_allocations()
    }

    fn duplicate(&self) -> Self {
        SortedSet { by_member: self.by_member.duplicate(), by_score: self.by_score.duplicate() }
    }

    /// The cursor counts through one table's ranks and on through the other's.
    fn relocate(&mut self, cursor: usize, relocator: &mut impl Relocator) -> Option<usize> {
        let len = self.len();
        let unfinished = self.by_member.relocate(cursor, relocator);
        unfinished.or_else(|| Some(len + self.by_score.relocate(cursor.saturating_sub(len), relocator)?))
    }

    fn save(&self, sink: &mut ChunkSink) {
        let mut writer = RowWriter::new(sink, 2);
        field::for_each(&self.by_member, 0..self.len(), |member, cell| writer.push(&[member, cell.value]));
        writer.flush();
    }

    fn load(source: &mut ChunkSource) -> Result<Self, Corrupt> {
        let (mut by_member, mut by_score) = (Builder::default(), Table::default());
        read_rows(source, 2, |[member, score]| {
            let score = score_of(score);
            require(!score.is_nan(), "a score is not a number")?;
            member.with_bytes(|member| put_in_order(&mut by_score, member, score));
            let is_new = with_score_value(score, |value| {
                field::with_key(member.canonical(), |key| by_member.push(key, Cell::lasting(value)))
            });
            require(is_new, "a member is repeated")
        })?;
        Ok(SortedSet { by_member: by_member.finish(), by_score })
    }

    fn digest(&self, element: &mut DigestSink) {
        self.for_each(0..self.len(), Direction::Ascending, |member, score| {
            element(&[member, &score.to_le_bytes()])
        });
    }
}

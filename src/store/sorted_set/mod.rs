//! Members in the order of their scores: a table finds a member's `score`, and a `ranking` keeps the order, in a
//! `large` set by the keys of `order`. `building` makes one in bulk, as `algebra` does from several.

pub(crate) mod algebra;
mod building;
mod large;
mod order;
mod ranking;
mod score;
#[cfg(test)]
mod tests;

use std::cmp::Ordering;
use std::ops::{Bound, Range};

use self::building::Ascending;
pub(crate) use self::building::Gathering;
use self::large::with_member_key;
use self::ranking::{MAX_SMALL_MEMBERS, Ranking};
use self::score::{Scale, score_of, with_stored};
use super::collection::{Collection, DigestSink, Sharded};
use super::engine::{Cell, CodedCell, Direction, Footprint, Table};
use super::field;
use super::format::{ChunkSink, ChunkSource, Corrupt, RowWriter, read_rows, require};
use super::memory::Relocator;
use super::value::Value;

#[derive(Clone, Default)]
pub struct SortedSet {
    by_member: Table,
    ranking: Ranking,
}

const _: () = assert!(size_of::<SortedSet>() == 48);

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

    pub fn score(&self, member: &[u8]) -> Option<f64> {
        with_member_key(member, |key| self.by_member.lookup(key)).map(score_of)
    }

    /// Gives a member a score that is not NaN. `old` must be its score so far.
    pub fn set(&mut self, member: &[u8], old: Option<f64>, score: f64) {
        let (mut bytes, mut fresh) = ([0; 8], Scale::default());
        let scale = if let Ranking::Large(large) = &mut self.ranking { &mut large.scale } else { &mut fresh };
        let coded = scale.keep(score, &mut bytes);
        with_member_key(member, |key| {
            self.by_member.insert(key, coded);
            self.ranking.enter(&self.by_member, key, member, old, score);
        });
        self.suit_ranking();
    }

    /// As [`SortedSet::set`] for a new member. One that is there stays as it is, and its score is returned.
    pub(crate) fn add(&mut self, member: &[u8], score: f64) -> Option<f64> {
        let Ranking::Large(large) = &mut self.ranking else {
            let old = self.score(member);
            if old.is_none() {
                self.set(member, None, score);
            }
            return old;
        };
        let (mut bytes, mut scale) = ([0; 8], large.scale);
        let coded = scale.keep(score, &mut bytes);
        with_member_key(member, |key| {
            let old = self.by_member.insert_new(key, coded, score_of);
            if old.is_none() {
                large.scale = scale;
                large.enter(&self.by_member, key, member, None, score);
            }
            old
        })
    }

    /// Changes the ranking's form, with a margin so that a set at the limit does not do so with each write.
    fn suit_ranking(&mut self) {
        let limit =
            if self.ranking.by_score().is_some() { MAX_SMALL_MEMBERS * 3 / 4 } else { MAX_SMALL_MEMBERS };
        if (self.len() > limit) != self.ranking.by_score().is_some() {
            self.ranking = Ranking::of(&self.by_member, Scale::default());
        }
    }

    pub fn remove(&mut self, member: &[u8]) -> bool {
        let Some(score) = self.score(member) else { return false };
        if let Ranking::Large(large) = &mut self.ranking {
            large.remove(member, score);
            with_member_key(member, |key| self.by_member.delete(key));
            self.suit_ranking();
        } else if let Ok(rank) = self.ranking.rank(&self.by_member, score, member) {
            self.remove_range(rank..rank + 1);
        }
        true
    }

    /// How many members come before this one with this score.
    fn rank_below(&self, score: f64, member: &[u8]) -> usize {
        self.ranking.rank(&self.by_member, score, member).unwrap_or_else(|rank| rank)
    }

    /// A member's rank and score.
    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        self.score(member).map(|score| (self.rank_below(score, member), score))
    }

    /// The ranks of the scores between two bounds.
    pub fn ranks_by_score(&self, min: Bound<f64>, max: Bound<f64>) -> Range<usize> {
        let below = |score: f64| self.rank_below(score, b"");
        self.ranks_between(min, max, below, |score| {
            if score == f64::INFINITY { self.len() } else { below(score.next_up()) }
        })
    }

    /// The ranks of the members between two bounds. As in the built-in, their bytes should ascend with their ranks.
    pub fn ranks_by_member(&self, min: Bound<&[u8]>, max: Bound<&[u8]>) -> Range<usize> {
        let Some(last) = self.len().checked_sub(1) else { return 0..0 };
        let [lowest, highest] = [0, last].map(|rank| self.with_member_at(rank, |_, score| score));
        let rank = |member: &[u8]| match lowest == highest {
            true => self.ranking.rank(&self.by_member, lowest, member),
            false => self.bisect(member),
        };
        let below = |member| rank(member).unwrap_or_else(|rank| rank);
        self.ranks_between(min, max, below, |member| rank(member).map_or_else(|rank| rank, |rank| rank + 1))
    }

    /// The rank that a member has or would have, judging by bytes alone.
    fn bisect(&self, member: &[u8]) -> Result<usize, usize> {
        let (mut start, mut end) = (0, self.len());
        while start < end {
            let middle = start.midpoint(end);
            match self.with_member_at(middle, |theirs, _| theirs.cmp(member)) {
                Ordering::Less => start = middle + 1,
                Ordering::Greater => end = middle,
                Ordering::Equal => return Ok(middle),
            }
        }
        Err(start)
    }

    /// Calls `use_member` with the member at `rank`, which must exist, and its score.
    pub(crate) fn with_member_at<R>(&self, rank: usize, mut use_member: impl FnMut(&[u8], f64) -> R) -> R {
        let mut result = None;
        self.for_each(rank..rank + 1, Direction::Ascending, |member, score| {
            result = Some(use_member(member, score))
        });
        result.expect("the rank has a member")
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
    pub fn for_each(&self, ranks: Range<usize>, direction: Direction, visit: impl FnMut(&[u8], f64)) {
        self.ranking.for_each(&self.by_member, ranks, direction, visit);
    }

    /// Visits the rows at these ranks of [`SortedSet::members`].
    pub fn for_each_member(&self, ranks: Range<usize>, mut visit: impl FnMut(Value, f64)) {
        let mut name = Vec::new();
        self.by_member.visit(ranks, |key, coded| visit(field::decode(key, &mut name), score_of(coded)));
    }

    pub fn remove_range(&mut self, ranks: Range<usize>) {
        if ranks.len() == self.len() {
            *self = SortedSet::default();
            return;
        }
        self.ranking.remove_range(&mut self.by_member, ranks);
        self.suit_ranking();
    }

    /// Names the techniques in use, some of them many times.
    pub(crate) fn describe(&self, note: &mut impl FnMut(&'static str)) {
        self.by_member.describe(note);
        self.by_member.describe_codings(&mut |scale| note(if scale > 0 { "decimal" } else { "plain" }));
        match self.ranking.by_score() {
            Some(by_score) => by_score.describe(note),
            None => note("one-table"),
        }
    }
}

impl Sharded for SortedSet {
    fn entries(&self) -> usize {
        self.len()
    }

    fn footprint(&self) -> Footprint {
        let (members, order) =
            (self.by_member.footprint(), self.ranking.by_score().map(Table::footprint).unwrap_or_default());
        Footprint { shards: members.shards + order.shards, bytes: members.bytes + order.bytes }
    }
}

impl Collection for SortedSet {
    fn is_vacant(&self) -> bool {
        self.is_empty()
    }

    fn heap_bytes(&self) -> usize {
        self.footprint().bytes + self.ranking.heap_bytes()
    }

    fn estimate_allocations(&self) -> usize {
        self.by_member.estimate_allocations() + self.ranking.by_score().map_or(1, Table::estimate_allocations)
    }

    fn duplicate(&self) -> Self {
        SortedSet { by_member: self.by_member.duplicate(), ranking: self.ranking.duplicate() }
    }

    /// The cursor counts through one table's ranks and on through the other's.
    fn relocate(&mut self, cursor: usize, relocator: &mut impl Relocator) -> Option<usize> {
        let len = self.len();
        let unfinished = self.by_member.relocate(cursor, relocator);
        unfinished.or_else(|| Some(len + self.ranking.relocate(cursor.saturating_sub(len), relocator)?))
    }

    fn save(&self, sink: &mut ChunkSink) {
        let mut writer = RowWriter::new(sink, 2);
        self.for_each_member(0..self.len(), |member, score| {
            with_stored(score, |score| writer.push(&[member, score]))
        });
        writer.flush();
    }

    fn load(source: &mut ChunkSource) -> Result<Self, Corrupt> {
        let mut set = Ascending::default();
        read_rows(source, 2, |[member, score]| {
            let score = score_of(CodedCell::plain(Cell::lasting(score)));
            require(!score.is_nan(), "a score is not a number")?;
            let push = |key: &[u8]| set.push(key, score);
            let is_new = if let Value::Text(text) = member {
                with_member_key(text, push)
            } else {
                field::with_key(member, push)
            };
            require(is_new, "a member is repeated")
        })?;
        Ok(set.finish())
    }

    fn digest(&self, element: &mut DigestSink) {
        self.for_each(0..self.len(), Direction::Ascending, |member, score| {
            element(&[member, &score.to_le_bytes()])
        });
    }
}

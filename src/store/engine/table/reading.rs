//! Finding and walking rows.

use std::ops::{ControlFlow, Range};

use super::{Direction, Table, TableRepr, position};
use crate::store::engine::flat::Flat;
use crate::store::engine::key::{Key, key_integer};
use crate::store::engine::leaf::{Leaf, MAX_ROWS};
use crate::store::engine::node::Route;
use crate::store::engine::rows::{CodedCell, Coding, Deadline, Pairs, Rows};

/// A descending walk decodes this many rows at a time, so that it can return them last first.
const DESCENDING_BATCH_ROWS: usize = 128;

impl Table {
    /// The shard for `route`, or the rows of a table that has no shards.
    fn leaf(&self, route: &mut Route, on_step: impl FnMut(&[usize])) -> Result<&Leaf, &Flat> {
        match &self.0 {
            TableRepr::Flat(flat) => Err(flat),
            TableRepr::Single(leaf) => Ok(leaf),
            TableRepr::Tree { root, .. } => Ok(root.leaf(route, on_step)),
        }
    }

    /// As [`Table::leaf`] for a row, with its position there. The last shard is reached without adding up the others.
    fn leaf_at(&self, rank: usize) -> (Result<&Leaf, &Flat>, usize) {
        if let TableRepr::Tree { root, len } = &self.0
            && let from_end @ ..=MAX_ROWS = len.wrapping_sub(rank)
            && let last = root.leaf(&mut Route::Last, |_| ())
            && let Some(at) = last.len().checked_sub(from_end)
        {
            return (Ok(last), at);
        }
        let mut route = Route::Rank(rank);
        (self.leaf(&mut route, |_| ()), position(route))
    }

    /// The shard of the first of these ranks, and the positions that they have in it. `ranks` moves past those.
    fn take_shard(&self, ranks: &mut Range<usize>) -> (Result<&Leaf, &Flat>, Range<usize>) {
        let (shard, start) = self.leaf_at(ranks.start);
        let end = start + ranks.len();
        let within = start..shard.map_or(end, |leaf| leaf.len().min(end));
        assert!(!within.is_empty(), "ranks lie inside the table");
        ranks.start += within.len();
        (shard, within)
    }

    /// Of the shards that have these ranks.
    pub(super) fn shard_bytes(&self, mut ranks: Range<usize>) -> usize {
        let shards = std::iter::from_fn(|| (!ranks.is_empty()).then(|| self.take_shard(&mut ranks).0));
        shards.flatten().map(Leaf::heap_bytes).sum()
    }

    pub(crate) fn lookup(&self, key: &[u8]) -> Option<CodedCell<'_>> {
        match self.leaf(&mut Route::Key(key), |_| ()) {
            Ok(leaf) => leaf.find(key).ok().map(|(_, coded)| coded),
            Err(flat) => flat.get(key),
        }
    }

    pub(crate) fn coded_at(&self, rank: usize) -> Option<CodedCell<'_>> {
        self.coded_in_shard(rank).map(|(coded, _)| coded)
    }

    /// The row at `rank`, and whether no later row shares its shard.
    pub(crate) fn coded_in_shard(&self, rank: usize) -> Option<(CodedCell<'_>, bool)> {
        match self.leaf_at(rank) {
            (Ok(leaf), at) => (at < leaf.len()).then(|| (leaf.coded_at(at), at + 1 == leaf.len())),
            (Err(flat), _) => (rank < flat.len()).then(|| (flat.coded_at(rank), true)),
        }
    }

    /// The key's rank, or as an error the rank that it would have.
    pub fn rank(&self, key: &[u8]) -> Result<usize, usize> {
        let mut before = 0;
        match self.leaf(&mut Route::Key(key), |passed| before += passed.iter().sum::<usize>()) {
            Ok(leaf) => leaf.rank(key).map(|at| before + at).map_err(|at| before + at),
            Err(flat) => flat.rank(key),
        }
    }

    /// As [`Table::rank`], with the row.
    pub(crate) fn find(&self, key: &[u8]) -> Result<(usize, CodedCell<'_>), usize> {
        let mut before = 0;
        let found = match self.leaf(&mut Route::Key(key), |passed| before += passed.iter().sum::<usize>()) {
            Ok(leaf) => leaf.find(key),
            Err(flat) => flat.rank(key).map(|at| (at, flat.coded_at(at))),
        };
        found.map(|(at, coded)| (before + at, coded)).map_err(|at| before + at)
    }

    /// Starts to load the row at `rank`, and returns a way to read it later, when it may have come.
    pub(crate) fn approach<'a>(&'a self, rank: usize) -> impl Fn() -> Option<CodedCell<'a>> {
        let spot = if let TableRepr::Tree { root, .. } = &self.0 { root.approach(rank) } else { None };
        move || spot.map(|(leaf, at)| leaf.coded_at(at)).or_else(|| self.coded_at(rank))
    }

    /// The ranks of the due rows of the shard that has waited longest.
    pub(crate) fn longest_due_ranks(&self, now: Deadline) -> Vec<usize> {
        let mut before = 0;
        let leaf = self.leaf(&mut Route::Earliest, |passed| before += passed.iter().sum::<usize>());
        leaf.into_iter().flat_map(|leaf| leaf.due_rows(now)).map(|at| before + at).collect()
    }

    /// How many keys are below `key`.
    pub fn lower_bound(&self, key: &[u8]) -> usize {
        self.rank(key).unwrap_or_else(|rank| rank)
    }

    /// Appends the first of these rows that lie in one shard, and moves `ranks` past them.
    pub fn read_batch(&self, ranks: &mut Range<usize>, rows: &mut Rows) {
        match self.take_shard(ranks) {
            (Ok(leaf), within) => leaf.decode(within, rows),
            (Err(_), within) => self.visit(within, |key, coded| rows.push_coded(key, coded)),
        }
    }

    pub(crate) fn read(&self, mut ranks: Range<usize>, rows: &mut Rows) {
        while !ranks.is_empty() {
            self.read_batch(&mut ranks, rows);
        }
    }

    /// Appends the keys at these ranks, which must all be integers.
    pub fn read_integers(&self, mut ranks: Range<usize>, integers: &mut Vec<i64>) {
        while !ranks.is_empty() {
            match self.take_shard(&mut ranks) {
                (Ok(leaf), within) => leaf.decode_integers(within, integers),
                (Err(_), within) => self.visit(within, |key, _| integers.push(key_integer(key))),
            }
        }
    }

    /// Moves `ranks` past the first of them that lie in one shard. If those are integers with plain numbers they replace
    /// the pairs, and otherwise their ranks are returned.
    pub(crate) fn read_pairs(&self, ranks: &mut Range<usize>, pairs: &mut Pairs) -> Result<(), Range<usize>> {
        pairs.keys.clear();
        pairs.numbers.clear();
        let (start, (shard, within)) = (ranks.start, self.take_shard(ranks));
        if shard.is_ok_and(|leaf| leaf.decode_pairs(within, pairs)) {
            Ok(())
        } else {
            Err(start..ranks.start)
        }
    }

    /// Visits these rows in ascending order until `visit` breaks.
    pub(crate) fn try_visit<'a, B>(
        &'a self,
        mut ranks: Range<usize>,
        mut visit: impl FnMut(&[u8], CodedCell<'a>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        while !ranks.is_empty() {
            match self.take_shard(&mut ranks) {
                (Ok(leaf), within) => leaf.try_visit(within, &mut visit)?,
                (Err(flat), within) => flat.try_visit(within, &mut visit)?,
            }
        }
        ControlFlow::Continue(())
    }

    pub(crate) fn visit<'a>(&'a self, ranks: Range<usize>, mut visit: impl FnMut(&[u8], CodedCell<'a>)) {
        let _ = self.try_visit::<()>(
            ranks,
            #[inline(always)]
            |key, coded| {
                visit(key, coded);
                ControlFlow::Continue(())
            },
        );
    }

    pub(crate) fn visit_toward(
        &self,
        direction: Direction,
        mut ranks: Range<usize>,
        mut visit: impl FnMut(&[u8], CodedCell),
    ) {
        if direction == Direction::Ascending {
            return self.visit(ranks, visit);
        }
        let mut rows = Rows::default();
        while !ranks.is_empty() {
            let start = ranks.end - ranks.len().min(DESCENDING_BATCH_ROWS);
            rows.clear();
            self.read(start..std::mem::replace(&mut ranks.end, start), &mut rows);
            rows.iter_coded().rev().for_each(|(key, coded)| visit(key, coded));
        }
    }

    /// The key at `rank`, which must exist.
    pub fn key_at(&self, rank: usize) -> Key {
        let mut found = Key::new();
        self.visit(rank..rank + 1, |key, _| found.extend_from_slice(key));
        found
    }

    /// Tells how many of these rows have each coding, in parts. Most shards answer from their header.
    pub(crate) fn count_codings(&self, mut ranks: Range<usize>, mut count: impl FnMut(Coding, usize)) {
        while !ranks.is_empty() {
            let start = ranks.start;
            let (shard, within) = self.take_shard(&mut ranks);
            match shard.ok().and_then(Leaf::only_coding) {
                Some(coding) => count(coding, within.len()),
                None => self.visit(start..ranks.start, |_, coded| count(coded.coding, 1)),
            }
        }
    }

    /// In ascending order. The time grows with them, and not with the table.
    pub(crate) fn due_ranks(&self, now: Deadline) -> Vec<usize> {
        let mut ranks = Vec::new();
        let _ = self.try_for_each_due(now, &mut |rank| {
            ranks.push(rank);
            ControlFlow::Continue(())
        });
        ranks
    }

    /// Visits, in ascending order, the ranks of the rows whose deadlines are not after `now`.
    pub fn try_for_each_due(
        &self,
        now: Deadline,
        visit: &mut impl FnMut(usize) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        match &self.0 {
            TableRepr::Flat(_) => ControlFlow::Continue(()),
            TableRepr::Single(leaf) => leaf.due_rows(now).try_for_each(visit),
            TableRepr::Tree { root, .. } => root.try_for_each_due(now, 0, visit),
        }
    }
}

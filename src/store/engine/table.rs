//! The ordered, counted map that every SHARD type is built on.

use std::ops::{ControlFlow, Range};

use triomphe::Arc;

use super::inline::Inline;
use super::key::{Key, integer_key, key_integer};
use super::leaf::{Leaf, Spill};
use super::node::{Footprint, Node, Route};
use super::rows::{Cell, Deadline, NEVER, Rows};
use crate::store::memory::{Relocator, unshare};
use crate::store::value::Value;

/// A descending walk decodes this many rows at a time, so that it can return them last first.
const DESCENDING_BATCH_ROWS: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Ascending,
    Descending,
}

/// Rows by key and by rank. A clone is a snapshot: it shares all but at most one shard.
#[derive(Clone)]
pub struct Table(Form);

#[derive(Clone)]
enum Form {
    Inline(Inline),
    Single(Leaf),
    Tree { root: Arc<Node>, len: usize },
}

const _: () = assert!(size_of::<Table>() == 32, "a tiny key should fill one 32-byte allocation");

impl Default for Table {
    fn default() -> Self {
        Table(Form::Inline(Inline::default()))
    }
}

/// The position in a shard that a route by rank has arrived at.
fn position(route: Route) -> usize {
    match route {
        Route::Rank(at) => at,
        _ => 0,
    }
}

impl Table {
    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Inline(inline) => inline.len(),
            Form::Single(leaf) => leaf.len(),
            Form::Tree { len, .. } => *len,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        matches!(&self.0, Form::Inline(inline) if inline.len() == 0)
    }

    /// The shard for `route`, or the inline rows of a table that has no shards.
    #[inline(always)]
    fn leaf(&self, route: &mut Route, on_step: impl FnMut(&[usize])) -> Result<&Leaf, &Inline> {
        match &self.0 {
            Form::Inline(inline) => Err(inline),
            Form::Single(leaf) => Ok(leaf),
            Form::Tree { root, .. } => Ok(root.leaf(route, on_step)),
        }
    }

    pub fn get(&self, key: &[u8]) -> Option<Cell<'_>> {
        match self.leaf(&mut Route::Key(key), |_| ()) {
            Ok(leaf) => leaf.get(key),
            Err(inline) => inline.cell_at(inline.rank(key).ok()?),
        }
    }

    pub fn cell_at(&self, rank: usize) -> Option<Cell<'_>> {
        self.cell_in_shard(rank).map(|(cell, _)| cell)
    }

    /// The row at `rank`, and whether no later row shares its shard.
    #[inline]
    pub fn cell_in_shard(&self, rank: usize) -> Option<(Cell<'_>, bool)> {
        let mut route = Route::Rank(rank);
        match self.leaf(&mut route, |_| ()).map(|leaf| (leaf, position(route))) {
            Ok((leaf, at)) => (at < leaf.len()).then(|| (leaf.cell_at(at), at + 1 == leaf.len())),
            Err(inline) => inline.cell_at(rank).map(|cell| (cell, true)),
        }
    }

    /// The key's rank, or as an error the rank that it would have.
    pub fn rank(&self, key: &[u8]) -> Result<usize, usize> {
        let mut before = 0;
        match self.leaf(&mut Route::Key(key), |passed| before += passed.iter().sum::<usize>()) {
            Ok(leaf) => leaf.rank(key).map(|at| before + at).map_err(|at| before + at),
            Err(inline) => inline.rank(key),
        }
    }

    /// How many keys are below `key`.
    pub fn lower_bound(&self, key: &[u8]) -> usize {
        self.rank(key).unwrap_or_else(|rank| rank)
    }

    /// Appends the first of these rows that lie in one shard, and moves `ranks` past them.
    pub fn read_batch(&self, ranks: &mut Range<usize>, rows: &mut Rows) {
        let (mut route, before) = (Route::Rank(ranks.start), rows.len());
        match self.leaf(&mut route, |_| ()) {
            Ok(leaf) => leaf.decode(position(route)..leaf.len().min(position(route) + ranks.len()), rows),
            Err(inline) => inline.decode(ranks.clone(), rows),
        }
        assert!(rows.len() > before, "ranks lie inside the table");
        ranks.start += rows.len() - before;
    }

    /// Appends the keys at these ranks, which must all be integers.
    pub fn read_integers(&self, mut ranks: Range<usize>, integers: &mut Vec<i64>) {
        while !ranks.is_empty() {
            let mut route = Route::Rank(ranks.start);
            let Ok(leaf) = self.leaf(&mut route, |_| ()) else {
                return self.for_each(ranks, |key, _| integers.push(key_integer(key)));
            };
            let within = position(route)..leaf.len().min(position(route) + ranks.len());
            assert!(!within.is_empty(), "ranks lie inside the table");
            ranks.start += within.len();
            leaf.decode_integers(within, integers);
        }
    }

    /// Visits these rows in ascending order until `visit` breaks.
    pub fn try_for_each<B>(
        &self,
        mut ranks: Range<usize>,
        mut visit: impl FnMut(&[u8], Cell) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let mut rows = Rows::default();
        while !ranks.is_empty() {
            rows.clear();
            self.read_batch(&mut ranks, &mut rows);
            rows.iter().try_for_each(|(key, cell)| visit(key, cell))?;
        }
        ControlFlow::Continue(())
    }

    pub fn for_each(&self, ranks: Range<usize>, mut visit: impl FnMut(&[u8], Cell)) {
        let _ = self.try_for_each::<()>(ranks, |key, cell| {
            visit(key, cell);
            ControlFlow::Continue(())
        });
    }

    pub fn for_each_toward(
        &self,
        direction: Direction,
        mut ranks: Range<usize>,
        mut visit: impl FnMut(&[u8], Cell),
    ) {
        if direction == Direction::Ascending {
            return self.for_each(ranks, visit);
        }
        let mut rows = Rows::default();
        while !ranks.is_empty() {
            let mut batch = ranks.end - ranks.len().min(DESCENDING_BATCH_ROWS)..ranks.end;
            ranks.end = batch.start;
            rows.clear();
            while !batch.is_empty() {
                self.read_batch(&mut batch, &mut rows);
            }
            rows.iter().rev().for_each(|(key, cell)| visit(key, cell));
        }
    }

    /// The key at `rank`, which must exist.
    pub fn key_at(&self, rank: usize) -> Key {
        let mut found = Key::new();
        self.for_each(rank..rank + 1, |key, _| found.extend_from_slice(key));
        found
    }

    /// Runs `change` on one shard of a table that has shards, and repairs the table around it.
    #[inline(always)]
    fn edit(&mut self, route: Route, change: impl FnOnce(&mut Leaf, Route, &mut Spill)) {
        let only = match &mut self.0 {
            Form::Inline(_) => unreachable!("inline rows are edited in place"),
            Form::Single(leaf) => {
                let mut spill = Spill::new();
                change(leaf, route, &mut spill);
                if spill.is_empty() && leaf.len() > 0 {
                    return;
                }
                (std::mem::take(leaf), spill)
            }
            Form::Tree { root, len } => {
                let root = unshare(root);
                *len = len.wrapping_add_signed(root.edit(route, change));
                let Some(leaf) = root.repair_root() else { return };
                (leaf, Spill::new())
            }
        };
        *self = Table::from_leaves(only.0, only.1);
    }

    fn from_leaves(first: Leaf, spill: Spill) -> Table {
        if first.len() == 0 {
            Table::default()
        } else if spill.is_empty() {
            Table(Form::Single(first))
        } else {
            let root = Node::over_leaves(first, spill);
            Table(Form::Tree { len: root.count(), root: Arc::new(root) })
        }
    }

    /// Adds or replaces a row, and returns the deadline of the row that it replaced.
    pub fn put(&mut self, key: &[u8], cell: Cell) -> Option<Deadline> {
        if let Form::Inline(inline) = &mut self.0 {
            return match inline.put(key, cell) {
                Some(replaced) => replaced.then_some(NEVER),
                None => self.outgrow_inline(key, cell),
            };
        }
        let mut replaced = None;
        self.edit(Route::Key(key), |leaf, _, spill| replaced = leaf.put(key, cell, spill));
        replaced
    }

    /// Adds rows with consecutive integer keys from `first_key`, which must be above all others.
    pub fn extend_run(&mut self, mut first_key: i64, mut numbers: &[i64]) {
        while let [number, ..] = *numbers {
            let mut added = 0;
            if !matches!(self.0, Form::Inline(_)) {
                self.edit(Route::Last, |leaf, _, _| added = leaf.extend_run(first_key, numbers));
            }
            if added == 0 {
                self.put(&integer_key(first_key), Cell::lasting(Value::Number(number)));
                added = 1;
            }
            (first_key, numbers) = (first_key + added as i64, &numbers[added..]);
        }
    }

    #[cold]
    fn outgrow_inline(&mut self, key: &[u8], cell: Cell) -> Option<Deadline> {
        let rank = self.rank(key);
        let (before, after) = rank.map_or_else(|at| (at, at), |at| (at, at + 1));
        let mut rows = Rows::default();
        self.for_each(0..before, |key, cell| rows.push(key, cell));
        rows.push(key, cell);
        self.for_each(after..self.len(), |key, cell| rows.push(key, cell));
        let (mut leaf, mut spill) = (Leaf::default(), Spill::new());
        leaf.rebuild(&rows, &mut spill);
        *self = Table::from_leaves(leaf, spill);
        rank.is_ok().then_some(NEVER)
    }

    /// Removes a row, and returns its deadline.
    pub fn remove(&mut self, key: &[u8]) -> Option<Deadline> {
        if let Form::Inline(inline) = &mut self.0 {
            let at = inline.rank(key).ok()?;
            inline.remove_range(at..at + 1);
            return Some(NEVER);
        }
        let mut removed = None;
        self.edit(Route::Key(key), |leaf, _, spill| removed = leaf.remove(key, spill));
        removed
    }

    /// Removes the rows at these ranks. Shards that go whole are not decoded.
    pub fn remove_range(&mut self, mut ranks: Range<usize>) {
        assert!(ranks.end <= self.len(), "ranks lie inside the table");
        while !ranks.is_empty() {
            if let Form::Inline(inline) = &mut self.0 {
                return inline.remove_range(ranks);
            }
            self.edit(Route::Rank(ranks.start), |leaf, route, spill| {
                let within = position(route)..leaf.len().min(position(route) + ranks.len());
                ranks.end -= within.len();
                leaf.remove_range(within, spill);
            });
        }
    }

    /// No row expires before this, though none need expire then.
    #[inline(always)]
    pub fn earliest_deadline(&self) -> Deadline {
        match &self.0 {
            Form::Inline(_) => NEVER,
            Form::Single(leaf) => leaf.earliest_deadline(),
            Form::Tree { root, .. } => root.earliest_deadline(),
        }
    }

    /// Visits, in ascending order, the ranks of the rows whose deadlines are not after `now`.
    pub fn try_for_each_due(
        &self,
        now: Deadline,
        visit: &mut impl FnMut(usize) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        match &self.0 {
            Form::Inline(_) => ControlFlow::Continue(()),
            Form::Single(leaf) => leaf.due_rows(now).try_for_each(visit),
            Form::Tree { root, .. } => root.try_for_each_due(now, 0, visit),
        }
    }

    /// Removes the due rows of the shard that has waited longest, and visits their keys.
    pub fn remove_some_due(&mut self, now: Deadline, visit: impl FnMut(&[u8])) {
        if self.earliest_deadline() <= now {
            self.edit(Route::Earliest, |leaf, _, spill| leaf.remove_due(now, spill, visit));
        }
    }

    /// Corrects up to `shards` shards that look due, stopping at one that really is.
    pub fn correct_deadlines(&mut self, now: Deadline, shards: usize) {
        let mut is_due = false;
        for _ in 0..shards {
            if is_due || self.earliest_deadline() > now {
                return;
            }
            self.edit(Route::Earliest, |leaf, _, _| {
                leaf.correct_earliest();
                is_due = leaf.earliest_deadline() <= now;
            });
        }
    }

    /// Adds a shard to a table that is empty or has shards, all of whose keys are below `fence`.
    pub(super) fn push_leaf(&mut self, fence: Key, leaf: Leaf) {
        if self.is_empty() {
            self.0 = Form::Single(leaf);
        } else {
            self.edit(Route::Last, |_, _, spill| spill.push((fence, leaf)));
        }
    }

    /// A copy that shares nothing, so that each of the two accounts for its own memory.
    pub fn duplicate(&self) -> Table {
        match &self.0 {
            Form::Tree { root, len } => Table(Form::Tree { root: Arc::new(root.duplicate()), len: *len }),
            _ => self.clone(),
        }
    }

    /// The shards, and the bytes outside the `Table` itself. It reads the directory only.
    pub fn footprint(&self) -> Footprint {
        let mut total = Footprint::default();
        match &self.0 {
            Form::Inline(_) => {}
            Form::Single(leaf) => total = Footprint { shards: 1, bytes: leaf.heap_bytes() },
            Form::Tree { root, .. } => root.measure(&mut total),
        }
        total
    }

    /// About how many allocations the table holds, in time that does not grow with them.
    pub fn estimate_allocations(&self) -> usize {
        if let Form::Tree { root, .. } = &self.0 { root.estimate_shards() } else { 1 }
    }

    /// Relocates shards from row `rank` on, and returns the rank to resume at if time runs out first.
    pub fn relocate(&mut self, mut rank: usize, relocator: &mut impl Relocator) -> Option<usize> {
        match &mut self.0 {
            Form::Inline(_) => {}
            Form::Single(leaf) => leaf.relocate(relocator),
            Form::Tree { root, len } => {
                while rank < *len {
                    rank = Node::relocate(root, rank, relocator);
                    if rank < *len && relocator.should_stop() {
                        return Some(rank);
                    }
                }
            }
        }
        None
    }
}

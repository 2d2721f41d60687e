//! Changing rows, and the table's form with them.

use std::ops::Range;

use super::{Table, TableRepr, position};
use crate::store::engine::key::Key;
use crate::store::engine::leaf::{Leaf, MAX_ROWS, Spill};
use crate::store::engine::node::Route;
use crate::store::engine::rows::{CodedCell, Coding, Deadline, NEVER, OldRow, Rows};
use crate::store::memory::unshare;

/// A lone shard that shrinks to this many rows becomes flat again.
const FLAT_AGAIN_ROWS: usize = 6;
/// A batch for recoding ends at about this many rows or bytes.
const BATCH_ROWS: usize = 2 * MAX_ROWS;
const BATCH_BYTES: usize = 32 << 10;

impl Table {
    /// Runs `change` on one shard of a table that has shards, and repairs the table around it.
    fn edit(&mut self, route: Route, change: impl FnOnce(&mut Leaf, Route, &mut Spill)) {
        let only = match &mut self.0 {
            TableRepr::Flat(_) => unreachable!("flat rows are edited in place"),
            TableRepr::Single(leaf) => {
                if let Route::Key(_) = route {
                    leaf.prefetch_for_change();
                }
                let mut spill = Spill::new();
                change(leaf, route, &mut spill);
                if spill.is_empty() && leaf.len() > 0 {
                    return;
                }
                (std::mem::take(leaf), spill)
            }
            TableRepr::Tree { root, len } => {
                let root = unshare(root);
                *len = len.wrapping_add_signed(root.edit(route, change));
                let Some(leaf) = root.repair_root() else { return };
                (leaf, Spill::new())
            }
        };
        *self = Table::from_leaves(only.0, only.1);
    }

    /// Forms a small table afresh, with `row` in place of those at `ranks`, and tells of the first of those.
    #[cold]
    fn reform(&mut self, ranks: Range<usize>, row: Option<(&[u8], CodedCell)>) -> Option<OldRow> {
        let old_row = self.coded_at(ranks.start).filter(|_| !ranks.is_empty()).map(CodedCell::old_row);
        let mut rows = Rows::default();
        rows.reserve(self.len() + 1, self.footprint().bytes);
        self.read(0..ranks.start, &mut rows);
        if let Some((key, coded)) = row {
            rows.push_coded(key, coded);
        }
        self.read(ranks.end..self.len(), &mut rows);
        *self = Table::from_rows(&rows);
        old_row
    }

    fn flatten_if_small(&mut self) {
        if matches!(&self.0, TableRepr::Single(leaf) if leaf.len() <= FLAT_AGAIN_ROWS && leaf.may_be_flat()) {
            self.reform(0..0, None);
        }
    }

    /// Adds or replaces a row.
    pub(crate) fn insert(&mut self, key: &[u8], coded: CodedCell) -> Option<OldRow> {
        if let TableRepr::Flat(flat) = &mut self.0 {
            return match flat.put(key, coded) {
                Ok(replaced) => replaced.map(|coding| OldRow { coding, deadline: NEVER }),
                Err(_) => {
                    self.reform(self.rank(key).map_or_else(|at| at..at, |at| at..at + 1), Some((key, coded)))
                }
            };
        }
        let mut replaced = None;
        self.edit(Route::Key(key), |leaf, _, spill| {
            // Copying a `None` would wait for its tag to be stored.
            if let Some(old_row) = leaf.put(key, coded, None, spill) {
                replaced = Some(old_row);
            }
        });
        replaced
    }

    /// Adds a row unless its key is there, and then returns what `look` makes of that row. It searches only once.
    pub(crate) fn insert_new<T>(
        &mut self,
        key: &[u8],
        coded: CodedCell,
        look: fn(CodedCell) -> T,
    ) -> Option<T> {
        let mut present = None;
        if !matches!(self.0, TableRepr::Flat(_)) {
            let show = &mut |row: CodedCell| present = Some(look(row));
            self.edit(Route::Key(key), |leaf, _, spill| _ = leaf.put(key, coded, Some(show), spill));
        } else if let Some(row) = self.lookup(key) {
            present = Some(look(row));
        } else {
            self.insert(key, coded);
        }
        present
    }

    /// As [`Leaf::change_number`]: a short cut, which a caller must be ready to do without.
    pub(crate) fn change_number(
        &mut self,
        key: &[u8],
        change: impl FnOnce(i64) -> Option<i64>,
    ) -> Option<i64> {
        let mut changed = None;
        if !matches!(self.0, TableRepr::Flat(_)) {
            self.edit(Route::Key(key), |leaf, _, _| changed = leaf.change_number(key, change));
        }
        changed
    }

    /// Adds a row to a sequence, before the one at `rank`.
    pub(crate) fn insert_at(&mut self, rank: usize, coded: CodedCell) {
        if let TableRepr::Flat(flat) = &mut self.0 {
            if flat.insert_at(rank, coded).is_err() {
                self.reform(rank..rank, Some((&[], coded)));
            }
            return;
        }
        let is_last = rank == self.len();
        self.edit(if is_last { Route::Last } else { Route::Rank(rank) }, |leaf, route, spill| {
            leaf.insert_at(
                if is_last { leaf.len() } else { position(route) },
                coded,
                is_last || rank == 0,
                spill,
            );
        });
    }

    /// Replaces a row of a sequence, which must exist.
    pub(crate) fn replace_at(&mut self, rank: usize, coded: CodedCell) -> Option<OldRow> {
        if let TableRepr::Flat(flat) = &mut self.0 {
            return match flat.replace_at(rank, coded) {
                Ok(coding) => Some(OldRow { coding, deadline: NEVER }),
                Err(_) => self.reform(rank..rank + 1, Some((&[], coded))),
            };
        }
        let mut replaced = None;
        self.edit(Route::Rank(rank), |leaf, route, spill| {
            replaced = leaf.replace_at(position(route), coded, spill)
        });
        replaced
    }

    /// Appends plain numbers to a sequence.
    pub(crate) fn append_numbers(&mut self, mut numbers: &[i64]) {
        while let [number, ..] = *numbers {
            let mut added = 0;
            if !matches!(self.0, TableRepr::Flat(_)) {
                self.edit(Route::Last, |leaf, _, _| added = leaf.append_numbers(numbers));
            }
            if added == 0 {
                self.insert_at(self.len(), CodedCell::number(number));
            }
            numbers = &numbers[added.max(1)..];
        }
    }

    pub(crate) fn delete(&mut self, key: &[u8]) -> Option<OldRow> {
        let mut removed = None;
        if let TableRepr::Flat(flat) = &self.0 {
            let at = flat.rank(key).ok()?;
            removed = Some(flat.coded_at(at).old_row());
            self.remove_range(at..at + 1);
        } else {
            self.edit(Route::Key(key), |leaf, _, spill| removed = leaf.remove(key, spill));
            self.flatten_if_small();
        }
        removed
    }

    /// Removes rows that exist, by their keys in ascending order. A shard that loses many is encoded once.
    pub(crate) fn remove_ascending(&mut self, mut keys: &[&[u8]]) {
        while let [first, ..] = *keys {
            let mut removed = 1;
            if let TableRepr::Flat(_) = self.0 {
                self.delete(first);
            } else {
                self.edit(Route::Key(first), |leaf, _, spill| removed = leaf.remove_first_of(keys, spill));
                self.flatten_if_small();
            }
            keys = &keys[removed..];
        }
    }

    /// Removes the rows at these ranks. Shards that go whole are not decoded.
    pub fn remove_range(&mut self, mut ranks: Range<usize>) {
        assert!(ranks.end <= self.len(), "ranks lie inside the table");
        while !ranks.is_empty() {
            if let TableRepr::Flat(flat) = &mut self.0 {
                if flat.remove_range(ranks.clone()).is_err() {
                    self.reform(ranks, None);
                }
                return;
            }
            self.edit(Route::Rank(ranks.start), |leaf, route, spill| {
                let within = position(route)..leaf.len().min(position(route) + ranks.len());
                ranks.end -= within.len();
                leaf.remove_range(within, spill);
            });
            self.flatten_if_small();
        }
    }

    /// Removes the due rows of the shard that has waited longest, and visits their keys.
    pub(crate) fn delete_some_due(&mut self, now: Deadline, visit: impl FnMut(&[u8], Coding)) {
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

    /// The ranks of a few whole shards around row `rank`, for [`Table::replace_batch`].
    pub(crate) fn batch_around(&self, rank: usize) -> Range<usize> {
        match &self.0 {
            TableRepr::Tree { root, .. } => {
                root.neighbours(rank, |rows, bytes| rows > BATCH_ROWS || bytes > BATCH_BYTES)
            }
            _ => 0..self.len(),
        }
    }

    /// Gives a batch's rows other values, in full shards.
    pub(crate) fn replace_batch(&mut self, ranks: Range<usize>, rows: &Rows) {
        match &mut self.0 {
            TableRepr::Tree { root, len } if ranks.len() < *len => {
                let (root, (first, spill)) = (unshare(root), Table::full_leaves(rows));
                root.replace_leaves(ranks, first, spill);
                if let Some(only) = root.repair_root() {
                    self.0 = TableRepr::Single(only);
                }
            }
            _ => *self = Table::from_rows(rows),
        }
    }

    /// Packs a batch's rows from `rank` on into full shards if those are smaller, and returns the rank after them.
    /// Nothing past the end.
    pub(crate) fn refill(&mut self, rank: usize) -> Option<usize> {
        let batch = (rank < self.len()).then(|| self.batch_around(rank))?;
        if batch.len() > 1 {
            let mut rows = Rows::default();
            self.read(batch.clone(), &mut rows);
            let (first, spill) = Table::full_leaves(&rows);
            let new_bytes =
                first.heap_bytes() + spill.iter().map(|(_, leaf)| leaf.heap_bytes()).sum::<usize>();
            if new_bytes < self.shard_bytes(batch.clone()) {
                self.replace_batch(batch.clone(), &rows);
            }
        }
        Some(batch.end)
    }

    /// Adds a shard to a table all of whose keys are below `fence`.
    pub(in crate::store::engine) fn push_leaf(&mut self, fence: Key, leaf: Leaf) {
        if let TableRepr::Flat(_) = self.0 {
            let mut rows = Rows::default();
            self.read(0..self.len(), &mut rows);
            if rows.is_empty() {
                return self.0 = TableRepr::Single(leaf);
            }
            let (first, spill) = Table::full_leaves(&rows);
            *self = Table::from_leaves(first, spill);
        }
        self.edit(Route::Last, |_, _, spill| spill.push((fence, leaf)));
    }
}

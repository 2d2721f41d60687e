//! Adding, replacing and removing a shard's rows: in place where `edit` can, and otherwise by rebuilding or splitting it.

use std::ops::{ControlFlow, Range};

use super::columns::Column;
use super::edit::Obstacle;
use super::header::{Header, USUAL_BYTES};
use super::plan::plan_to_fill;
use super::shapes::Shape;
use super::view::{Position, View};
use super::{Leaf, Spill};
use crate::store::engine::key::{Key, separator};
use crate::store::engine::rows::{CodedCell, Coding, Deadline, NEVER, OldRow, PLAIN, Rows};
use crate::store::memory::prefetch;

/// Keys longer than this are not copied whole into the directory.
const MAX_TIGHT_FENCE_BYTES: usize = 64;
/// Up to this many rows leave one by one; for more, encoding the rest afresh is quicker.
const MAX_SINGLE_REMOVALS: usize = 16;

impl Leaf {
    /// For a change, which may touch any part of the shard.
    pub fn prefetch_for_change(&self) {
        prefetch(&self.bytes[..self.bytes.len().min(2 * USUAL_BYTES)]);
    }

    /// Adds or replaces a row. With `instead`, a row that is there stays as it is, and is shown to that.
    pub fn put(
        &mut self,
        key: &[u8],
        coded: CodedCell,
        instead: Option<&mut dyn FnMut(CodedCell)>,
        spill: &mut Spill,
    ) -> Option<OldRow> {
        Header::read(&self.bytes).by_shape(
            #[inline(always)]
            |header| {
                let place = View::with(header, &self.bytes).find(key);
                if let (Some(show), true) = (instead, place.found) {
                    show(self.coded_at(place.at));
                    return None;
                }
                self.put_at(header, place, (key, coded), place.is_at_edge(header.rows), spill)
            },
        )
    }

    /// Gives a row's plain number the value that `change` makes of it, if that takes nothing but its own bits.
    pub fn change_number(&mut self, key: &[u8], change: impl FnOnce(i64) -> Option<i64>) -> Option<i64> {
        let view = self.view();
        let place = Some(view.find(key)).filter(|place| place.found)?;
        let mut cell =
            view.number_cell(place.at, view.head_of(key)).filter(|cell| cell.old_row.coding == PLAIN)?;
        let number = change(cell.get()).filter(|&number| cell.set(number))?;
        cell.write(&mut self.bytes);
        Some(number)
    }

    /// Adds a row to a shard without keys. `at_edge` tells that it is the table's first or last.
    pub fn insert_at(&mut self, at: usize, coded: CodedCell, at_edge: bool, spill: &mut Spill) {
        if !at_edge {
            self.prefetch_for_change();
        }
        self.put_in_sequence(Position::at(at, false), coded, at_edge, spill);
    }

    /// Replaces a row of a shard without keys.
    pub fn replace_at(&mut self, at: usize, coded: CodedCell, spill: &mut Spill) -> Option<OldRow> {
        self.put_in_sequence(Position::at(at, true), coded, false, spill)
    }

    fn put_in_sequence(
        &mut self,
        place: Position,
        coded: CodedCell,
        at_edge: bool,
        spill: &mut Spill,
    ) -> Option<OldRow> {
        Header::read(&self.bytes).by_shape(
            #[inline(always)]
            |header| self.put_at(header, place, (&[], coded), at_edge, spill),
        )
    }

    /// The one way in which a row enters. One `at_edge` starts a new shard beside a full one, where any other splits it.
    #[inline(always)]
    fn put_at(
        &mut self,
        header: Header,
        place: Position,
        (key, coded): (&[u8], CodedCell),
        at_edge: bool,
        spill: &mut Spill,
    ) -> Option<OldRow> {
        let (replaced, edited) = if !place.found {
            (None, self.insert_in_place(header, place, key, coded, at_edge))
        } else if let replaced @ Some(_) = self.overwrite_number(header, place.at, key, coded) {
            return replaced;
        } else {
            (
                Some(View::with(header, &self.bytes).old_row(place.at)),
                self.replace_in_place(place, key, coded),
            )
        };
        let adds_at_edge = at_edge && !place.found;
        match edited {
            Ok(()) if coded.deadline != NEVER && coded.deadline < self.earliest_deadline() => {
                Header::write_earliest(&mut self.bytes, coded.deadline);
            }
            Ok(()) => {}
            Err(Obstacle::Full) if adds_at_edge => self.start_neighbour(place.at == 0, key, coded, spill),
            // Planning a shard of plain numbers again would make room for a few rows at most.
            Err(Obstacle::Full) if self.has_plain_numbers() => self.split_and_put(place, key, coded, spill),
            Err(_) => self.put_by_rebuilding(place, key, coded, adds_at_edge, spill),
        }
        replaced
    }

    #[cold]
    fn has_plain_numbers(&self) -> bool {
        let header = Header { suffix_len: Column::default(), ..Header::read(&self.bytes) };
        header.shape() == Shape::Numbers && header.rows > 1
    }

    #[cold]
    fn split_and_put(&mut self, place: Position, key: &[u8], coded: CodedCell, spill: &mut Spill) {
        let Some((lower, fence, mut upper)) = self.halves() else {
            return self.split(&self.rows_with(place, key, coded), 1, spill);
        };
        *self = lower;
        let is_lower = key < fence.as_slice();
        let (half, before) = (if is_lower { &mut *self } else { &mut upper }, spill.len());
        half.put(key, coded, None, spill);
        spill.insert(if is_lower { spill.len() } else { before }, (fence, upper));
    }

    /// The shard's rows, with this one in its place.
    #[cold]
    fn rows_with(&self, place: Position, key: &[u8], coded: CodedCell) -> Rows {
        let mut rows = Rows::default();
        rows.reserve(self.len() + 1, self.bytes.len() + key.len());
        self.decode(0..place.at, &mut rows);
        rows.push_coded(key, coded);
        self.decode(place.at + usize::from(place.found)..self.len(), &mut rows);
        rows
    }

    #[cold]
    fn put_by_rebuilding(
        &mut self,
        place: Position,
        key: &[u8],
        coded: CodedCell,
        at_edge: bool,
        spill: &mut Spill,
    ) {
        let rows = self.rows_with(place, key, coded);
        if !at_edge {
            return self.rebuild(&rows, spill);
        }
        match Leaf::whole(&rows) {
            Some(whole) => *self = whole,
            None => self.start_neighbour(place.at == 0, key, coded, spill),
        }
    }

    /// Leaves this shard full and starts another beside it, as ascending and descending inserts need.
    /// The new shard gets all the unused keys between the two, or each would start yet another.
    #[cold]
    fn start_neighbour(&mut self, before: bool, key: &[u8], coded: CodedCell, spill: &mut Spill) {
        let mut rows = Rows::default();
        rows.push_coded(key, coded);
        let neighbour = Leaf::filled(&rows, 0, 1);
        let edge_at = if before { 0 } else { self.len() - 1 };
        self.decode(edge_at..edge_at + 1, &mut rows);
        let edge = rows.key_at(1);
        let tight = edge.len() <= MAX_TIGHT_FENCE_BYTES;
        if before {
            let fence = Key::from_slice(if tight { edge } else { separator(key, edge) });
            spill.push((fence, std::mem::replace(self, neighbour)));
        } else if tight && !key.is_empty() {
            let mut just_above = Key::from_slice(edge);
            just_above.push(0);
            spill.push((just_above, neighbour));
        } else {
            spill.push((Key::from_slice(separator(edge, key)), neighbour));
        }
    }

    /// Becomes the first of as many shards as `rows` need. Those that split are left half full.
    pub fn rebuild(&mut self, rows: &Rows, spill: &mut Spill) {
        *self = Leaf::default();
        if rows.is_empty() {
            return;
        }
        match Leaf::whole(rows) {
            Some(whole) => *self = whole,
            None => self.split(rows, 2, spill),
        }
    }

    /// Keeps half of the rows, or as many of those as fit in one of `parts` parts of a shard.
    fn split(&mut self, rows: &Rows, parts: usize, spill: &mut Spill) {
        let half = rows.len().div_ceil(2);
        *self = Leaf::planned(rows, 0, &plan_to_fill(rows, 0..half, parts, half));
        Leaf::fill_from(rows, self.len(), spill);
    }

    pub fn remove(&mut self, key: &[u8], spill: &mut Spill) -> Option<OldRow> {
        let view = self.view();
        let place = view.find(key);
        let old_row = place.found.then(|| view.old_row(place.at))?;
        self.remove_range(place.at..place.at + 1, spill);
        Some(old_row)
    }

    /// Removes the first of these ascending keys, and with it those of the next that are here if they are many.
    /// Returns how many keys it has dealt with.
    pub fn remove_first_of(&mut self, keys: &[&[u8]], spill: &mut Spill) -> usize {
        let is_here = |key: &&[u8]| self.rank(key).is_ok();
        if !keys.get(MAX_SINGLE_REMOVALS.max(self.len() / 8)).is_some_and(is_here) {
            self.remove(keys[0], spill);
            return 1;
        }
        let (mut staying, mut passed) = (Rows::default(), 0);
        let _ = self.try_visit::<()>(0..self.len(), &mut |key, coded| {
            match keys.get(passed) == Some(&key) {
                true => passed += 1,
                false => staying.push_coded(key, coded),
            }
            ControlFlow::Continue(())
        });
        self.rebuild(&staying, spill);
        passed.max(1)
    }

    pub fn remove_range(&mut self, mut range: Range<usize>, spill: &mut Spill) {
        if range.len() == self.len() {
            *self = Leaf::default();
            return;
        }
        if range.len() <= MAX_SINGLE_REMOVALS {
            while !range.is_empty() && self.remove_in_place(range.start).is_ok() {
                range.end -= 1;
            }
        }
        if !range.is_empty() {
            let mut rows = Rows::default();
            self.decode(0..range.start, &mut rows);
            self.decode(range.end..self.len(), &mut rows);
            self.rebuild(&rows, spill);
        }
    }

    /// Removes those rows, and visits their keys.
    pub fn remove_due(&mut self, now: Deadline, spill: &mut Spill, mut visit: impl FnMut(&[u8], Coding)) {
        let (mut due, mut rows): (Vec<usize>, _) = (self.due_rows(now).collect(), Rows::default());
        while let Some(&at) = due.last().filter(|_| due.len() <= MAX_SINGLE_REMOVALS && self.len() > 1) {
            self.decode(at..at + 1, &mut rows);
            if self.remove_in_place(at).is_err() {
                break;
            }
            visit(rows.key_at(rows.len() - 1), rows.coded_at(rows.len() - 1).coding);
            due.pop();
        }
        if due.is_empty() {
            return self.correct_earliest();
        }
        let mut staying = Rows::default();
        rows.clear();
        self.decode(0..self.len(), &mut rows);
        for (key, coded) in rows.iter_coded() {
            if coded.deadline <= now { visit(key, coded.coding) } else { staying.push_coded(key, coded) }
        }
        self.rebuild(&staying, spill);
    }
}

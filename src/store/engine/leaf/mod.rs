//! A shard: up to [`MAX_ROWS`] sorted rows in one allocation of a size class.
//!
//! ```text
//! | header | key prefix | index of heads | rows, bit-packed | heap: tails and text | slack |
//!                                          |
//!                  | head's low bits | key length | text length | number | deadline |
//! ```
//!
//! A column whose rows all agree takes no bits. A row too large to share a shard gets its own.

mod edit;
mod encode;
mod header;
mod index;
mod view;

use std::ops::Range;

use self::edit::Obstacle;
use self::encode::{encode, encode_whole, plan_to_fill};
use self::header::Header;
use self::view::{Place, View};
use super::key::{Key, separator};
use super::rows::{Cell, Deadline, NEVER, Rows, Source};
use crate::store::memory::{Relocator, prefetch};

/// Larger shards spread the header and directory entry thinner, but each write moves more bytes.
const MAX_BYTES: usize = 2048;
pub const MAX_ROWS: usize = 1024;
/// Keys longer than this are not copied whole into the directory.
const MAX_TIGHT_FENCE_BYTES: usize = 64;
/// Up to this many rows leave one by one; for more, encoding the rest afresh is quicker.
const MAX_SINGLE_REMOVALS: usize = 16;

/// Shards that an edit split off, in order, each with the lowest key that belongs to it.
pub type Spill = Vec<(Key, Leaf)>;

/// An empty shard has no bytes, and exists only until its owner drops it.
#[derive(Clone, Default)]
pub struct Leaf {
    bytes: Box<[u8]>,
}

impl Leaf {
    /// A full shard of the rows from `start` on. `guess` is about how many will fit.
    pub fn filled<S: Source + ?Sized>(source: &S, start: usize, guess: usize) -> Leaf {
        encode(source, start, &plan_to_fill(source, start..source.count(), MAX_BYTES, guess))
    }

    #[inline(always)]
    fn view(&self) -> View<'_> {
        View::new(&self.bytes)
    }

    /// The view for a lookup, which may need any part of the shard.
    #[inline(always)]
    fn prefetched_view(&self) -> View<'_> {
        prefetch(&self.bytes[..self.bytes.len().min(MAX_BYTES)]);
        self.view()
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        if self.bytes.is_empty() { 0 } else { Header::read_rows(&self.bytes) }
    }

    pub fn heap_bytes(&self) -> usize {
        self.bytes.len()
    }

    pub fn relocate(&mut self, relocator: &mut impl Relocator) {
        relocator.slice(&mut self.bytes);
    }

    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<Cell<'_>> {
        let view = self.prefetched_view();
        let place = view.find(key);
        place.head.filter(|_| place.found).map(|head| view.cell(place.at, head))
    }

    pub fn cell_at(&self, at: usize) -> Cell<'_> {
        let view = self.view();
        view.cell(at, view.head(at))
    }

    /// The key's position, or where it would go.
    pub fn rank(&self, key: &[u8]) -> Result<usize, usize> {
        let place = self.prefetched_view().find(key);
        if place.found { Ok(place.at) } else { Err(place.at) }
    }

    pub fn decode(&self, range: Range<usize>, rows: &mut Rows) {
        self.view().decode(range, rows);
    }

    pub fn decode_integers(&self, range: Range<usize>, integers: &mut Vec<i64>) {
        self.view().decode_integers(range, integers);
    }

    /// Adds or replaces a row, and returns the deadline of the row that it replaced.
    #[inline]
    pub fn put(&mut self, key: &[u8], cell: Cell, spill: &mut Spill) -> Option<Deadline> {
        let view = self.prefetched_view();
        let place = view.find(key);
        let replaced = place.found.then(|| view.deadline(place.at));
        let edited = match replaced {
            Some(_) => self.replace_in_place(place, key, cell),
            None => self.insert_in_place(place, key, cell),
        };
        if let Err(obstacle) = edited {
            self.put_by_rebuilding(place, obstacle, key, cell, spill);
        } else if cell.deadline != NEVER && cell.deadline < self.earliest_deadline() {
            Header::write_earliest(&mut self.bytes, cell.deadline);
        }
        replaced
    }

    #[cold]
    fn put_by_rebuilding(
        &mut self,
        place: Place,
        obstacle: Obstacle,
        key: &[u8],
        cell: Cell,
        spill: &mut Spill,
    ) {
        let at_edge = !place.found && (place.at == 0 || place.at == self.len());
        if !(at_edge && obstacle == Obstacle::Full) {
            let mut rows = Rows::default();
            rows.reserve(self.len() + 1, 0);
            self.decode(0..place.at, &mut rows);
            rows.push(key, cell);
            self.decode(place.at + usize::from(place.found)..self.len(), &mut rows);
            if !at_edge {
                return self.rebuild(&rows, spill);
            }
            if let Some(whole) = encode_whole(&rows) {
                *self = whole;
                return;
            }
        }
        self.start_neighbour(place.at == 0, key, cell, spill);
    }

    /// Leaves this shard full and starts another beside it, as ascending and descending inserts need.
    /// The new shard gets all the unused keys between the two, or each would start yet another.
    fn start_neighbour(&mut self, before: bool, key: &[u8], cell: Cell, spill: &mut Spill) {
        let mut rows = Rows::default();
        rows.push(key, cell);
        let neighbour = Leaf::filled(&rows, 0, 1);
        let edge_at = if before { 0 } else { self.len() - 1 };
        self.decode(edge_at..edge_at + 1, &mut rows);
        let edge = rows.key_at(1);
        let tight = edge.len() <= MAX_TIGHT_FENCE_BYTES;
        if before {
            let fence = Key::from_slice(if tight { edge } else { separator(key, edge) });
            spill.push((fence, std::mem::replace(self, neighbour)));
        } else if tight {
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
        if let Some(whole) = encode_whole(rows) {
            *self = whole;
            return;
        }
        let half = rows.len().div_ceil(2);
        let first = plan_to_fill(rows, 0..half, MAX_BYTES / 2, half);
        *self = encode(rows, 0, &first);
        let mut start = first.rows;
        while start < rows.len() {
            let leaf = Leaf::filled(rows, start, rows.len() - start);
            let fence = Key::from_slice(separator(rows.key_at(start - 1), rows.key_at(start)));
            start += leaf.len();
            spill.push((fence, leaf));
        }
    }

    /// Removes a row, and returns its deadline.
    pub fn remove(&mut self, key: &[u8], spill: &mut Spill) -> Option<Deadline> {
        let view = self.prefetched_view();
        let place = view.find(key);
        let deadline = place.found.then(|| view.deadline(place.at))?;
        self.remove_range(place.at..place.at + 1, spill);
        Some(deadline)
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

    /// No row expires before this, though none need expire then.
    #[inline(always)]
    pub fn earliest_deadline(&self) -> Deadline {
        Header::read_earliest(&self.bytes)
    }

    /// Makes [`Leaf::earliest_deadline`] exact.
    pub fn correct_earliest(&mut self) {
        if self.len() > 0 && self.view().header.deadline.width > 0 {
            let view = self.view();
            let earliest = (0..self.len()).map(|at| view.deadline(at)).min().unwrap_or(NEVER);
            Header::write_earliest(&mut self.bytes, earliest);
        }
    }

    /// The positions of the rows whose deadlines are not after `now`.
    pub fn due_rows(&self, now: Deadline) -> impl Iterator<Item = usize> {
        let view = self.view();
        (0..if self.earliest_deadline() <= now { self.len() } else { 0 })
            .filter(move |&at| view.deadline(at) <= now)
    }

    /// Removes those rows, and visits their keys.
    pub fn remove_due(&mut self, now: Deadline, spill: &mut Spill, mut visit: impl FnMut(&[u8])) {
        let (mut due, mut rows): (Vec<usize>, _) = (self.due_rows(now).collect(), Rows::default());
        while let Some(&at) = due.last().filter(|_| due.len() <= MAX_SINGLE_REMOVALS && self.len() > 1) {
            self.decode(at..at + 1, &mut rows);
            if self.remove_in_place(at).is_err() {
                break;
            }
            visit(rows.key_at(rows.len() - 1));
            due.pop();
        }
        if due.is_empty() {
            return self.correct_earliest();
        }
        let mut kept = Rows::default();
        rows.clear();
        self.decode(0..self.len(), &mut rows);
        rows.iter()
            .for_each(|(key, cell)| if cell.deadline <= now { visit(key) } else { kept.push(key, cell) });
        self.rebuild(&kept, spill);
    }

    /// Whether the shard is small enough to look for a neighbour to join.
    pub fn is_small(&self) -> bool {
        self.bytes.len() <= MAX_BYTES / 4 && self.len() <= MAX_ROWS / 4
    }

    /// Both shards' rows in one, if that leaves room to grow.
    pub fn joined(&self, next: &Leaf) -> Option<Leaf> {
        let roomy = self.view().header.size() + next.view().header.size() <= MAX_BYTES * 3 / 4
            && self.len() + next.len() <= MAX_ROWS * 3 / 4;
        if !roomy {
            return None;
        }
        let mut rows = Rows::default();
        self.decode(0..self.len(), &mut rows);
        next.decode(0..next.len(), &mut rows);
        // Unlike rows widen each other's columns, and are better kept apart.
        encode_whole(&rows).filter(|both| both.bytes.len() <= (self.bytes.len() + next.bytes.len()) * 5 / 4)
    }
}

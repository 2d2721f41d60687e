//! A shard: up to [`MAX_ROWS`] sorted rows in one allocation of a size class.
//!
//! ```text
//! | header | key prefix | index of heads | rows, bit-packed | heap: tails and text | exceptions | slack |
//!                                          |
//!             | head's low bits | key length | text length | number | deadline | coding |
//! ```
//!
//! A column whose rows all agree takes no bits. A row too large to share a shard gets its own. Most shards are
//! [regular](Header::regular), and the common operations are compiled a second time for those.

mod edit;
mod encode;
mod exceptions;
mod front;
mod header;
mod index;
mod plan;
mod view;

use std::ops::{ControlFlow, Range};

use self::edit::Obstacle;
pub use self::header::MAX_ROWS;
use self::header::{Header, IN_HEAP, MAX_BYTES, USUAL_BYTES, limit_bytes};
use self::plan::{plan, plan_to_fill};
use self::view::{Place, View};
use super::key::{Key, separator};
use super::rows::{Coding, Deadline, Former, Kept, NEVER, PLAIN, Pairs, Rows, Source, with_source};
use crate::store::memory::{Relocator, prefetch};

/// Enough for the header, the index and the lengths of long rows.
const LOOKUP_BYTES: usize = 256;
/// So much is fetched around a row's guessed place.
const GUESSED_BYTES: usize = 640;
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
        Leaf::planned(source, start, &plan_to_fill(source, start..source.count(), 1, guess))
    }

    /// As [`Leaf::filled`], for a few shards' worth of rows.
    pub fn filled_from_rows(rows: &Rows, start: usize, guess: usize) -> Leaf {
        with_source!(rows, rows => Leaf::filled(rows, start, guess))
    }

    fn planned<S: Source + ?Sized>(source: &S, start: usize, header: &Header) -> Leaf {
        let mut leaf = Leaf { bytes: encode::encode(source, start, header) };
        leaf.correct_earliest();
        leaf
    }

    /// One shard for all the rows, if they fit in one.
    fn whole(rows: &Rows) -> Option<Leaf> {
        with_source!(rows, rows => {
            let header = (rows.count() <= MAX_ROWS).then(|| plan(rows, 0..rows.count()))?;
            (header.is_within_limit() || header.rows == 1).then(|| Leaf::planned(rows, 0, &header))
        })
    }

    /// What these rows take in one shard; if they need several, more than any flat table does.
    pub fn bytes_for(rows: &Rows) -> usize {
        Some(plan(rows, 0..rows.len()))
            .filter(Header::is_within_limit)
            .map_or(usize::MAX, |header| header.size())
    }

    /// Full shards of the rows from `start` on, which is not the first.
    pub fn fill_from(rows: &Rows, mut start: usize, spill: &mut Spill) {
        let mut guess = rows.len() - start;
        while start < rows.len() {
            let leaf = Leaf::filled_from_rows(rows, start, guess);
            let fence = Key::from_slice(separator(rows.key_at(start - 1), rows.key_at(start)));
            (start, guess) = (start + leaf.len(), leaf.len());
            spill.push((fence, leaf));
        }
    }

    #[inline(always)]
    fn view(&self) -> View<'_> {
        View::new(&self.bytes)
    }

    /// For a change, which may touch any part of the shard.
    #[inline(always)]
    fn prefetch_for_change(&self) {
        prefetch(&self.bytes[..self.bytes.len().min(2 * USUAL_BYTES)]);
    }

    /// The view for a lookup. A large shard takes longer to fetch whole than its header and then the row.
    #[inline(always)]
    fn lookup_view(&self) -> View<'_> {
        prefetch(if self.bytes.len() > USUAL_BYTES { &self.bytes[..LOOKUP_BYTES] } else { &self.bytes });
        self.view()
    }

    /// Starts to load where in a large shard a key's bytes should be, if keys and rows are evenly spread, so that this
    /// miss need not wait for the header's. `share` tells how far through the shard's range the key lies.
    #[inline(always)]
    pub fn prefetch_for_lookup(&self, share: impl FnOnce() -> Option<f32>) {
        if let Some(share) = (self.bytes.len() > USUAL_BYTES).then(share).flatten() {
            prefetch(&self.bytes[..LOOKUP_BYTES]);
            let start = (share * (self.bytes.len() - GUESSED_BYTES) as f32) as usize;
            prefetch(self.bytes.get(start..).and_then(|rest| rest.get(..GUESSED_BYTES)).unwrap_or_default());
        }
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
    pub fn get(&self, key: &[u8]) -> Option<Kept<'_>> {
        self.find(key).ok().map(|(_, kept)| kept)
    }

    /// The key's position and row, or where it would go.
    #[inline(always)]
    pub fn find(&self, key: &[u8]) -> Result<(usize, Kept<'_>), usize> {
        match self.lookup_view().header.regular_with_keys() {
            Some(header) => View::with(header, &self.bytes).find_kept(key),
            None => self.find_in_any(key),
        }
    }

    #[inline(never)]
    fn find_in_any(&self, key: &[u8]) -> Result<(usize, Kept<'_>), usize> {
        self.view().find_kept(key)
    }

    /// Starts to load the header, and what lies around row `at` of `rows` if the rows are alike.
    #[inline]
    pub fn prefetch_near(&self, at: usize, rows: usize) {
        let middle = (self.bytes.len().min(MAX_BYTES) * at.min(rows)) as u32 / rows as u32;
        prefetch(&self.bytes[..self.bytes.len().min(64)]);
        prefetch(
            &self.bytes[(middle as usize).saturating_sub(96)..self.bytes.len().min(middle as usize + 96)],
        );
    }

    #[inline]
    pub fn kept_at(&self, at: usize) -> Kept<'_> {
        let view = self.view();
        view.kept(at, || view.head(at))
    }

    #[inline]
    pub fn try_visit<'a, B>(
        &'a self,
        range: Range<usize>,
        visit: &mut impl FnMut(&[u8], Kept<'a>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        self.view().try_visit(range, visit)
    }

    /// The coding of every row, if the header alone tells that they agree.
    pub fn only_coding(&self) -> Option<Coding> {
        let Header { codings, exceptions, .. } = self.view().header;
        (codings.width == 0 && exceptions.count == 0).then(|| codings.value(0) & !IN_HEAP)
    }

    /// Notes the codings of a few rows. The header may still name one that no row has.
    pub fn describe_codings(&self, note: &mut impl FnMut(Coding)) {
        let (view, rows) = (self.view(), self.len());
        (0..rows).step_by(rows.div_ceil(8)).for_each(|at| note(view.former(at).coding));
    }

    /// Adds the names of the techniques that this shard uses.
    pub fn describe(&self, note: &mut impl FnMut(&'static str)) {
        let header = self.view().header;
        if header.index.is_front_coded() && header.index.low_width > 0 {
            note("front-coded");
        }
        if header.exceptions.count > 0 {
            note("exceptions");
        }
    }

    /// The key's position, or where it would go.
    pub fn rank(&self, key: &[u8]) -> Result<usize, usize> {
        let place = self.lookup_view().find(key);
        if place.found { Ok(place.at) } else { Err(place.at) }
    }

    pub fn decode(&self, range: Range<usize>, rows: &mut Rows) {
        self.view().decode(range, rows);
    }

    /// As [`View::decode_pairs`].
    pub fn decode_pairs(&self, range: Range<usize>, pairs: &mut Pairs) -> bool {
        self.view().decode_pairs(range, pairs)
    }

    pub fn decode_integers(&self, range: Range<usize>, integers: &mut Vec<i64>) {
        self.view().decode_integers(range, integers);
    }

    /// Adds or replaces a row.
    #[inline]
    pub fn put(&mut self, key: &[u8], kept: Kept, spill: &mut Spill) -> Option<Former> {
        self.prefetch_for_change();
        if let Some(header) = Header::read(&self.bytes).regular_with_keys() {
            let place = View::with(header, &self.bytes).find(key);
            if let Ok(replaced) = self.put_regular(header, place, key, kept, place.is_at_edge(header.rows)) {
                return replaced;
            }
        }
        self.put_in_any(key, kept, spill)
    }

    #[inline(never)]
    fn put_in_any(&mut self, key: &[u8], kept: Kept, spill: &mut Spill) -> Option<Former> {
        let place = self.view().find(key);
        self.put_at(place, key, kept, place.is_at_edge(self.len()), spill)
    }

    /// Gives a row's plain number the value that `change` makes of it, if that takes nothing but its own bits.
    #[inline]
    pub fn change_number(&mut self, key: &[u8], change: impl FnOnce(i64) -> Option<i64>) -> Option<i64> {
        let header = self.lookup_view().header;
        match header.regular_with_keys() {
            Some(regular) => self.change_number_in(regular, key, change),
            None => self.change_number_in(header, key, change),
        }
    }

    #[inline(always)]
    fn change_number_in(
        &mut self,
        header: Header,
        key: &[u8],
        change: impl FnOnce(i64) -> Option<i64>,
    ) -> Option<i64> {
        let view = View::with(header, &self.bytes);
        let place = Some(view.find(key)).filter(|place| place.found)?;
        let mut cell =
            view.number_cell(place.at, view.head_of(key)).filter(|cell| cell.former.coding == PLAIN)?;
        let number = change(cell.get()).filter(|&number| cell.set(number))?;
        cell.write(&mut self.bytes);
        Some(number)
    }

    /// Adds a row to a shard without keys. `at_edge` tells that it is the table's first or last.
    #[inline]
    pub fn insert_at(&mut self, at: usize, kept: Kept, at_edge: bool, spill: &mut Spill) {
        if !at_edge {
            self.prefetch_for_change();
        }
        self.put_in_sequence(Place::at(at, false), kept, at_edge, spill);
    }

    /// Replaces a row of a shard without keys.
    pub fn replace_at(&mut self, at: usize, kept: Kept, spill: &mut Spill) -> Option<Former> {
        self.put_in_sequence(Place::at(at, true), kept, false, spill)
    }

    #[inline(always)]
    fn put_in_sequence(
        &mut self,
        place: Place,
        kept: Kept,
        at_edge: bool,
        spill: &mut Spill,
    ) -> Option<Former> {
        if let Some(header) = Header::read(&self.bytes).regular_without_keys()
            && let Ok(replaced) = self.put_regular(header, place, &[], kept, at_edge)
        {
            return replaced;
        }
        self.put_at(place, &[], kept, at_edge, spill)
    }

    /// A row `at_edge` starts a new shard beside a full one, where any other splits it.
    #[inline(always)]
    fn put_at(
        &mut self,
        place: Place,
        key: &[u8],
        kept: Kept,
        at_edge: bool,
        spill: &mut Spill,
    ) -> Option<Former> {
        let header = Header::read(&self.bytes);
        if place.found
            && let replaced @ Some(_) = self.overwrite_number(header, place.at, key, kept)
        {
            return replaced;
        }
        let replaced =
            if place.found { Some(View::with(header, &self.bytes).former(place.at)) } else { None };
        let edited = match replaced {
            Some(_) => self.replace_in_place(place, key, kept),
            None => self.insert_in_place::<true>(header, place, key, kept, at_edge),
        };
        match edited {
            Err(Obstacle::Full) if at_edge && !place.found => {
                self.start_neighbour(place.at == 0, key, kept, spill)
            }
            // Planning a regular shard again would make room for a few rows at most.
            Err(Obstacle::Full) if header.regular().is_some() && header.rows > 1 => {
                self.split(&self.rows_with(place, key, kept), 1, spill)
            }
            Err(_) => self.put_by_rebuilding(place, key, kept, at_edge && !place.found, spill),
            Ok(()) if kept.deadline != NEVER && kept.deadline < self.earliest_deadline() => {
                Header::write_earliest(&mut self.bytes, kept.deadline);
            }
            Ok(()) => {}
        }
        replaced
    }

    /// The shard's rows, with this one in its place.
    #[cold]
    fn rows_with(&self, place: Place, key: &[u8], kept: Kept) -> Rows {
        let mut rows = Rows::default();
        rows.reserve(self.len() + 1, self.bytes.len() + key.len());
        self.decode(0..place.at, &mut rows);
        rows.push_kept(key, kept);
        self.decode(place.at + usize::from(place.found)..self.len(), &mut rows);
        rows
    }

    #[cold]
    fn put_by_rebuilding(&mut self, place: Place, key: &[u8], kept: Kept, at_edge: bool, spill: &mut Spill) {
        let rows = self.rows_with(place, key, kept);
        if !at_edge {
            return self.rebuild(&rows, spill);
        }
        match Leaf::whole(&rows) {
            Some(whole) => *self = whole,
            None => self.start_neighbour(place.at == 0, key, kept, spill),
        }
    }

    /// Leaves this shard full and starts another beside it, as ascending and descending inserts need.
    /// The new shard gets all the unused keys between the two, or each would start yet another.
    #[cold]
    fn start_neighbour(&mut self, before: bool, key: &[u8], kept: Kept, spill: &mut Spill) {
        let mut rows = Rows::default();
        rows.push_kept(key, kept);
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
        *self = with_source!(rows, rows => Leaf::planned(rows, 0, &plan_to_fill(rows, 0..half, parts, half)));
        Leaf::fill_from(rows, self.len(), spill);
    }

    pub fn remove(&mut self, key: &[u8], spill: &mut Spill) -> Option<Former> {
        self.prefetch_for_change();
        let view = self.view();
        let place = view.find(key);
        let former = place.found.then(|| view.former(place.at))?;
        self.remove_range(place.at..place.at + 1, spill);
        Some(former)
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
        let _ = self.try_visit::<()>(0..self.len(), &mut |key, kept| {
            match keys.get(passed) == Some(&key) {
                true => passed += 1,
                false => staying.push_kept(key, kept),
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
    pub fn remove_due(&mut self, now: Deadline, spill: &mut Spill, mut visit: impl FnMut(&[u8], Coding)) {
        let (mut due, mut rows): (Vec<usize>, _) = (self.due_rows(now).collect(), Rows::default());
        while let Some(&at) = due.last().filter(|_| due.len() <= MAX_SINGLE_REMOVALS && self.len() > 1) {
            self.decode(at..at + 1, &mut rows);
            if self.remove_in_place(at).is_err() {
                break;
            }
            visit(rows.key_at(rows.len() - 1), rows.kept(rows.len() - 1).coding);
            due.pop();
        }
        if due.is_empty() {
            return self.correct_earliest();
        }
        let mut staying = Rows::default();
        rows.clear();
        self.decode(0..self.len(), &mut rows);
        for (key, kept) in rows.iter_kept() {
            if kept.deadline <= now { visit(key, kept.coding) } else { staying.push_kept(key, kept) }
        }
        self.rebuild(&staying, spill);
    }

    /// Whether a flat table could hold the rows, if they are few.
    pub fn may_be_flat(&self) -> bool {
        self.bytes.len() <= USUAL_BYTES && self.earliest_deadline() == NEVER
    }

    /// Whether the shard is small enough to look for a neighbour to join.
    pub fn is_small(&self) -> bool {
        self.bytes.len() <= limit_bytes(self.bytes.len(), self.len()) / 4 && self.len() <= MAX_ROWS / 4
    }

    /// Both shards' rows in one, if that leaves room to grow.
    pub fn joined(&self, next: &Leaf) -> Option<Leaf> {
        let (size, len) = (self.view().header.size() + next.view().header.size(), self.len() + next.len());
        if size > limit_bytes(size, len) * 3 / 4 || len > MAX_ROWS * 3 / 4 {
            return None;
        }
        let mut rows = Rows::default();
        self.decode(0..self.len(), &mut rows);
        next.decode(0..next.len(), &mut rows);
        // Unlike rows widen each other's columns, and are better kept apart.
        Leaf::whole(&rows).filter(|both| both.bytes.len() <= (self.bytes.len() + next.bytes.len()) * 5 / 4)
    }
}

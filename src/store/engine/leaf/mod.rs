//! A shard: up to [`MAX_ROWS`] sorted rows in one allocation of a size class.
//!
//! ```text
//! | header | key prefix | index of heads | rows, bit-packed | heap: tails and text | exceptions | slack |
//!                                          |
//!             | head's low bits | key length | text length | number | deadline | coding |
//! ```
//!
//! A column whose rows all agree takes no bits. A row too large to share a shard gets its own. Most shards have
//! one of two regular `shapes`, for which the common operations are compiled again.
//!
//! Here a shard is built and read; `writing` changes it.

mod columns;
mod edit;
mod encode;
mod exceptions;
mod front;
mod halve;
mod header;
mod index;
mod plan;
mod shapes;
mod view;
mod walk;
mod writing;

use std::ops::{ControlFlow, Range};

use self::columns::IN_HEAP;
pub use self::header::MAX_ROWS;
use self::header::{Header, MAX_BYTES, USUAL_BYTES, limit_bytes};
use self::plan::{plan, plan_to_fill};
use self::view::{Position, View};
use super::key::{Key, separator};
use super::rows::{CodedCell, Coding, Deadline, NEVER, Pairs, Rows, Source};
use crate::store::memory::{Relocator, prefetch, prefetch_around};

/// Enough for the header, the index and the lengths of long rows.
const LOOKUP_BYTES: usize = 256;
/// So much is fetched around a row's guessed place.
const GUESSED_BYTES: usize = 640;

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

    fn planned<S: Source + ?Sized>(source: &S, start: usize, header: &Header) -> Leaf {
        let mut leaf = Leaf { bytes: encode::encode(source, start, header) };
        leaf.correct_earliest();
        leaf
    }

    /// One shard for all the rows, if they fit in one.
    fn whole(rows: &Rows) -> Option<Leaf> {
        let header = (rows.len() <= MAX_ROWS).then(|| plan(rows, 0..rows.len()))?;
        (header.is_within_limit() || header.rows == 1).then(|| Leaf::planned(rows, 0, &header))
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
            let leaf = Leaf::filled(rows, start, guess);
            let fence = Key::from_slice(separator(rows.key_at(start - 1), rows.key_at(start)));
            (start, guess) = (start + leaf.len(), leaf.len());
            spill.push((fence, leaf));
        }
    }

    fn view(&self) -> View<'_> {
        View::new(&self.bytes)
    }

    /// A large shard takes longer to fetch whole than its header and then the row.
    #[inline(always)]
    fn prefetch_start(&self) {
        match self.bytes.len() > USUAL_BYTES {
            true => prefetch_around::<LOOKUP_BYTES>(&self.bytes, 0),
            false => prefetch(&self.bytes),
        }
    }

    /// Starts to load where in a large shard a key's bytes should be, if keys and rows are evenly spread, so that this
    /// miss need not wait for the header's. `share` tells how far through the shard's range the key lies.
    #[inline(always)]
    pub fn prefetch_for_lookup(&self, share: impl FnOnce() -> Option<f32>) {
        if let Some(share) = (self.bytes.len() > USUAL_BYTES).then(share).flatten() {
            prefetch_around::<LOOKUP_BYTES>(&self.bytes, 0);
            // Narrow types convert quickest, and a wrong guess does no harm.
            let start = (share * (self.bytes.len() - GUESSED_BYTES) as i32 as f32) as u16;
            prefetch_around::<GUESSED_BYTES>(&self.bytes, usize::from(start) + GUESSED_BYTES / 2);
        }
    }

    pub fn len(&self) -> usize {
        if self.bytes.is_empty() { 0 } else { Header::read_rows(&self.bytes) }
    }

    pub fn heap_bytes(&self) -> usize {
        self.bytes.len()
    }

    pub fn relocate(&mut self, relocator: &mut impl Relocator) {
        relocator.slice(&mut self.bytes);
    }

    /// The key's position and row, or where it would go.
    pub fn find(&self, key: &[u8]) -> Result<(usize, CodedCell<'_>), usize> {
        self.prefetch_start();
        Header::read(&self.bytes).by_shape(
            #[inline(always)]
            |header| {
                let view = View::with(header, &self.bytes);
                let Position { at, found, .. } = view.find(key);
                if found {
                    Ok((
                        at,
                        view.coded(
                            at,
                            #[inline(always)]
                            || view.head_of(key),
                        ),
                    ))
                } else {
                    Err(at)
                }
            },
        )
    }

    /// Starts to load the header, and what lies around row `at` of `rows` if the rows are alike.
    pub fn prefetch_near(&self, at: usize, rows: usize) {
        let middle = (self.bytes.len().min(MAX_BYTES) * at.min(rows)) as u32 / rows as u32;
        prefetch_around::<1>(&self.bytes, 0);
        prefetch_around::<192>(&self.bytes, middle as usize);
    }

    pub fn coded_at(&self, at: usize) -> CodedCell<'_> {
        Header::read(&self.bytes).by_shape(
            #[inline(always)]
            |header| {
                let view = View::with(header, &self.bytes);
                view.coded(at, || view.head(at))
            },
        )
    }

    pub fn try_visit<'a, B>(
        &'a self,
        range: Range<usize>,
        visit: &mut impl FnMut(&[u8], CodedCell<'a>) -> ControlFlow<B>,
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
        (0..rows).step_by(rows.div_ceil(8)).for_each(|at| note(view.old_row(at).coding));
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
        self.prefetch_start();
        let place = self.view().find(key);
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

    /// No row expires before this, though none need expire then.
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

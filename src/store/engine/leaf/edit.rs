//! Changing one row of a shard without decoding the others.
//!
//! Each edit either succeeds or reports that the shard has to be rebuilt, having changed nothing.

use super::header::{Header, MAX_BYTES, MAX_ROWS};
use super::index::{Index, IndexKind};
use super::view::{Position, View};
use super::{Leaf, exceptions};
use crate::store::bits;
use crate::store::engine::rows::{CodedCell, OldRow};
use crate::store::memory::size_class;
use crate::store::value::Value;

/// Room kept when an allocation shrinks, so that adding and removing one row does not move it each time.
const SHRINK_MARGIN_BYTES: usize = 16;

/// Why an edit cannot be made in place.
#[derive(PartialEq, Eq)]
pub enum Obstacle {
    /// The row does not suit the shard's prefix, columns or index.
    Shape,
    Full,
}

/// What goes in the columns for a value, and the value itself if it has to be an exception.
#[inline(always)]
fn admit<'a>(
    header: &Header,
    head: u64,
    coded: CodedCell<'a>,
    number_bytes: &'a mut [u8; 8],
) -> Result<(CodedCell<'a>, Option<CodedCell<'a>>), Obstacle> {
    if !header.holds_deadline(coded.deadline) {
        return Err(Obstacle::Shape);
    }
    let stored = header.stored(coded, number_bytes);
    if header.holds_value(head, stored) {
        return Ok((stored, None));
    }
    if !header.takes_exception(head, coded) {
        return Err(Obstacle::Shape);
    }
    let filler = header.filler(head, coded.deadline);
    Ok((filler.ok_or(Obstacle::Shape)?, Some(coded)))
}

impl Leaf {
    /// Replaces a row if that takes nothing but the bits of its number.
    #[inline(always)]
    pub(super) fn overwrite_number(
        &mut self,
        header: Header,
        at: usize,
        key: &[u8],
        coded: CodedCell,
    ) -> Option<OldRow> {
        let (view, Value::Number(number)) = (View::with(header, &self.bytes), coded.value) else {
            return None;
        };
        let mut cell = view.number_cell(at, view.head_of(key))?;
        if cell.old_row != coded.old_row() || !cell.set(number) {
            return None;
        }
        cell.write(&mut self.bytes);
        Some(cell.old_row)
    }

    /// `may_close` lets a shard that fills its allocation well count as full.
    #[inline(always)]
    pub(super) fn insert_in_place(
        &mut self,
        mut old: Header,
        place: Position,
        key: &[u8],
        coded: CodedCell,
        may_close: bool,
    ) -> Result<(), Obstacle> {
        let view = View::with(old, &self.bytes);
        if old.rows == MAX_ROWS || old.size() > MAX_BYTES {
            return Err(Obstacle::Full);
        }
        let suffix = place.has_prefix.then(|| &key[old.prefix_len..]).ok_or(Obstacle::Shape)?;
        let cut = old.cut(suffix, place.shared[0]);
        // In a front-coded shard, the next key may have more of this one than it had of the one before.
        let spared = if place.shared[1] > 0 { place.shared[1] - view.low(place.at) as usize } else { 0 };
        let next = (spared > 0).then(|| (place.shared[1] as u64, view.tail_len(place.at) - spared));
        if !old.holds_key(cut.low, cut.len) || next.is_some_and(|(low, len)| !old.holds_key(low, len)) {
            return Err(Obstacle::Shape);
        }
        let mut number_bytes = [0; 8];
        let (coded, exception) = admit(&old, cut.head, coded, &mut number_bytes)?;
        let index = old.index.grown(cut.head, old.rows, place.shares_bucket).ok_or(Obstacle::Shape)?;
        let (tail, text) = (cut.tail, coded.value.text());
        let extent = tail.len() + text.len();
        let mut new = Header { rows: old.rows + 1, index, heap_len: old.heap_len + extent - spared, ..old };
        let whole = Header {
            exceptions: exception.map_or(old.exceptions, |coded| old.exceptions.with(coded)),
            ..new
        };
        if !whole.is_within_limit()
            || (whole.size() > self.bytes.len() && may_close && old.is_best_left_full())
        {
            return Err(Obstacle::Full);
        }
        let offset = view.heap_offset_of(place);

        self.reserve(whole.size());
        if let Some((low, len)) = next {
            self.write_columns(&old, place.at, old.key_offsets(low, len));
            let start = old.heap_at() + offset;
            self.bytes.copy_within(start + spared..old.end(), start);
            old.heap_len -= spared;
        }
        self.resize_index(&old, &index);
        self.mark_row(&old, &index, cut.head, place.at);
        let moved = Header { index, ..old };
        if new.heap_len + new.exceptions.bytes > 0 {
            let (from, to) = (moved.heap_at(), new.heap_at());
            // A call to copy nothing costs as much as a short copy, and a row that is appended needs several.
            if from + offset < moved.end() {
                self.bytes.copy_within(from + offset..moved.end(), to + offset + extent);
            }
            if from != to {
                self.bytes.copy_within(from..from + offset, to);
            }
            if !tail.is_empty() {
                self.bytes[to + offset..][..tail.len()].copy_from_slice(tail);
            }
            if !text.is_empty() {
                self.bytes[to + offset + tail.len()..][..text.len()].copy_from_slice(text);
            }
            exceptions::renumber(&mut self.bytes, &new, place.at, 1);
        }
        bits::open_gap(&mut self.bytes, new.row_bit(place.at), new.row_bit(old.rows), new.row_bits());
        self.write_columns(&new, place.at, new.offsets(cut, coded));
        if let Some(coded) = exception {
            new.exceptions = exceptions::add(&mut self.bytes, new, place.at, coded);
        }
        new.write_counts(&mut self.bytes);
        Ok(())
    }

    /// Appends as many of the numbers as suit the columns of a shard without keys and fit in its allocation, and
    /// returns how many did. No row moves.
    pub fn append_numbers(&mut self, numbers: &[i64]) -> usize {
        let mut header = Header::read(&self.bytes);
        let (before, no_key) = (header.rows, header.cut(&[], 0));
        if header.has_numbers_in_heap || header.end() > header.heap_at() {
            return 0;
        }
        for coded in numbers.iter().map(|&number| CodedCell::number(number)) {
            let grown = Header { rows: header.rows + 1, ..header };
            if grown.rows > MAX_ROWS || grown.size() > self.bytes.len() || !header.holds_value(0, coded) {
                break;
            }
            self.write_columns(&grown, header.rows, grown.offsets(no_key, coded));
            header = grown;
        }
        header.write_counts(&mut self.bytes);
        header.rows - before
    }

    #[inline(never)]
    pub(super) fn replace_in_place(
        &mut self,
        place: Position,
        key: &[u8],
        coded: CodedCell,
    ) -> Result<(), Obstacle> {
        let view = self.view();
        let (mut old, at) = (view.header, place.at);
        let cut = old.cut(&key[old.prefix_len..], place.shared[0]);
        let leaving = view.exception(at);
        let others = Header {
            exceptions: leaving.map_or(old.exceptions, |coded| old.exceptions.without(coded)),
            ..old
        };
        let was_exception = leaving.is_some();
        let mut number_bytes = [0; 8];
        let (coded, exception) = admit(&others, cut.head, coded, &mut number_bytes)?;
        // With the last row of a coding gone, the columns need no longer suit it.
        if old.codings.width > 0 && view.coding(at) != coded.coding && view.is_alone_in_its_coding(at) {
            return Err(Obstacle::Shape);
        }
        let (tail_len, text) = (cut.tail.len(), coded.value.text());
        let old_text_len = view.extent(at) - tail_len;
        if old_text_len + text.len() > 0 || was_exception || exception.is_some() {
            let mut new = Header { heap_len: old.heap_len - old_text_len + text.len(), ..others };
            let exceptions = exception.map_or(new.exceptions, |coded| new.exceptions.with(coded));
            let whole = Header { exceptions, ..new };
            if whole.size() > old.size() && !whole.is_within_limit() {
                return Err(Obstacle::Full);
            }
            // With the last text gone, the columns that described texts can go too.
            if new.heap_len == 0 && old.heap_len > 0 {
                return Err(Obstacle::Shape);
            }
            let start = old.heap_at() + view.heap_offset_of(place) + tail_len;
            self.reserve(whole.size());
            if was_exception {
                old.exceptions = exceptions::remove(&mut self.bytes, old, at);
            }
            if text.len() != old_text_len {
                self.bytes.copy_within(start + old_text_len..old.end(), start + text.len());
            }
            self.bytes[start..start + text.len()].copy_from_slice(text);
            if let Some(coded) = exception {
                new.exceptions = exceptions::add(&mut self.bytes, new, at, coded);
            }
            new.write_counts(&mut self.bytes);
            self.release(new.size());
        }
        self.write_columns(&old, at, old.offsets(cut, coded));
        Ok(())
    }

    /// Removes a row that is not the only one.
    pub(super) fn remove_in_place(&mut self, at: usize) -> Result<(), Obstacle> {
        let view = self.view();
        let mut old = view.header;
        let index = old.index.shrunk(at, old.rows).ok_or(Obstacle::Shape)?;
        // In a front-coded shard, the next key takes over the bytes that it had of this one's tail.
        let has_heir = index.is_front_coded() && at + 1 < old.rows;
        let inherited = if has_heir { view.low(at + 1).saturating_sub(view.low(at)) as usize } else { 0 };
        let next = (inherited > 0).then(|| (view.low(at), view.tail_len(at + 1) + inherited));
        if next.is_some_and(|(low, len)| !old.holds_key(low, len)) {
            return Err(Obstacle::Shape);
        }
        let (offset, extent) = (view.heap_offset(at) + inherited, view.extent(at) - inherited);
        let mut new = Header { rows: old.rows - 1, index, heap_len: old.heap_len - extent, ..old };
        if new.size() > old.size() && !new.is_within_limit() {
            return Err(Obstacle::Full);
        }
        let bit = if index.has_bits() { old.index.bit_of(view.head(at), at) } else { 0 };

        if view.exception(at).is_some() {
            old.exceptions = exceptions::remove(&mut self.bytes, old, at);
            new.exceptions = old.exceptions;
        }
        exceptions::renumber(&mut self.bytes, &old, at, -1);
        if let Some((low, len)) = next {
            self.write_columns(&old, at + 1, old.key_offsets(low, len));
        }
        bits::close_gap(&mut self.bytes, old.row_bit(at), old.row_bit(old.rows), old.row_bits());
        let closed = Header { index: old.index, ..new };
        if new.heap_len + new.exceptions.bytes > 0 {
            let (from, to) = (old.heap_at(), closed.heap_at());
            self.bytes.copy_within(from..from + offset, to);
            self.bytes.copy_within(from + offset + extent..old.end(), to + offset);
        }
        let first_bit = old.index_at() * 8;
        if index.kind == IndexKind::Unary {
            bits::close_gap(&mut self.bytes, first_bit + bit, first_bit + old.index.bits, 1);
            bits::fill(&mut self.bytes, first_bit + index.bits, old.rows_at() * 8, false);
        }
        self.reserve(new.size());
        self.resize_index(&closed, &index);
        if index.kind == IndexKind::Bitmap {
            bits::write(&mut self.bytes, first_bit + bit, 1, 0);
        }
        new.write_counts(&mut self.bytes);
        self.release(new.size());
        Ok(())
    }

    /// Gives the index section the size that `index` needs, spelling out a run that stops being one.
    #[inline(always)]
    fn resize_index(&mut self, old: &Header, index: &Index) {
        let (from, to) = (old.rows_at(), old.index_at() + index.bytes());
        if from == to {
            return;
        }
        self.bytes.copy_within(from..old.end(), to);
        if to > from {
            self.bytes[from..to].fill(0);
        }
        if old.index.kind == IndexKind::Run {
            bits::fill(&mut self.bytes, from * 8, from * 8 + old.index.bits, true);
        }
    }

    /// Enters a new row in the resized index.
    #[inline(always)]
    fn mark_row(&mut self, old: &Header, index: &Index, head: u64, at: usize) {
        if !index.has_bits() {
            return;
        }
        let first_bit = old.index_at() * 8;
        let lowered = (old.index.base - index.base) as usize;
        if lowered > 0 {
            bits::open_gap(&mut self.bytes, first_bit, first_bit + old.index.bits, lowered);
            bits::fill(&mut self.bytes, first_bit, first_bit + lowered, false);
        }
        let (bit, end) = (first_bit + index.bit_of(head, at), first_bit + old.index.bits + lowered);
        if index.kind == IndexKind::Unary && bit < end {
            bits::open_gap(&mut self.bytes, bit, end, 1);
        }
        self.bytes[bit / 8] |= 1 << (bit % 8);
    }

    /// Writes a row's first columns.
    #[inline(always)]
    fn write_columns<const N: usize>(&mut self, header: &Header, at: usize, offsets: [u64; N]) {
        let mut bit = header.row_bit(at);
        for (width, offset) in header.widths().into_iter().zip(offsets) {
            bits::write(&mut self.bytes, bit, width, offset);
            bit += width as usize;
        }
    }

    #[inline(always)]
    fn reserve(&mut self, size: usize) {
        if size > self.bytes.len() {
            self.reallocate(size_class(size));
        }
    }

    fn release(&mut self, size: usize) {
        let class = size_class(size + SHRINK_MARGIN_BYTES);
        if class < self.bytes.len() {
            self.reallocate(class);
        }
    }

    #[cold]
    fn reallocate(&mut self, size: usize) {
        let mut bytes = std::mem::take(&mut self.bytes).into_vec();
        bytes.reserve_exact(size.saturating_sub(bytes.len()));
        bytes.resize(size, 0);
        self.bytes = bytes.into_boxed_slice();
    }
}

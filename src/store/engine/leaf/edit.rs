//! Changing one row of a shard without decoding the others.
//!
//! Each edit either succeeds or reports that the shard has to be rebuilt, having changed nothing.

use super::header::{Header, Offsets};
use super::index::{Index, IndexKind};
use super::view::Place;
use super::{Leaf, MAX_BYTES, MAX_ROWS};
use crate::store::bits;
use crate::store::engine::key;
use crate::store::engine::rows::Cell;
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

impl Leaf {
    #[inline(always)]
    pub(super) fn insert_in_place(&mut self, place: Place, key: &[u8], cell: Cell) -> Result<(), Obstacle> {
        let view = self.view();
        let old = view.header;
        if old.rows == MAX_ROWS || old.size() > MAX_BYTES {
            return Err(Obstacle::Full);
        }
        let head = place.head.ok_or(Obstacle::Shape)?;
        let suffix = &key[old.prefix_len..];
        if !old.holds(head, suffix.len(), cell) {
            return Err(Obstacle::Shape);
        }
        let index = old.index.grown(head, old.rows, place.shares_bucket).ok_or(Obstacle::Shape)?;
        let (tail, text) = (key::tail(suffix, old.head_len), cell.value.text());
        let extent = tail.len() + text.len();
        let new = Header { rows: old.rows + 1, index, heap_len: old.heap_len + extent, ..old };
        if new.size() > MAX_BYTES {
            return Err(Obstacle::Full);
        }
        let offset = view.heap_offset(place.at);

        self.reserve(new.size());
        self.resize_index(&old, &index);
        self.mark_row(&old, &index, head, place.at);
        let moved = Header { index, ..old };
        if new.heap_len > 0 {
            let (from, to) = (moved.heap_at(), new.heap_at());
            self.bytes.copy_within(from + offset..moved.end(), to + offset + extent);
            self.bytes.copy_within(from..from + offset, to);
            self.bytes[to + offset..][..tail.len()].copy_from_slice(tail);
            self.bytes[to + offset + tail.len()..][..text.len()].copy_from_slice(text);
        }
        bits::open_gap(&mut self.bytes, new.row_bit(place.at), new.row_bit(old.rows), new.row_bits());
        self.write_row(&new, place.at, new.offsets(head, suffix.len(), cell));
        new.write_counts(&mut self.bytes);
        Ok(())
    }

    /// Continues a gapless run of integer keys at `first_key` with as many of the numbers as suit the
    /// shard's columns and fit, and returns how many did. No row moves.
    pub fn extend_run(&mut self, first_key: i64, numbers: &[i64]) -> usize {
        let mut header = Header::read(&self.bytes);
        let next_head = |header: &Header| header.index.base.wrapping_add(header.rows as u64);
        let continues = header.index.kind == IndexKind::Run
            && (header.prefix_len, header.head_len, header.heap_len) == (1, key::HEAD_BYTES, 0)
            && key::integer_key(first_key).split_first()
                == Some((&self.bytes[header.prefix_at()], &next_head(&header).to_be_bytes()));
        let before = header.rows;
        for &number in numbers.iter().filter(|_| continues) {
            let (head, cell) = (next_head(&header), Cell::lasting(Value::Number(number)));
            let rows = header.rows + 1;
            let grown = Header { rows, index: Index { bits: rows, ..header.index }, ..header };
            if rows > MAX_ROWS || grown.size() > MAX_BYTES || !header.holds(head, key::HEAD_BYTES, cell) {
                break;
            }
            self.reserve(grown.size());
            self.write_row(&grown, header.rows, grown.offsets(head, key::HEAD_BYTES, cell));
            header = grown;
        }
        header.write_counts(&mut self.bytes);
        header.rows - before
    }

    #[inline(always)]
    pub(super) fn replace_in_place(&mut self, place: Place, key: &[u8], cell: Cell) -> Result<(), Obstacle> {
        let view = self.view();
        let old = view.header;
        let suffix_len = key.len() - old.prefix_len;
        let head = place.head.filter(|&head| old.holds(head, suffix_len, cell)).ok_or(Obstacle::Shape)?;
        let (tail_len, text) = (view.tail_len(place.at), cell.value.text());
        let old_text_len = view.extent(place.at) - tail_len;
        if old_text_len + text.len() > 0 {
            let new = Header { heap_len: old.heap_len - old_text_len + text.len(), ..old };
            if new.size() > MAX_BYTES.max(old.size()) {
                return Err(Obstacle::Full);
            }
            let start = old.heap_at() + view.heap_offset(place.at) + tail_len;
            self.reserve(new.size());
            self.bytes.copy_within(start + old_text_len..old.end(), start + text.len());
            self.bytes[start..start + text.len()].copy_from_slice(text);
            new.write_counts(&mut self.bytes);
            self.release(new.size());
        }
        self.write_row(&old, place.at, old.offsets(head, suffix_len, cell));
        Ok(())
    }

    /// Removes a row that is not the only one.
    pub(super) fn remove_in_place(&mut self, at: usize) -> Result<(), Obstacle> {
        let view = self.view();
        let old = view.header;
        let index = old.index.shrunk(at, old.rows).ok_or(Obstacle::Shape)?;
        let (offset, extent) = (view.heap_offset(at), view.extent(at));
        let new = Header { rows: old.rows - 1, index, heap_len: old.heap_len - extent, ..old };
        if new.size() > MAX_BYTES {
            return Err(Obstacle::Full);
        }
        let bit = old.index.bit_of(view.head(at), at);

        bits::close_gap(&mut self.bytes, old.row_bit(at), old.row_bit(old.rows), old.row_bits());
        let closed = Header { index: old.index, ..new };
        if new.heap_len > 0 {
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
        if index.kind == IndexKind::Run {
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

    #[inline(always)]
    fn write_row(&mut self, header: &Header, at: usize, offsets: Offsets) {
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

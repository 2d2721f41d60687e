//! Finding and reading one row of a shard in place.

use std::cmp::Ordering;
use std::hint::select_unpredictable;
use std::ops::Range;

use super::columns::{IN_HEAP, from_heap};
use super::header::{Header, USUAL_BYTES};
use crate::store::bits;
use crate::store::engine::key;
use crate::store::engine::rows::{CodedCell, Coding, Deadline, OldRow};
use crate::store::memory::prefetch_around;
use crate::store::value::Value;

// The columns of a row, in the order of `Header::widths`.
const LOW_COLUMN: usize = 0;
const KEY_LEN_COLUMN: usize = 1;
const TEXT_CODE_COLUMN: usize = 2;
pub const NUMBER_COLUMN: usize = 3;
const DEADLINE_COLUMN: usize = 4;
const CODING_COLUMN: usize = 5;

/// Where a key is in a shard, or would be.
#[derive(Clone, Copy)]
pub struct Position {
    pub at: usize,
    pub found: bool,
    pub has_prefix: bool,
    pub shares_bucket: bool,
    /// In a front-coded shard, the bytes after the prefix that the key has of the rows before and after it.
    pub shared: [usize; 2],
    /// Where the row's bytes start in the heap, if the search has found that out.
    pub heap_offset: Option<u32>,
}

impl Position {
    /// Of a row with an empty key.
    pub fn at(at: usize, found: bool) -> Position {
        Position { at, found, has_prefix: true, shares_bucket: false, shared: [0; 2], heap_offset: None }
    }

    pub fn is_at_edge(self, rows: usize) -> bool {
        self.at == 0 || self.at == rows
    }
}

/// A row's bits in the number column, for the commonest of changes.
pub struct NumberCell {
    pub old_row: OldRow,
    bit: usize,
    width: u32,
    /// The number that an offset of 0 stands for.
    base: i64,
    offset: u64,
}

impl NumberCell {
    pub fn get(&self) -> i64 {
        self.base.wrapping_add_unsigned(self.offset)
    }

    /// Tells whether the number fits.
    pub fn set(&mut self, number: i64) -> bool {
        self.offset = number.wrapping_sub(self.base) as u64;
        self.offset <= bits::mask(self.width)
    }

    pub fn write(&self, shard: &mut [u8]) {
        bits::write(shard, self.bit, self.width, self.offset);
    }
}

pub fn written(stored: CodedCell) -> CodedCell {
    if stored.coding & IN_HEAP == 0 { stored } else { from_heap(stored) }
}

/// A shard with its header parsed. Like the header, it is passed by value to what is not inlined.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub header: Header,
    pub bytes: &'a [u8],
    pub first_row_bit: usize,
    pub row_bits: usize,
}

impl<'a> View<'a> {
    #[inline(always)]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self::with(Header::read(bytes), bytes)
    }

    #[inline(always)]
    pub fn with(header: Header, bytes: &'a [u8]) -> Self {
        Self { header, bytes, first_row_bit: header.row_bit(0), row_bits: header.row_bits() }
    }

    pub fn prefix(&self) -> &'a [u8] {
        &self.bytes[self.header.prefix_at()..self.header.index_at()]
    }

    pub fn index_words(&self) -> &'a [u8] {
        &self.bytes[self.header.index_at()..]
    }

    /// What row `at` holds in one of the columns, such as [`NUMBER_COLUMN`].
    #[inline(always)]
    pub fn offset(&self, at: usize, column: usize) -> u64 {
        let widths = self.header.widths();
        if widths[column] == 0 {
            return 0;
        }
        let within = widths[..column].iter().sum::<u32>() as usize;
        bits::read(self.bytes, self.first_row_bit + at * self.row_bits + within, widths[column])
    }

    #[inline(always)]
    pub fn low(&self, at: usize) -> u64 {
        self.offset(at, LOW_COLUMN)
    }

    #[inline(always)]
    pub fn suffix_len(&self, at: usize) -> usize {
        self.header.suffix_len.value(self.offset(at, KEY_LEN_COLUMN)) as usize
    }

    #[inline(always)]
    pub fn text_code(&self, at: usize) -> usize {
        self.header.text_code.value(self.offset(at, TEXT_CODE_COLUMN)) as usize
    }

    #[inline(always)]
    pub fn deadline(&self, at: usize) -> Deadline {
        self.header.deadline_from(self.offset(at, DEADLINE_COLUMN))
    }

    #[inline(always)]
    pub fn coding(&self, at: usize) -> Coding {
        self.header.codings.value(self.offset(at, CODING_COLUMN))
    }

    /// It looks ahead first, where writes that go in order have yet to come.
    pub fn is_alone_in_its_coding(self, at: usize) -> bool {
        (at + 1..self.header.rows).chain(0..at).all(|other| self.coding(other) != self.coding(at))
    }

    #[inline(always)]
    pub fn tail_len(&self, at: usize) -> usize {
        self.suffix_len(at).saturating_sub(self.header.head_len)
    }

    /// Row `at`'s bytes in the heap: its key's tail, then its text.
    #[inline(always)]
    pub fn extent(&self, at: usize) -> usize {
        self.tail_len(at) + self.text_code(at).saturating_sub(1)
    }

    /// Where row `at`'s bytes start in the heap.
    #[inline(always)]
    pub fn heap_offset(&self, at: usize) -> usize {
        let header = &self.header;
        if header.heap_len == 0 {
            0
        } else if header.suffix_len.width + header.text_code.width == 0 {
            at * self.extent(0)
        } else if at == header.rows {
            header.heap_len
        } else {
            self.summed_heap_offset(at)
        }
    }

    #[inline(always)]
    pub fn heap_offset_of(&self, place: Position) -> usize {
        if let Some(offset) = place.heap_offset { offset as usize } else { self.heap_offset(place.at) }
    }

    #[inline(never)]
    fn summed_heap_offset(self, at: usize) -> usize {
        let Header { rows, heap_len, .. } = self.header;
        let is_early = at <= rows / 2;
        let sum = self.extents(select_unpredictable(is_early, 0..at, at..rows));
        select_unpredictable(is_early, sum, heap_len - sum)
    }

    /// The sum of `extent` over a range. The two lengths are neighbours, so one load gets both.
    #[inline(always)]
    fn extents(&self, range: Range<usize>) -> usize {
        let Header { suffix_len, text_code, head_len, index, .. } = self.header;
        let (suffix_mask, text_mask) = (bits::mask(suffix_len.width), bits::mask(text_code.width));
        let mut bit = self.first_row_bit + range.start * self.row_bits + index.low_width as usize;
        let mut sum = 0;
        if suffix_len.width == 0 && text_code.base > 0 {
            // Only the texts vary, and every row has one.
            let fixed = (self.tail_len(0) + text_code.base as usize - 1) * range.len();
            return fixed + bits::sum_fields(self.bytes, bit, self.row_bits, text_code.width, range.len());
        }
        if text_code.width == 0 && text_code.base == 0 {
            // Only keys have bytes there, as in a set or a ranking.
            let tail_len = |row| suffix_len.value(row & suffix_mask).max(head_len as u64) as usize - head_len;
            let rows = (0..range.len()).map(|step| bits::peek(self.bytes, bit + step * self.row_bits));
            return rows.map(tail_len).sum();
        }
        for _ in range {
            let both = bits::peek(self.bytes, bit);
            sum += suffix_len.value(both & suffix_mask).saturating_sub(head_len as u64);
            sum += text_code.value(both >> suffix_len.width & text_mask).saturating_sub(1);
            bit += self.row_bits;
        }
        sum as usize
    }

    #[inline(always)]
    pub fn heap(&self, offset: usize, len: usize) -> &'a [u8] {
        &self.bytes[self.header.heap_at() + offset..][..len]
    }

    #[inline(always)]
    pub fn head(&self, at: usize) -> u64 {
        let index = &self.header.index;
        if index.is_front_coded() {
            return 0;
        }
        index.buckets_from(self.index_words(), at).advance() << index.low_width | self.low(at)
    }

    #[inline(always)]
    pub fn find(&self, key: &[u8]) -> Position {
        let header = &self.header;
        let suffix = match key::strip_prefix(key, self.prefix()) {
            Ok(suffix) => suffix,
            Err(side) => {
                let at = if side == Ordering::Less { 0 } else { header.rows };
                return Position { has_prefix: false, ..Position::at(at, false) };
            }
        };
        if header.index.is_front_coded() {
            return self.find_front_coded(suffix);
        }
        let head = key::head(suffix, header.head_len);
        let low = head & bits::mask(header.index.low_width);
        let Range { mut start, mut end } = header.index.bucket_rows(self.index_words(), head, header.rows);
        self.prefetch_row(start);
        let place = Position { shares_bucket: start < end, ..Position::at(start, false) };
        while start < end {
            let at = start.midpoint(end);
            match self.low(at).cmp(&low).then_with(|| self.compare_after_head(at, suffix)) {
                Ordering::Less => start = at + 1,
                Ordering::Greater => end = at,
                Ordering::Equal => return Position { at, found: true, ..place },
            }
        }
        Position { at: start, ..place }
    }

    /// Orders row `at` against a key with the same head.
    #[inline(always)]
    fn compare_after_head(&self, at: usize, suffix: &[u8]) -> Ordering {
        let (len, head_len) = (self.suffix_len(at), self.header.head_len);
        if len.min(suffix.len()) <= head_len {
            return len.cmp(&suffix.len());
        }
        self.heap(self.heap_offset(at), len - head_len).cmp(&suffix[head_len..])
    }

    /// What the columns hold for a row, which for an exception is a filler.
    #[inline(always)]
    pub fn in_columns(
        &self,
        at: usize,
        head: impl FnOnce() -> u64,
        text_offset: impl FnOnce() -> usize,
    ) -> CodedCell<'a> {
        let head = || if self.header.relative { head() } else { 0 };
        let value = match self.text_code(at) {
            0 => Value::Number(self.header.number_from(head(), self.offset(at, NUMBER_COLUMN))),
            code => Value::Text(self.heap(text_offset(), code - 1)),
        };
        CodedCell { value, coding: self.coding(at), deadline: self.deadline(at) }
    }

    /// `head` is asked only if the value depends on it.
    #[inline(always)]
    pub fn coded(&self, at: usize, head: impl FnOnce() -> u64) -> CodedCell<'a> {
        match self.exception(at) {
            Some(coded) => coded,
            None => written(self.in_columns(
                at,
                head,
                #[inline(always)]
                || self.heap_offset(at) + self.tail_len(at),
            )),
        }
    }

    #[inline(always)]
    pub fn old_row(&self, at: usize) -> OldRow {
        self.exception(at).unwrap_or_else(|| written(self.in_columns(at, || 0, || 0))).old_row()
    }

    /// None for a text or an exception.
    #[inline(always)]
    pub fn number_cell(&self, at: usize, head: u64) -> Option<NumberCell> {
        if self.text_code(at) > 0 || self.header.has_numbers_in_heap || self.exception(at).is_some() {
            return None;
        }
        let within = self.header.widths()[..NUMBER_COLUMN].iter().sum::<u32>() as usize;
        Some(NumberCell {
            old_row: OldRow { coding: self.coding(at), deadline: self.deadline(at) },
            bit: self.first_row_bit + at * self.row_bits + within,
            width: self.header.number.width,
            base: self.header.number_from(head, 0),
            offset: self.offset(at, NUMBER_COLUMN),
        })
    }

    /// Starts to load row `at` and about where its bytes are, so that the two misses overlap.
    #[inline(always)]
    fn prefetch_row(&self, at: usize) {
        let Header { heap_len, rows, .. } = self.header;
        if self.bytes.len() > USUAL_BYTES && heap_len > 0 {
            let text_at = self.header.heap_at() + ((heap_len * at) as u32 / rows as u32) as usize;
            prefetch_around::<128>(self.bytes, (self.first_row_bit + at * self.row_bits) / 8);
            prefetch_around::<256>(self.bytes, text_at);
        }
    }

    /// The head of a key that has the shard's prefix.
    #[inline(always)]
    pub fn head_of(&self, key: &[u8]) -> u64 {
        key::head(&key[self.header.prefix_len..], self.header.head_len)
    }
}

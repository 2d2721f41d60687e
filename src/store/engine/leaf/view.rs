//! Reading a shard in place.

use std::cmp::Ordering;
use std::ops::Range;

use super::header::Header;
use crate::store::bits;
use crate::store::engine::key::{self, HEAD_BYTES, INTEGER_TAG, key_integer};
use crate::store::engine::rows::{Cell, Deadline, Rows};
use crate::store::value::Value;

/// Where a key is in a shard, or would be.
#[derive(Clone, Copy)]
pub struct Place {
    pub at: usize,
    pub found: bool,
    /// The key's head, if it has the shard's prefix.
    pub head: Option<u64>,
    pub shares_bucket: bool,
}

/// A shard with its header parsed.
pub struct View<'a> {
    pub header: Header,
    bytes: &'a [u8],
    first_row_bit: usize,
    row_bits: usize,
}

impl<'a> View<'a> {
    #[inline(always)]
    pub fn new(bytes: &'a [u8]) -> Self {
        let header = Header::read(bytes);
        Self { header, bytes, first_row_bit: header.row_bit(0), row_bits: header.row_bits() }
    }

    #[inline(always)]
    fn prefix(&self) -> &'a [u8] {
        &self.bytes[self.header.prefix_at()..self.header.index_at()]
    }

    #[inline(always)]
    fn index_words(&self) -> &'a [u8] {
        &self.bytes[self.header.index_at()..]
    }

    /// Row `at`'s offset in column `COLUMN`, counted as in [`Header::widths`].
    #[inline(always)]
    fn offset<const COLUMN: usize>(&self, at: usize) -> u64 {
        let widths = self.header.widths();
        if widths[COLUMN] == 0 {
            return 0;
        }
        let within = widths[..COLUMN].iter().sum::<u32>() as usize;
        bits::read(self.bytes, self.first_row_bit + at * self.row_bits + within, widths[COLUMN])
    }

    #[inline(always)]
    fn low(&self, at: usize) -> u64 {
        self.offset::<0>(at)
    }

    #[inline(always)]
    fn suffix_len(&self, at: usize) -> usize {
        self.header.suffix_len.value(self.offset::<1>(at)) as usize
    }

    #[inline(always)]
    fn text_code(&self, at: usize) -> usize {
        self.header.text_code.value(self.offset::<2>(at)) as usize
    }

    #[inline(always)]
    pub fn deadline(&self, at: usize) -> Deadline {
        self.header.deadline_from(self.offset::<4>(at))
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
        } else if at <= header.rows / 2 {
            self.extents(0..at)
        } else {
            header.heap_len - self.extents(at..header.rows)
        }
    }

    /// The sum of `extent` over a range. The two lengths are neighbours, so one load gets both.
    fn extents(&self, range: Range<usize>) -> usize {
        let Header { suffix_len, text_code, head_len, index, .. } = self.header;
        let (suffix_mask, text_mask) = (bits::mask(suffix_len.width), bits::mask(text_code.width));
        let mut bit = self.first_row_bit + range.start * self.row_bits + index.low_width as usize;
        let mut sum = 0;
        for _ in range {
            let both = bits::load(self.bytes, bit / 8) >> (bit % 8);
            sum += suffix_len.value(both & suffix_mask).saturating_sub(head_len as u64);
            sum += text_code.value(both >> suffix_len.width & text_mask).saturating_sub(1);
            bit += self.row_bits;
        }
        sum as usize
    }

    #[inline(always)]
    fn heap(&self, offset: usize, len: usize) -> &'a [u8] {
        &self.bytes[self.header.heap_at() + offset..][..len]
    }

    #[inline(always)]
    pub fn head(&self, at: usize) -> u64 {
        let index = &self.header.index;
        index.buckets_from(self.index_words(), at).advance() << index.low_width | self.low(at)
    }

    #[inline(always)]
    pub fn find(&self, key: &[u8]) -> Place {
        let header = &self.header;
        let suffix = match key::strip_prefix(key, self.prefix()) {
            Ok(suffix) => suffix,
            Err(side) => {
                let at = if side == Ordering::Less { 0 } else { header.rows };
                return Place { at, found: false, head: None, shares_bucket: false };
            }
        };
        let head = key::head(suffix, header.head_len);
        let low = head & bits::mask(header.index.low_width);
        let Range { mut start, mut end } = header.index.bucket_rows(self.index_words(), head, header.rows);
        let place = Place { at: start, found: false, head: Some(head), shares_bucket: start < end };
        while start < end {
            let at = start.midpoint(end);
            match self.low(at).cmp(&low).then_with(|| self.compare_after_head(at, suffix)) {
                Ordering::Less => start = at + 1,
                Ordering::Greater => end = at,
                Ordering::Equal => return Place { at, found: true, ..place },
            }
        }
        Place { at: start, ..place }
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

    #[inline(always)]
    fn cell_with(&self, at: usize, head: u64, text_offset: impl FnOnce() -> usize) -> Cell<'a> {
        let value = match self.text_code(at) {
            0 => Value::Number(self.header.number_from(head, self.offset::<3>(at))),
            code => Value::Text(self.heap(text_offset(), code - 1)),
        };
        Cell { value, deadline: self.deadline(at) }
    }

    #[inline(always)]
    pub fn cell(&self, at: usize, head: u64) -> Cell<'a> {
        self.cell_with(at, head, || self.heap_offset(at) + self.tail_len(at))
    }

    /// Appends the rows at these positions.
    pub fn decode(&self, range: Range<usize>, rows: &mut Rows) {
        if range.is_empty() {
            return;
        }
        let Header { index, head_len, heap_len, .. } = self.header;
        let prefix = self.prefix();
        rows.reserve(
            range.len() + 1,
            range.len() * (prefix.len() + HEAD_BYTES + heap_len / self.header.rows),
        );
        let mut buckets = index.buckets_from(self.index_words(), range.start);
        let mut offset = self.heap_offset(range.start);
        for at in range {
            let head = buckets.advance() << index.low_width | self.low(at);
            let suffix_len = self.suffix_len(at);
            let tail_len = suffix_len.saturating_sub(head_len);
            let cell = self.cell_with(at, head, || offset + tail_len);
            let append_key = |bytes: &mut Vec<u8>| {
                match prefix {
                    [tag] => bytes.push(*tag),
                    _ => bytes.extend_from_slice(prefix),
                }
                bytes.extend_from_slice(&head.wrapping_shl(64 - 8 * head_len as u32).to_be_bytes());
                bytes.truncate(bytes.len() - HEAD_BYTES + suffix_len - tail_len);
                if tail_len > 0 {
                    bytes.extend_from_slice(self.heap(offset, tail_len));
                }
            };
            rows.push_with(append_key, cell);
            offset += tail_len + cell.value.text().len();
        }
    }

    /// Appends the keys at these positions, which must all be integers.
    pub fn decode_integers(&self, range: Range<usize>, integers: &mut Vec<i64>) {
        if self.prefix() == [INTEGER_TAG] && !range.is_empty() {
            let index = self.header.index;
            let mut buckets = index.buckets_from(self.index_words(), range.start);
            integers.extend(
                range.map(|at| (buckets.advance() << index.low_width | self.low(at)) as i64 ^ i64::MIN),
            );
        } else {
            let mut rows = Rows::default();
            self.decode(range, &mut rows);
            integers.extend(rows.iter().map(|(key, _)| key_integer(key)));
        }
    }
}

//! Front coding, for sorted text: a row keeps only what its key does not share with the key before.
//!
//! ```text
//! Springdale  Springfield  Springs      0 "Springdale"   6 "field"   6 "s"
//! ```
//!
//! Rows without keys, as in a list, are the case in which nothing is shared and nothing is left.

use std::cmp::Ordering;

use super::header::{Header, USUAL_BYTES};
use super::view::{Position, View};
use crate::store::bits;
use crate::store::engine::key::{Key, common_prefix_len};
use crate::store::memory::prefetch;

impl View<'_> {
    /// Only a row that shares exactly as much with the row before as the key does needs its bytes looked at:
    /// one that shares more is still below the key, and one that shares less is above it.
    pub fn find_front_coded(self, suffix: &[u8]) -> Position {
        prefetch(&self.bytes[..self.bytes.len().min(2 * USUAL_BYTES)]);
        let Header { text_code, index, suffix_len, .. } = self.header;
        if text_code.width == 0 && text_code.base == 0 {
            return self.scan(suffix, |_| 0);
        }
        let (text_shift, text_mask) = (index.low_width + suffix_len.width, bits::mask(text_code.width));
        self.scan(suffix, |row| text_code.value(row >> text_shift & text_mask).saturating_sub(1) as usize)
    }

    /// `text_len` takes a row's first bits.
    #[inline(always)]
    fn scan(&self, suffix: &[u8], text_len: impl Fn(u64) -> usize) -> Position {
        let Header { suffix_len, index, rows, .. } = self.header;
        debug_assert_eq!(suffix_len.base, 0);
        let (low_mask, tail_mask) =
            (bits::mask(index.low_width), bits::mask(suffix_len.width) << index.low_width);
        // Tails are added up where they lie in the row, and shifted only when the sum is needed.
        let (mut bit, mut matched, mut tails, mut texts) = (self.first_row_bit, 0, 0, 0);
        let offset = |tails: u64, texts| (tails >> index.low_width) as usize + texts;
        let place = |at, found, shared, offset: usize| Position {
            shared,
            heap_offset: Some(offset as u32),
            ..Position::at(at, found)
        };
        for at in 0..rows {
            let row = bits::peek(self.bytes, bit);
            let shared = (row & low_mask) as usize;
            if shared <= matched {
                let offset = offset(tails, texts);
                if shared < matched {
                    return place(at, false, [matched, shared], offset);
                }
                let (tail, rest) =
                    (self.heap(offset, ((row & tail_mask) >> index.low_width) as usize), &suffix[matched..]);
                let common = common_prefix_len(tail, rest);
                match tail.get(common).cmp(&rest.get(common)) {
                    Ordering::Less => matched += common,
                    order => return place(at, order.is_eq(), [matched, matched + common], offset),
                }
            }
            (tails, texts, bit) = (tails + (row & tail_mask), texts + text_len(row), bit + self.row_bits);
        }
        place(rows, false, [matched, 0], offset(tails, texts))
    }

    /// Writes after the prefix in `key` the bytes that row `at`, at `offset` in the heap, takes from earlier rows.
    pub fn restore_shared(self, mut at: usize, mut offset: usize, key: &mut Key) {
        let (start, mut missing) = (self.header.prefix_len, self.low(at) as usize);
        key.resize(key.len().max(start + missing), 0);
        while missing > 0 {
            at -= 1;
            offset -= self.extent(at);
            let shared = self.low(at) as usize;
            if shared < missing {
                key[start + shared..start + missing].copy_from_slice(self.heap(offset, missing - shared));
                missing = shared;
            }
        }
    }
}

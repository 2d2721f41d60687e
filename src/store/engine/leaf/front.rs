//! Front coding, for sorted text: a row keeps only what its key does not share with the key before.
//!
//! ```text
//! Springdale  Springfield  Springs      0 "Springdale"   6 "field"   6 "s"
//! ```
//!
//! Rows without keys, as in a list, are the case in which nothing is shared and nothing is left.

use std::cmp::Ordering;

use super::header::{Header, USUAL_BYTES};
use super::view::{Place, View};
use crate::store::bits;
use crate::store::engine::key::{Key, common_prefix_len};
use crate::store::memory::prefetch;

impl View<'_> {
    /// Only a row that shares exactly as much with the row before as the key does needs its bytes looked at:
    /// one that shares more is still below the key, and one that shares less is above it.
    pub fn find_front_coded(self, suffix: &[u8]) -> Place {
        let Header { suffix_len, text_code, index, rows, .. } = self.header;
        let [low_mask, tail_mask, text_mask] =
            [index.low_width, suffix_len.width, text_code.width].map(bits::mask);
        prefetch(&self.bytes[..self.bytes.len().min(2 * USUAL_BYTES)]);
        let (mut bit, mut matched, mut offset) = (self.first_row_bit, 0, 0);
        for at in 0..rows {
            let word = bits::load(self.bytes, bit / 8) >> (bit % 8);
            let (shared, lens) = ((word & low_mask) as usize, word >> index.low_width);
            let tail_len = suffix_len.value(lens & tail_mask) as usize;
            if shared < matched {
                return Place { shared: [matched, shared], ..Place::at(at, false) };
            }
            if shared == matched {
                let (tail, rest) = (self.heap(offset, tail_len), &suffix[matched..]);
                let common = common_prefix_len(tail, rest);
                match tail.get(common).cmp(&rest.get(common)) {
                    Ordering::Less => matched += common,
                    order => {
                        return Place { shared: [matched, matched + common], ..Place::at(at, order.is_eq()) };
                    }
                }
            }
            offset +=
                tail_len + text_code.value(lens >> suffix_len.width & text_mask).saturating_sub(1) as usize;
            bit += self.row_bits;
        }
        Place { shared: [matched, 0], ..Place::at(rows, false) }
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

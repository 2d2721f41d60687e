//! Reading a shard's rows one after another.

use std::ops::{ControlFlow, Range};

use super::header::Header;
use super::shapes::Shape;
use super::view::{NUMBER_COLUMN, View, written};
use crate::store::bits;
use crate::store::engine::key::{HEAD_BYTES, INTEGER_TAG, Key, key_integer};
use crate::store::engine::rows::{CodedCell, PLAIN, Pairs, Rows};
use crate::store::value::Value;

impl<'a> View<'a> {
    /// Visits the rows at these positions.
    pub fn try_visit<B>(
        &self,
        range: Range<usize>,
        visit: &mut impl FnMut(&[u8], CodedCell<'a>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        if range.is_empty() {
            return ControlFlow::Continue(());
        }
        let Header { index, head_len, prefix_len, .. } = self.header;
        // Each key is written over the one before, whose first bytes a front-coded key keeps.
        let (mut key, mut offset) = (Key::from_buf([0; _]), self.heap_offset(range.start));
        if key.len() < prefix_len + HEAD_BYTES {
            key.resize(prefix_len + HEAD_BYTES, 0);
        }
        key[..prefix_len].copy_from_slice(self.prefix());
        if index.is_front_coded() {
            self.restore_shared(range.start, offset, &mut key);
        }
        let mut buckets = index.buckets_from(self.index_words(), range.start);
        if self.has_short_rows_only() {
            let (like, key) = (self.in_columns(0, || 0, || 0), key.as_mut_slice());
            for at in range {
                let (low, len, number) = self.short_row(at);
                let head = if head_len > 0 { buckets.advance() << index.low_width | low } else { 0 };
                let bytes = head.wrapping_shl(64 - 8 * head_len as u32).to_be_bytes();
                key[prefix_len..][..HEAD_BYTES].copy_from_slice(&bytes);
                visit(
                    &key[..prefix_len + len],
                    CodedCell { value: Value::Number(self.header.number_from(head, number)), ..like },
                )?;
            }
            return ControlFlow::Continue(());
        }
        let mut exceptions = self.exceptions_from(range.start);
        for at in range {
            let (low, suffix_len) = (self.low(at), self.suffix_len(at));
            let tail_len = suffix_len.saturating_sub(head_len);
            let (head, tail_at) = if index.is_front_coded() {
                (0, prefix_len + low as usize)
            } else {
                let head = buckets.advance() << index.low_width | low;
                let bytes = head.wrapping_shl(64 - 8 * head_len as u32).to_be_bytes();
                key[prefix_len..][..HEAD_BYTES].copy_from_slice(&bytes);
                (head, prefix_len + suffix_len - tail_len)
            };
            if tail_len > 0 {
                if key.len() < tail_at + tail_len {
                    key.resize(tail_at + tail_len, 0);
                }
                key[tail_at..][..tail_len].copy_from_slice(self.heap(offset, tail_len));
            }
            let coded = self.in_columns(at, || head, || offset + tail_len);
            offset += tail_len + coded.value.text().len();
            visit(&key[..tail_at + tail_len], exceptions.replace(at, written(coded)))?;
        }
        ControlFlow::Continue(())
    }

    /// Whether its rows are keys without tails, and numbers of one coding with no deadlines, as in a ranking.
    fn has_short_rows_only(&self) -> bool {
        let Header { index, suffix_len, text_code, number, deadline, codings, .. } = self.header;
        self.header.end() == self.header.heap_at()
            && number.width.max(index.low_width + suffix_len.width) <= bits::PEEKED_BITS
            && text_code.base == 0
            && text_code.width + deadline.width + codings.width == 0
            && !(index.is_front_coded() && index.low_width > 0)
    }

    /// The head's low bits, the key's length after the prefix, and the number's offset, in two loads.
    #[inline(always)]
    fn short_row(&self, at: usize) -> (u64, usize, u64) {
        let Header { index, suffix_len, number, .. } = self.header;
        let bit = self.first_row_bit + at * self.row_bits;
        let of_key = bits::peek(self.bytes, bit);
        let offset = bits::peek(self.bytes, bit + (index.low_width + suffix_len.width) as usize);
        let len = suffix_len.value(of_key >> index.low_width & bits::mask(suffix_len.width));
        (of_key & bits::mask(index.low_width), len as usize, offset & bits::mask(number.width))
    }

    /// Appends the rows at these positions.
    pub fn decode(&self, range: Range<usize>, rows: &mut Rows) {
        let Header { prefix_len, heap_len, .. } = self.header;
        rows.reserve(
            range.len(),
            range.len() * (prefix_len + self.header.head_len + heap_len / self.header.rows),
        );
        let _ = self.try_visit::<()>(range, &mut |key, coded| {
            rows.push_coded(key, coded);
            ControlFlow::Continue(())
        });
    }

    fn has_integer_heads(&self) -> bool {
        self.prefix() == [INTEGER_TAG] && self.header.head_len == HEAD_BYTES
    }

    /// Appends the rows at these positions if the shard has only integer keys and plain numbers, and tells whether so.
    pub fn decode_pairs(&self, range: Range<usize>, pairs: &mut Pairs) -> bool {
        let (header, first) = (self.header, pairs.keys.len());
        let has_integer_keys = self.has_integer_heads() && header.suffix_len.base == HEAD_BYTES as u64;
        if !has_integer_keys || header.shape() != Shape::Numbers || header.codings.value(0) != PLAIN {
            return false;
        }
        self.decode_integers(range.clone(), &mut pairs.keys);
        let number = |(at, key): (usize, &i64)| {
            header.number_from((key ^ i64::MIN) as u64, self.offset(at, NUMBER_COLUMN))
        };
        pairs.numbers.extend(range.zip(&pairs.keys[first..]).map(number));
        true
    }

    /// Appends the keys at these positions, which must all be integers.
    pub fn decode_integers(&self, range: Range<usize>, integers: &mut Vec<i64>) {
        if self.has_integer_heads() && !range.is_empty() {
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

//! Reading a shard's rows one after another.

use std::ops::{ControlFlow, Range};

use super::header::Header;
use super::view::{View, written};
use crate::store::bits;
use crate::store::engine::key::{HEAD_BYTES, INTEGER_TAG, Key, KeyWord, head, key_integer};
use crate::store::engine::rows::{Kept, PLAIN, Pairs, Rows};
use crate::store::value::Value;

impl<'a> View<'a> {
    /// Visits the rows at these positions.
    #[inline]
    pub fn try_visit<B>(
        &self,
        range: Range<usize>,
        visit: &mut impl FnMut(&[u8], Kept<'a>) -> ControlFlow<B>,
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
        if self.header.has_short_rows_only() {
            let (like, key, shift) =
                (self.in_columns(0, || 0, || 0), key.as_mut_slice(), 64 - 8 * head_len as u32);
            for (head, len, number) in self.short_rows(range) {
                key[prefix_len..][..HEAD_BYTES].copy_from_slice(&head.wrapping_shl(shift).to_be_bytes());
                visit(&key[..len], Kept { value: Value::Number(number), ..like })?;
            }
            return ControlFlow::Continue(());
        }
        let mut buckets = index.buckets_from(self.index_words(), range.start);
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
            let kept = self.in_columns(at, || head, || offset + tail_len);
            offset += tail_len + kept.value.text().len();
            visit(&key[..tail_at + tail_len], exceptions.replace(at, written(kept)))?;
        }
        ControlFlow::Continue(())
    }

    /// The head, the key's length and the number of each of these rows, of which there must be one, in a shard that
    /// [has short rows only](Header::has_short_rows_only).
    #[inline(always)]
    fn short_rows(self, range: Range<usize>) -> impl Iterator<Item = (u64, usize, i64)> {
        let Header { index, head_len, prefix_len, suffix_len, number, .. } = self.header;
        let [low_mask, len_mask, number_mask] =
            [index.low_width, suffix_len.width, number.width].map(bits::mask);
        let mut buckets = index.buckets_from(self.index_words(), range.start);
        range.map(
            #[inline(always)]
            move |at| {
                let bit = self.first_row_bit + at * self.row_bits;
                let of_key = bits::peek(self.bytes, bit);
                let offset = bits::peek(self.bytes, bit + (index.low_width + suffix_len.width) as usize);
                let head =
                    if head_len > 0 { buckets.advance() << index.low_width | of_key & low_mask } else { 0 };
                let len = prefix_len + suffix_len.value(of_key >> index.low_width & len_mask) as usize;
                (head, len, self.header.number_from(head, offset & number_mask))
            },
        )
    }

    /// Visits the rows at these positions if the shard has only keys that fit in a word, and plain numbers. Tells
    /// whether so.
    #[inline(always)]
    pub fn visit_words(&self, range: Range<usize>, visit: &mut impl FnMut(KeyWord, i64)) -> bool {
        let Header { head_len, prefix_len, codings, .. } = self.header;
        if !self.header.has_short_rows_only() || prefix_len > HEAD_BYTES || codings.value(0) != PLAIN {
            return false;
        }
        let prefix = u128::from(head(self.prefix(), HEAD_BYTES)) << u64::BITS;
        let shift = u128::BITS - 8 * (prefix_len + head_len) as u32;
        for (head, len, number) in self.short_rows(range) {
            visit(KeyWord { bits: prefix | u128::from(head).wrapping_shl(shift), len }, number);
        }
        true
    }

    /// Appends the rows at these positions.
    pub fn decode(&self, range: Range<usize>, rows: &mut Rows) {
        let Header { prefix_len, heap_len, .. } = self.header;
        rows.reserve(
            range.len(),
            range.len() * (prefix_len + self.header.head_len + heap_len / self.header.rows),
        );
        let _ = self.try_visit::<()>(range, &mut |key, kept| {
            rows.push_kept(key, kept);
            ControlFlow::Continue(())
        });
    }

    fn has_integer_heads(&self) -> bool {
        self.prefix() == [INTEGER_TAG] && self.header.head_len == HEAD_BYTES
    }

    /// Appends the rows at these positions if the shard has only integer keys and plain numbers, and tells whether so.
    pub fn decode_pairs(&self, range: Range<usize>, pairs: &mut Pairs) -> bool {
        let is_plain =
            |header: &Header| header.suffix_len.base == HEAD_BYTES as u64 && header.codings.value(0) == PLAIN;
        let Some(header) =
            self.header.regular_with_keys().filter(|it| is_plain(it) && self.has_integer_heads())
        else {
            return false;
        };
        let (view, first) = (View::with(header, self.bytes), pairs.keys.len());
        self.decode_integers(range.clone(), &mut pairs.keys);
        let number =
            |(at, key): (usize, &i64)| header.number_from((key ^ i64::MIN) as u64, view.offset::<3>(at));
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

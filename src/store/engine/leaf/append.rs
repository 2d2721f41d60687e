//! Short cuts for rows that go after all others, as those of queues and of ids that count up do. No row moves.

use super::Leaf;
use super::header::{Header, MAX_ROWS};
use super::view::View;
use crate::store::bits::{self, mask};
use crate::store::engine::key;
use crate::store::engine::rows::{Cell, Kept, NEVER};
use crate::store::value::Value;

impl Leaf {
    /// Appends as many of the numbers as suit the columns of a shard without keys and fit in its allocation, and
    /// returns how many did. No row moves.
    pub fn append_numbers(&mut self, numbers: &[i64]) -> usize {
        let header = Header::read(&self.bytes);
        match header.regular_without_keys() {
            Some(regular) => self.append_numbers_to(regular, numbers),
            None => self.append_numbers_to(header, numbers),
        }
    }

    #[inline(always)]
    fn append_numbers_to(&mut self, mut header: Header, numbers: &[i64]) -> usize {
        let (before, no_key) = (header.rows, header.cut(&[], 0));
        for &number in numbers {
            let (kept, grown) = (
                Kept::plain(Cell::lasting(Value::Number(number))),
                Header { rows: header.rows + 1, ..header },
            );
            let has_room = grown.rows <= MAX_ROWS && grown.size() <= self.bytes.len();
            if !has_room
                || header.has_numbers_in_heap
                || header.end() > header.heap_at()
                || !header.holds_value(0, kept)
            {
                break;
            }
            self.write_columns(&grown, header.rows, grown.offsets(no_key, kept));
            header = grown;
        }
        header.write_counts(&mut self.bytes);
        header.rows - before
    }

    /// Appends a text to a [uniform shard of texts](Header::uniform_with_texts), if its key is a head above all others or the
    /// shard has no keys. Returns nothing, and changes nothing, where that takes more than the usual steps.
    #[inline(always)]
    pub(super) fn append_text(&mut self, old: Header, key: &[u8], kept: Kept) -> Option<()> {
        let (view, Value::Text(text), NEVER) = (View::with(old, &self.bytes), kept.value, kept.deadline)
        else {
            return None;
        };
        let suffix = key::strip_prefix(key, view.prefix()).ok()?;
        let (head, low_width) = (key::head(suffix, old.head_len), old.index.low_width);
        let is_last = old.index.is_front_coded()
            || head > old.index.last_bucket(old.rows) << low_width | view.low(old.rows - 1);
        let suits_columns = (suffix.len() == old.head_len)
            & (old.suffix_len.base == old.head_len as u64)
            & (old.row_bits() <= bits::PEEKED_BITS as usize)
            & old.text_code.holds(kept.text_code())
            & old.codings.holds(kept.coding);
        if !is_last || !suits_columns || old.rows == MAX_ROWS {
            return None;
        }
        let index = old.index.grown(head, old.rows, false)?;
        let new = Header { rows: old.rows + 1, index, heap_len: old.heap_len + text.len(), ..old };
        if !new.is_within_limit() || (new.size() > self.bytes.len() && old.is_best_left_full()) {
            return None;
        }

        self.reserve(new.size());
        self.resize_index(&old, &index);
        let (bytes, from, to) = (&mut *self.bytes, Header { index, ..old }.heap_at(), new.heap_at());
        if from != to {
            bytes.copy_within(from..from + old.heap_len, to);
        }
        bytes[to + old.heap_len..][..text.len()].copy_from_slice(text);
        if index.has_bits() {
            let bit = index.bit_of(head, old.rows);
            bytes[old.index_at() + bit / 8] |= 1 << (bit % 8);
        }
        let row = old.text_code.offset(kept.text_code()) << low_width | head & mask(low_width);
        bits::write(bytes, new.row_bit(old.rows), old.row_bits() as u32, row);
        new.write_counts(bytes);
        Some(())
    }
}

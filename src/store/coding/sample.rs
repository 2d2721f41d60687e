//! Values from all over a table, in an order of which any first part is a fair sample too.

use super::codebook::{Codebook, is_absent};
use super::documents;
use crate::store::engine::Table;
use crate::store::memory::vec_bytes;
use crate::store::text::Scratch;
use crate::store::value::Value;

/// Drawing ends at the first of these. More would train nothing better.
pub const MAX_ROWS: usize = 4096;
const MAX_SHORT_BYTES: usize = 48 << 10;
pub const MAX_LONG_BYTES: usize = 900 << 10;
/// So that a few huge values are not the whole sample.
const MAX_TEXT_BYTES: usize = 16 << 10;
const SLICE_ROWS: usize = 256;
const SLICE_BYTES: usize = 64 << 10;
/// What a number counts as, beside a text's length.
pub const NUMBER_BYTES: usize = 4;

#[derive(Default)]
pub struct Sample {
    bytes: Vec<u8>,
    ends: Vec<u32>,
    pub numbers: Vec<i64>,
    short_bytes: usize,
    /// Before any was cut short.
    written_bytes: usize,
    drawn: usize,
    next_rank: usize,
    table_rows: usize,
}

fn greatest_common_divisor(left: usize, right: usize) -> usize {
    if right == 0 { left } else { greatest_common_divisor(right, left % right) }
}

impl Sample {
    /// For values that were drawn elsewhere, from so many of a table's rows.
    pub fn of(drawn: usize, table_rows: usize) -> Sample {
        Sample { drawn, table_rows, ..Sample::default() }
    }

    pub fn drawn(&self) -> usize {
        self.drawn
    }

    pub fn table_rows(&self) -> usize {
        self.table_rows
    }

    fn is_full(&self) -> bool {
        self.ends.len() + self.numbers.len() >= MAX_ROWS
            || self.short_bytes >= MAX_SHORT_BYTES
            || self.bytes.len() - self.short_bytes >= MAX_LONG_BYTES
    }

    /// Draws some more rows, and tells whether that is enough.
    pub fn draw_some(&mut self, table: &Table, codebook: &Codebook) -> bool {
        let (len, slice_end, mut scratch) = (table.len(), self.written_bytes + SLICE_BYTES, Scratch::new());
        // Steps of the golden ratio spread evenly, and one that has no divisor in common repeats no row.
        let step =
            ((len as f64 * 0.618) as usize..).find(|&step| greatest_common_divisor(len.max(1), step) == 1);
        self.table_rows = len;
        for _ in 0..SLICE_ROWS {
            if self.drawn >= len.min(MAX_ROWS) || self.is_full() {
                return true;
            }
            if self.written_bytes >= slice_end {
                break;
            }
            (self.next_rank, self.drawn) = ((self.next_rank + step.unwrap_or(1)) % len, self.drawn + 1);
            if let Some(kept) = table.kept_at(self.next_rank).filter(|kept| !is_absent(kept.coding)) {
                self.add(codebook.decode(kept, &mut scratch));
            }
        }
        false
    }

    pub fn add(&mut self, value: Value) {
        match value {
            _ if self.is_full() => {}
            Value::Number(number) => self.numbers.push(number),
            Value::Text(text) if text.len() > documents::MAX_BYTES => {}
            Value::Text(text) => {
                self.bytes.extend_from_slice(&text[..text.len().min(MAX_TEXT_BYTES)]);
                self.ends.push(self.bytes.len() as u32);
                self.short_bytes += if text.len() < documents::MIN_BYTES { text.len() } else { 0 };
                self.written_bytes += text.len();
            }
        }
    }

    pub fn texts(&self) -> Vec<&[u8]> {
        let starts = [0].into_iter().chain(self.ends.iter().copied());
        starts.zip(&self.ends).map(|(start, &end)| &self.bytes[start as usize..end as usize]).collect()
    }

    /// How many of the table's rows each drawn one stands for.
    pub fn scale(&self) -> f64 {
        (self.table_rows as f64 / self.drawn.max(1) as f64).max(1.0)
    }

    /// About how many bytes the table's values were written as.
    pub fn table_bytes(&self) -> usize {
        ((self.written_bytes + NUMBER_BYTES * self.numbers.len()) as f64 * self.scale()) as usize
    }

    pub fn heap_bytes(&self) -> usize {
        vec_bytes(&self.bytes) + vec_bytes(&self.ends) + vec_bytes(&self.numbers)
    }
}

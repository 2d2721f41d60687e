//! About a page of consecutive records, read a column at a time.

use super::layout::Layout;
use super::pages::Pages;
use crate::store::bits::array;

/// A read loads up to sixteen bytes from a field's first.
const PADDING_BYTES: usize = 16;

/// Up to 64 bits of each record.
#[derive(Clone, Copy)]
pub struct Column {
    pub offset: usize,
    pub bits: usize,
}

impl Column {
    /// The columns that cover `bits` bits from `offset`.
    pub fn covering(offset: usize, bits: usize) -> impl Iterator<Item = Column> {
        (0..bits).step_by(64).map(move |at| Column { offset: offset + at, bits: (bits - at).min(64) })
    }
}

/// It copies its bytes, so that a record that straddles pages is like any other.
#[derive(Default)]
pub struct Window {
    pub first_id: u64,
    pub bytes: Vec<u8>,
    first_bit: usize,
    record_bits: usize,
    /// The positions of the records that are still selected, in ascending order.
    pub picks: Vec<u32>,
}

impl Window {
    /// Moves to `count` records from `first_id`, of which none is picked yet.
    pub fn fill(&mut self, pages: &Pages, layout: &Layout, first_id: u64, count: usize) {
        let start = first_id * layout.record_bits as u64;
        (self.first_id, self.first_bit, self.record_bits) =
            (first_id, (start % 8) as usize, layout.record_bits);
        self.picks.clear();
        self.bytes.clear();
        self.bytes.resize((self.first_bit + count * self.record_bits).div_ceil(8) + PADDING_BYTES, 0);
        pages.copy_stored(start / 8, &mut self.bytes);
    }

    /// Every possible record of `record_bytes` (1 or 2), each at the position that its bits spell.
    pub fn of_all_records(record_bytes: usize) -> Window {
        let records = (0..1u32 << (8 * record_bytes))
            .flat_map(|record| record.to_be_bytes().into_iter().skip(4 - record_bytes));
        let bytes = records.chain([0; PADDING_BYTES]).collect();
        Window { bytes, record_bits: 8 * record_bytes, ..Window::default() }
    }

    /// The bit at which the record at `pick` starts.
    pub fn record_bit(&self, pick: u32) -> usize {
        self.first_bit + pick as usize * self.record_bits
    }

    /// Replaces `codes` with the column's code in each picked record.
    pub fn read(&self, column: Column, codes: &mut Vec<u64>) {
        codes.clear();
        let (start, unused) = (self.first_bit + column.offset, 64 - column.bits);
        if self.record_bits.is_multiple_of(8) && start % 8 <= unused {
            // Byte-aligned records: a fixed stride, one load and two fixed shifts.
            let (bytes, stride, shift) = (&self.bytes[start / 8..], self.record_bits / 8, start % 8);
            let code = |&pick| u64::from_be_bytes(array(bytes, pick as usize * stride)) << shift >> unused;
            codes.extend(self.picks.iter().map(code));
        } else {
            codes.extend(self.picks.iter().map(|&pick| {
                let bit = self.record_bit(pick) + column.offset;
                ((u128::from_be_bytes(array(&self.bytes, bit / 8)) << (bit % 8) >> 64) as u64) >> unused
            }));
        }
    }

    /// Keeps the picks whose entry in `codes` passes, without branching on the data.
    pub fn retain(&mut self, codes: &[u64], passes: impl Fn(u64) -> bool) {
        let mut kept = 0;
        for (at, &code) in codes.iter().enumerate() {
            self.picks[kept] = self.picks[at];
            kept += usize::from(passes(code));
        }
        self.picks.truncate(kept);
    }

    /// Drops the records that are all zero. `codes` is scratch space.
    pub fn retain_present(&mut self, codes: &mut Vec<u64>) {
        self.read(Column { offset: 0, bits: self.record_bits.min(64) }, codes);
        let mut more = Vec::new();
        for column in Column::covering(0, self.record_bits).skip(1) {
            self.read(column, &mut more);
            codes.iter_mut().zip(&more).for_each(|(any, code)| *any |= code);
        }
        self.retain(codes, |any| any != 0);
    }
}

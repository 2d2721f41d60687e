//! Builds a coded table in bulk. It learns as it goes, on this thread, so that a load never needs the memory that
//! the plain values would.

use std::sync::atomic::Ordering::Relaxed;

use super::codebook::ABSENT;
use super::coder::Coder;
use super::plan::Job;
use super::sample::{self, Sample};
use super::table::{CodedTable, MIN_BYTES, MIN_ROWS, encode_bare};
use super::{IS_ON, Upkeep, Urgency, is_hosted};
use crate::store::engine::{Builder, Cell, CodedCell, NEVER, PLAIN};
use crate::store::forms::Decimal;
use crate::store::text::Scratch;
use crate::store::value::Value;

/// A review that is due waits until the rows take this many more bytes, or while no review has had a full sample, until
/// they have grown this much. Nobody reads them meanwhile, and reviews would otherwise be a third of the load.
const REVIEWED_GROWTH: usize = 16;
const MAX_UNREVIEWED_BYTES: usize = 4 << 20;

#[derive(Default)]
pub struct Loader {
    builder: Builder,
    coder: Option<Coder>,
    rows: usize,
    /// While there is no coder.
    text_bytes: usize,
    has_coded_values: bool,
    reviewed_rows: usize,
    unreviewed_bytes: usize,
    /// So many rows are to come, of which it has been given a sample.
    sampled_rows: usize,
}

impl Loader {
    /// Learns from a sample before the first row, and so codes each row once.
    pub fn taught_by(sample: &Sample) -> Loader {
        let coder = IS_ON.load(Relaxed).then(|| Coder::taught_by(sample));
        let rows = sample.table_rows();
        Loader { coder, sampled_rows: rows, reviewed_rows: rows, ..Loader::default() }
    }

    /// Adds a row, and tells whether its key is new. If it is not, the table is not to be used.
    pub fn push(&mut self, key: &[u8], cell: Cell) -> bool {
        self.add(cell, |builder, coded| builder.push_coded(key, coded))
    }

    /// As [`Builder::push_pairs`].
    pub fn push_pairs(&mut self, keys: &[i64], numbers: &[i64]) -> bool {
        let are_added = self.coder.is_none() && self.builder.push_pairs(keys, numbers);
        self.rows += if are_added { keys.len() } else { 0 };
        are_added
    }

    /// Adds a row to a sequence.
    pub fn push_value(&mut self, cell: Cell) {
        self.add(cell, Builder::push_value);
    }

    /// As [`Loader::push_value`]. Once the form has been learned, the digits need not be printed and parsed.
    pub fn push_decimal(&mut self, decimal: Decimal, digits: i64) {
        let Some(coding) = self.coder.as_mut().and_then(|coder| coder.codebook.pack_decimal(decimal)) else {
            return decimal.with_value(digits, |value| self.push_value(Cell::lasting(value)));
        };
        self.rows += 1;
        self.builder.push_value(CodedCell { value: Value::Number(digits), coding, deadline: NEVER });
    }

    pub fn push_absent(&mut self) {
        self.rows += 1;
        self.builder.push_value(ABSENT);
    }

    fn add<R>(&mut self, cell: Cell, push: impl FnOnce(&mut Builder, CodedCell) -> R) -> R {
        let mut scratch = Scratch::new();
        self.rows += 1;
        let Some(coder) = &mut self.coder else {
            let coded = encode_bare(cell, &mut scratch);
            (self.text_bytes, self.has_coded_values) =
                (self.text_bytes + cell.value.text().len(), self.has_coded_values || coded.coding != PLAIN);
            if self.text_bytes >= MIN_BYTES && self.rows >= MIN_ROWS && IS_ON.load(Relaxed) {
                self.coder = Some(Coder::default());
            }
            return push(&mut self.builder, coded);
        };
        let coded = coder.encode(cell, &mut scratch);
        self.unreviewed_bytes += coded.value.text().len();
        let result = push(&mut self.builder, coded);
        if self.rows <= self.sampled_rows {
            return result;
        }
        coder.watch(self.rows);
        let has_more_to_learn =
            self.reviewed_rows < sample::MAX_ROWS && self.rows >= REVIEWED_GROWTH * self.reviewed_rows;
        if has_more_to_learn || self.unreviewed_bytes >= MAX_UNREVIEWED_BYTES {
            while coder.urgency() == Urgency::Now {
                coder.tend(self.builder.table_so_far(), &mut Job::run);
                (self.reviewed_rows, self.unreviewed_bytes) = (self.rows, 0);
            }
        }
        result
    }

    pub fn finish(mut self) -> CodedTable {
        if let Some(coder) = &mut self.coder {
            coder.codebook.drop_unused();
            coder.review_if_outgrown(self.rows);
        }
        let lender = || (self.has_coded_values && !is_hosted()).then(|| Coder::resting(MIN_ROWS));
        let mut table = CodedTable::new(self.builder.finish(), self.coder.or_else(lender));
        table.settle();
        table.shed_idle_coder();
        table
    }
}

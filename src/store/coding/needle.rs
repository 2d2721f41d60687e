//! Comparing many rows with one value, by coding the value and decoding none of the rows.

use super::CodedTable;
use crate::store::engine::{CodedCell, Coding, PLAIN};
use crate::store::forms::Packed;
use crate::store::text::Scratch;
use crate::store::value::Value;

/// A value that is searched for. It serves one table, and only until that changes.
pub(crate) struct Needle<'a> {
    value: Value<'a>,
    /// The value in each coding that a row has had so far; none where that coding does not take it.
    by_coding: Vec<(Coding, Option<Packed>, Scratch)>,
}

impl<'a> Needle<'a> {
    pub fn new(value: Value<'a>) -> Needle<'a> {
        Needle { value, by_coding: Vec::new() }
    }

    /// A coding always makes the same of the same text, zstd included, so equal values have equal codes.
    pub fn matches(&mut self, table: &CodedTable, row: CodedCell) -> bool {
        if row.coding == PLAIN {
            return row.value == self.value;
        }
        let known = self.by_coding.iter().position(|(coding, ..)| *coding == row.coding);
        let at = known.unwrap_or_else(|| self.add_coding(table, row.coding));
        let (_, packed, bytes) = &self.by_coding[at];
        packed.is_some_and(|packed| packed.value(bytes) == row.value)
    }

    #[cold]
    fn add_coding(&mut self, table: &CodedTable, coding: Coding) -> usize {
        let mut bytes = Scratch::new();
        let packed = self.value.with_bytes(|text| table.codebook().pack_as(coding, text, &mut bytes));
        self.by_coding.push((coding, packed, bytes));
        self.by_coding.len() - 1
    }
}

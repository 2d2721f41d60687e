//! A value that has been found, and is decoded only if someone asks.

use super::CodedTable;
use crate::store::engine::{CodedCell, Deadline};
use crate::store::text::Scratch;
use crate::store::value::Value;

#[derive(Clone, Copy)]
pub(crate) struct LazyValue<'a> {
    table: &'a CodedTable,
    coded: CodedCell<'a>,
}

impl CodedTable {
    /// For one of this table's rows.
    pub fn lazy<'a>(&'a self, coded: CodedCell<'a>) -> LazyValue<'a> {
        LazyValue { table: self, coded }
    }
}

impl<'a> LazyValue<'a> {
    pub fn decode(self, scratch: &'a mut Scratch) -> Value<'a> {
        self.table.decode(self.coded, scratch).value
    }

    /// The length as it was written. It decompresses nothing.
    pub fn len(self) -> usize {
        self.table.decoded_len(self.coded)
    }

    pub fn deadline(self) -> Deadline {
        self.coded.deadline
    }
}

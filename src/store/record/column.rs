//! One common field's values, by the rank of their record's id.
//!
//! A column may reach only the first records, while its field moves in or out. For the others the field is sparse.

use std::ops::Range;

use crate::store::coding::{CodedTable, is_absent};
use crate::store::engine::CodedCell;
use crate::store::value::Value;

#[derive(Clone)]
pub struct Column {
    pub name: Box<[u8]>,
    pub values: CodedTable,
    /// How many rows there are, which a small table would have to count.
    reach: usize,
    /// How many of them have a value.
    pub holders: usize,
    pub is_leaving: bool,
}

impl Column {
    pub fn new(name: &[u8], values: CodedTable, holders: usize) -> Column {
        Column { name: name.into(), reach: values.table().len(), values, holders, is_leaving: false }
    }

    pub fn is_named(&self, name: &[u8]) -> bool {
        self.name.len() == name.len() && self.name.last() == name.last() && *self.name == *name
    }

    pub fn reach(&self) -> usize {
        self.reach
    }

    /// None for a record that lacks the field, or that the column does not reach.
    pub fn get(&self, rank: usize) -> Option<CodedCell<'_>> {
        self.values.table().coded_at(rank).filter(|coded| !is_absent(coded.coding))
    }

    pub fn insert(&mut self, rank: usize, value: Option<Value>) {
        match value {
            Some(value) => self.values.insert_at(rank, value),
            None => self.values.insert_absent(rank),
        }
        (self.reach, self.holders) = (self.reach + 1, self.holders + usize::from(value.is_some()));
    }

    /// Tells whether the record lacked the field.
    pub fn replace(&mut self, rank: usize, value: Option<Value>) -> bool {
        let old_row = match value {
            Some(value) => self.values.replace_at(rank, value),
            None => self.values.replace_by_absent(rank),
        };
        let was_absent = old_row.is_none_or(|old_row| is_absent(old_row.coding));
        self.holders = self.holders + usize::from(value.is_some()) - usize::from(!was_absent);
        was_absent
    }

    pub fn remove(&mut self, ranks: Range<usize>) {
        let holders = &mut self.holders;
        self.values.table().count_codings(ranks.clone(), |coding, rows| {
            *holders -= if is_absent(coding) { 0 } else { rows }
        });
        self.reach -= ranks.len();
        self.values.remove_range(ranks);
    }

    pub fn duplicate(&self) -> Column {
        Column { name: self.name.clone(), values: self.values.duplicate(), ..*self }
    }
}

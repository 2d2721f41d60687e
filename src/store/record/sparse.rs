//! The fields that have no column, in one table, so that a name that few records have costs the others nothing.

use std::ops::Range;

use crate::store::coding::CodedTable;
use crate::store::engine::{Cell, CodedCell, Key, Table};
use crate::store::field;
use crate::store::value::Value;

/// A longer key is not repeated for each of its record's fields: the record gets a serial number instead.
const MAX_REPEATED_KEY_BYTES: usize = 40;
const SERIAL: u8 = 0xff;
/// Above the first byte of every field's key.
const AFTER_NAMES: u8 = 0xff;

/// What the keys of one record's sparse fields start with, and those of no other's.
#[derive(Clone)]
pub struct Owner {
    len: u8,
    bytes: [u8; 1 + MAX_REPEATED_KEY_BYTES],
}

impl Owner {
    /// The value for a new row in the table of ids.
    pub fn row_value(key: &[u8], last_serial: &mut i64) -> Value<'static> {
        if key.len() <= MAX_REPEATED_KEY_BYTES {
            return Value::NONE;
        }
        *last_serial += 1;
        Value::Number(*last_serial)
    }

    pub fn new(key: &[u8], row_value: Value) -> Owner {
        let serial =
            if let Value::Number(serial @ 1..) = row_value { Some(serial.to_be_bytes()) } else { None };
        let (tag, rest) = serial.as_ref().map_or((key.len() as u8, key), |serial| (SERIAL, serial));
        let mut bytes = [tag; _];
        bytes[1..=rest.len()].copy_from_slice(rest);
        Owner { len: 1 + rest.len() as u8, bytes }
    }

    fn key_with(&self, ending: &[u8]) -> Key {
        let mut key = Key::from_slice(&self.bytes[..self.len.into()]);
        key.extend_from_slice(ending);
        key
    }
}

#[derive(Clone, Default)]
pub struct Sparse {
    pub values: CodedTable,
    /// From a field's name to how many rows of `values` have it.
    pub holders: Table,
}

/// Returns the new count.
fn count(holders: &mut Table, name_key: &[u8], step: i64) -> usize {
    let before = if let Some(CodedCell { value: Value::Number(count), .. }) = holders.lookup(name_key) {
        count
    } else {
        0
    };
    match before + step {
        0 => holders.delete(name_key),
        after => holders.insert(name_key, CodedCell::number(after)),
    };
    (before + step) as usize
}

impl Sparse {
    pub fn get(&self, owner: &Owner, name: &[u8]) -> Option<CodedCell<'_>> {
        field::with_key(Value::parse(name), |name| self.values.table().lookup(&owner.key_with(name)))
    }

    /// If the field is new, returns how many records now have it here.
    pub fn set(&mut self, owner: &Owner, name: &[u8], value: Value) -> Option<usize> {
        field::with_key(Value::parse(name), |name| {
            let replaced = self
                .values
                .write(Cell::lasting(value), |table, coded| table.insert(&owner.key_with(name), coded));
            replaced.is_none().then(|| count(&mut self.holders, name, 1))
        })
    }

    pub fn remove(&mut self, owner: &Owner, name: &[u8]) -> bool {
        field::with_key(Value::parse(name), |name| {
            self.values.remove(&owner.key_with(name)).map(|_| count(&mut self.holders, name, -1)).is_some()
        })
    }

    /// The ranks of a record's fields.
    pub fn ranks(&self, owner: &Owner) -> Range<usize> {
        let table = self.values.table();
        if table.is_empty() {
            0..0
        } else {
            table.lower_bound(&owner.key_with(&[]))..table.lower_bound(&owner.key_with(&[AFTER_NAMES]))
        }
    }

    /// Visits a record's fields, given their ranks.
    pub fn for_each<'a>(
        &'a self,
        owner: &Owner,
        ranks: Range<usize>,
        mut visit: impl FnMut(Value, CodedCell<'a>),
    ) {
        let mut name = Vec::new();
        self.values
            .table()
            .visit(ranks, |key, coded| visit(field::decode(&key[owner.len.into()..], &mut name), coded));
    }

    pub fn remove_all(&mut self, owner: &Owner) {
        let ranks = self.ranks(owner);
        if !ranks.is_empty() {
            self.values
                .table()
                .visit(ranks.clone(), |key, _| _ = count(&mut self.holders, &key[owner.len.into()..], -1));
            self.values.remove_range(ranks);
        }
    }
}

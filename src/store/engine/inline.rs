//! A few short rows, held inside the table itself so that a tiny key is one small allocation.
//!
//! A row is two items, its key and its value. An item is a length byte and that many bytes; with
//! [`NUMBER_FLAG`] in the length byte they are a zigzag number, least significant byte first.

use std::ops::Range;

use smallvec::SmallVec;

use super::key::{integer_key, is_integer_key, key_integer};
use super::rows::{Cell, NEVER, Rows};
use crate::store::bits::width_of;
use crate::store::value::{Value, unzigzag, zigzag};

const CAPACITY: usize = 30;
const NUMBER_FLAG: u8 = 0x80;

#[derive(Clone, Copy, Default)]
pub struct Inline {
    used: u8,
    bytes: [u8; CAPACITY],
}

struct Row<'a> {
    key: Value<'a>,
    value: Value<'a>,
    span: Range<usize>,
}

impl Row<'_> {
    fn with_key<R>(&self, use_key: impl FnOnce(&[u8]) -> R) -> R {
        match self.key {
            Value::Number(number) => use_key(&integer_key(number)),
            Value::Text(key) => use_key(key),
        }
    }
}

fn push_item(item: Value, bytes: &mut SmallVec<[u8; 2 * CAPACITY + 2]>) {
    match item {
        Value::Number(number) => {
            let code = zigzag(number);
            let len = width_of(code).div_ceil(8) as usize;
            bytes.push(NUMBER_FLAG | len as u8);
            bytes.extend_from_slice(&code.to_le_bytes()[..len]);
        }
        Value::Text(text) => {
            bytes.push(text.len() as u8);
            bytes.extend_from_slice(text);
        }
    }
}

impl Inline {
    fn item(&self, at: &mut usize) -> Value<'_> {
        let tag = self.bytes[*at];
        let bytes = &self.bytes[*at + 1..][..usize::from(tag & !NUMBER_FLAG)];
        *at += 1 + bytes.len();
        if tag & NUMBER_FLAG == 0 {
            return Value::Text(bytes);
        }
        Value::Number(unzigzag(bytes.iter().rev().fold(0, |code, &byte| code << 8 | u64::from(byte))))
    }

    fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        let mut at = 0;
        std::iter::from_fn(move || {
            let start = at;
            (at < usize::from(self.used)).then(|| Row {
                key: self.item(&mut at),
                value: self.item(&mut at),
                span: start..at,
            })
        })
    }

    pub fn len(&self) -> usize {
        self.rows().count()
    }

    pub fn rank(&self, key: &[u8]) -> Result<usize, usize> {
        let mut passed = 0;
        for row in self.rows() {
            match row.with_key(|stored| stored.cmp(key)) {
                std::cmp::Ordering::Less => passed += 1,
                std::cmp::Ordering::Equal => return Ok(passed),
                std::cmp::Ordering::Greater => break,
            }
        }
        Err(passed)
    }

    pub fn cell_at(&self, at: usize) -> Option<Cell<'_>> {
        self.rows().nth(at).map(|row| Cell::lasting(row.value))
    }

    pub fn decode(&self, range: Range<usize>, rows: &mut Rows) {
        for row in self.rows().take(range.end).skip(range.start) {
            row.with_key(|key| rows.push(key, Cell::lasting(row.value)));
        }
    }

    /// Adds or replaces a row and tells whether it replaced one, or changes nothing if there is no room.
    pub fn put(&mut self, key: &[u8], cell: Cell) -> Option<bool> {
        if cell.deadline != NEVER || key.len().max(cell.value.text().len()) > CAPACITY {
            return None;
        }
        let mut row = SmallVec::new();
        push_item(
            if is_integer_key(key) { Value::Number(key_integer(key)) } else { Value::Text(key) },
            &mut row,
        );
        push_item(cell.value, &mut row);
        let rank = self.rank(key);
        let replaced = rank.map_or_else(|at| at..at, |at| at..at + 1);
        self.splice(replaced, &row).then_some(rank.is_ok())
    }

    pub fn remove_range(&mut self, range: Range<usize>) {
        self.splice(range, &[]);
    }

    fn splice(&mut self, rows: Range<usize>, bytes: &[u8]) -> bool {
        let used = usize::from(self.used);
        let offset = |at| self.rows().nth(at).map_or(used, |row| row.span.start);
        let (start, end) = (offset(rows.start), offset(rows.end));
        let new_used = used - (end - start) + bytes.len();
        if new_used > CAPACITY {
            return false;
        }
        self.bytes.copy_within(end..used, start + bytes.len());
        self.bytes[start..start + bytes.len()].copy_from_slice(bytes);
        self.used = new_used as u8;
        true
    }
}

//! Rows in decoded form: what shards are built from and read into.

use super::key::integer_key;
use crate::store::value::Value;

/// When a row expires, in Unix milliseconds.
pub type Deadline = u64;
/// The deadline of a row that stays; it is later than every real one.
pub const NEVER: Deadline = u64::MAX;

/// Everything in a row but its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cell<'a> {
    pub value: Value<'a>,
    pub deadline: Deadline,
}

impl<'a> Cell<'a> {
    pub const EMPTY: Cell<'static> = Cell::lasting(Value::NONE);

    pub const fn lasting(value: Value<'a>) -> Self {
        Self { value, deadline: NEVER }
    }

    /// 0 for a number, else the text's length plus one.
    #[inline(always)]
    pub(super) fn text_code(self) -> u64 {
        match self.value {
            Value::Number(_) => 0,
            Value::Text(text) => text.len() as u64 + 1,
        }
    }
}

/// Rows in ascending key order, by position.
pub trait Source {
    fn count(&self) -> usize;
    fn key(&self, at: usize) -> impl AsRef<[u8]>;
    fn cell(&self, at: usize) -> Cell<'_>;
}

/// Integers stand for rows with an integer key and no value.
impl Source for [i64] {
    fn count(&self) -> usize {
        self.len()
    }

    #[inline(always)]
    fn key(&self, at: usize) -> impl AsRef<[u8]> {
        integer_key(self[at])
    }

    #[inline(always)]
    fn cell(&self, _: usize) -> Cell<'_> {
        Cell::EMPTY
    }
}

#[derive(Clone, Copy)]
struct Slot {
    /// Where the key starts in `Rows::bytes`; the text follows it.
    start: usize,
    key_len: u32,
    text_code: u32,
    number: i64,
    deadline: Deadline,
}

/// A batch of rows that owns its bytes.
#[derive(Clone, Default)]
pub struct Rows {
    bytes: Vec<u8>,
    slots: Vec<Slot>,
}

impl Rows {
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    /// Bytes of keys and text pushed since the last `clear`.
    pub fn pushed_bytes(&self) -> usize {
        self.bytes.len()
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.slots.clear();
    }

    pub(super) fn reserve(&mut self, rows: usize, bytes: usize) {
        self.slots.reserve(rows);
        self.bytes.reserve(bytes);
    }

    #[inline]
    pub fn push(&mut self, key: &[u8], cell: Cell) {
        self.push_with(|bytes| bytes.extend_from_slice(key), cell);
    }

    /// Pushes a row whose key is whatever `append_key` appends.
    #[inline(always)]
    pub(super) fn push_with(&mut self, append_key: impl FnOnce(&mut Vec<u8>), cell: Cell) {
        let start = self.bytes.len();
        append_key(&mut self.bytes);
        let key_len = (self.bytes.len() - start) as u32;
        let number = match cell.value {
            Value::Number(number) => number,
            Value::Text(text) => {
                self.bytes.extend_from_slice(text);
                0
            }
        };
        let text_code = cell.text_code() as u32;
        self.slots.push(Slot { start, key_len, text_code, number, deadline: cell.deadline });
    }

    #[inline(always)]
    pub fn key_at(&self, at: usize) -> &[u8] {
        let slot = &self.slots[at];
        &self.bytes[slot.start..slot.start + slot.key_len as usize]
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&[u8], Cell<'_>)> + ExactSizeIterator + Clone {
        (0..self.len()).map(|at| (self.key_at(at), self.cell(at)))
    }
}

impl Source for Rows {
    fn count(&self) -> usize {
        self.len()
    }

    #[inline(always)]
    fn key(&self, at: usize) -> impl AsRef<[u8]> {
        self.key_at(at)
    }

    #[inline(always)]
    fn cell(&self, at: usize) -> Cell<'_> {
        let slot = &self.slots[at];
        let value = match slot.text_code as usize {
            0 => Value::Number(slot.number),
            code => Value::Text(&self.bytes[slot.start + slot.key_len as usize..][..code - 1]),
        };
        Cell { value, deadline: slot.deadline }
    }
}

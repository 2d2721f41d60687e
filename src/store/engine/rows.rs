//! Rows in decoded form: what shards are built from and read into.

use super::key::{HEAD_BYTES, common_prefix_len, head, integer_key};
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
}

/// What a value has to go through to become the user's bytes again. The engine only carries it along.
pub(crate) type Coding = u8;
pub(crate) const PLAIN: Coding = 0;
/// Every coding is below 2 to the power of this.
pub(crate) const CODING_BITS: u32 = 6;

/// A [`Cell`] as a table holds it, with the coding of its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CodedCell<'a> {
    pub value: Value<'a>,
    pub coding: Coding,
    pub deadline: Deadline,
}

/// What is worth knowing of a row that was replaced or removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct OldRow {
    pub coding: Coding,
    pub deadline: Deadline,
}

impl<'a> CodedCell<'a> {
    pub const EMPTY: CodedCell<'static> = CodedCell::plain(Cell::EMPTY);

    pub const fn plain(Cell { value, deadline }: Cell<'a>) -> Self {
        CodedCell { value, coding: PLAIN, deadline }
    }

    pub const fn number(number: i64) -> Self {
        CodedCell::plain(Cell::lasting(Value::Number(number)))
    }

    pub fn cell(self) -> Cell<'a> {
        Cell { value: self.value, deadline: self.deadline }
    }

    pub fn old_row(self) -> OldRow {
        OldRow { coding: self.coding, deadline: self.deadline }
    }

    /// 0 for a number, else the text's length plus one.
    pub(super) fn text_code(self) -> u64 {
        match self.value {
            Value::Number(_) => 0,
            Value::Text(text) => text.len() as u64 + 1,
        }
    }
}

/// Rows in ascending key order, by position.
pub(crate) trait Source {
    /// Whether each key is made from an integer when it is asked for. Code that then cuts it at a constant place needs
    /// no key at all.
    const MAKES_INTEGER_KEYS: bool = false;

    fn count(&self) -> usize;
    fn key(&self, at: usize) -> impl AsRef<[u8]>;
    fn coded(&self, at: usize) -> CodedCell<'_>;
}

/// Integers stand for rows with an integer key and no value.
impl Source for [i64] {
    const MAKES_INTEGER_KEYS: bool = true;

    fn count(&self) -> usize {
        self.len()
    }

    fn key(&self, at: usize) -> impl AsRef<[u8]> {
        integer_key(self[at])
    }

    #[inline(always)]
    fn coded(&self, _: usize) -> CodedCell<'_> {
        CodedCell::EMPTY
    }
}

/// Integer keys, and a plain number for each.
#[derive(Default)]
pub(crate) struct Pairs {
    pub keys: Vec<i64>,
    pub numbers: Vec<i64>,
}

impl Source for Pairs {
    const MAKES_INTEGER_KEYS: bool = true;

    fn count(&self) -> usize {
        self.keys.len()
    }

    fn key(&self, at: usize) -> impl AsRef<[u8]> {
        integer_key(self.keys[at])
    }

    #[inline(always)]
    fn coded(&self, at: usize) -> CodedCell<'_> {
        CodedCell::number(self.numbers[at])
    }
}

#[derive(Clone, Copy)]
struct Slot {
    /// Where the key starts in `Rows::bytes`; the text follows it.
    start: usize,
    key_len: u32,
    text_code: u32,
    coding: Coding,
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

    pub fn push(&mut self, key: &[u8], cell: Cell) {
        self.push_coded(key, CodedCell::plain(cell));
    }

    #[inline(always)]
    pub(crate) fn push_coded(&mut self, key: &[u8], coded: CodedCell) {
        let start = self.bytes.len();
        // A copy of known length needs no call, and most keys are an integer's or empty.
        match <&[u8; 9]>::try_from(key) {
            Ok(key) => self.bytes.extend_from_slice(key),
            Err(_) if key.is_empty() => {}
            Err(_) => self.bytes.extend_from_slice(key),
        }
        let number = match coded.value {
            Value::Number(number) => number,
            Value::Text(text) => {
                self.bytes.extend_from_slice(text);
                0
            }
        };
        let (key_len, text_code) = (key.len() as u32, coded.text_code() as u32);
        self.slots.push(Slot {
            start,
            key_len,
            text_code,
            coding: coded.coding,
            number,
            deadline: coded.deadline,
        });
    }

    #[inline(always)]
    pub fn key_at(&self, at: usize) -> &[u8] {
        let slot = &self.slots[at];
        &self.bytes[slot.start..slot.start + slot.key_len as usize]
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&[u8], Cell<'_>)> + ExactSizeIterator + Clone {
        (0..self.len()).map(|at| (self.key_at(at), self.coded(at).cell()))
    }

    pub(crate) fn coded_at(&self, at: usize) -> CodedCell<'_> {
        self.coded(at)
    }

    /// The rows' positions in the order of their keys; equal keys keep theirs.
    pub(crate) fn sorted_positions(&self) -> Vec<usize> {
        let keys = || (0..self.len()).map(|at| self.key_at(at));
        let shared = |len: usize, key| len.min(common_prefix_len(self.key_at(0), key));
        let prefix_len = keys().fold(usize::MAX, shared);
        // Most comparisons end with the heads, and never follow a pointer.
        let mut heads: Vec<(u64, usize)> =
            keys().map(|key| head(&key[prefix_len..], HEAD_BYTES)).zip(0..).collect();
        heads.sort_unstable_by_key(|&(head, _)| head);
        for ties in heads.chunk_by_mut(|left, right| left.0 == right.0).filter(|ties| ties.len() > 1) {
            ties.sort_unstable_by_key(|&(_, at)| (self.key_at(at), at));
        }
        heads.into_iter().map(|(_, at)| at).collect()
    }

    pub(crate) fn iter_coded(&self) -> impl DoubleEndedIterator<Item = (&[u8], CodedCell<'_>)> {
        (0..self.len()).map(|at| (self.key_at(at), self.coded(at)))
    }
}

impl Source for Rows {
    fn count(&self) -> usize {
        self.len()
    }

    fn key(&self, at: usize) -> impl AsRef<[u8]> {
        self.key_at(at)
    }

    #[inline(always)]
    fn coded(&self, at: usize) -> CodedCell<'_> {
        let slot = &self.slots[at];
        let value = match slot.text_code as usize {
            0 => Value::Number(slot.number),
            code => Value::Text(&self.bytes[slot.start + slot.key_len as usize..][..code - 1]),
        };
        CodedCell { value, coding: slot.coding, deadline: slot.deadline }
    }
}

/// The rows of a sequence. Knowing that their keys are empty, the compiler leaves out the work on keys.
pub(super) struct Keyless<'a, S: ?Sized>(pub &'a S);

impl<S: Source + ?Sized> Source for Keyless<'_, S> {
    fn count(&self) -> usize {
        self.0.count()
    }

    fn key(&self, _: usize) -> impl AsRef<[u8]> {
        []
    }

    #[inline(always)]
    fn coded(&self, at: usize) -> CodedCell<'_> {
        self.0.coded(at)
    }
}

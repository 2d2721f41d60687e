//! A value that says how long it is: what small tables and a shard's exceptions are made of.
//!
//! ```text
//! 0x00..=0x7f  text of that many bytes      0x8a        a coding's byte, then another item
//! 0x80..=0x88  a number of 0 to 8 bytes     0x90..=0xbf a number of 1 to 6 bytes, in codings 1 to 8
//! 0x89         a 4-byte length, then text   0xc0..=0xff the numbers 0 to 63
//! ```
//!
//! Numbers are zigzag-coded, least significant byte first.

use super::rows::{CodedCell, Coding, NEVER, PLAIN};
use crate::store::bits::{array, mask, width_of};
use crate::store::value::{Value, unzigzag, zigzag};

const NUMBER: u8 = 0x80;
const LONG_TEXT: u8 = 0x89;
const CODED: u8 = 0x8a;
const CODED_NUMBER: u8 = 0x90;
const CODED_NUMBER_LENS: u8 = 6;
const SMALL_NUMBER: u8 = 0xc0;

/// The bytes of an item by its first byte, or 0 where that does not tell.
const LENS: [u8; 256] = {
    let mut lens = [0; 256];
    let mut at = 0;
    while at < 256 {
        lens[at] = match at as u8 {
            tag @ ..NUMBER => 1 + tag,
            tag @ NUMBER..LONG_TEXT => 1 + tag - NUMBER,
            LONG_TEXT..CODED_NUMBER => 0,
            tag @ CODED_NUMBER..SMALL_NUMBER => 2 + (tag - CODED_NUMBER) % CODED_NUMBER_LENS,
            SMALL_NUMBER.. => 1,
        };
        at += 1;
    }
    lens
};

/// An item on its way in: a few bytes of its own, and then any text.
#[derive(Clone, Copy, Default)]
pub struct Item<'a> {
    front: [u8; 11],
    front_len: usize,
    text: &'a [u8],
}

impl<'a> Item<'a> {
    pub fn new(value: Value<'a>, coding: Coding) -> Self {
        let mut item = Item { text: value.text(), ..Item::default() };
        let (code, len) = match value {
            Value::Number(number) => (zigzag(number), width_of(zigzag(number)).div_ceil(8) as u8),
            Value::Text(text) => (text.len() as u64, 4),
        };
        let (tag, len, names_coding) = match value {
            Value::Number(_) if (1..=8).contains(&coding) && len <= CODED_NUMBER_LENS => {
                (CODED_NUMBER + (coding - 1) * CODED_NUMBER_LENS + len.max(1) - 1, len.max(1), true)
            }
            Value::Number(number @ 0..64) => (SMALL_NUMBER + number as u8, 0, false),
            Value::Number(_) => (NUMBER + len, len, false),
            Value::Text(text) if text.len() < NUMBER.into() => (text.len() as u8, 0, false),
            Value::Text(_) => (LONG_TEXT, len, false),
        };
        let at = if coding == PLAIN || names_coding { 0 } else { 2 };
        item.front[..2].copy_from_slice(&[CODED, coding]);
        item.front[at] = tag;
        item.front[at + 1..at + 9].copy_from_slice(&code.to_le_bytes());
        item.front_len = at + 1 + usize::from(len);
        item
    }

    /// No item, but the first bytes of a number, for a run that knows their width.
    pub fn bare(number: i64, width: usize) -> Self {
        let mut item = Item { front_len: width, ..Item::default() };
        item.front[..8].copy_from_slice(&number.to_le_bytes());
        item
    }

    pub fn of(coded: CodedCell<'a>) -> Self {
        Item::new(coded.value, coded.coding)
    }

    pub fn len(&self) -> usize {
        self.front_len + self.text.len()
    }

    /// Writes the item at the start of `target`.
    pub fn write(&self, target: &mut [u8]) {
        target.iter_mut().zip(self.front).take(self.front_len).for_each(|(target, byte)| *target = byte);
        if !self.text.is_empty() {
            target[self.front_len..self.len()].copy_from_slice(self.text);
        }
    }
}

/// Whether the item at `at` is this plain text, of under 128 bytes.
pub fn is_short_text(bytes: &[u8], at: usize, text: &[u8]) -> bool {
    bytes[at] < NUMBER && usize::from(bytes[at]) == text.len() && bytes[at + 1..][..text.len()] == *text
}

/// Where the item after the one at `at` starts.
pub fn skip(bytes: &[u8], mut at: usize) -> usize {
    match LENS[usize::from(bytes[at])] {
        0 => {
            read(bytes, &mut at);
            at
        }
        len => at + usize::from(len),
    }
}

/// Where the item `count` items after the one at `at` starts.
pub fn skip_many(bytes: &[u8], at: usize, count: usize) -> usize {
    (0..count).fold(at, |at, _| skip(bytes, at))
}

/// The item at `at`, which moves past it.
pub fn read<'a>(bytes: &'a [u8], at: &mut usize) -> CodedCell<'a> {
    let mut coding = PLAIN;
    if bytes[*at] == CODED {
        (coding, *at) = (bytes[*at + 1], *at + 2);
    }
    let (tag, mut start) = (bytes[*at], *at + 1);
    *at += usize::from(LENS[usize::from(tag)]);
    if tag == LONG_TEXT {
        *at = start + 4 + u32::from_le_bytes(array(bytes, start)) as usize;
        start += 4;
    }
    let body = &bytes[start..*at];
    let value = match tag {
        ..NUMBER | LONG_TEXT => Value::Text(body),
        SMALL_NUMBER.. => Value::Number((tag - SMALL_NUMBER).into()),
        _ => {
            if tag >= CODED_NUMBER {
                coding = 1 + (tag - CODED_NUMBER) / CODED_NUMBER_LENS;
            }
            let code = match bytes[start..].first_chunk() {
                Some(word) => u64::from_le_bytes(*word) & mask(8 * body.len() as u32),
                None => body.iter().rev().fold(0, |code, &byte| code << 8 | u64::from(byte)),
            };
            Value::Number(unzigzag(code))
        }
    };
    CodedCell { value, coding, deadline: NEVER }
}

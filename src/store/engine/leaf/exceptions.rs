//! The few values that do not suit a shard's columns: an outlier, a text among numbers, another coding.
//! Each costs its own row some bytes, where a wider column would cost every row.
//!
//! ```text
//! | the rows' positions, ascending, two bytes each | an item for each |
//! ```

use super::header::{Exceptions, Header};
use super::view::View;
use crate::store::engine::item::{self, Item};
use crate::store::engine::rows::CodedCell;

pub const POSITION_BYTES: usize = 2;
/// A shard is planned with at most one exception in so many rows, and edited in place up to one in the second.
pub const PLANNED_SHARE: usize = 28;
const EDITED_SHARE: usize = 20;
/// A longer one is no accident of the columns, and should count toward the shard's split.
pub const MAX_TEXT_BYTES: usize = 256;

impl Exceptions {
    pub fn with(self, coded: CodedCell) -> Exceptions {
        Exceptions { count: self.count + 1, bytes: self.bytes + POSITION_BYTES + Item::of(coded).len() }
    }

    pub fn without(self, coded: CodedCell) -> Exceptions {
        Exceptions { count: self.count - 1, bytes: self.bytes - POSITION_BYTES - Item::of(coded).len() }
    }
}

impl Header {
    /// Whether a value that the columns do not hold may join the exceptions. The first that lies just outside
    /// is more likely the start of a trend, so it makes the shard plan its columns again.
    pub fn takes_exception(self, head: u64, coded: CodedCell) -> bool {
        !self.has_numbers_in_heap
            && self.exceptions.count < self.rows / EDITED_SHARE
            && coded.value.text().len() <= MAX_TEXT_BYTES
            && (self.exceptions.count > 0 || !self.nearly_holds(head, coded))
    }
}

/// The section, while rows are read in order.
pub struct Walk<'a> {
    positions: &'a [[u8; POSITION_BYTES]],
    items: &'a [u8],
    item_at: usize,
}

impl<'a> Walk<'a> {
    /// Row `at`'s real value, given what the columns hold for it.
    #[inline(always)]
    pub fn replace(&mut self, at: usize, in_columns: CodedCell<'a>) -> CodedCell<'a> {
        match self.positions {
            [next, rest @ ..] if position(next) == at => {
                self.positions = rest;
                CodedCell { deadline: in_columns.deadline, ..item::read(self.items, &mut self.item_at) }
            }
            _ => in_columns,
        }
    }
}

fn position(bytes: &[u8; POSITION_BYTES]) -> usize {
    u16::from_le_bytes(*bytes).into()
}

fn split(section: &[u8], count: usize) -> (&[[u8; POSITION_BYTES]], &[u8]) {
    let (positions, items) = section.split_at(count * POSITION_BYTES);
    (positions.as_chunks().0, items)
}

/// How many exceptions come before row `at`, and where in the section the item after theirs starts.
fn seek(section: &[u8], count: usize, at: usize) -> (usize, usize) {
    let before = split(section, count).0.partition_point(|bytes| position(bytes) < at);
    (before, item::skip_many(section, count * POSITION_BYTES, before))
}

impl<'a> View<'a> {
    #[inline(always)]
    pub fn exceptions_from(&self, at: usize) -> Walk<'a> {
        if self.header.exceptions.count == 0 {
            return Walk { positions: &[], items: &[], item_at: 0 };
        }
        let (section, count) = (&self.bytes[self.header.exceptions_at()..], self.header.exceptions.count);
        let (before, item_at) = seek(section, count, at);
        Walk { positions: &split(section, count).0[before..], items: section, item_at }
    }

    #[inline(always)]
    pub fn exception(&self, at: usize) -> Option<CodedCell<'a>> {
        let count = Some(self.header.exceptions.count).filter(|&count| count > 0)?;
        let (positions, items) = split(&self.bytes[self.header.exceptions_at()..], count);
        let before = positions.binary_search_by_key(&at, position).ok()?;
        Some(CodedCell {
            deadline: self.deadline(at),
            ..item::read(items, &mut item::skip_many(items, 0, before))
        })
    }
}

/// Enters row `at`'s value, and returns the section's new size. `bytes` must have room for it.
#[must_use]
pub fn add(bytes: &mut [u8], header: Header, at: usize, coded: CodedCell) -> Exceptions {
    let (section, old, item) = (&mut bytes[header.exceptions_at()..], header.exceptions, Item::of(coded));
    let (before, item_at) = seek(section, old.count, at);
    let position_at = before * POSITION_BYTES;
    section.copy_within(item_at..old.bytes, item_at + POSITION_BYTES + item.len());
    section.copy_within(position_at..item_at, position_at + POSITION_BYTES);
    section[position_at..][..POSITION_BYTES].copy_from_slice(&(at as u16).to_le_bytes());
    item.write(&mut section[item_at + POSITION_BYTES..]);
    old.with(coded)
}

/// Takes out row `at`'s value, which must be there, and returns the section's new size.
#[must_use]
pub fn remove(bytes: &mut [u8], header: Header, at: usize) -> Exceptions {
    let (section, old) = (&mut bytes[header.exceptions_at()..], header.exceptions);
    let (before, item_at) = seek(section, old.count, at);
    let mut item_end = item_at;
    let smaller = old.without(item::read(section, &mut item_end));
    section.copy_within((before + 1) * POSITION_BYTES..item_at, before * POSITION_BYTES);
    section.copy_within(item_end..old.bytes, item_at - POSITION_BYTES);
    smaller
}

/// Moves the positions from `first` on by `step`, after a row has come or gone.
#[inline(always)]
pub fn renumber(bytes: &mut [u8], header: &Header, first: usize, step: i16) {
    if header.exceptions.count > 0 {
        let positions = &mut bytes[header.exceptions_at()..][..header.exceptions.count * POSITION_BYTES];
        for bytes in positions.as_chunks_mut().0.iter_mut().filter(|bytes| position(bytes) >= first) {
            *bytes = u16::from_le_bytes(*bytes).wrapping_add_signed(step).to_le_bytes();
        }
    }
}

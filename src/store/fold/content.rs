//! What a small key holds, on its way into or out of a fold, and its packing as one value.
//!
//! ```text
//! string      its bytes, after a tag only if they start like one
//! hash, list  tag, items          an item is a varint: twice a text's length before the text, or twice a number plus 1
//! sorted set  tag, score and item for each member
//!                                 a score is twice the zigzag step from the last whole score, or 1 and eight bytes
//! ```
//!
//! This packing is part of the stored format.

use std::ffi::CStr;

use super::usage::{Mark, UNMARKED};
use crate::store::coding::looks_random;
use crate::store::deadline::MAX_DEADLINE;
use crate::store::engine::{Deadline, NEVER};
use crate::store::format::{Corrupt, Reader, push_varint, require};
use crate::store::value::{Value, unzigzag, zigzag};

/// A key is small up to both of these.
pub const MAX_ENTRIES: usize = 128;
pub const MAX_BYTES: usize = 128 << 10;
/// About what a server spends on a key, on its TTL, and on each item of a compact collection.
const KEY_BYTES: usize = 32;
const TTL_BYTES: usize = 32;
const ITEM_BYTES: usize = 2;
/// With a longer item, a hash or a sorted set is not compact by default, and each item costs the others.
const COMPACT_BYTES: usize = 64;
const HASH_TABLE_ITEM_BYTES: usize = 24;
const SKIP_LIST_ITEM_BYTES: usize = 72;
/// From this length on, a value that does not compress would save a few percent at best.
const LONG_BYTES: usize = 1024;
/// Whole numbers up to this are exact as doubles.
const MAX_WHOLE_SCORE: f64 = (1u64 << 53) as f64;

/// Each is its own tag. No UTF-8 text starts with one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub enum ContentType {
    #[default]
    String = 0xfc,
    Hash,
    List,
    SortedSet,
}

impl ContentType {
    pub const ALL: [ContentType; 4] = [Self::String, Self::Hash, Self::List, Self::SortedSet];

    pub fn of_tag(tag: u8) -> Option<ContentType> {
        Self::ALL.get(usize::from(tag.checked_sub(Self::String as u8)?)).copied()
    }

    pub fn of_packed(packed: Value) -> ContentType {
        packed.text().first().and_then(|&tag| Self::of_tag(tag)).unwrap_or_default()
    }

    /// As `TYPE` has it.
    pub fn name(self) -> &'static CStr {
        match self {
            Self::String => c"string",
            Self::Hash => c"hash",
            Self::List => c"list",
            Self::SortedSet => c"zset",
        }
    }
}

/// Its items are a string's one value, a hash's fields and values in turn, a list's elements, or a sorted set's members.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Content {
    pub content_type: ContentType,
    pub deadline: Deadline,
    /// On the scale of the fold that it comes from or goes to.
    pub mark: Mark,
    /// For each member of a sorted set.
    pub scores: Vec<f64>,
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Content {
    /// Empties it for another key, and keeps its room.
    pub fn restart(&mut self, content_type: ContentType, deadline: Deadline) {
        (self.content_type, self.deadline, self.mark) = (content_type, deadline, UNMARKED);
        self.scores.clear();
        self.bytes.clear();
        self.ends.clear();
    }

    pub fn push(&mut self, item: &[u8]) {
        self.bytes.extend_from_slice(item);
        self.ends.push(self.bytes.len());
    }

    pub fn push_value(&mut self, item: Value) {
        item.with_bytes(|item| self.push(item));
    }

    pub fn item(&self, at: usize) -> &[u8] {
        &self.bytes[at.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[at]]
    }

    pub fn items(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        (0..self.ends.len()).map(|at| self.item(at))
    }

    /// Of a hash.
    pub fn pairs(&self) -> impl ExactSizeIterator<Item = (&[u8], &[u8])> {
        (0..self.ends.len() / 2).map(|at| (self.item(2 * at), self.item(2 * at + 1)))
    }

    /// Of all its items.
    pub fn item_bytes(&self) -> usize {
        self.bytes.len()
    }

    /// About what it takes as a key of the server.
    pub fn plain_bytes(&self, name_len: usize) -> usize {
        let ttl = if self.deadline == NEVER { 0 } else { TTL_BYTES };
        let is_compact =
            || self.bytes.len() <= COMPACT_BYTES || self.items().all(|item| item.len() <= COMPACT_BYTES);
        let item_bytes = match self.content_type {
            ContentType::Hash if !is_compact() => HASH_TABLE_ITEM_BYTES,
            ContentType::SortedSet if !is_compact() => SKIP_LIST_ITEM_BYTES,
            _ => ITEM_BYTES,
        };
        KEY_BYTES
            + name_len
            + ttl
            + self.bytes.len()
            + item_bytes * self.ends.len()
            + size_of_val(&*self.scores)
    }

    /// Whether a fold can keep its deadline.
    pub fn has_storable_deadline(&self) -> bool {
        matches!(self.deadline, 1..=MAX_DEADLINE | NEVER)
    }

    pub fn would_shrink(&self) -> bool {
        let random = self.items().filter(|item| item.len() >= LONG_BYTES && looks_random(item));
        8 * random.map(<[u8]>::len).sum::<usize>() <= 7 * self.bytes.len()
    }

    pub(super) fn pack<'a>(&'a self, packed: &'a mut Vec<u8>) -> &'a [u8] {
        if self.content_type == ContentType::String {
            if self.bytes.first().and_then(|&first| ContentType::of_tag(first)).is_none() {
                return &self.bytes;
            }
            packed.push(self.content_type as u8);
            packed.extend_from_slice(&self.bytes);
            return packed;
        }
        packed.reserve(self.plain_bytes(0));
        packed.push(self.content_type as u8);
        let mut last_whole = 0;
        for (at, item) in self.items().enumerate() {
            if let Some(&score) = self.scores.get(at) {
                push_score(packed, score, &mut last_whole);
            }
            if let Value::Number(number @ 0..) = Value::parse(item) {
                push_varint(packed, 2 * number as u64 + 1);
            } else {
                push_varint(packed, 2 * item.len() as u64);
                packed.extend_from_slice(item);
            }
        }
        packed
    }

    pub(super) fn unpack(&mut self, packed: Value, deadline: Deadline) -> Result<(), Corrupt> {
        let tagged =
            packed.text().split_first().and_then(|(&tag, rest)| Some((ContentType::of_tag(tag)?, rest)));
        self.restart(ContentType::of_packed(packed), deadline);
        match tagged {
            None => self.push_value(packed),
            Some((ContentType::String, text)) => self.push(text),
            Some((_, items)) => self.unpack_items(Reader::new(items))?,
        }
        Ok(())
    }

    fn unpack_items(&mut self, mut reader: Reader) -> Result<(), Corrupt> {
        let mut last_whole = 0;
        while !reader.is_empty() {
            if self.content_type == ContentType::SortedSet {
                self.scores.push(read_score(&mut reader, &mut last_whole)?);
            }
            match reader.varint()? {
                code if code % 2 == 1 => self.push_value(Value::Number((code / 2) as i64)),
                code => self.push(reader.take((code / 2) as usize)?),
            }
        }
        let is_paired = self.content_type != ContentType::Hash || self.ends.len().is_multiple_of(2);
        require(is_paired && !self.ends.is_empty(), "a folded key lacks an item")
    }
}

fn push_score(packed: &mut Vec<u8>, score: f64, last_whole: &mut i64) {
    let whole = score as i64;
    if score.abs() <= MAX_WHOLE_SCORE && (whole as f64).to_bits() == score.to_bits() {
        push_varint(packed, 2 * zigzag(whole - std::mem::replace(last_whole, whole)));
    } else {
        packed.push(1);
        packed.extend_from_slice(&score.to_le_bytes());
    }
}

fn read_score(reader: &mut Reader, last_whole: &mut i64) -> Result<f64, Corrupt> {
    let code = reader.varint()?;
    if code.is_multiple_of(2) {
        *last_whole = last_whole.wrapping_add(unzigzag(code / 2));
        return Ok(*last_whole as f64);
    }
    let score = f64::from_le_bytes(reader.array()?);
    require(code == 1 && !score.is_nan(), "a folded score is no number").map(|()| score)
}

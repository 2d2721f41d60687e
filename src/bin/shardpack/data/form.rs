//! The ways in which one collection's entries can be spread over keys.

use std::num::NonZeroU64;

use shardpack::store::value::parse_id;
use shardpack::store::{packed, partition};

use super::entry::{Entry, exact_number};
use crate::failure::Result;
use crate::names::Name;
use crate::server::keys::KeyScan;
use crate::server::link::Link;

/// The numbers of the rule of `SHARD.KEY`.
#[derive(Clone, Copy)]
pub struct Rule {
    pub total: u64,
    pub size: NonZeroU64,
}

pub enum Spread {
    /// Not at all: the stem is the key.
    Whole,
    Partitions(Rule),
    Strings,
    /// A hash for each record.
    Hashes,
    /// The rule matters only for writing.
    Buckets(Rule),
    SplitDigits {
        digits: u32,
        padded: bool,
    },
    /// The length of the whole matters only for writing.
    Pieces {
        bytes: NonZeroU64,
        total: u64,
    },
}

pub struct DataForm {
    /// The key, the base of the partitions, or the prefix.
    pub stem: Name,
    pub spread: Spread,
    /// Keys that start with one of these are no part of it.
    pub except: Vec<Name>,
}

/// Why an entry cannot be carried over, as the report words it.
pub type Misfit = &'static str;

impl DataForm {
    pub fn new(stem: &[u8], spread: Spread) -> DataForm {
        DataForm { stem: stem.into(), spread, except: Vec::new() }
    }

    /// Whether each entry is a key of its own.
    pub fn is_key_per_entry(&self) -> bool {
        matches!(self.spread, Spread::Strings | Spread::Hashes)
    }

    /// That key.
    pub fn key_of(&self, entry: &Entry) -> Vec<u8> {
        [&self.stem[..], &entry.name].concat()
    }

    fn excepts(&self, key: &[u8]) -> bool {
        self.except.iter().any(|prefix| key.starts_with(prefix))
    }

    /// Visits the keys that start as this form's do, a page at a time.
    pub fn for_each_page(
        &self,
        link: &mut Link,
        mut visit: impl FnMut(&mut Link, Vec<Vec<u8>>) -> Result<bool>,
    ) -> Result {
        let mut scan = match self.spread {
            Spread::Whole => return visit(link, vec![self.stem.to_vec()]).map(drop),
            Spread::Partitions(_) => KeyScan::with_prefix(link, &[&self.stem[..], b":{"].concat()),
            _ => KeyScan::with_prefix(link, &self.stem),
        };
        while let Some(mut keys) = scan.next(link)? {
            keys.retain(|key| !self.excepts(key));
            if !visit(link, keys)? {
                break;
            }
        }
        Ok(())
    }

    /// Whether the name is one that this form gives. No other key is read, and no other is written.
    pub fn owns(&self, key: &[u8]) -> bool {
        let is_digits = |text: &[u8]| !text.is_empty() && text.iter().all(u8::is_ascii_digit);
        key.strip_prefix(&self.stem[..]).filter(|_| !self.excepts(key)).is_some_and(|rest| {
            match self.spread {
                Spread::Whole => rest.is_empty(),
                Spread::Partitions(_) => matches!(rest, [b':', b'{', number @ .., b'}'] if is_digits(number)),
                Spread::Strings | Spread::Hashes => !rest.is_empty(),
                Spread::Buckets(_) => is_digits(rest),
                Spread::SplitDigits { .. } => parse_id(rest).is_some(),
                Spread::Pieces { .. } => exact_number(rest).is_some(),
            }
        })
    }

    /// The entry of the whole collection that an entry of one of this form's keys stands for.
    pub fn gather(&self, key: &[u8], entry: Entry) -> std::result::Result<Entry, Misfit> {
        let number = || u128::from(parse_id(&key[self.stem.len()..]).unwrap_or_default());
        let name = match self.spread {
            Spread::SplitDigits { digits, .. } => {
                let low = parse_id(&entry.name).filter(|_| entry.name.len() <= digits as usize);
                number() * 10u128.pow(digits)
                    + u128::from(low.ok_or("fields that are not the last digits of an id")?)
            }
            Spread::Pieces { bytes, .. } => {
                if entry.position() + entry.value.len() as u64 > bytes.get() {
                    return Err("strings longer than --bytes-per-key");
                }
                let offset = number() * u128::from(bytes.get()) + u128::from(entry.position());
                if offset + entry.value.len() as u128 > packed::MAX_BYTES.into() {
                    return Err("strings that would end past the 2^60 bytes of PACKED");
                }
                offset
            }
            _ => return Ok(entry),
        };
        Ok(Entry { name: name.to_string().into(), ..entry })
    }

    /// Hands `put` each key that gets a part of an entry of the whole collection, with that part.
    pub fn scatter(
        &self,
        entry: Entry,
        mut put: impl FnMut(&[u8], Entry),
    ) -> std::result::Result<(), Misfit> {
        let numbered = |number: u64| [&self.stem[..], number.to_string().as_bytes()].concat();
        match self.spread {
            Spread::Whole => put(&self.stem, entry),
            Spread::Partitions(Rule { total, size }) => {
                put(&partition::key_for(&self.stem, &entry.name, total, size, true), entry)
            }
            Spread::Strings | Spread::Hashes => put(&self.key_of(&entry), entry),
            Spread::Buckets(Rule { total, size }) => {
                put(&[&self.stem[..], &partition::number_for(&entry.name, total, size)].concat(), entry)
            }
            Spread::SplitDigits { digits, padded } => {
                let (id, unit) = (
                    exact_number(&entry.name).ok_or("fields that are not plain numbers")?,
                    10u64.pow(digits),
                );
                let name = format!("{:01$}", id % unit, if padded { digits as usize } else { 0 }).into();
                put(&numbered(id / unit), Entry { name, ..entry });
            }
            Spread::Pieces { bytes, total } => {
                let (mut offset, mut rest) = (entry.position(), entry.value.as_slice());
                while !rest.is_empty() {
                    let (part, later) =
                        rest.split_at(rest.len().min((bytes.get() - offset % bytes) as usize));
                    let (key, end) = (numbered(offset / bytes), offset + part.len() as u64);
                    // Zeros alone make no string, and a string that exists gets its full length.
                    if end == total || part.iter().any(|byte| *byte != 0) {
                        put(&key, Entry::at(offset % bytes, part.into()));
                        let string_end = end.next_multiple_of(bytes.get()).min(total);
                        if end < string_end {
                            put(&key, Entry::at((string_end - 1) % bytes, vec![0]));
                        }
                    }
                    (offset, rest) = (end, later);
                }
            }
        }
        Ok(())
    }
}

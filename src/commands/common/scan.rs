//! What the scan commands share: their options and the shape of their reply.

use std::ops::Range;

use super::limits;
use crate::host::{Arg, Error, Outcome, Reply};
use crate::store::engine::{Cell, Key, Rows, Table};
use crate::store::value::Value;
use crate::store::{cursor, glob};

const DEFAULT_COUNT: usize = 10;
pub const INVALID_CURSOR: Error = Error::fixed("ERR invalid cursor");

pub fn parse_cursor(cursor: Arg) -> Outcome<Key> {
    cursor::parse(cursor.bytes()).ok_or(INVALID_CURSOR)
}

/// One step of a scan, gathering the elements of its reply.
pub struct Scan<'a> {
    pattern: Option<&'a [u8]>,
    pub count: usize,
    pub no_values: bool,
    elements: Rows,
}

impl<'a> Scan<'a> {
    pub fn parse(options: &[Arg<'a>], allows_no_values: bool) -> Outcome<Self> {
        let (scan, no_values) = Scan::parse_with_flag(options, "NOVALUES")?;
        if no_values && !allows_no_values {
            return Err(Error::fixed("ERR NOVALUES option can only be used in HSCAN"));
        }
        Ok(Scan { no_values, ..scan })
    }

    /// Also tells whether the one option that takes no argument was given.
    pub fn parse_with_flag(mut options: &[Arg<'a>], flag: &str) -> Outcome<(Self, bool)> {
        let mut scan =
            Scan { pattern: None, count: DEFAULT_COUNT, no_values: false, elements: Rows::default() };
        let mut has_flag = false;
        loop {
            options = match options {
                [] => return Ok((scan, has_flag)),
                [option, count, rest @ ..] if option.is("COUNT") => {
                    count.integer()?;
                    scan.count = count.at_least(1, Error::SYNTAX)?;
                    rest
                }
                [option, pattern, rest @ ..] if option.is("MATCH") => {
                    scan.pattern = Some(pattern.bytes());
                    rest
                }
                [option, rest @ ..] if option.is(flag) => {
                    has_flag = true;
                    rest
                }
                _ => return Err(Error::SYNTAX),
            };
        }
    }

    /// The ranks that this step covers, and the cursor after them.
    pub fn step(&self, table: &Table, from: &[u8]) -> Outcome<(Range<usize>, Vec<u8>)> {
        let (ranks, next) = cursor::step(table, from, self.count);
        limits::check_reply(ranks.len(), "use a smaller COUNT")?;
        Ok((ranks, next))
    }

    /// Adds an element unless `MATCH` rules it out, and tells whether it did.
    pub fn offer(&mut self, name: Value) -> bool {
        self.matches(name).then(|| self.add(name)).is_some()
    }

    pub fn matches(&self, name: Value) -> bool {
        self.pattern.is_none_or(|pattern| name.with_bytes(|name| glob::matches(pattern, name)))
    }

    /// Adds what follows an element.
    pub fn add(&mut self, value: Value) {
        self.elements.push(&[], Cell::lasting(value));
    }

    pub fn reply(self, reply: &mut Reply, next_cursor: &[u8]) {
        reply.array(2);
        reply.bytes(next_cursor);
        reply.array(self.elements.len());
        self.elements.iter().for_each(|(_, cell)| reply.value(cell.value));
    }
}

/// The reply for a key that does not exist.
pub fn reply_finished(reply: &mut Reply) -> Outcome {
    reply.array(2);
    reply.bytes(cursor::START);
    reply.array(0);
    Ok(())
}

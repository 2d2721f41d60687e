//! What the scan commands share: their options and the shape of their reply.

use std::ops::Range;

use super::{cursors, limits};
use crate::host::{Arg, Call, Error, Kind, Outcome, OwnedString, Reply};
use crate::store::engine::{Cell, Key, Rows, Table};
use crate::store::value::{Value, parse_id};
use crate::store::{cursor, glob};

const DEFAULT_COUNT: usize = 10;
pub const INVALID_CURSOR: Error = Error::fixed("ERR invalid cursor");

/// Where a scan goes on from.
pub struct Cursor {
    key: Key,
    is_numeric: bool,
}

/// Of `key cursor …`. None if a built-in value has answered the call.
pub fn open_cursor(call: &mut Call, args: &[Arg]) -> Outcome<Option<Cursor>> {
    if call.builtin().is_none() {
        return Ok(Some(Cursor {
            key: cursor::parse(args[1].bytes()).ok_or(INVALID_CURSOR)?,
            is_numeric: false,
        }));
    }
    let number = parse_id(args[1].bytes()).ok_or(INVALID_CURSOR)?;
    // The key was converted back during the scan, and our number would mean something else to the built-in.
    if cursors::is_ours(number) && call.keys.kind(args[0]) != Kind::Module {
        let start = OwnedString::new(cursor::START);
        return call.fall_through(&[&[args[0], start.as_arg()], &args[2..]].concat()).map(|()| None);
    }
    Ok(Some(Cursor { key: cursors::redeem(number), is_numeric: true }))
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
    pub fn step(&self, table: &Table, from: &Cursor) -> Outcome<(Range<usize>, Vec<u8>)> {
        let (ranks, next) = cursor::step(table, &from.key, self.count);
        limits::check_reply(ranks.len(), "use a smaller COUNT")?;
        let place = from.is_numeric.then(|| cursor::parse(&next)).flatten().filter(|key| !key.is_empty());
        Ok((ranks, place.map_or(next, |key| cursors::issue(&key).to_string().into())))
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

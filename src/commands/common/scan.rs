//! What the scan commands share: their options and the shape of their reply.

use std::ops::Range;

use super::{cursors, limits};
use crate::host::{Arg, Call, Error, KeyType, Outcome, OwnedString, Reply};
use crate::store::engine::{Cell, Key, Rows, Table};
use crate::store::value::{Value, parse_id};
use crate::store::{cursor, glob};

const DEFAULT_COUNT: usize = 10;
pub const INVALID_CURSOR: Error = Error::fixed("ERR invalid cursor");

/// Where a scan goes on from.
pub enum Cursor<'a> {
    Key(Key),
    /// Under a built-in name: the collection's name, and one of the [`cursors`].
    Number(Arg<'a>, u64),
}

/// Of `key cursor …`. Such a call is ours even if its key has been converted back, where the number would mean something else.
pub fn has_our_cursor(args: &[Arg]) -> bool {
    parse_id(args[1].bytes()).is_some_and(cursors::is_ours)
}

/// Of `key cursor …`. None if a built-in value has answered the call.
pub fn open_cursor<'a>(call: &mut Call, args: &[Arg<'a>]) -> Outcome<Option<Cursor<'a>>> {
    if call.builtin().is_none() {
        return Ok(Some(Cursor::Key(cursor::parse(args[1].bytes()).ok_or(INVALID_CURSOR)?)));
    }
    if has_our_cursor(args) && !matches!(call.keys.key_type(args[0]), KeyType::Module | KeyType::Missing) {
        let start = OwnedString::new(cursor::START);
        return call.fall_through(&[&[args[0], start.as_arg()], &args[2..]].concat()).map(|()| None);
    }
    Ok(Some(Cursor::Number(args[0], parse_id(args[1].bytes()).ok_or(INVALID_CURSOR)?)))
}

/// One step of a scan, gathering the elements of its reply.
pub struct Scan<'a> {
    pattern: Option<&'a [u8]>,
    pub count: usize,
    /// Whether the one option that takes no argument was given.
    pub has_flag: bool,
    elements: Rows,
}

impl<'a> Scan<'a> {
    /// `flag` is the command's option that takes no argument, if it has one.
    pub fn parse(mut options: &[Arg<'a>], flag: Option<&str>) -> Outcome<Self> {
        let mut scan =
            Scan { pattern: None, count: DEFAULT_COUNT, has_flag: false, elements: Rows::default() };
        loop {
            options = match options {
                [] => return Ok(scan),
                [option, count, rest @ ..] if option.is("COUNT") => {
                    count.integer()?;
                    scan.count = count.at_least(1, Error::SYNTAX)?;
                    rest
                }
                [option, pattern, rest @ ..] if option.is("MATCH") => {
                    scan.pattern = Some(pattern.bytes());
                    rest
                }
                [option, rest @ ..] if flag.is_some_and(|flag| option.is(flag)) => {
                    scan.has_flag = true;
                    rest
                }
                [option, ..] if option.is("NOVALUES") && flag != Some("WITHVALUES") => {
                    return Err(Error::fixed("ERR NOVALUES option can only be used in HSCAN"));
                }
                _ => return Err(Error::SYNTAX),
            };
        }
    }

    /// The ranks that this step covers, and the cursor after them. Programs count on getting a key whole if the server
    /// would keep it compact, which `is_compact` tells.
    pub fn step(
        &self,
        table: &Table,
        from: &Cursor,
        is_compact: impl FnOnce() -> bool,
    ) -> Outcome<(Range<usize>, Vec<u8>)> {
        let (ranks, next) = match *from {
            Cursor::Key(ref key) => cursor::step(table, key, self.count),
            Cursor::Number(name, number) => {
                let count = if number == 0 && is_compact() { usize::MAX } else { self.count };
                let (ranks, next) = cursor::step(table, &cursors::redeem(name.bytes(), table, number), count);
                let place = cursor::parse(&next).filter(|_| ranks.end < table.len());
                let number = place.map_or(0, |place| cursors::issue(name.bytes(), table, ranks.end, &place));
                (ranks, number.to_string().into())
            }
        };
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

//! Scan cursors.
//!
//! A cursor is the key to go on from, so the server keeps no state and no split or merge can move it.
//! A scan therefore returns each element that was there throughout exactly once; one added or
//! removed meanwhile is returned if it was there when the scan passed its place.
//!
//! The text is `0`, or `1` and three decimal digits per byte, for clients that parse it as a big integer.

use std::ops::Range;

use super::engine::{Key, Table, separator};
use super::value::parse_digits;

pub const START: &[u8] = b"0";

/// The lowest key that the scan has yet to pass.
pub fn parse(cursor: &[u8]) -> Option<Key> {
    match cursor {
        START => Some(Key::new()),
        [b'1', digits @ ..] if digits.len() % 3 == 0 => {
            digits.chunks(3).map(|byte| u8::try_from(parse_digits(byte)?).ok()).collect()
        }
        _ => None,
    }
}

/// The ranks of the next `count` rows (at least 1), and the cursor after them.
pub fn step(table: &Table, from: &[u8], count: usize) -> (Range<usize>, Vec<u8>) {
    let start = table.lower_bound(from);
    let end = start.saturating_add(count).min(table.len());
    if end == table.len() {
        return (start..end, START.to_vec());
    }
    let mut cursor = vec![b'1'];
    for byte in separator(&table.key_at(end - 1), &table.key_at(end)) {
        cursor.extend([byte / 100, byte / 10 % 10, byte % 10].map(|digit| b'0' + digit));
    }
    (start..end, cursor)
}

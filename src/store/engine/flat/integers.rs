//! A flat set of integers: all of one width, as in the server's intset, and so found by bisection.

use crate::store::bits::width_of;
use crate::store::engine::key::{is_integer_key, key_integer};

/// The bytes that this key needs, if it is an integer.
pub fn width_for(key: &[u8]) -> Option<usize> {
    let number = is_integer_key(key).then(|| key_integer(key))?;
    Some(width_of((number ^ number >> 63) as u64) as usize / 8 + 1)
}

pub fn read(bytes: &[u8], at: usize, width: usize) -> i64 {
    let word = match bytes[at..].first_chunk() {
        Some(word) => i64::from_le_bytes(*word),
        None => bytes[at..at + width].iter().rev().fold(0, |word, &byte| word << 8 | i64::from(byte)),
    };
    word << (64 - 8 * width) >> (64 - 8 * width)
}

pub fn search(bytes: &[u8], width: usize, wanted: i64) -> Result<usize, usize> {
    let (rows, mut below) = (bytes.len() / width, 0);
    let mut left = rows;
    while left > 0 {
        let half = left.div_ceil(2);
        below += half * usize::from(read(bytes, (below + half - 1) * width, width) < wanted);
        left -= half;
    }
    if below < rows && read(bytes, below * width, width) == wanted { Ok(below) } else { Err(below) }
}

//! Engine keys are byte strings in byte order. Shards and the directory both cut a key in three:
//!
//! ```text
//! | prefix, stored once | head: up to 8 bytes, compared as a number | tail |
//! ```

use std::cmp::Ordering;

use crate::store::bits;

/// An owned key; most need no allocation.
pub type Key = smallvec::SmallVec<[u8; 48]>;

pub const HEAD_BYTES: usize = 8;
/// The first byte of an integer's key. Integers sort before all other keys of a table that has both.
pub const INTEGER_TAG: u8 = 0;
pub const INTEGER_KEY_BYTES: usize = 1 + HEAD_BYTES;

/// The key that sorts as `number` does.
pub fn integer_key(number: i64) -> [u8; INTEGER_KEY_BYTES] {
    let mut key = [INTEGER_TAG; INTEGER_KEY_BYTES];
    key[1..].copy_from_slice(&(number ^ i64::MIN).to_be_bytes());
    key
}

pub fn key_integer(key: &[u8]) -> i64 {
    i64::from_be_bytes(bits::array(key, 1)) ^ i64::MIN
}

pub fn is_integer_key(key: &[u8]) -> bool {
    key.len() == INTEGER_KEY_BYTES && key[0] == INTEGER_TAG
}

pub fn common_prefix_len(left: &[u8], right: &[u8]) -> usize {
    left.iter().zip(right).take_while(|(left, right)| left == right).count()
}

/// The prefix length for sorted keys from `first` to `last`. It leaves the longest key a whole head,
/// so that neighbouring keys that come later still share it.
pub fn prefix_len(first: &[u8], last: &[u8], longest: usize) -> usize {
    common_prefix_len(first, last).min(longest.saturating_sub(HEAD_BYTES))
}

/// What follows `prefix` in `key`, or on which side of all keys with that prefix it lies.
pub fn strip_prefix<'a>(key: &'a [u8], prefix: &[u8]) -> Result<&'a [u8], Ordering> {
    // Prefixes are mostly a byte or two, for which a loop beats a call to memcmp.
    let shared = common_prefix_len(key, prefix);
    if shared == prefix.len() { Ok(&key[shared..]) } else { Err(key.get(shared).cmp(&prefix.get(shared))) }
}

/// The first `len` bytes of `suffix`, padded with zeros, as a big-endian number.
#[inline(always)]
pub fn head(suffix: &[u8], len: usize) -> u64 {
    let word = match suffix.first_chunk() {
        Some(bytes) => u64::from_be_bytes(*bytes),
        None => short_word(suffix),
    };
    word.checked_shr(64 - 8 * len as u32).unwrap_or(0)
}

/// Up to eight bytes, padded with zeros, as a big-endian number. Two loads that may overlap beat a loop.
fn short_word(bytes: &[u8]) -> u64 {
    let Some((first, last)) = bytes.first_chunk().zip(bytes.last_chunk()) else {
        return bytes.iter().zip([56, 48, 40]).map(|(&byte, at)| u64::from(byte) << at).sum();
    };
    u64::from(u32::from_be_bytes(*first)) << 32
        | u64::from(u32::from_be_bytes(*last)) << (64 - 8 * bytes.len())
}

pub fn tail(suffix: &[u8], head_len: usize) -> &[u8] {
    suffix.get(head_len..).unwrap_or_default()
}

/// The shortest key that is above `below` and not above `above`; empty between two empty keys.
pub fn separator<'a>(below: &[u8], above: &'a [u8]) -> &'a [u8] {
    &above[..above.len().min(common_prefix_len(below, above) + 1)]
}

/// `left > right`, without a call for two integers' keys.
pub fn is_above(left: &[u8], right: &[u8]) -> bool {
    match is_integer_key(left) && is_integer_key(right) {
        true => key_integer(left) > key_integer(right),
        false => left > right,
    }
}

//! Turns a field or member into an engine key, and back, byte for byte.
//!
//! ```text
//! 1101000060       INTEGER  the i64, big-endian with its sign bit flipped
//! s:<uuid>         UUID     stem length, stem, 16 bytes
//! sha:<hex>        HEX      stem length, stem, a byte per two digits
//! user:0123:name   DIGITS   stem length, ending length, stem, ending, digit count, the number
//! anything else    TEXT     the bytes
//! ```
//!
//! What varies least comes first, so a shard stores it once as its common prefix.

use std::ops::Range;

use super::engine::{Cell, INTEGER_TAG, Key, Table, integer_key, key_integer};
use super::value::{MAX_DIGITS, Value, parse_digits};

const UUID_LOWER: u8 = 1;
const UUID_UPPER: u8 = 2;
const HEX_LOWER: u8 = 3;
const HEX_UPPER: u8 = 4;
const DIGITS: u8 = 5;
const TEXT: u8 = 6;

const UUID_LEN: usize = 36;
const UUID_GROUP_BYTES: [usize; 5] = [4, 2, 2, 2, 6];
const MIN_HEX_LEN: usize = 16;
/// Longer fields stay text, so that every length in a key fits in a byte.
const MAX_STRUCTURED_LEN: usize = 255;

const LOWER_ALPHABET: &[u8; 16] = b"0123456789abcdef";
const UPPER_ALPHABET: &[u8; 16] = b"0123456789ABCDEF";
const NOT_LOWER: u8 = 0x10;
const NOT_UPPER: u8 = 0x20;
const NOT_HEX: u8 = NOT_LOWER | NOT_UPPER;

/// For each byte, its value as a hex digit and the alphabets that it is missing from.
const NIBBLES: [u8; 256] = {
    let mut table = [NOT_HEX; 256];
    let mut nibble = 0;
    while nibble < 16 {
        let letter = (nibble >= 10) as u8;
        table[LOWER_ALPHABET[nibble] as usize] = nibble as u8 | (letter * NOT_UPPER);
        table[UPPER_ALPHABET[nibble] as usize] = nibble as u8 | (letter * NOT_LOWER);
        nibble += 1;
    }
    table
};

/// Calls `use_key` with the key of `field`.
#[inline]
pub fn with_key<R>(field: Value, use_key: impl FnOnce(&[u8]) -> R) -> R {
    let (integer, mut text);
    use_key(match field {
        Value::Number(number) => {
            integer = integer_key(number);
            &integer
        }
        Value::Text(bytes) => {
            text = Key::new();
            encode_text(bytes, &mut text);
            &text
        }
    })
}

fn encode_text(field: &[u8], key: &mut Key) {
    let structured = field.len() <= MAX_STRUCTURED_LEN
        && (encode_uuid(field, key) || encode_hex(field, key) || encode_digits(field, key));
    if !structured {
        key.push(TEXT);
        key.extend_from_slice(field);
    }
}

/// Packs digit pairs into `packed` and returns the alphabets that they are missing from.
#[inline(always)]
fn pack_hex(digits: &[u8], packed: &mut [u8]) -> u8 {
    let mut missing = 0;
    for (byte, &[high, low]) in packed.iter_mut().zip(digits.as_chunks().0) {
        let (high, low) = (NIBBLES[usize::from(high)], NIBBLES[usize::from(low)]);
        missing |= high | low;
        *byte = high << 4 | low & 0xf;
    }
    missing & NOT_HEX
}

fn push_binary(key: &mut Key, tag: u8, stem: &[u8], packed: &[u8]) {
    key.extend_from_slice(&[tag, stem.len() as u8]);
    key.extend_from_slice(stem);
    key.extend_from_slice(packed);
}

fn encode_uuid(field: &[u8], key: &mut Key) -> bool {
    let Some((stem, uuid)) = field.split_last_chunk::<UUID_LEN>() else { return false };
    if [uuid[8], uuid[13], uuid[18], uuid[23]] != [b'-'; 4] {
        return false;
    }
    let mut packed = [0; 16];
    let (mut missing, mut done) = (0, 0);
    for (dashes, len) in UUID_GROUP_BYTES.into_iter().enumerate() {
        missing |= pack_hex(&uuid[2 * done + dashes..], &mut packed[done..done + len]);
        done += len;
    }
    if missing != NOT_HEX {
        push_binary(key, if missing == NOT_LOWER { UUID_UPPER } else { UUID_LOWER }, stem, &packed);
    }
    missing != NOT_HEX
}

fn encode_hex(field: &[u8], key: &mut Key) -> bool {
    if field.len() < MIN_HEX_LEN {
        return false;
    }
    let mut seen = 0;
    let one_case = |byte: &&u8| {
        seen |= NIBBLES[usize::from(**byte)];
        seen & NOT_HEX != NOT_HEX
    };
    let len = field.iter().rev().take_while(one_case).count() & !1;
    let (stem, digits) = field.split_at(field.len() - len);
    if len < MIN_HEX_LEN || parse_digits(digits).is_some() {
        return false;
    }
    let mut packed = [0; MAX_STRUCTURED_LEN / 2];
    let missing = pack_hex(digits, &mut packed);
    push_binary(key, if missing == NOT_LOWER { HEX_UPPER } else { HEX_LOWER }, stem, &packed[..len / 2]);
    true
}

/// Bytes that hold any number of `digits` decimal digits (log2(10) is just under 3.33).
const fn number_bytes(digits: usize) -> usize {
    (digits * 333).div_ceil(800)
}

fn encode_digits(field: &[u8], key: &mut Key) -> bool {
    // The longest run is the likeliest to be the id.
    let (mut end, mut len, mut run) = (0, 0, 0);
    for (at, byte) in field.iter().enumerate() {
        run = if byte.is_ascii_digit() { run + 1 } else { 0 };
        if run >= len.max(1) {
            (end, len) = (at + 1, run);
        }
    }
    let len = len.min(MAX_DIGITS);
    let Some(number) = parse_digits(&field[end - len..end]).filter(|_| len > 0) else { return false };
    let (stem, ending) = (&field[..end - len], &field[end..]);
    key.extend_from_slice(&[DIGITS, stem.len() as u8, ending.len() as u8]);
    key.extend_from_slice(stem);
    key.extend_from_slice(ending);
    key.push(len as u8);
    key.extend_from_slice(&number.to_be_bytes()[8 - number_bytes(len)..]);
    true
}

/// The field that `key` was made from; `scratch` holds its bytes if they have to be rebuilt.
#[inline]
pub fn decode<'a>(key: &'a [u8], scratch: &'a mut Vec<u8>) -> Value<'a> {
    match key[0] {
        INTEGER_TAG => Value::Number(key_integer(key)),
        TEXT => Value::Text(&key[1..]),
        _ => {
            scratch.clear();
            decode_structured(key, scratch);
            Value::Text(scratch)
        }
    }
}

fn decode_structured(key: &[u8], field: &mut Vec<u8>) {
    let (tag, stem_len) = (key[0], usize::from(key[1]));
    if tag == DIGITS {
        let (stem, rest) = key[3..].split_at(stem_len);
        let (ending, rest) = rest.split_at(usize::from(key[2]));
        let number = rest[1..].iter().fold(0u64, |number, &byte| number << 8 | u64::from(byte));
        let mut buffer = itoa::Buffer::new();
        let digits = buffer.format(number).as_bytes();
        field.extend_from_slice(stem);
        field.resize(stem_len + usize::from(rest[0]) - digits.len(), b'0');
        field.extend_from_slice(digits);
        field.extend_from_slice(ending);
        return;
    }
    let (stem, packed) = key[2..].split_at(stem_len);
    let alphabet = if matches!(tag, UUID_UPPER | HEX_UPPER) { UPPER_ALPHABET } else { LOWER_ALPHABET };
    field.extend_from_slice(stem);
    for (at, &byte) in packed.iter().enumerate() {
        if matches!(tag, UUID_LOWER | UUID_UPPER) && matches!(at, 4 | 6 | 8 | 10) {
            field.push(b'-');
        }
        field.extend_from_slice(&[alphabet[usize::from(byte >> 4)], alphabet[usize::from(byte & 0xf)]]);
    }
}

/// Visits the rows at these ranks of a table whose keys are fields.
pub fn for_each(table: &Table, ranks: Range<usize>, mut visit: impl FnMut(Value, Cell)) {
    let mut scratch = Vec::new();
    table.for_each(ranks, |key, cell| visit(decode(key, &mut scratch), cell));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::samples::any_field;

    #[test]
    fn every_field_comes_back_as_written() {
        let mut rng = fastrand::Rng::with_seed(4);
        let mut tags = std::collections::BTreeSet::new();
        for _ in 0..100_000 {
            let mut field = any_field(&mut rng);
            if rng.bool() && !field.is_empty() {
                let at = rng.usize(..field.len());
                field[at] = b"-0aFg\xff"[rng.usize(..6)];
            }
            with_key(Value::parse(&field), |key| {
                tags.insert(key[0]);
                assert_eq!(decode(key, &mut Vec::new()), Value::parse(&field));
            });
        }
        assert_eq!(tags.len(), usize::from(TEXT) + 1);
    }
}

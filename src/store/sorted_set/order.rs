//! Keys whose byte order is a sorted set's order: by score, then by the member's bytes.
//!
//! ```text
//! | class | 2 × floor(score) + has a fraction | the fraction, if it has one | member |
//! ```
//!
//! The class gives the sign and the length of the number, so small integer scores make short, dense keys.
//! Scores from 2^53 up have a class of their own, followed by the double. A fraction is up to three pairs of
//! decimals, each with a bit that tells whether more follows, and then the number of doubles that it lies above those.
//! A member's leading digits take half a byte each; a marker then tells on which side of the digits the rest sorts.

use std::ops::Range;

use crate::store::bits::{array, width_of};
use crate::store::engine::{Key, head};
use crate::store::text::Scratch;

/// Below this, every integer is a double.
pub const EXACT_INTEGERS: f64 = (1u64 << 53) as f64;

const HUGE_NEGATIVE: u8 = 0;
/// Plus the number's length from here up, and minus it from one below.
const ZERO_CLASS: u8 = 0x80;
const HUGE_POSITIVE: u8 = 0xff;

const PADDING: u8 = 0;
const REST_BELOW_DIGITS: u8 = 1;
const DIGIT_ZERO: u8 = 2;
const REST_ABOVE_DIGITS: u8 = DIGIT_ZERO + 10;

/// A member that starts with one of the next bytes after the digits has it in the marker's own byte.
const FIRST_FOLDED: u8 = b'9' + 1;
const FOLDED: Range<u8> = REST_ABOVE_DIGITS << 4..0xff;

const UNITS: [f64; 3] = [1e2, 1e4, 1e6];

fn ordered_bits(score: f64) -> u64 {
    if score < 0.0 { !score.to_bits() } else { score.to_bits() | 1 << 63 }
}

fn from_ordered_bits(bits: u64) -> f64 {
    f64::from_bits(if bits >> 63 == 1 { bits << 1 >> 1 } else { !bits })
}

/// The units of the pairs of decimals that a double can still tell apart above this integer.
fn units_above(floor: i64) -> impl Iterator<Item = f64> {
    UNITS.into_iter().take_while(move |unit| (floor.abs() + 1) as f64 * unit < EXACT_INTEGERS / 2.0)
}

/// The bits of `count` units, and the bytes that it takes to count the doubles up to one unit more.
fn step_above(count: i64, unit: f64) -> (u64, usize) {
    let [low, high] = [count, count + 1].map(|count| ordered_bits(count as f64 / unit));
    (low, width_of(high - low).div_ceil(8) as usize)
}

fn push_fraction(key: &mut Key, score: f64, floor: i64) {
    let (mut count, mut last_unit) = (floor, 1.0);
    for unit in units_above(floor) {
        // The most units that do not exceed the score; the product is at most one off.
        let near = (score * unit).floor() as i64;
        let units = (near - 1..=near + 1).rfind(|&units| units as f64 / unit <= score).unwrap_or(near);
        let has_more = units as f64 / unit != score;
        key.push(((units - 100 * count) as u8) << 1 | u8::from(has_more));
        if !has_more {
            return;
        }
        (count, last_unit) = (units, unit);
    }
    let (low, len) = step_above(count, last_unit);
    key.extend_from_slice(&(ordered_bits(score) - low).to_be_bytes()[8 - len..]);
}

fn take_fraction(rest: &mut &[u8], floor: i64) -> f64 {
    let (mut count, mut last_unit) = (floor, 1.0);
    for unit in units_above(floor) {
        let byte = rest.split_off_first().copied().unwrap_or(0);
        (count, last_unit) = (100 * count + i64::from(byte >> 1), unit);
        if byte & 1 == 0 {
            return count as f64 / unit;
        }
    }
    let (low, len) = step_above(count, last_unit);
    let bytes = rest.split_off(..len).unwrap_or_default();
    from_ordered_bits(low + bytes.iter().fold(0, |offset, &byte| offset << 8 | u64::from(byte)))
}

/// The key of a member with a score that is not NaN. Both zeros give the same.
pub fn encode(score: f64, member: &[u8]) -> Key {
    let mut key = Key::new();
    if score.abs() >= EXACT_INTEGERS {
        key.push(if score < 0.0 { HUGE_NEGATIVE } else { HUGE_POSITIVE });
        key.extend_from_slice(&ordered_bits(score).to_be_bytes());
    } else {
        let has_fraction = score.floor() != score;
        let number = (score.floor() as i64) << 1 | i64::from(has_fraction);
        let len = width_of((number ^ number >> 63) as u64).div_ceil(8).max(1) as u8;
        key.push(if number < 0 { ZERO_CLASS - 1 - len } else { ZERO_CLASS + len });
        key.extend(number.to_be_bytes().into_iter().skip(8 - usize::from(len)));
        if has_fraction {
            push_fraction(&mut key, score, number >> 1);
        }
    }
    if let [first @ FIRST_FOLDED..=u8::MAX, rest @ ..] = member {
        let folded = (first - FIRST_FOLDED).saturating_add(FOLDED.start);
        key.push(folded);
        key.extend_from_slice(if FOLDED.contains(&folded) { rest } else { member });
        return key;
    }
    let (digits, rest) = member.split_at(member.iter().take_while(|byte| byte.is_ascii_digit()).count());
    let marker = rest.first().map(|&byte| if byte < b'0' { REST_BELOW_DIGITS } else { REST_ABOVE_DIGITS });
    let mut nibbles = digits.iter().map(|digit| digit - b'0' + DIGIT_ZERO).chain(marker);
    while let Some(high) = nibbles.next() {
        key.push(high << 4 | nibbles.next().unwrap_or(PADDING));
    }
    key.extend_from_slice(rest);
    key
}

/// The eight characters that these nibbles would be as digits, and how many of them, from the first, are digits.
fn spell(nibbles: [u8; 4]) -> ([u8; 8], usize) {
    const EACH_BYTE: u64 = u64::MAX / 0xff;
    let word = u64::from(u32::from_le_bytes(nibbles));
    let word = (word | word << 16) & 0x0000_ffff_0000_ffff;
    let word = (word | word << 8) & 0x00ff_00ff_00ff_00ff;
    let word = (word >> 4 | word << 8) & (0xf * EACH_BYTE);
    // Adding what a nibble lacks of sixteen carries into the byte's fifth bit.
    let reaches = |nibble: u8| word + u64::from(16 - nibble) * EACH_BYTE;
    let others = (!reaches(DIGIT_ZERO) | reaches(REST_ABOVE_DIGITS)) & (0x10 * EACH_BYTE);
    ((word + u64::from(b'0' - DIGIT_ZERO) * EACH_BYTE).to_le_bytes(), others.trailing_zeros() as usize / 8)
}

/// Writes the member at `at` in `members`, which grows if it has to. Returns the score and the member's end.
#[inline(always)]
pub fn decode(key: &[u8], members: &mut Scratch, mut at: usize) -> (f64, usize) {
    let (score, mut rest) = match (key[0], &key[1..]) {
        (HUGE_NEGATIVE | HUGE_POSITIVE, rest) => {
            (from_ordered_bits(u64::from_be_bytes(array(rest, 0))), &rest[8..])
        }
        (class, rest) => {
            let (len, sign) =
                if class < ZERO_CLASS { (ZERO_CLASS - 1 - class, u64::MAX) } else { (class - ZERO_CLASS, 0) };
            let len = usize::from(len);
            let number = (sign << (8 * len - 1) << 1 | head(rest, len)) as i64;
            let mut rest = &rest[len..];
            (if number & 1 == 1 { take_fraction(&mut rest, number >> 1) } else { (number >> 1) as f64 }, rest)
        }
    };
    // Digits are written eight at a time.
    if members.len() < at + 2 * rest.len() + 8 {
        members.resize(at + 2 * rest.len() + 8, 0);
    }
    let members = members.as_mut_slice();
    if let Some(byte) = rest.first().filter(|byte| FOLDED.contains(byte)) {
        (members[at], at) = (byte - FOLDED.start + FIRST_FOLDED, at + 1);
    }
    while !rest.is_empty() {
        let (text, digits) =
            spell(rest.first_chunk().copied().unwrap_or_else(|| (head(rest, 4) as u32).to_be_bytes()));
        members[at..at + text.len()].copy_from_slice(&text);
        // The nibble that ends the digits takes the rest of its byte along.
        (at, rest) = (at + digits, &rest[(digits / 2 + 1).min(4).min(rest.len())..]);
        if digits < text.len() {
            break;
        }
    }
    if !rest.is_empty() {
        members[at..at + rest.len()].copy_from_slice(rest);
    }
    (score, at + rest.len())
}

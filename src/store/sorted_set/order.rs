//! Keys whose byte order is a sorted set's order: by score, then by the member's bytes.
//!
//! ```text
//! | class | 2 × floor(score) + has a fraction | the whole double, if it has one | member |
//! ```
//!
//! The class gives the sign and the length of the number, so small integer scores make short, dense keys.
//! Scores from 2^53 up have a class of their own, followed by the double. A member's leading digits take
//! half a byte each; a marker then tells on which side of the digits the rest sorts.

use crate::store::bits::{array, width_of};
use crate::store::engine::Key;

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

fn ordered_bits(score: f64) -> [u8; 8] {
    (if score < 0.0 { !score.to_bits() } else { score.to_bits() | 1 << 63 }).to_be_bytes()
}

fn from_ordered_bits(bytes: &[u8]) -> f64 {
    let bits = u64::from_be_bytes(array(bytes, 0));
    f64::from_bits(if bits >> 63 == 1 { bits << 1 >> 1 } else { !bits })
}

/// The key of a member with a score that is not NaN. Both zeros give the same.
#[inline]
pub fn encode(score: f64, member: &[u8]) -> Key {
    let mut key = Key::new();
    if score.abs() >= EXACT_INTEGERS {
        key.push(if score < 0.0 { HUGE_NEGATIVE } else { HUGE_POSITIVE });
        key.extend_from_slice(&ordered_bits(score));
    } else {
        let has_fraction = score.floor() != score;
        let number = (score.floor() as i64) << 1 | i64::from(has_fraction);
        let len = width_of((number ^ number >> 63) as u64).div_ceil(8).max(1) as u8;
        key.push(if number < 0 { ZERO_CLASS - 1 - len } else { ZERO_CLASS + len });
        key.extend(number.to_be_bytes().into_iter().skip(8 - usize::from(len)));
        if has_fraction {
            key.extend_from_slice(&ordered_bits(score));
        }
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

/// Returns the score, and puts the member in `member`.
pub fn decode(key: &[u8], member: &mut Vec<u8>) -> f64 {
    let (score, mut rest) = match (key[0], &key[1..]) {
        (HUGE_NEGATIVE | HUGE_POSITIVE, rest) => (from_ordered_bits(rest), &rest[8..]),
        (class, rest) => {
            let (len, sign) =
                if class < ZERO_CLASS { (ZERO_CLASS - 1 - class, -1) } else { (class - ZERO_CLASS, 0) };
            let (number, rest) = rest.split_at(len.into());
            let number = number.iter().fold(sign, |number: i64, &byte| number << 8 | i64::from(byte));
            if number & 1 == 1 { (from_ordered_bits(rest), &rest[8..]) } else { ((number >> 1) as f64, rest) }
        }
    };
    member.clear();
    'digits: while let Some(&byte) = rest.split_off_first() {
        for nibble in [byte >> 4, byte & 0xf] {
            if !(DIGIT_ZERO..REST_ABOVE_DIGITS).contains(&nibble) {
                break 'digits;
            }
            member.push(nibble - DIGIT_ZERO + b'0');
        }
    }
    member.extend_from_slice(rest);
    score
}

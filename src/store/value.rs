//! A byte string, held as a number when it is one in canonical decimal.

use super::bits::{EACH_BYTE, array};

/// What a row stores beside its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value<'a> {
    Number(i64),
    Text(&'a [u8]),
}

impl<'a> Value<'a> {
    /// The value of rows that have none; it takes no bits.
    pub const NONE: Value<'static> = Value::Number(0);

    pub fn parse(bytes: &'a [u8]) -> Self {
        parse_canonical(bytes).map_or(Value::Text(bytes), Value::Number)
    }

    /// The same bytes, as a number if they are one. Stored text is not trusted to be in this form.
    pub fn canonical(self) -> Self {
        match self {
            Value::Number(_) => self,
            Value::Text(bytes) => Value::parse(bytes),
        }
    }

    /// Calls `use_bytes` with the bytes that the user wrote.
    pub fn with_bytes<R>(self, use_bytes: impl FnOnce(&[u8]) -> R) -> R {
        match self {
            Value::Number(number) => use_bytes(itoa::Buffer::new().format(number).as_bytes()),
            Value::Text(bytes) => use_bytes(bytes),
        }
    }

    pub fn printed_len(self) -> usize {
        self.with_bytes(<[u8]>::len)
    }

    pub fn to_vec(self) -> Vec<u8> {
        self.with_bytes(<[u8]>::to_vec)
    }

    /// The text, or nothing for a number.
    pub fn text(self) -> &'a [u8] {
        match self {
            Value::Number(_) => &[],
            Value::Text(bytes) => bytes,
        }
    }
}

/// The `i64` that prints as exactly these bytes, so not `007`, `+7` or `-0`.
pub fn parse_canonical(bytes: &[u8]) -> Option<i64> {
    match bytes {
        [b'0'] => Some(0),
        [b'1'..=b'9', ..] => i64::try_from(parse_digits(bytes)?).ok(),
        [b'-', b'1'..=b'9', ..] => 0i64.checked_sub_unsigned(parse_digits(&bytes[1..])?),
        _ => None,
    }
}

/// The longest run of digits that always fits in a `u64`.
pub const MAX_DIGITS: usize = 19;

/// The number that up to [`MAX_DIGITS`] ASCII digits spell.
pub fn parse_digits(digits: &[u8]) -> Option<u64> {
    if digits.len() > MAX_DIGITS {
        return None;
    }
    let (first, octets) = digits.as_rchunks::<8>();
    let mut number = if first.is_empty() { 0 } else { parse_eight_digits(after_zeros(digits, first.len()))? };
    for octet in octets {
        number = number * 100_000_000 + parse_eight_digits(u64::from_le_bytes(*octet))?;
    }
    Some(number)
}

/// The first `len` bytes, from 1 to 7, after the zeros that make them eight digits. Loads that may overlap beat a
/// loop, whose end would be mispredicted.
fn after_zeros(digits: &[u8], len: usize) -> u64 {
    let start = match digits.first_chunk() {
        Some(first) if len <= 4 => u32::from_le_bytes(*first).into(),
        Some(first) => {
            let last = u32::from_le_bytes(array(digits, len - 4));
            u64::from(u32::from_le_bytes(*first)) | u64::from(last) << (8 * (len - 4))
        }
        None => {
            [0, len / 2, len - 1].into_iter().fold(0, |word, at| word | u64::from(digits[at]) << (8 * at))
        }
    };
    start << (64 - 8 * len) | (u64::from(b'0') * EACH_BYTE) >> (8 * len)
}

/// Combines neighbouring digits in pairs, then fours, then eights, all inside one word.
fn parse_eight_digits(word: u64) -> Option<u64> {
    let digits = word ^ (0x30 * EACH_BYTE);
    if (digits | digits.wrapping_add(6 * EACH_BYTE)) & (0xf0 * EACH_BYTE) != 0 {
        return None;
    }
    let pairs = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    Some((fours * 10_000 + (fours >> 32)) & 0xffff_ffff)
}

/// Any run of ASCII digits that fits in a `u64`, leading zeros allowed.
pub fn parse_id(bytes: &[u8]) -> Option<u64> {
    if (1..=MAX_DIGITS).contains(&bytes.len()) { parse_digits(bytes) } else { parse_long_id(bytes) }
}

#[cold]
fn parse_long_id(bytes: &[u8]) -> Option<u64> {
    let (&last, leading) = bytes.split_last()?;
    let zeros = leading.iter().take_while(|&&byte| byte == b'0').count();
    parse_digits(&leading[zeros..])?.checked_mul(10)?.checked_add(parse_digits(&[last])?)
}

/// A decimal number or an infinity, and not NaN.
pub fn parse_real(text: &[u8]) -> Option<f64> {
    str::from_utf8(text).ok()?.parse().ok().filter(|number: &f64| !number.is_nan())
}

/// Maps small numbers of either sign to small unsigned ones.
pub const fn zigzag(number: i64) -> u64 {
    (number << 1 ^ number >> 63) as u64
}

pub const fn unzigzag(code: u64) -> i64 {
    (code >> 1) as i64 ^ -((code & 1) as i64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parsing_agrees_with_the_standard_library() {
        let mut rng = fastrand::Rng::with_seed(3);
        let edges = ["9223372036854775807", "9223372036854775808", "-9223372036854775808"];
        let more = ["-9223372036854775809", "18446744073709551615", "18446744073709551616", "-0", "+7", ""];
        let random = (0..50_000).map(|_| {
            let alphabet: &[u8] = if rng.bool() { b"0123456789" } else { b"0011223344556677889999-/:p" };
            (0..rng.usize(0..23)).map(|_| char::from(alphabet[rng.usize(..alphabet.len())])).collect()
        });
        for text in edges.into_iter().chain(more).map(String::from).chain(random) {
            let canonical = text.parse::<i64>().ok().filter(|number| number.to_string() == text);
            assert_eq!(parse_canonical(text.as_bytes()), canonical, "{text}");
            let id = text.parse::<u64>().ok().filter(|_| !text.starts_with('+'));
            assert_eq!(parse_id(text.as_bytes()), id, "{text}");
        }
    }
}

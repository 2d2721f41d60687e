//! The types of a record's fields, and how their values map to codes.

use std::fmt;

use super::Problem;
use crate::store::bits::mask;
use crate::store::value::{parse_canonical, parse_id, parse_real};

const MAX_ENUM_BITS: u32 = 24;
const MAX_TEXT_BYTES: u32 = 4096;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Integer(Integer),
    Enum { bits: u32 },
    Real(Real),
    Text { bytes: u32 },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Integer {
    pub bits: u32,
    pub signed: bool,
}

/// Code 0 is nil, code 1 is `min`, and the highest code is `max`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Real {
    pub bits: u32,
    min: f64,
    max: f64,
}

/// Any decimal integer from −2^63 to 2^64 − 1.
pub fn parse_integer(text: &[u8]) -> Option<i128> {
    parse_id(text).map(i128::from).or_else(|| parse_canonical(text).map(i128::from))
}

impl Integer {
    pub fn min(self) -> i128 {
        if self.signed { -1 << (self.bits - 1) } else { 0 }
    }

    pub fn max(self) -> i128 {
        self.min() + i128::from(mask(self.bits))
    }

    /// The code of a value that fits.
    pub fn code(self, value: i128) -> Option<u64> {
        (self.min()..=self.max()).contains(&value).then(|| self.wrapped(value))
    }

    pub fn wrapped(self, value: i128) -> u64 {
        value as u64 & mask(self.bits)
    }

    /// A code with this bit flipped is its value's distance from `min`, and so sorts as the value does.
    pub fn sign_bit(self) -> u64 {
        u64::from(self.signed) << (self.bits - 1)
    }

    pub fn value(self, code: u64) -> i128 {
        self.min() + i128::from(code ^ self.sign_bit())
    }
}

impl Real {
    fn steps(self) -> u64 {
        mask(self.bits) - 1
    }

    /// The code of the nearest step, or as an error whether the value lies above the range.
    pub fn code(self, value: f64) -> Result<u64, bool> {
        if !(self.min..=self.max).contains(&value) {
            return Err(value > self.max);
        }
        let step = ((value - self.min) / (self.max - self.min) * self.steps() as f64).round();
        Ok(1 + (step as u64).min(self.steps()))
    }

    /// The sum of `count` values whose codes, none of them 0, add up to `codes`.
    pub fn sum(self, count: u64, codes: u128) -> f64 {
        // Weighing the two ends makes both of them exact.
        let upper_weight = (codes - u128::from(count)) as f64 / self.steps() as f64;
        self.min * (count as f64 - upper_weight) + self.max * upper_weight
    }

    pub fn value(self, code: u64) -> Option<f64> {
        (code > 0).then(|| self.sum(1, code.into()).clamp(self.min, self.max))
    }
}

impl Kind {
    pub fn parse(text: &[u8]) -> Result<Kind, Problem> {
        let parsed =
            str::from_utf8(text).ok().and_then(|text| Kind::parse_lowercase(&text.to_ascii_lowercase()));
        parsed.ok_or_else(|| {
            Problem::about(
                "unknown type",
                text,
                "; use u1-u64, i2-i64, enum1-enum24, real<2-64>:<min>:<max> or text1-text4096",
            )
        })
    }

    fn parse_lowercase(text: &str) -> Option<Kind> {
        let (name, rest) = text.split_at(text.find(|letter: char| letter.is_ascii_digit())?);
        let parts: Vec<&str> = rest.splitn(4, ':').collect();
        let size = u32::try_from(parse_canonical(parts[0].as_bytes())?).ok()?;
        Some(match (name, size, &parts[1..]) {
            ("u", 1..=64, []) | ("i", 2..=64, []) => {
                Kind::Integer(Integer { bits: size, signed: name == "i" })
            }
            ("enum", 1..=MAX_ENUM_BITS, []) => Kind::Enum { bits: size },
            ("text", 1..=MAX_TEXT_BYTES, []) => Kind::Text { bytes: size },
            ("real", 2..=64, [min, max]) => {
                let (min, max) = (parse_real(min.as_bytes())?, parse_real(max.as_bytes())?);
                (min < max && (max - min).is_finite()).then_some(Kind::Real(Real { bits: size, min, max }))?
            }
            _ => return None,
        })
    }

    pub fn bits(self) -> u32 {
        match self {
            Kind::Integer(Integer { bits, .. }) | Kind::Enum { bits } | Kind::Real(Real { bits, .. }) => bits,
            Kind::Text { bytes } => 8 * bytes,
        }
    }
}

/// What [`Kind::parse`] reads back exactly.
impl fmt::Display for Kind {
    fn fmt(&self, output: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Kind::Integer(Integer { bits, signed }) => {
                write!(output, "{}{bits}", if *signed { 'i' } else { 'u' })
            }
            Kind::Enum { bits } => write!(output, "enum{bits}"),
            Kind::Real(Real { bits, min, max }) => write!(output, "real{bits}:{min}:{max}"),
            Kind::Text { bytes } => write!(output, "text{bytes}"),
        }
    }
}

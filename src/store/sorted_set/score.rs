//! A score as a row's value: an integer as it is, a short decimal as its digits, and any other as its 8 bytes.
//! The row's coding is the number of decimals.

use super::order::EXACT_INTEGERS;
use crate::store::engine::{CodedCell, Coding, NEVER, PLAIN};
use crate::store::forms::POWERS_OF_TEN;
use crate::store::value::Value;

const MAX_SCALE: Coding = 8;
/// Prices are so common that `1.5` is taken for one of them.
const LEAST_SCALE: Coding = 2;

/// The digits of a score with so many decimals, if they give it back exactly.
fn digits(score: f64, scale: Coding) -> Option<i64> {
    let unit = POWERS_OF_TEN[usize::from(scale)] as f64;
    let digits = (score * unit).round_ties_even();
    (digits.abs() < EXACT_INTEGERS && (digits as i64 as f64 / unit).to_bits() == score.to_bits())
        .then_some(digits as i64)
}

/// The number of decimals that most of a set's scores need. A shard packs best when all its rows have the same.
#[derive(Clone, Copy, Default)]
pub struct Scale {
    decimals: Coding,
    /// It rises with each score that needs more, and sinks slowly with each that does not.
    pressure: u8,
}

impl Scale {
    pub fn keep<'a>(&mut self, score: f64, bytes: &'a mut [u8; 8]) -> CodedCell<'a> {
        let number = |scale| Some((digits(score, scale)?, scale));
        let found = number(self.decimals);
        if found.is_some() {
            self.pressure = self.pressure.saturating_sub(1);
        }
        let found = found.or_else(|| {
            let found = (LEAST_SCALE.max(self.decimals + 1)..=MAX_SCALE)
                .find_map(number)
                .or_else(|| number(PLAIN))?;
            self.pressure += 16;
            if self.pressure > 48 {
                *self = Scale { decimals: found.1, pressure: 0 };
            }
            Some(found)
        });
        *bytes = score.to_le_bytes();
        let (value, coding) =
            found.map_or((Value::Text(bytes), PLAIN), |(digits, scale)| (Value::Number(digits), scale));
        CodedCell { value, coding, deadline: NEVER }
    }
}

/// NaN for what is no score.
pub fn score_of(coded: CodedCell) -> f64 {
    match coded.value {
        Value::Number(integer) if coded.coding == PLAIN => integer as f64,
        Value::Number(digits) => digits as f64 / POWERS_OF_TEN[usize::from(coded.coding)] as f64,
        Value::Text(bytes) => bytes.try_into().map_or(f64::NAN, f64::from_le_bytes),
    }
}

/// Calls `use_value` with a score as it is stored: as a number if it is an integer, else as its 8 bytes.
pub fn with_stored<R>(score: f64, use_value: impl FnOnce(Value) -> R) -> R {
    let bytes = score.to_le_bytes();
    use_value(digits(score, PLAIN).map_or(Value::Text(&bytes), Value::Number))
}

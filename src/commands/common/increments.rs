//! The arithmetic and the errors of `HINCRBY` and `HINCRBYFLOAT`.

use crate::host::{Arg, Error, LongDouble, Outcome};
use crate::store::text::Scratch;
use crate::store::value::Value;

pub fn add_integer(old: Value, increment: i64) -> Outcome<i64> {
    let Value::Number(old) = old else { return Err(Error::fixed("ERR hash value is not an integer")) };
    old.checked_add(increment).ok_or(Error::fixed("ERR increment or decrement would overflow"))
}

pub fn parse_float(increment: Arg) -> Outcome<LongDouble> {
    let increment = LongDouble::parse(increment.bytes()).ok_or(Error::NOT_A_FLOAT)?;
    if increment.is_finite() { Ok(increment) } else { Err(Error::fixed("ERR value is NaN or Infinity")) }
}

/// The sum's text.
pub fn add_float(old: Value, increment: LongDouble) -> Outcome<Scratch> {
    let old = old.with_bytes(LongDouble::parse).ok_or(Error::fixed("ERR hash value is not a float"))?;
    old.sum_as_text(increment).ok_or(Error::fixed("ERR increment would produce NaN or Infinity"))
}

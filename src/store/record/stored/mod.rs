//! The stored form of records, as docs/format.md describes it: a `preamble`, and then batches.
//!
//! ```text
//! | ids and deadlines | first common field | second | … | the other fields, by position and name |
//! ```
//!
//! `saving` writes that and `batches` reads it; `tagged` reads version 1. Both readers feed an `assembly`.

mod assembly;
mod batches;
mod preamble;
mod saving;
mod tagged;
#[cfg(test)]
mod tests;

pub use self::saving::save;
use super::{MAX_DEADLINE, Records};
use crate::store::engine::{Deadline, NEVER};
use crate::store::format::{ChunkSource, Corrupt};
use crate::store::forms::Decimal;
use crate::store::value::Value;

/// A payload of version 1 starts with its number of rows, which is never this.
const BATCHES_MARK: u8 = 0;

/// The form of a common field's value, unless it is a decimal.
const ABSENT: i64 = -1;
const AS_WRITTEN: i64 = 0;
const MAX_SCALE: i64 = 18;

fn form_of(Decimal { scale, min_scale }: Decimal) -> i64 {
    100 * i64::from(scale) + i64::from(min_scale)
}

fn decimal_of(form: i64) -> Option<Decimal> {
    let (scale, min_scale) = (form / 100, form % 100);
    ((1..=MAX_SCALE).contains(&scale) && min_scale <= scale)
        .then_some(Decimal { scale: scale as u8, min_scale: min_scale as u8 })
}

fn deadline_of(stored: Value) -> Result<Deadline, Corrupt> {
    match stored {
        Value::Number(0) => Ok(NEVER),
        Value::Number(time @ 1..) => Ok(MAX_DEADLINE.min(time as u64)),
        _ => Err(Corrupt("a record has a wrong deadline")),
    }
}

pub fn load(source: &mut ChunkSource) -> Result<Records, Corrupt> {
    let first = source.payload()?.unwrap_or_default().to_vec();
    match &first[..] {
        [BATCHES_MARK, first @ ..] => batches::load(first, source),
        rows => tagged::load(rows, source),
    }
}

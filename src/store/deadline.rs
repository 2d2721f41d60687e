//! The deadline of a hash's field or a set's member, as it is stored.

use super::engine::{Deadline, NEVER};
use super::format::Corrupt;
use super::value::Value;

/// The latest deadline, in the year 4199, as in the built-in.
pub const MAX_DEADLINE: Deadline = (1 << 46) - 1;

pub fn stored(deadline: Deadline) -> Value<'static> {
    Value::Number(if deadline == NEVER { 0 } else { deadline as i64 })
}

pub fn load(stored: Value) -> Result<Deadline, Corrupt> {
    match stored {
        Value::Number(0) => Ok(NEVER),
        Value::Number(time) if time as u64 <= MAX_DEADLINE => Ok(time as u64),
        _ => Err(Corrupt("a deadline is out of range")),
    }
}

//! Indexes and counts as lists and sorted sets take them. A negative index counts from the end.

use std::ops::Range;

use crate::host::{Arg, Error, Outcome};

fn from_start(index: i64, len: usize) -> i64 {
    if index < 0 { index + len as i64 } else { index }
}

pub fn resolve_index(index: i64, len: usize) -> Option<usize> {
    usize::try_from(from_start(index, len)).ok().filter(|&index| index < len)
}

/// The part of `start` to `stop`, both included, that lies below `len`.
pub fn resolve_range(start: i64, stop: i64, len: usize) -> Range<usize> {
    let start = from_start(start, len).clamp(0, len as i64);
    start as usize..from_start(stop, len).saturating_add(1).clamp(start, len as i64) as usize
}

/// The count of `key [count]`; `too_many` is the error for further arguments.
pub fn optional_count(args: &[Arg], too_many: Error) -> Outcome<Option<usize>> {
    match args {
        [_] => Ok(None),
        [_, count] => count.at_least(0, Error::NOT_POSITIVE).map(Some),
        _ => Err(too_many),
    }
}

/// A count whose sign tells a direction, or whether to repeat.
pub fn signed_count(count: Arg) -> Outcome<i64> {
    match count.integer()? {
        i64::MIN => Err(Error::because(format_args!(
            "value is out of range, value must between {} and {}",
            -i64::MAX,
            i64::MAX
        ))),
        count => Ok(count),
    }
}

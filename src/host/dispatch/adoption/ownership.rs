//! Whose value a name is to get. One that only `shardpack.adopt` covers gets ours. One that `shardpack.fold` covers too is
//! built-in while it is small, and `folding::outgrown` converts it later.

use crate::host::api::Arg;
use crate::host::folding::{pins, state};
use crate::host::values::adopted::{matches, may_take};

pub fn starts_builtin(name: Arg) -> bool {
    state::covers(name.bytes())
}

/// Whether a built-in command that makes this key should make it ours.
pub fn takes_new_key(name: Arg) -> bool {
    may_take(name.bytes()) && !starts_builtin(name)
}

/// Whether built-in commands would work on a value of ours that came to this name now.
pub fn keeps_ours(name: Arg) -> bool {
    matches(name) && !pins::is_expected_builtin(name.bytes())
}

/// Whether a result that is stored whole should be ours.
pub fn takes_result(name: Arg, is_large: impl FnOnce() -> bool) -> bool {
    may_take(name.bytes()) && (!starts_builtin(name) || (is_large() && keeps_ours(name)))
}

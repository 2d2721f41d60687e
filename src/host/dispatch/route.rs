//! The way from a built-in command to the one of ours that takes it.

use std::ffi::CString;

use super::key_specs::KeySpecs;
use crate::host::api::Arg;

/// How far adopted keys concern a call, to judge by its words.
#[derive(Clone, Copy, PartialEq)]
pub enum Concern {
    None,
    /// Only if one of its keys holds a value of ours, or is to get one.
    ByValues,
    /// Whatever its keys hold now.
    Always,
}

impl Concern {
    pub fn by_values_if(has_matching_key: bool) -> Concern {
        if has_matching_key { Concern::ByValues } else { Concern::None }
    }
}

/// Gives the position of one of these arguments, if the call has it.
type FindArgument = fn(&[Arg]) -> Option<usize>;

/// What sends a built-in command that is no collection's to a subcommand of ours. That has the built-in's name, or for its
/// form with a destination, that name and `_STORE`.
#[derive(Clone, Copy)]
pub struct StandIn {
    /// Gets the built-in's arguments.
    pub(super) concern: fn(&[Arg]) -> Concern,
    /// The position of the key after `STORE`. It is moved next to the first key, since the server routes only by keys
    /// that stand together, and `STORE` behind it. The handler gets both at the end.
    pub(super) destination: Option<FindArgument>,
}

impl StandIn {
    pub const fn when(concern: fn(&[Arg]) -> Concern) -> Self {
        StandIn { concern, destination: None }
    }

    /// For the calls in which the function finds a destination.
    pub const fn storing(self, destination: FindArgument) -> Self {
        StandIn { destination: Some(destination), ..self }
    }
}

pub struct Route {
    /// In lower case.
    pub(super) builtin: CString,
    /// Our command's name, and for a stand-in its subcommand's.
    pub(super) name: &'static str,
    pub(super) subcommand: Option<&'static str>,
    pub(super) keys: KeySpecs,
    /// As the server counts it.
    pub(super) arity: i32,
    /// Whether a twin needs a call with these arguments whatever its keys hold.
    pub(super) insists: fn(&[Arg]) -> bool,
    pub(super) may_wait: bool,
    pub(super) stand_in: Option<StandIn>,
}

impl Route {
    pub(super) fn sorts(&self) -> bool {
        self.subcommand.is_some_and(|subcommand| subcommand.starts_with("SORT"))
    }

    pub(super) fn stores(&self) -> bool {
        self.stand_in.is_some_and(|stand_in| stand_in.destination.is_some())
    }
}

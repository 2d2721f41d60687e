//! The commands: a file per family, each with the table that declares its commands.

mod hash;
mod limits;
mod random;
mod scan;
mod set;
mod set_algebra;
mod shard;

use crate::host::{Command, TypeRegistration};
use crate::store::hash::Hash;
use crate::store::set::Set;

pub use limits::SETTINGS;

pub const TYPES: &[TypeRegistration] = &[TypeRegistration::of::<Hash>(), TypeRegistration::of::<Set>()];

/// Each family's ACL category and commands.
pub const FAMILIES: &[(&str, &[Command])] = &[
    ("hash", hash::COMMANDS),
    ("set", set::COMMANDS),
    ("set", set_algebra::COMMANDS),
    ("", shard::COMMANDS),
];

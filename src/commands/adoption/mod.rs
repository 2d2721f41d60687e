//! What adopted keys need beside the twins of the other families. `convert` changes whose value a key has. The others
//! stand in for built-in commands that are no collection's: `generic` for `TYPE`, `RENAME` and `COPY`, and
//! `sort` and `geo` for theirs. It uses `common`.
//!
//! A stand-in has the keys and the flags of its built-in, so that the server makes the same checks before it.

mod convert;
mod generic;
mod geo;
mod sort;

use crate::host::{Family, RESUME, Setting, adoption};

pub const FAMILY: Family =
    Family::new("Adopted keys", "keyspace", &[convert::COMMANDS]).with_settings(SETTINGS);
pub const STAND_INS: Family = Family::new(
    "Stand-ins, which are not for clients to call",
    "keyspace",
    &[generic::COMMANDS, sort::COMMANDS, geo::COMMANDS, &[RESUME]],
);

const SETTINGS: &[&Setting] = &[&adoption::PATTERNS, &adoption::NEW_KEYS];

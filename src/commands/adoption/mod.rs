//! What adopted keys need beside the twins of the other families: `convert` changes whose value a key has, and
//! `stand_ins` take the built-in commands that are no collection's. It uses `common`.

mod convert;
mod stand_ins;

use crate::host::{Family, Setting, adoption};

pub const FAMILY: Family = Family::new("Adopted keys", "keyspace", &[convert::COMMANDS, stand_ins::COMMANDS])
    .with_settings(SETTINGS);

const SETTINGS: &[&Setting] = &[&adoption::PATTERNS, &adoption::NEW_KEYS];

//! `SHARD.H*`. `fields` has the plain commands, `expiry` those that give fields a time to live, and `deadlines`
//! the names that expiry goes by. It uses `common` and `store::hash`.

mod deadlines;
mod expiry;
mod fields;

use crate::commands::common::builtins::weigh_both_ways;
use crate::host::{Family, TypeRegistration};
use crate::store::hash::Hash;

pub const FAMILY: Family = Family::new("Hashes", "hash", &[fields::COMMANDS])
    .of_twin_type(weigh_both_ways::<Hash>)
    .of_type(TypeRegistration::expiring::<Hash>());
pub const EXPIRY: Family = Family::new("Field expiry", "hash", &[expiry::COMMANDS]).of_twins();

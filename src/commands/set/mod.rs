//! `SHARD.S*`. `members` has the commands on one set, `algebra` those over several, `expiry` those that give members
//! a time to live, and `deadlines` the names that expiry goes by. It uses `common`, `store::set` and `store::algebra`.

mod algebra;
mod deadlines;
mod expiry;
mod members;

use crate::commands::common::builtins::weigh_both_ways;
use crate::host::{Family, TypeRegistration};
use crate::store::set::Set;

pub const FAMILY: Family = Family::new("Sets", "set", &[members::COMMANDS, algebra::COMMANDS])
    .of_twin_type(weigh_both_ways::<Set>)
    .of_type(TypeRegistration::expiring::<Set>());
pub const EXPIRY: Family = Family::new("Member expiry", "set", &[expiry::COMMANDS]).of_twins();

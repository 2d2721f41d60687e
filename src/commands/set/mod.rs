//! `SHARD.S*`. `members` has the commands on one set, and `algebra` those over several. It uses `common`,
//! `store::set` and `store::algebra`.

mod algebra;
mod members;

use crate::host::{Family, TypeRegistration};
use crate::store::set::Set;

pub const FAMILY: Family = Family::new("Sets", "set", &[members::COMMANDS, algebra::COMMANDS])
    .of_type(TypeRegistration::of::<Set>());

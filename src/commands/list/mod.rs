//! `SHARD.L*` and their kin. `elements` has the commands on one list's ends and indexes, `search` those that look
//! for a value, and `taking` the pops and moves over several keys. It uses `common` and `store::list`.

mod elements;
mod search;
mod taking;

use crate::commands::common::builtins::weigh_both_ways;
use crate::host::{Family, TypeRegistration};
use crate::store::list::List;

pub const FAMILY: Family =
    Family::new("Lists", "list", &[elements::COMMANDS, search::COMMANDS, taking::COMMANDS])
        .of_twin_type(weigh_both_ways::<List>)
        .of_type(TypeRegistration::of::<List>());

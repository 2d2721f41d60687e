//! `SHARD.L*` and their kin. `elements` has the commands that answer at once, and `waiting` those that may
//! wait. It uses `common` and `store::list`.

mod elements;
mod waiting;

use crate::host::{Family, TypeRegistration};
use crate::store::list::List;

pub const FAMILY: Family = Family::new("Lists", "list", &[elements::COMMANDS, waiting::COMMANDS])
    .of_type(TypeRegistration::of::<List>());

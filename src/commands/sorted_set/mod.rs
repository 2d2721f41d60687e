//! `SHARD.Z*`. `members` has the commands that name members, and `ranges` those that name ranks, scores or
//! bounds. It uses `common` and `store::sorted_set`.

mod members;
mod ranges;

use crate::host::{Family, TypeRegistration};
use crate::store::sorted_set::SortedSet;

pub const FAMILY: Family = Family::new("Sorted sets", "sortedset", &[members::COMMANDS, ranges::COMMANDS])
    .of_type(TypeRegistration::of::<SortedSet>());

//! `SHARD.Z*`. `members` has the commands that name members, `ranges` those that name ranks, scores or bounds,
//! `pops` those that take from either end, and `algebra` those over several sets. It uses `common`,
//! `store::sorted_set` and `store::set`.

mod algebra;
mod members;
mod pops;
mod ranges;
mod replies;

use crate::commands::common::builtins::weigh_both_ways;
use crate::host::{Family, TypeRegistration};
use crate::store::sorted_set::SortedSet;

pub const FAMILY: Family = Family::new(
    "Sorted sets",
    "sortedset",
    &[members::COMMANDS, ranges::COMMANDS, pops::COMMANDS, algebra::COMMANDS],
)
.of_twin_type(weigh_both_ways::<SortedSet>)
.of_type(TypeRegistration::of::<SortedSet>());

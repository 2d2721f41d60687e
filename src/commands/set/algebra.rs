//! `SHARD.S*`: the commands over several sets.

use std::borrow::Cow;
use std::ffi::CStr;

use super::members::reply_members;
use crate::commands::common::builtins::{copy_operands, store_by_builtin, store_twin};
use crate::commands::common::deadlines::reclaim_all;
use crate::commands::common::operands::{self, Algebra, COUNT_SYNTAX, cardinality, members, visible_set};
use crate::host::KeyPattern::{Counted, From};
use crate::host::{Access, Arg, Call, Command, Outcome, Reply};
use crate::store::algebra;
use crate::store::algebra::Operation::{self, Difference, Intersection, Union};
use crate::store::set::Set;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("SHARD.SINTER", "key...", |call, args| members(call, args, Intersection)).keys(From(0), Access::READ)
        .about("O(n) in the smallest set, per set", "Returns the members that are in all the sets."),
    Command::new("SHARD.SUNION", "key...", |call, args| members(call, args, Union)).keys(From(0), Access::READ)
        .about("O(n) in all the sets", "Returns the members that are in any of the sets."),
    Command::new("SHARD.SDIFF", "key...", |call, args| members(call, args, Difference)).keys(From(0), Access::READ)
        .about("O(n) in the first set, per set", "Returns the members of the first set that are in no other."),
    Command::new("SHARD.SINTERSTORE", "destination:key key...", |call, args| store(call, args, Intersection, c"sinterstore"))
        .key(Access::OVERWRITE).keys(From(1), Access::READ).grows()
        .about("O(n) in the smallest set, per set", "Stores the intersection, and returns its size."),
    Command::new("SHARD.SUNIONSTORE", "destination:key key...", |call, args| store(call, args, Union, c"sunionstore"))
        .key(Access::OVERWRITE).keys(From(1), Access::READ).grows()
        .about("O(n) in all the sets", "Stores the union, and returns its size."),
    Command::new("SHARD.SDIFFSTORE", "destination:key key...", |call, args| store(call, args, Difference, c"sdiffstore"))
        .key(Access::OVERWRITE).keys(From(1), Access::READ).grows()
        .about("O(n) in the first set, per set", "Stores the difference, and returns its size."),
    Command::new("SHARD.SINTERCARD", COUNT_SYNTAX, |call, args| cardinality(call, args, Intersection)).keys(Counted(0), Access::READ)
        .about("O(n) in the smallest set, per set", "Returns the size of the intersection."),
    Command::new("SHARD.SUNIONCARD", COUNT_SYNTAX, |call, args| cardinality(call, args, Union)).keys(Counted(0), Access::READ)
        .about("O(n) in all the sets", "Returns the size of the union."),
    Command::new("SHARD.SDIFFCARD", COUNT_SYNTAX, |call, args| cardinality(call, args, Difference)).keys(Counted(0), Access::READ)
        .about("O(n) in the first set, per set", "Returns the size of the difference."),
];

fn store(call: &mut Call, args: &[Arg], operation: Operation, event: &CStr) -> Outcome {
    if store_by_builtin::<Set>(call, args, &args[1..])? {
        Ok(())
    } else {
        operands::store(call, args, operation, event)
    }
}

impl Algebra for Operation {
    type Set = Set;

    fn combine(self, sets: &[&Set]) -> Set {
        algebra::combine(self, sets)
    }

    fn count(self, sets: &[&Set], limit: usize) -> usize {
        algebra::count(self, sets, limit)
    }

    fn estimate_nanos(self, sets: &[&Set]) -> u64 {
        algebra::estimate_nanos(self, sets)
    }

    fn len(set: &Set) -> usize {
        set.len()
    }

    fn reply_members(reply: &mut Reply, set: &Set) -> Outcome {
        reply_members(reply, set, "store the result and use SHARD.SSCAN")
    }

    fn visible(set: Cow<Set>) -> Cow<Set> {
        visible_set(set)
    }

    fn reclaim(call: &mut Call, name: Arg) {
        reclaim_all::<Set>(call, name);
    }

    fn copy_operands(self, call: &mut Call, names: &[Arg]) -> Outcome {
        copy_operands(call, names, self)
    }

    fn store_result(call: &mut Call, destination: Arg, result: Set, event: &CStr) -> Outcome {
        store_twin(call, destination, result, event)
    }
}

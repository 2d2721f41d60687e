//! `BITMAP.*`: the commands over several sets of integers.

use super::members::reply_members;
use crate::commands::common::operands::{Algebra, COUNT_SYNTAX, cardinality, compute, members, store};
use crate::host::KeyPattern::{At, Counted, From};
use crate::host::{Access, Arg, Call, Command, Outcome, Reply};
use crate::store::bitmap::Operation::{self, Difference, Intersection, Union, Xor};
use crate::store::bitmap::{self, Bitmap};

const COST: &str = "O(bytes of the sets)";

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("BITMAP.SINTER", "key...", |call, args| members(call, args, Intersection)).keys(From(0), Access::READ)
        .about(COST, "Returns the members that are in all the sets."),
    Command::new("BITMAP.SUNION", "key...", |call, args| members(call, args, Union)).keys(From(0), Access::READ)
        .about(COST, "Returns the members that are in any of the sets."),
    Command::new("BITMAP.SDIFF", "key...", |call, args| members(call, args, Difference)).keys(From(0), Access::READ)
        .about(COST, "Returns the members of the first set that are in no other."),
    Command::new("BITMAP.SXOR", "key...", |call, args| members(call, args, Xor)).keys(From(0), Access::READ)
        .about(COST, "Returns the members that are in an odd number of the sets."),
    Command::new("BITMAP.SINTERSTORE", "destination:key key...", |call, args| store(call, args, Intersection, c"sinterstore"))
        .key(Access::OVERWRITE).keys(From(1), Access::READ).grows()
        .about(COST, "Stores the intersection, and returns its size."),
    Command::new("BITMAP.SUNIONSTORE", "destination:key key...", |call, args| store(call, args, Union, c"sunionstore"))
        .key(Access::OVERWRITE).keys(From(1), Access::READ).grows()
        .about(COST, "Stores the union, and returns its size."),
    Command::new("BITMAP.SDIFFSTORE", "destination:key key...", |call, args| store(call, args, Difference, c"sdiffstore"))
        .key(Access::OVERWRITE).keys(From(1), Access::READ).grows()
        .about(COST, "Stores the difference, and returns its size."),
    Command::new("BITMAP.SXORSTORE", "destination:key key...", |call, args| store(call, args, Xor, c"sxorstore"))
        .key(Access::OVERWRITE).keys(From(1), Access::READ).grows()
        .about(COST, "Stores the symmetric difference, and returns its size."),
    Command::new("BITMAP.SINTERCARD", COUNT_SYNTAX, |call, args| cardinality(call, args, Intersection)).keys(Counted(0), Access::READ)
        .about(COST, "Returns the size of the intersection."),
    Command::new("BITMAP.SUNIONCARD", COUNT_SYNTAX, |call, args| cardinality(call, args, Union)).keys(Counted(0), Access::READ)
        .about(COST, "Returns the size of the union."),
    Command::new("BITMAP.SDIFFCARD", COUNT_SYNTAX, |call, args| cardinality(call, args, Difference)).keys(Counted(0), Access::READ)
        .about(COST, "Returns the size of the difference."),
    Command::new("BITMAP.SXORCARD", COUNT_SYNTAX, |call, args| cardinality(call, args, Xor)).keys(Counted(0), Access::READ)
        .about(COST, "Returns the size of the symmetric difference."),
    Command::new("BITMAP.SUBSET", "a:key b:key", subset).key(Access::READ).keys(At(1), Access::READ)
        .about(COST, "Tells whether all of a is in b."),
    Command::new("BITMAP.JACCARD", "a:key b:key", jaccard).key(Access::READ).keys(At(1), Access::READ)
        .about(COST, "Returns the size of the intersection divided by that of the union."),
];

impl Algebra for Operation {
    type Set = Bitmap;

    fn combine(self, sets: &[&Bitmap]) -> Bitmap {
        bitmap::combine(self, sets)
    }

    fn count(self, sets: &[&Bitmap], limit: usize) -> usize {
        bitmap::count(self, sets, limit as u64) as usize
    }

    fn estimate_nanos(self, sets: &[&Bitmap]) -> u64 {
        // A sparse block goes by its members, and a dense one is 8 KB at most.
        sets.iter()
            .map(|set| {
                (5 * set.len()).min(20_000 * set.block_count() as u64) + 200 * set.block_count() as u64
            })
            .sum()
    }

    fn len(set: &Bitmap) -> usize {
        set.len() as usize
    }

    fn reply_members(reply: &mut Reply, set: &Bitmap) -> Outcome {
        reply_members(reply, set, "store the result and use BITMAP.SSCAN")
    }
}

fn subset(call: &mut Call, args: &[Arg]) -> Outcome {
    compute(call, args, Difference, |sets| bitmap::count(Difference, sets, 1) == 0, Reply::flag)
}

fn jaccard(call: &mut Call, args: &[Arg]) -> Outcome {
    let index = |sets: &[&Bitmap]| {
        let shared = bitmap::count(Intersection, sets, u64::MAX);
        // Two empty sets share nothing, which is more useful to say than NaN.
        shared as f64 / (sets[0].len() + sets[1].len() - shared).max(1) as f64
    };
    compute(call, args, Intersection, index, Reply::double)
}

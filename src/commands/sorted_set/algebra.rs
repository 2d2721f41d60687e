//! `SHARD.Z*`: the commands over several sorted sets, which take sets as well.

use std::borrow::Cow;
use std::ffi::CStr;

use super::replies::{Scores, reply_range};
use crate::commands::common::builtins::{copy_operands, entries_of, store_by_builtin, store_twin};
use crate::commands::common::deadlines::reclaim_all;
use crate::commands::common::limits;
use crate::commands::common::operands::{COUNT_SYNTAX, Operands, parse_limit, visible_set};
use crate::host::KeyPattern::Counted;
use crate::host::{Access, Arg, Call, Command, Error, Keyspace, Outcome};
use crate::store::algebra::Operation::{self, Difference, Intersection, Union};
use crate::store::engine::{Direction, Table};
use crate::store::set::Set;
use crate::store::sorted_set::SortedSet;
use crate::store::sorted_set::algebra::{self, Aggregate, Operand};

const WEIGHTED: &str =
    "numkeys:integer key... [WEIGHTS weight:double...] [AGGREGATE (SUM | MIN | MAX | COUNT)] [WITHSCORES]";
const STORED: &str =
    "destination:key numkeys:integer key... [WEIGHTS weight:double...] [AGGREGATE (SUM | MIN | MAX | COUNT)]";
const INTERSECTION_COST: &str = "O(n) in the smallest set, per set, and a sort of the result";
const UNION_COST: &str = "O(n) in all the sets, and a sort of the result";
const DIFFERENCE_COST: &str = "O(n) in the first set, per set, and a sort of the result";

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("SHARD.ZINTER", WEIGHTED, |call, args| members(call, args, Intersection, c"zinter")).keys(Counted(0), Access::READ)
        .about(INTERSECTION_COST, "Returns the members that are in all the sets."),
    Command::new("SHARD.ZUNION", WEIGHTED, |call, args| members(call, args, Union, c"zunion")).keys(Counted(0), Access::READ)
        .about(UNION_COST, "Returns the members that are in any of the sets."),
    Command::new("SHARD.ZDIFF", "numkeys:integer key... [WITHSCORES]", |call, args| members(call, args, Difference, c"zdiff")).keys(Counted(0), Access::READ)
        .about(DIFFERENCE_COST, "Returns the members of the first set that are in no other."),
    Command::new("SHARD.ZINTERSTORE", STORED, |call, args| store(call, args, Intersection, c"zinterstore"))
        .key(Access::OVERWRITE).keys(Counted(1), Access::READ).grows()
        .about(INTERSECTION_COST, "Stores the intersection, and returns its size."),
    Command::new("SHARD.ZUNIONSTORE", STORED, |call, args| store(call, args, Union, c"zunionstore"))
        .key(Access::OVERWRITE).keys(Counted(1), Access::READ).grows()
        .about(UNION_COST, "Stores the union, and returns its size."),
    Command::new("SHARD.ZDIFFSTORE", "destination:key numkeys:integer key...", |call, args| store(call, args, Difference, c"zdiffstore"))
        .key(Access::OVERWRITE).keys(Counted(1), Access::READ).grows()
        .about(DIFFERENCE_COST, "Stores the difference, and returns its size."),
    Command::new("SHARD.ZINTERCARD", COUNT_SYNTAX, zintercard).keys(Counted(0), Access::READ)
        .about("O(n) in the smallest set, per set", "Returns the size of the intersection."),
];

/// The members of a key, and whether it is a set.
type Source<'k> = (Cow<'k, Table>, bool);

/// Splits `numkeys key… options…`.
/// `fixed` is a key of the command that no count moves, if it has one.
fn split_keys<'a>(
    call: &Call,
    args: &'a [Arg<'a>],
    fixed: Option<Arg>,
    name: &CStr,
) -> Outcome<(&'a [Arg<'a>], &'a [Arg<'a>])> {
    let no_keys = || {
        Error::because(format_args!(
            "at least 1 input key is needed for '{}' command",
            name.to_string_lossy()
        ))
    };
    let count = usize::try_from(args[0].integer()?).ok().filter(|&count| count > 0).ok_or_else(no_keys)?;
    let (keys, options) = args[1..].split_at_checked(count).ok_or(Error::SYNTAX)?;
    keys.iter()
        .try_for_each(|&key| call.context.check_movable_key(fixed.unwrap_or(keys[0]), key, Access::READ))?;
    Ok((keys, options))
}

/// A set's expired members are hidden, unless the command writes, and so has had them reclaimed.
fn gather<'k>(keys: &'k Keyspace, names: &[Arg], hides_expired: bool) -> Outcome<Operands<Source<'k>>> {
    Operands::gather(names, |name| match keys.read::<SortedSet>(name) {
        Ok(set) => Ok((set.map_or_else(Cow::default, |set| Cow::Borrowed(set.members())), false)),
        Err(error) => {
            let set = Cow::Borrowed(keys.peek_or_copy::<Set>(name).ok_or(error)?);
            Ok(match if hides_expired { visible_set(set) } else { set } {
                Cow::Borrowed(set) => (Cow::Borrowed(set.table()), true),
                Cow::Owned(set) => (Cow::Owned(set.table().clone()), true),
            })
        }
    })
}

fn unweighted<'a>(sources: &'a Operands<Source>) -> Vec<Operand<'a>> {
    sources.iter().map(|(members, is_set)| Operand { members, is_set: *is_set, weight: 1.0 }).collect()
}

/// The result, and whether `WITHSCORES` was given, which only a command that `replies` takes.
fn combine(
    keys: &Keyspace,
    (names, mut options): (&[Arg], &[Arg]),
    operation: Operation,
    replies: bool,
) -> Outcome<(SortedSet, bool)> {
    let sources = gather(keys, names, replies)?;
    let (mut operands, mut aggregate, mut with_scores) = (unweighted(&sources), Aggregate::Sum, false);
    while let Some(option) = options.split_off_first() {
        if option.is("WITHSCORES") && replies {
            with_scores = true;
        } else if option.is("WEIGHTS") && operation != Difference {
            let weights = options.split_off(..names.len()).ok_or(Error::SYNTAX)?;
            for (operand, weight) in operands.iter_mut().zip(weights) {
                operand.weight =
                    weight.double().map_err(|_| Error::fixed("ERR weight value is not a float"))?;
            }
        } else if option.is("AGGREGATE") && operation != Difference {
            let choices = [
                ("SUM", Aggregate::Sum),
                ("MIN", Aggregate::Min),
                ("MAX", Aggregate::Max),
                ("COUNT", Aggregate::Count),
            ];
            aggregate =
                options.split_off_first().and_then(|word| word.choice(choices)).ok_or(Error::SYNTAX)?;
        } else {
            return Err(Error::SYNTAX);
        }
    }
    // The smallest first, as in the built-in: sums of doubles depend on their order. The copy of a built-in operand may hold only a part of it.
    let mut sized: Vec<_> = operands.into_iter().zip(names).collect();
    if operation != Difference {
        sized.sort_by_cached_key(|(operand, name)| {
            if keys.has_copies() { entries_of(keys, **name) } else { operand.members.len() }
        });
    }
    let operands: Vec<_> = sized.into_iter().map(|(operand, _)| operand).collect();
    Ok((algebra::combine(operation, &operands, aggregate), with_scores))
}

fn members(call: &mut Call, args: &[Arg], operation: Operation, name: &CStr) -> Outcome {
    let parts = split_keys(call, args, None, name)?;
    copy_operands(call, parts.0, operation)?;
    let (result, with_scores) = combine(&call.keys, parts, operation, true)?;
    limits::check_reply(result.len(), "store the result and read it in ranges")?;
    let scores = Scores::of(&mut call.reply, with_scores);
    reply_range(&mut call.reply, &result, 0..result.len(), Direction::Ascending, scores);
    Ok(())
}

fn store(call: &mut Call, args: &[Arg], operation: Operation, name: &CStr) -> Outcome {
    let (names, options) = split_keys(call, &args[1..], Some(args[0]), name)?;
    if store_by_builtin::<SortedSet>(call, args, names)? {
        return Ok(());
    }
    copy_operands(call, names, operation)?;
    names.iter().for_each(|&name| reclaim_all::<Set>(call, name));
    let (result, _) = combine(&call.keys, (names, options), operation, false)?;
    store_twin(call, args[0], result, name)
}

fn zintercard(call: &mut Call, args: &[Arg]) -> Outcome {
    let (names, options) = split_keys(call, args, None, c"zintercard")?;
    copy_operands(call, names, Intersection)?;
    let (sources, limit) = (gather(&call.keys, names, true)?, parse_limit(options)?);
    if !call.context.prefers_worker(algebra::estimate_nanos(&unweighted(&sources))) {
        call.reply.count(algebra::count_shared(&unweighted(&sources), limit));
        return Ok(());
    }
    let snapshots = sources.map(|(members, is_set)| (Cow::Owned(members.into_owned()), is_set));
    call.context.hand_over(
        move || algebra::count_shared(&unweighted(&snapshots), limit),
        |reply, count| {
            reply.count(count);
            Ok(())
        },
    )
}

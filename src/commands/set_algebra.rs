//! `SHARD.S*`: the commands over several sets.

use std::ffi::CStr;

use super::set::reply_members;
use crate::host::KeyPattern::{Counted, From};
use crate::host::{Access, Arg, Call, Command, DataType, Error, Keyspace, Outcome};
use crate::store::algebra::Operation::{self, Difference, Intersection, Union};
use crate::store::algebra::{combine, count};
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

pub const COUNT_SYNTAX: &str = "numkeys:integer key... [LIMIT limit:integer]";

/// The keys and the limit of a command with [`COUNT_SYNTAX`].
pub fn parse_count_arguments<'a, 'b>(args: &'a [Arg<'b>]) -> Outcome<(&'a [Arg<'b>], Option<usize>)> {
    let key_count = args[0].at_least(1, Error::fixed("ERR numkeys should be greater than 0"))?;
    let too_many = Error::fixed("ERR Number of keys can't be greater than number of args");
    let (keys, options) = args[1..].split_at_checked(key_count).ok_or(too_many)?;
    let mut limit = 0;
    for option in options.chunks(2) {
        limit = match option {
            [name, limit] if name.is("LIMIT") => {
                limit.at_least(0, Error::fixed("ERR LIMIT can't be negative"))?
            }
            _ => return Err(Error::SYNTAX),
        };
    }
    Ok((keys, (limit > 0).then_some(limit)))
}

/// Runs `body` on the keys' values, with an empty one for each missing key.
pub fn with_operands<T: DataType + Default, R>(
    keys: &Keyspace,
    names: &[Arg],
    body: impl FnOnce(&[&T]) -> R,
) -> Outcome<R> {
    let empty = T::default();
    let operands: Vec<&T> =
        names.iter().map(|name| Ok(keys.read(*name)?.unwrap_or(&empty))).collect::<Outcome<_>>()?;
    Ok(body(&operands))
}

fn members(call: &mut Call, args: &[Arg], operation: Operation) -> Outcome {
    let result = with_operands(&call.keys, args, |sets| combine(operation, sets))?;
    reply_members(&mut call.reply, &result, "store the result and use SHARD.SSCAN")
}

fn store(call: &mut Call, args: &[Arg], operation: Operation, event: &CStr) -> Outcome {
    let result: Set = with_operands(&call.keys, &args[1..], |sets| combine(operation, sets))?;
    call.reply.count(result.len());
    if call.keys.overwrite(args[0], result, event) {
        call.context.replicate_verbatim();
    }
    Ok(())
}

fn cardinality(call: &mut Call, args: &[Arg], operation: Operation) -> Outcome {
    let (keys, limit) = parse_count_arguments(args)?;
    call.reply
        .count(with_operands(&call.keys, keys, |sets| count(operation, sets, limit.unwrap_or(usize::MAX)))?);
    Ok(())
}

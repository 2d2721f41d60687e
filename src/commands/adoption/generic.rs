//! `TYPE`, and `RENAME` and `COPY` to a name where only a built-in value would be of use.

use super::convert::Conversion;
use crate::commands::common::builtins::{Growth, check_room};
use crate::host::KeyPattern::At;
use crate::host::{
    Access, Arg, Call, Command, Concern, Error, KeyType, Outcome, OwnedString, Replication, StandIn, adoption,
};

pub const BY_FIRST_KEY: StandIn = StandIn::when(|args| Concern::by_values_if(adoption::matches(args[0])));
const LEAVING: StandIn = StandIn::when(|args| {
    let may_need_builtin = !adoption::matches(args[1]) || adoption::starts_builtin(args[1]);
    Concern::by_values_if(adoption::matches(args[0]) && may_need_builtin)
});
const COST: &str = "O(n) for a value of ours";

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::standing_in("SHARD.PROXY_RO|TYPE", "key", BY_FIRST_KEY, type_name).key(Access::INSPECT).fast()
        .about("O(1)", "Gives a value of ours the name of its built-in type."),
    Command::standing_in("SHARD.PROXY|RENAME", "key newkey:key", LEAVING, |call, args| transfer(call, args, Transfer::Rename))
        .key(Access::CHANGE).keys(At(1), Access::CHANGE)
        .about(COST, "Renames a key out of the patterns, as a built-in value."),
    Command::standing_in("SHARD.PROXY|RENAMENX", "key newkey:key", LEAVING, |call, args| transfer(call, args, Transfer::RenameIfNew))
        .key(Access::CHANGE).keys(At(1), Access::CHANGE)
        .about(COST, "Renames a key out of the patterns, as a built-in value, unless the new name is taken."),
    Command::standing_in("SHARD.PROXY|COPY", "source:key destination:key [option...]", LEAVING, |call, args| transfer(call, args, Transfer::Copy))
        .key(Access::CHANGE).keys(At(1), Access::CHANGE).grows()
        .about(COST, "Copies a key out of the patterns, as a built-in value."),
];

fn type_name(call: &mut Call, args: &[Arg]) -> Outcome {
    match Conversion::of_ours(&call.keys, args[0]) {
        Some(ours) => call.reply.status(ours.type_name),
        None if call.keys.key_type(args[0]) == KeyType::Missing => call.reply.status(c"none"),
        None => call.fall_through(args)?,
    }
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
enum Transfer {
    Rename,
    RenameIfNew,
    Copy,
}

fn transfer(call: &mut Call, args: &[Arg], transfer: Transfer) -> Outcome {
    let (source, destination, options) = (args[0], args[1], &args[2..]);
    if call.keys.key_type(source) == KeyType::Missing {
        return (transfer == Transfer::Copy).then(|| call.reply.flag(false)).ok_or(Error::NO_SUCH_KEY);
    }
    let database =
        options.windows(2).rfind(|pair| pair[0].is("DB")).map(|pair| pair[1].integer()).transpose()?;
    let database = database.map(|number| number as i32);
    let replaces = transfer == Transfer::Rename || options.iter().any(|option| option.is("REPLACE"));
    let is_free =
        call.in_database(database, destination, |call| call.keys.key_type(destination) == KeyType::Missing);
    // Where nothing is to arrive, the built-in has the last word.
    let arrives = is_free.is_some_and(|is_free| is_free || replaces) && !adoption::keeps_ours(destination);
    let ours = Conversion::of_ours(&call.keys, source).filter(|_| arrives);
    if let Some(ours) = ours {
        (ours.check)(call, source, destination)?;
        check_room(call.context, Growth::ByCommand, || {
            let [before, after] = (ours.sizes)(call, source);
            after.saturating_sub(if transfer == Transfer::Copy { 0 } else { before })
        })?;
    }
    let answer = match call.run_builtin(args, Replication::AsItRuns) {
        Err(Error::SlotIsMoving) if call.keys.key_type(destination) == KeyType::Missing => {
            let replace = OwnedString::new(b"REPLACE");
            let (command, args) = match transfer {
                Transfer::Copy => (c"COPY", &[args, &[replace.as_arg()]].concat()[..]),
                _ => (c"RENAME", args),
            };
            call.keys.with_placeholder(destination, || call.context.run_replicated(command, args))?
        }
        answer => answer?.checked()?,
    };
    let has_arrived = answer.whole().integer() != Some(0);
    if let Some(ours) = ours.filter(|_| has_arrived) {
        call.in_database(database, destination, |call| (ours.to_builtin)(call, destination))
            .ok_or(Error::SYNTAX)??;
    }
    if transfer == Transfer::Rename {
        call.reply.ok()
    } else {
        call.reply.flag(has_arrived)
    }
    Ok(())
}

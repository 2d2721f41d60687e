//! `KEYS`, `DBSIZE` and `RANDOMKEY`: what the built-in says, and the folded keys.

use crate::host::{Arg, Call, Command, Concern, Outcome, Replication, StandIn, folding, now_millis};
use crate::store::engine::{Cell, Rows};
use crate::store::fold::{Fold, Listed, Place, Wanted};

const WHILE_FOLDING: StandIn =
    StandIn::when(|_| if folding::is_engaged() { Concern::Always } else { Concern::None });
/// As in the server, so many picks that have expired are enough.
const RANDOM_TRIES: usize = 100;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::standing_in("SHARD.PROXY_SCAN|KEYS", "pattern", WHILE_FOLDING, keys).random()
        .about("O(keys)", "Lists the keys that match, folded ones among them."),
    Command::standing_in("SHARD.PROXY_SCAN|DBSIZE", "", WHILE_FOLDING, size).fast()
        .about("O(1)", "Counts the keys, folded ones among them."),
    Command::standing_in("SHARD.PROXY_SCAN|RANDOMKEY", "", WHILE_FOLDING, random_key).random()
        .about("O(1)", "Picks a key, folded or not."),
];

/// Keys whose deadlines are before this have expired.
pub fn expiry_line(call: &Call) -> u64 {
    if call.context.is_import_source() { 0 } else { now_millis() }
}

fn keys(call: &mut Call, args: &[Arg]) -> Outcome {
    let (builtin, mut folded) = (call.run_builtin(args, Replication::AsItRuns)?.checked()?, Rows::default());
    let wanted = Wanted { pattern: Some(args[0].bytes()), now: expiry_line(call), ..Wanted::default() };
    folding::with_fold(call.context.keyless_database(), |fold| {
        fold.walk(&Place::default(), usize::MAX, wanted, |name, listed| {
            if listed == Listed::Key {
                folded.push(name, Cell::EMPTY);
            }
        })
    });
    let names = builtin.whole().elements();
    call.reply.array(names.len() + folded.len());
    let names = names.iter().map(|name| name.bytes()).chain(folded.iter().map(|(name, _)| name));
    names.for_each(|name| call.reply.bytes(name));
    Ok(())
}

fn size(call: &mut Call, args: &[Arg]) -> Outcome {
    let builtin = call.run_builtin(args, Replication::AsItRuns)?.checked()?.whole().integer().unwrap_or(0);
    call.reply.integer(
        builtin + folding::with_fold(call.context.keyless_database(), Fold::len).unwrap_or(0) as i64,
    );
    Ok(())
}

fn random_key(call: &mut Call, args: &[Arg]) -> Outcome {
    let (database, now) = (call.context.keyless_database(), expiry_line(call));
    let folded = folding::with_fold(database, Fold::len).unwrap_or(0);
    let all = folded + call.context.key_count() as usize;
    let is_folded = || fastrand::usize(..all.max(1)) < folded;
    let pick = |_| folding::with_fold(database, Fold::random_key).flatten().filter(|_| is_folded());
    // A pick beyond the folded keys is the built-in's to make.
    let mut name =
        (0..RANDOM_TRIES).map_while(pick).find(|&(_, deadline)| deadline >= now).map(|(name, _)| name);
    if name.is_none() {
        let builtin = call.run_builtin(args, Replication::AsItRuns)?.checked()?;
        name = match builtin.whole().is_null() {
            true => folding::with_fold(database, |fold| fold.first_live_name(now)).flatten(),
            false => Some(builtin.whole().bytes().to_vec()),
        };
    }
    match name {
        Some(name) => call.reply.bytes(&name),
        None => call.reply.null(),
    }
    Ok(())
}

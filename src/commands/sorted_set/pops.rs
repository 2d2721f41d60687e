//! `SHARD.Z*`, `SHARD.BZ*`: removing the members with the lowest or the highest scores.

use std::ffi::CStr;

use super::ranges::{REMOVAL_COST, part};
use super::replies::{Scores, reply_range};
use crate::commands::common::limits;
use crate::commands::common::ranks::optional_count;
use crate::commands::common::waiting::{Request, Taking, run};
use crate::host::KeyPattern::{AllButLast, Counted};
use crate::host::{Access, Arg, Call, Command, Error, Outcome};
use crate::store::engine::Direction::{self, Ascending, Descending};
use crate::store::sorted_set::SortedSet;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("SHARD.ZPOPMIN", "key [count:integer]", |call, args| pop(call, args, Ascending))
        .key(Access::READ_DELETE).fast()
        .about(REMOVAL_COST, "Removes and returns the members with the lowest scores."),
    Command::new("SHARD.ZPOPMAX", "key [count:integer]", |call, args| pop(call, args, Descending))
        .key(Access::READ_DELETE).fast()
        .about(REMOVAL_COST, "Removes and returns the members with the highest scores."),
    Command::new("SHARD.ZMPOP", "numkeys:integer key... (MIN | MAX) [COUNT count:integer]", run::<PopMany<false>>)
        .keys(Counted(0), Access::READ_DELETE)
        .about(REMOVAL_COST, "Removes and returns the lowest or highest members of the first set that has any."),
    Command::new("SHARD.BZPOPMIN", "key... timeout:double", run::<PopOne<true>>).keys(AllButLast, Access::READ_DELETE).fast().blocks()
        .about("O(keys + log n)", "Removes and returns the lowest member of the first set that has one, waiting if none has."),
    Command::new("SHARD.BZPOPMAX", "key... timeout:double", run::<PopOne<false>>).keys(AllButLast, Access::READ_DELETE).fast().blocks()
        .about("O(keys + log n)", "Removes and returns the highest member of the first set that has one, waiting if none has."),
    Command::new("SHARD.BZMPOP", "timeout:double numkeys:integer key... (MIN | MAX) [COUNT count:integer]", run::<PopMany<true>>)
        .keys(Counted(1), Access::READ_DELETE).blocks()
        .about(REMOVAL_COST, "Removes members as SHARD.ZMPOP does, waiting if there are none."),
];

fn event(direction: Direction) -> &'static CStr {
    if direction == Ascending { c"zpopmin" } else { c"zpopmax" }
}

fn pop(call: &mut Call, args: &[Arg], direction: Direction) -> Outcome {
    let count = optional_count(args, Error::SYNTAX)?;
    let mut slot = call.keys.write::<SortedSet>(args[0])?;
    let Some(set) = slot.get().filter(|_| count != Some(0)) else {
        call.reply.array(0);
        return Ok(());
    };
    let ranks = part(0..set.len(), 0..count.unwrap_or(1), direction);
    limits::check_popped(call.context, ranks.len())?;
    let scores = if count.is_some() { Scores::of(&mut call.reply, true) } else { Scores::Flat };
    reply_range(&mut call.reply, set, ranks.clone(), direction, scores);
    call.context.replicate_entries(ranks.len());
    set.remove_range(ranks);
    slot.changed(event(direction));
    Ok(())
}

/// Replies with the key, a member and its score, or with the key and up to `count` pairs.
fn pop_with_key(call: &mut Call, key: Arg, direction: Direction, count: Option<usize>) -> Outcome<bool> {
    let mut slot = call.keys.write::<SortedSet>(key)?;
    let Some(set) = slot.get() else { return Ok(false) };
    let ranks = part(0..set.len(), 0..count.unwrap_or(1), direction);
    limits::check_popped(call.context, ranks.len())?;
    call.reply.array(if count.is_some() { 2 } else { 3 });
    call.reply.bytes(key.bytes());
    match count {
        Some(_) => reply_range(&mut call.reply, set, ranks.clone(), direction, Scores::Paired),
        None => {
            set.with_member_at(ranks.start, |member, score| Scores::Flat.send(&mut call.reply, member, score))
        }
    }
    let command = if direction == Ascending { c"SHARD.ZPOPMIN" } else { c"SHARD.ZPOPMAX" };
    call.context.replicate(command, key, &[ranks.len().to_string()]);
    call.context.count_entries(ranks.len());
    set.remove_range(ranks);
    slot.changed(event(direction));
    Ok(true)
}

struct PopOne<const LOWEST: bool>;

impl<const LOWEST: bool> Taking for PopOne<LOWEST> {
    type Source = SortedSet;

    fn parse<'a>(args: &'a [Arg<'a>]) -> Outcome<Request<'a, Self>> {
        Ok(Request::before_timeout(PopOne, args))
    }

    fn take(&self, call: &mut Call, _: &[Arg], key: Arg) -> Outcome<bool> {
        pop_with_key(call, key, if LOWEST { Ascending } else { Descending }, None)
    }
}

struct PopMany<const WAITS: bool>(Direction, usize);

impl<const WAITS: bool> Taking for PopMany<WAITS> {
    type Source = SortedSet;

    fn parse<'a>(args: &'a [Arg<'a>]) -> Outcome<Request<'a, Self>> {
        Request::counted(args, WAITS, [("MIN", Ascending), ("MAX", Descending)], PopMany)
    }

    fn take(&self, call: &mut Call, _: &[Arg], key: Arg) -> Outcome<bool> {
        pop_with_key(call, key, self.0, Some(self.1))
    }
}

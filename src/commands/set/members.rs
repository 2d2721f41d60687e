//! `SHARD.S*`: the commands on a set's members.

use crate::commands::common::builtins::{MEMBER_HAS_TTL, Side, Twin};
use crate::commands::common::deadlines::{has_passed, now_for, without_expired};
use crate::commands::common::ranks::{optional_count, signed_count};
use crate::commands::common::removal::remove_each;
use crate::commands::common::scan::{self, Scan};
use crate::commands::common::{limits, random};
use crate::host::{
    Access, Aof, Arg, Call, Command, DataType, Error, EventClass, KeyPattern, KeyType, MAX_BATCH_ARGUMENTS,
    Outcome, Reply, TypeHandle,
};
use crate::store::engine::NEVER;
use crate::store::set::Set;
use crate::store::value::Value;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("SHARD.SADD", "key member...", sadd).key(Access::INSERT).grows().fast()
        .about("O(log n) per member", "Adds members, and returns how many are new."),
    Command::new("SHARD.SREM", "key member...", srem).key(Access::DELETE).fast()
        .about("O(log n) per member", "Removes members, and returns how many there were."),
    Command::new("SHARD.SISMEMBER", "key member", sismember).key(Access::INSPECT).fast()
        .about("O(log n)", "Tells whether a member is in the set."),
    Command::new("SHARD.SMISMEMBER", "key member...", smismember).key(Access::READ).fast()
        .about("O(log n) per member", "Tells which members are in the set."),
    Command::new("SHARD.SCARD", "key", scard).key(Access::INSPECT).fast()
        .about("O(1)", "Returns the number of members."),
    Command::new("SHARD.SMEMBERS", "key", smembers).key(Access::READ)
        .about("O(n)", "Returns all members."),
    Command::new("SHARD.SSCAN", "key cursor [MATCH pattern] [COUNT count:integer]", sscan).key(Access::READ).insists_if(scan::has_our_cursor)
        .about("O(log n + count)", "Iterates over the members."),
    Command::new("SHARD.SPOP", "key [count:integer]", spop).key(Access::READ_DELETE).fast().random()
        .about("O(log n) per member returned", "Removes and returns random members."),
    Command::new("SHARD.SRANDMEMBER", "key [count:integer]", srandmember).key(Access::READ).random()
        .about("O(log n) per member returned", "Returns random members."),
    Command::new("SHARD.SMOVE", "source:key destination:key member", smove)
        .key(Access::READ_DELETE).keys(KeyPattern::At(1), Access::INSERT).fast()
        .about("O(log n)", "Moves a member from one set to another."),
];

impl DataType for Set {
    const EVENT_CLASS: EventClass = EventClass::Set;
    const FORMAT_VERSION: i32 = 2;

    fn handle() -> &'static TypeHandle {
        static HANDLE: TypeHandle = TypeHandle::new(c"shrd-uset", "set");
        &HANDLE
    }

    fn rewrite(&self, aof: &mut Aof) {
        self.for_each_dated(0..self.len(), |member, deadline| {
            if deadline == NEVER {
                return aof.append(c"SHARD.SADD", &[member]);
            }
            let (at, time) = (Value::Text(b"PXAT"), Value::Number(deadline as i64));
            aof.emit(c"SHARD.SADDEX", &[at, time, Value::Text(b"MEMBERS"), Value::Number(1), member]);
        });
    }
}

fn is_visible(set: Option<&Set>, member: Arg) -> bool {
    set.and_then(|set| set.deadline(member.bytes())).is_some_and(|deadline| !has_passed(deadline))
}

fn sadd(call: &mut Call, args: &[Arg]) -> Outcome {
    limits::check_items(&args[1..])?;
    let mut slot = without_expired(call.keys.write::<Set>(args[0])?, &args[1..])?;
    let set = slot.get_or_create();
    let added = args[1..].iter().filter(|member| set.insert(member.bytes())).count();
    if added > 0 {
        call.context.replicate_entries(added);
        slot.changed(c"sadd");
    }
    call.reply.count(added);
    Ok(())
}

fn srem(call: &mut Call, args: &[Arg]) -> Outcome {
    let slot = without_expired(call.keys.write(args[0])?, &args[1..])?;
    call.reply.count(remove_each(call.context, slot, &args[1..], c"srem", Set::remove));
    Ok(())
}

fn sismember(call: &mut Call, args: &[Arg]) -> Outcome {
    call.reply.flag(is_visible(call.keys.read(args[0])?, args[1]));
    Ok(())
}

fn smismember(call: &mut Call, args: &[Arg]) -> Outcome {
    let set = call.keys.read::<Set>(args[0])?;
    call.reply.array(args.len() - 1);
    args[1..].iter().for_each(|member| call.reply.flag(is_visible(set, *member)));
    Ok(())
}

fn scard(call: &mut Call, args: &[Arg]) -> Outcome {
    call.reply.count(call.keys.read(args[0])?.map_or(0, Set::len));
    Ok(())
}

pub fn reply_members(reply: &mut Reply, set: &Set, advice: &str) -> Outcome {
    let now = now_for(set.table());
    let len = set.len() - set.table().due_ranks(now).len();
    limits::check_reply(len, advice)?;
    reply.set(len);
    set.for_each_dated(0..set.len(), |member, deadline| {
        if deadline > now {
            reply.value(member);
        }
    });
    Ok(())
}

fn smembers(call: &mut Call, args: &[Arg]) -> Outcome {
    reply_members(&mut call.reply, call.keys.read(args[0])?.unwrap_or(&Set::default()), "use SHARD.SSCAN")
}

fn sscan(call: &mut Call, args: &[Arg]) -> Outcome {
    let Some(from) = scan::open_cursor(call, args)? else { return Ok(()) };
    let Some(set) = call.keys.read::<Set>(args[0])? else { return scan::reply_finished(&mut call.reply) };
    let mut scan = Scan::parse(&args[2..], None)?;
    let (ranks, next) = scan.step(set.table(), &from, || set.is_compact(call.context))?;
    set.for_each_dated(ranks, |member, deadline| _ = !has_passed(deadline) && scan.offer(member));
    scan.reply(&mut call.reply, &next);
    Ok(())
}

fn spop(call: &mut Call, args: &[Arg]) -> Outcome {
    let count = optional_count(args, Error::SYNTAX)?;
    let mut slot = call.keys.write::<Set>(args[0])?;
    let wanted = slot.get().map_or(0, |set| set.len().min(count.unwrap_or(1)));
    limits::check_reply(wanted, "ask for fewer")?;
    // Among expired members the ranks are drawn beforehand, and taken from the last so that none moves.
    let has_expired = slot.get().filter(|set| has_passed(set.earliest_deadline()));
    let mut drawn =
        has_expired.map(|set| random::draw_visible(set.table(), wanted as i64, |_| 0)).transpose()?;
    let popped = drawn.as_ref().map_or(wanted, Vec::len);
    match count {
        Some(_) => call.reply.set(popped),
        None if popped == 0 => call.reply.null(),
        None => {}
    }
    let Some(set) = slot.get().filter(|_| popped > 0) else { return Ok(()) };
    if popped == set.len() && count.is_some() && call.context.replicate_deletion(args[0]) {
        std::mem::take(set).for_each(0..popped, |member| call.reply.value(member));
        call.context.count_entries(popped);
        slot.changed(c"spop");
        return Ok(());
    }
    for done in (0..popped).step_by(MAX_BATCH_ARGUMENTS) {
        let batch = done..popped.min(done + MAX_BATCH_ARGUMENTS);
        let take =
            |_| set.take(drawn.as_mut().and_then(Vec::pop).unwrap_or_else(|| fastrand::usize(..set.len())));
        let members: Vec<_> = batch.map(take).collect();
        call.context.replicate(c"SHARD.SREM", args[0], &members);
        call.context.count_entries(members.len());
        members.iter().for_each(|member| call.reply.bytes(member));
    }
    slot.changed(c"spop");
    Ok(())
}

fn srandmember(call: &mut Call, args: &[Arg]) -> Outcome {
    let count = match args {
        [_] => None,
        [_, count] => Some(signed_count(*count)?),
        _ => return Err(Error::SYNTAX),
    };
    let empty = Set::default();
    let set = call.keys.read(args[0])?.unwrap_or(&empty);
    let ranks = random::draw_visible(set.table(), count.unwrap_or(1), |rank| {
        let mut bytes = 0;
        set.for_each(rank..rank + 1, |member| bytes = member.printed_len());
        bytes
    })?;
    match count {
        Some(_) => call.reply.array(ranks.len()),
        None if ranks.is_empty() => call.reply.null(),
        None => {}
    }
    ranks.into_iter().for_each(|rank| set.for_each(rank..rank + 1, |member| call.reply.value(member)));
    Ok(())
}

/// With a built-in set on either side or both.
fn move_between(call: &mut Call, args: &[Arg], [giver, taker]: [Side; 2]) -> Outcome {
    if giver == Side::BuiltIn && taker == Side::BuiltIn {
        return call.fall_through(args);
    }
    let (context, source, destination, member) = (call.context, args[0], args[1], args[2].bytes());
    context.require_commands(&[c"SREM", c"SADD"])?;
    if taker == Side::NewBuiltIn {
        call.keys.check_builtin_writable(destination, KeyType::Set)?;
    }
    let was_there = if giver == Side::Ours {
        let mut slot = without_expired(call.keys.write::<Set>(source)?, &args[2..])?;
        let deadline = slot.get().and_then(|set| set.deadline(member));
        if deadline.is_some_and(|deadline| deadline != NEVER) {
            return Err(MEMBER_HAS_TTL);
        }
        if deadline.is_some() {
            slot.get_or_create().remove(member);
            context.replicate(c"SHARD.SREM", source, &[member]);
            slot.changed(c"srem");
        }
        deadline.is_some()
    } else {
        context.run_replicated(c"SREM", &[source, args[2]])?.whole().integer() == Some(1)
    };
    match taker {
        _ if !was_there => {}
        Side::Ours => {
            let mut slot = without_expired(call.keys.write::<Set>(destination)?, &args[2..])?;
            if slot.get_or_create().insert(member) {
                context.replicate(c"SHARD.SADD", destination, &[member]);
                slot.changed(c"sadd");
            }
        }
        Side::BuiltIn => _ = context.run_replicated(c"SADD", &args[1..])?,
        Side::NewBuiltIn => {
            call.keys.write_builtin(destination, None, |aof| aof.append(c"SADD", &[Value::Text(member)]))?
        }
    }
    call.reply.flag(was_there);
    Ok(())
}

fn smove(call: &mut Call, args: &[Arg]) -> Outcome {
    let (source, destination, member) = (args[0], args[1], args[2].bytes());
    if let Some(sides) = Side::of_move::<Set>(call, source, destination)? {
        return move_between(call, args, sides);
    }
    if call.keys.write::<Set>(source)?.get().is_some() {
        without_expired(call.keys.write::<Set>(destination)?, &args[2..])?;
    }
    let deadline = without_expired(call.keys.write::<Set>(source)?, &args[2..])?
        .get()
        .and_then(|set| set.deadline(member));
    if let Some(deadline) = deadline.filter(|_| source.bytes() != destination.bytes()) {
        call.context.replicate_verbatim();
        let mut slot = call.keys.write::<Set>(source)?;
        slot.get_or_create().remove(member);
        slot.changed(c"srem");
        let mut slot = call.keys.write::<Set>(destination)?;
        if !slot.get_or_create().contains(member) {
            slot.get_or_create().put(member, deadline);
            slot.reclaim_at(deadline);
            slot.changed(c"sadd");
        }
    }
    call.reply.flag(deadline.is_some());
    Ok(())
}

//! `SHARD.H*`: the commands that give fields a time to live.

use std::ffi::CStr;

use super::deadlines::without_expired;
use crate::commands::common::deadlines::{has_passed, is_overdue};
use crate::commands::common::expiry_options::Clock::{self, Millis, Seconds, UnixMillis, UnixSeconds};
use crate::commands::common::expiry_options::{Assignment, BAD_FIELD_COUNT, parse_fields};
use crate::commands::common::limits;
use crate::host::{Access, Arg, Call, Command, Context, Error, EventClass, Outcome, Reply};
use crate::store::engine::{Cell, Deadline, NEVER};
use crate::store::hash::Hash;
use crate::store::text::Scratch;
use crate::store::value::Value;

const COST: &str = "O(log n) per field";
const FIELDS: &str = "key FIELDS numfields:integer field...";
const EXPIRE: &str = "key time:integer [NX | XX | GT | LT] FIELDS numfields:integer field...";

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("SHARD.HEXPIRE", EXPIRE, |call, args| hexpire(call, args, Seconds, "hexpire")).key(Access::UPDATE).fast()
        .about(COST, "Makes fields expire in so many seconds."),
    Command::new("SHARD.HPEXPIRE", EXPIRE, |call, args| hexpire(call, args, Millis, "hpexpire")).key(Access::UPDATE).fast()
        .about(COST, "Makes fields expire in so many milliseconds."),
    Command::new("SHARD.HEXPIREAT", EXPIRE, |call, args| hexpire(call, args, UnixSeconds, "hexpireat")).key(Access::UPDATE).fast()
        .about(COST, "Makes fields expire at a Unix time in seconds."),
    Command::new("SHARD.HPEXPIREAT", EXPIRE, |call, args| hexpire(call, args, UnixMillis, "hpexpireat")).key(Access::UPDATE).fast()
        .about(COST, "Makes fields expire at a Unix time in milliseconds."),
    Command::new("SHARD.HTTL", FIELDS, |call, args| httl(call, args, Seconds)).key(Access::READ).fast().random()
        .about(COST, "Returns the seconds that fields have left."),
    Command::new("SHARD.HPTTL", FIELDS, |call, args| httl(call, args, Millis)).key(Access::READ).fast().random()
        .about(COST, "Returns the milliseconds that fields have left."),
    Command::new("SHARD.HEXPIRETIME", FIELDS, |call, args| httl(call, args, UnixSeconds)).key(Access::READ).fast()
        .about(COST, "Returns when fields expire, in Unix seconds."),
    Command::new("SHARD.HPEXPIRETIME", FIELDS, |call, args| httl(call, args, UnixMillis)).key(Access::READ).fast()
        .about(COST, "Returns when fields expire, in Unix milliseconds."),
    Command::new("SHARD.HPERSIST", FIELDS, hpersist).key(Access::UPDATE).fast()
        .about(COST, "Makes fields stay."),
    Command::new("SHARD.HSETEX", "key [FNX | FXX] [EX seconds:integer | PX milliseconds:integer | EXAT unix-seconds:integer | PXAT unix-milliseconds:integer | KEEPTTL] FIELDS numfields:integer (field value)...", hsetex)
        .key(Access::UPDATE).grows().fast()
        .about(COST, "Sets fields and their time to live."),
    Command::new("SHARD.HGETEX", "key [EX seconds:integer | PX milliseconds:integer | EXAT unix-seconds:integer | PXAT unix-milliseconds:integer | PERSIST] FIELDS numfields:integer field...", hgetex)
        .key(Access::READ_UPDATE).fast()
        .about(COST, "Returns fields' values, and changes their time to live."),
    Command::new("SHARD.HGETDEL", FIELDS, hgetdel).key(Access::READ_DELETE).fast()
        .about(COST, "Returns fields' values, and removes them."),
];

const NO_FIELD: i64 = -2;
const NO_DEADLINE: i64 = -1;

#[derive(Clone, Copy, PartialEq)]
enum Change {
    Delete,
    /// To `NEVER` as well.
    Retime(Deadline),
}

impl Change {
    fn to(call: &Call, deadline: Deadline) -> Change {
        if is_overdue(call.context, deadline) { Change::Delete } else { Change::Retime(deadline) }
    }

    fn replicate(self, context: Context, key: Arg, fields: &[&[u8]]) {
        let (command, head): (&CStr, Vec<String>) = match self {
            Change::Delete => return context.replicate(c"SHARD.HDEL", key, fields),
            Change::Retime(NEVER) => (c"SHARD.HPERSIST", vec![]),
            Change::Retime(deadline) => (c"SHARD.HPEXPIREAT", vec![deadline.to_string()]),
        };
        let head: Vec<String> = head.into_iter().chain(["FIELDS".into(), fields.len().to_string()]).collect();
        let words: Vec<&[u8]> = head.iter().map(String::as_bytes).chain(fields.iter().copied()).collect();
        context.replicate(command, key, &words);
    }
}

/// Replies with an array for which `answer` sends each field's element, telling whether the change applies to it.
fn change_fields(
    call: &mut Call,
    key: Arg,
    fields: &[Arg],
    change: Change,
    answer: impl Fn(&mut Reply, Option<Cell>) -> bool,
) -> Outcome {
    let mut slot = without_expired(call.context, call.keys.write::<Hash>(key)?, key, fields)?;
    let (mut missing, mut changed) = (Hash::default(), Vec::new());
    let hash = slot.get().unwrap_or(&mut missing);
    let earliest = hash.earliest_deadline();
    call.reply.array(fields.len());
    for field in fields.iter().map(|field| field.bytes()) {
        if answer(&mut call.reply, hash.get(field, &mut Scratch::new())) {
            changed.push(field);
            match change {
                Change::Delete => drop(hash.remove(field)),
                Change::Retime(deadline) => hash.set_deadline(field, deadline),
            }
        }
    }
    if changed.is_empty() {
        return Ok(());
    }
    let next_deadline = hash.earliest_deadline();
    if next_deadline < earliest {
        slot.reclaim_at(next_deadline);
    }
    change.replicate(call.context, key, &changed);
    call.context.count_entries(changed.len());
    slot.changed(match change {
        Change::Delete => c"hdel",
        Change::Retime(NEVER) => c"hpersist",
        Change::Retime(_) => c"hexpire",
    });
    Ok(())
}

fn hexpire(call: &mut Call, args: &[Arg], clock: Clock, name: &str) -> Outcome {
    call.keys.write::<Hash>(args[0])?;
    let new = clock.parse(args[1], name)?;
    let condition = args[2].choice::<fn(Deadline, Deadline) -> bool, _>([
        ("NX", |old, _| old == NEVER),
        ("XX", |old, _| old != NEVER),
        ("GT", |old, new| new > old),
        ("LT", |old, new| new < old),
    ]);
    let bad_count = Error::fixed("ERR Parameter `numFields` should be greater than 0");
    let (fields, change) =
        (parse_fields(&args[2 + usize::from(condition.is_some())..], bad_count)?, Change::to(call, new));
    change_fields(call, args[0], fields, change, |reply, cell| {
        let applies = cell.map(|cell| condition.is_none_or(|holds| holds(cell.deadline, new)));
        reply.integer(
            applies.map_or(NO_FIELD, |applies| {
                i64::from(applies) * if change == Change::Delete { 2 } else { 1 }
            }),
        );
        applies == Some(true)
    })
}

fn httl(call: &mut Call, args: &[Arg], clock: Clock) -> Outcome {
    let hash = call.keys.read::<Hash>(args[0])?;
    let fields = parse_fields(&args[1..], BAD_FIELD_COUNT)?;
    call.reply.array(fields.len());
    for field in fields {
        call.reply.integer(match hash.and_then(|hash| hash.deadline(field.bytes())) {
            Some(NEVER) => NO_DEADLINE,
            Some(deadline) if !has_passed(deadline) => clock.show(deadline),
            _ => NO_FIELD,
        });
    }
    Ok(())
}

fn hpersist(call: &mut Call, args: &[Arg]) -> Outcome {
    call.keys.write::<Hash>(args[0])?;
    change_fields(
        call,
        args[0],
        parse_fields(&args[1..], BAD_FIELD_COUNT)?,
        Change::Retime(NEVER),
        |reply, cell| {
            let expires = cell.map(|cell| cell.deadline != NEVER);
            reply.integer(expires.map_or(NO_FIELD, |expires| if expires { 1 } else { NO_DEADLINE }));
            expires == Some(true)
        },
    )
}

fn hgetex(call: &mut Call, args: &[Arg]) -> Outcome {
    call.keys.write::<Hash>(args[0])?;
    let (deadline, list) = match Clock::of_option(args[1]) {
        Some(clock) => (Some(clock.parse(args[2], "hgetex")?), &args[3..]),
        None if args[1].is("PERSIST") => (Some(NEVER), &args[2..]),
        None => (None, &args[1..]),
    };
    let change = Change::to(call, deadline.unwrap_or(NEVER));
    let fields = parse_fields(list, BAD_FIELD_COUNT)?;
    // It replicates as other commands, so no replay meets this limit.
    if let Some(hash) = call.keys.write::<Hash>(args[0])?.get().filter(|_| fields.len() > 1) {
        super::fields::find_all(hash, fields)?;
    }
    change_fields(call, args[0], fields, change, |reply, cell| {
        reply.value_or_null(cell.map(|cell| cell.value));
        cell.zip(deadline).is_some_and(|(cell, new)| cell.deadline.min(new) != NEVER)
    })
}

fn hgetdel(call: &mut Call, args: &[Arg]) -> Outcome {
    call.keys.write::<Hash>(args[0])?;
    change_fields(call, args[0], parse_fields(&args[1..], BAD_FIELD_COUNT)?, Change::Delete, |reply, cell| {
        reply.value_or_null(cell.map(|cell| cell.value));
        cell.is_some()
    })
}

fn hsetex(call: &mut Call, args: &[Arg]) -> Outcome {
    let (key, context) = (args[0], call.context);
    let Assignment { must_exist, deadline, is_relative, list } = Assignment::parse(&args[1..])?;
    limits::check_items(list)?;
    let (pairs, mut slot) = (list[2..].as_chunks::<2>().0, call.keys.write::<Hash>(key)?);
    let fields = || pairs.iter().map(|[field, _]| field);
    if must_exist.is_some() || deadline.is_none() {
        slot = without_expired(context, slot, key, fields())?;
    }
    let mut exists = |field: &Arg| slot.get().is_some_and(|hash| hash.deadline(field.bytes()).is_some());
    let allowed = must_exist.is_none_or(|wanted| fields().all(|field| exists(field) == wanted));
    call.reply.flag(allowed);
    if !allowed {
        return Ok(());
    }
    let hash = slot.get_or_create();
    if deadline.is_some_and(|deadline| is_overdue(context, deadline)) {
        let names: Vec<_> = fields().map(|field| field.bytes()).collect();
        names.iter().for_each(|field| _ = hash.remove(field));
        context.replicate(c"SHARD.HDEL", key, &names);
        slot.changed_as(&[c"hset", c"hdel"].map(|event| (EventClass::Hash, event)));
        return Ok(());
    }
    context.count_entries(pairs.len());
    let earliest = hash.earliest_deadline();
    for [field, value] in pairs {
        let deadline = deadline.unwrap_or_else(|| hash.deadline(field.bytes()).unwrap_or(NEVER));
        hash.put(field.bytes(), Cell { value: Value::parse(value.bytes()), deadline });
    }
    let Some(deadline) = deadline.filter(|&deadline| deadline != NEVER) else {
        context.replicate_verbatim();
        slot.changed(c"hset");
        return Ok(());
    };
    if deadline < earliest {
        slot.reclaim_at(deadline);
    }
    if is_relative {
        context.replicate_with_option(c"SHARD.HSETEX", key, (c"PXAT", deadline as i64), list);
    } else {
        context.replicate_verbatim();
    }
    slot.changed_as(&[c"hset", c"hexpire"].map(|event| (EventClass::Hash, event)));
    Ok(())
}

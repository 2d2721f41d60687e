//! `RECORD.EXPIRE` and its kin: a time to live for each record, with the arguments and errors of a key's.

use super::deadlines::{live_place, open_live};
use crate::commands::common::deadlines::is_overdue;
use crate::commands::common::expiry_options::Clock::{self, Millis, Seconds, UnixMillis, UnixSeconds};
use crate::commands::common::expiry_options::unknown_word;
use crate::host::{Access, Arg, Call, Command, Error, EventClass, Outcome};
use crate::store::engine::{Deadline, NEVER};

const COST: &str = "O(log n)";
const EXPIRE: &str = "key id time:integer [NX | XX | GT | LT]";

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("RECORD.EXPIRE", EXPIRE, |call, args| expire(call, args, Seconds, "expire")).key(Access::UPDATE).fast()
        .about(COST, "Makes a record expire in so many seconds."),
    Command::new("RECORD.PEXPIRE", EXPIRE, |call, args| expire(call, args, Millis, "pexpire")).key(Access::UPDATE).fast()
        .about(COST, "Makes a record expire in so many milliseconds."),
    Command::new("RECORD.EXPIREAT", EXPIRE, |call, args| expire(call, args, UnixSeconds, "expireat")).key(Access::UPDATE).fast()
        .about(COST, "Makes a record expire at a Unix time in seconds."),
    Command::new("RECORD.PEXPIREAT", EXPIRE, |call, args| expire(call, args, UnixMillis, "pexpireat")).key(Access::UPDATE).fast()
        .about(COST, "Makes a record expire at a Unix time in milliseconds."),
    Command::new("RECORD.TTL", "key id", |call, args| ttl(call, args, Seconds)).key(Access::READ).fast().random()
        .about(COST, "Returns the seconds that a record has left."),
    Command::new("RECORD.PTTL", "key id", |call, args| ttl(call, args, Millis)).key(Access::READ).fast().random()
        .about(COST, "Returns the milliseconds that a record has left."),
    Command::new("RECORD.EXPIRETIME", "key id", |call, args| ttl(call, args, UnixSeconds)).key(Access::READ).fast()
        .about(COST, "Returns when a record expires, in Unix seconds."),
    Command::new("RECORD.PEXPIRETIME", "key id", |call, args| ttl(call, args, UnixMillis)).key(Access::READ).fast()
        .about(COST, "Returns when a record expires, in Unix milliseconds."),
    Command::new("RECORD.PERSIST", "key id", persist).key(Access::UPDATE).fast()
        .about(COST, "Makes a record stay."),
];

/// Whether the options let a record with the first deadline get the second.
fn parse_condition(options: &[Arg]) -> Outcome<impl Fn(Deadline, i64) -> bool + use<>> {
    let mut given = [false; 4];
    for &option in options {
        let at = option.choice([("NX", 0), ("XX", 1), ("GT", 2), ("LT", 3)]);
        given[at.ok_or_else(|| unknown_word("Unsupported option ", option))?] = true;
    }
    let [if_none, if_any, if_later, if_sooner] = given;
    if if_none && (if_any || if_later || if_sooner) {
        return Err(Error::fixed("ERR NX and XX, GT or LT options at the same time are not compatible"));
    }
    if if_later && if_sooner {
        return Err(Error::fixed("ERR GT and LT options at the same time are not compatible"));
    }
    Ok(move |old: Deadline, new: i64| {
        let order = i128::from(new).cmp(&old.into());
        (!if_none || old == NEVER)
            && (!if_any || old != NEVER)
            && (!if_later || order.is_gt())
            && (!if_sooner || order.is_lt())
    })
}

fn expire(call: &mut Call, args: &[Arg], clock: Clock, name: &str) -> Outcome {
    let (allows, time) = (parse_condition(&args[3..])?, clock.parse_for_key(args[2], name)?);
    let (id, deadline) = (args[1].bytes(), time.max(1) as Deadline);
    let mut slot = open_live(&mut call.keys, args[0], &args[1..2])?;
    let place = slot.get().and_then(|records| records.place(id)).filter(|place| allows(place.deadline, time));
    call.reply.flag(place.is_some());
    let Some((place, records)) = place.zip(slot.get()) else { return Ok(()) };
    if is_overdue(call.context, deadline) {
        records.remove(&place);
        call.context.replicate(c"RECORD.DEL", args[0], &[id]);
        slot.changed_as(&[(EventClass::Generic, c"del")]);
        return Ok(());
    }
    let is_first = deadline < records.earliest_deadline();
    records.set_deadline(id, deadline);
    if is_first {
        slot.reclaim_at(deadline);
    }
    call.context.replicate_with_value(
        c"RECORD.PEXPIREAT",
        &args[..2],
        itoa::Buffer::new().format(deadline).as_bytes(),
    );
    slot.changed_as(&[(EventClass::Generic, c"expire")]);
    Ok(())
}

fn ttl(call: &mut Call, args: &[Arg], clock: Clock) -> Outcome {
    let place = call.keys.read(args[0])?.and_then(|records| live_place(records, args[1]));
    call.reply.integer(match place.map(|place| place.deadline) {
        None => -2,
        Some(NEVER) => -1,
        Some(deadline) => clock.show_for_key(deadline),
    });
    Ok(())
}

fn persist(call: &mut Call, args: &[Arg]) -> Outcome {
    let (mut slot, id) = (open_live(&mut call.keys, args[0], &args[1..2])?, args[1].bytes());
    let expiring =
        slot.get().filter(|records| records.place(id).is_some_and(|place| place.deadline != NEVER));
    call.reply.flag(expiring.is_some());
    if let Some(records) = expiring {
        records.set_deadline(id, NEVER);
        call.context.replicate_verbatim();
        slot.changed_as(&[(EventClass::Generic, c"persist")]);
    }
    Ok(())
}

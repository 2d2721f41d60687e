//! `SHARD.H*`: the commands that give fields a time to live.

use crate::commands::common::deadlines::{is_overdue, without_expired};
use crate::commands::common::expiry::{Change, change_entries, expire, persist, ttl};
use crate::commands::common::expiry_options::Clock::{Millis, Seconds, UnixMillis, UnixSeconds};
use crate::commands::common::expiry_options::{FieldOptions, parse_names};
use crate::commands::common::fields::check_values;
use crate::commands::common::limits;
use crate::host::{Access, Arg, Call, Command, EventClass, Outcome};
use crate::store::engine::{Cell, NEVER};
use crate::store::hash::Hash;
use crate::store::text::Scratch;
use crate::store::value::Value;

const COST: &str = "O(log n) per field";
const FIELDS: &str = "key FIELDS numfields:integer field...";
const EXPIRE: &str = "key time:integer [NX | XX | GT | LT] FIELDS numfields:integer field...";

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("SHARD.HEXPIRE", EXPIRE, |call, args| expire::<Hash>(call, args, Seconds, "hexpire")).key(Access::UPDATE).fast()
        .about(COST, "Makes fields expire in so many seconds."),
    Command::new("SHARD.HPEXPIRE", EXPIRE, |call, args| expire::<Hash>(call, args, Millis, "hpexpire")).key(Access::UPDATE).fast()
        .about(COST, "Makes fields expire in so many milliseconds."),
    Command::new("SHARD.HEXPIREAT", EXPIRE, |call, args| expire::<Hash>(call, args, UnixSeconds, "hexpireat")).key(Access::UPDATE).fast()
        .about(COST, "Makes fields expire at a Unix time in seconds."),
    Command::new("SHARD.HPEXPIREAT", EXPIRE, |call, args| expire::<Hash>(call, args, UnixMillis, "hpexpireat")).key(Access::UPDATE).fast()
        .about(COST, "Makes fields expire at a Unix time in milliseconds."),
    Command::new("SHARD.HTTL", FIELDS, |call, args| ttl::<Hash>(call, args, Seconds)).key(Access::READ).fast().random()
        .about(COST, "Returns the seconds that fields have left."),
    Command::new("SHARD.HPTTL", FIELDS, |call, args| ttl::<Hash>(call, args, Millis)).key(Access::READ).fast().random()
        .about(COST, "Returns the milliseconds that fields have left."),
    Command::new("SHARD.HEXPIRETIME", FIELDS, |call, args| ttl::<Hash>(call, args, UnixSeconds)).key(Access::READ).fast()
        .about(COST, "Returns when fields expire, in Unix seconds."),
    Command::new("SHARD.HPEXPIRETIME", FIELDS, |call, args| ttl::<Hash>(call, args, UnixMillis)).key(Access::READ).fast()
        .about(COST, "Returns when fields expire, in Unix milliseconds."),
    Command::new("SHARD.HPERSIST", FIELDS, persist::<Hash>).key(Access::UPDATE).fast()
        .about(COST, "Makes fields stay."),
    Command::new("SHARD.HSETEX", "key [NX | XX] [FNX | FXX] [EX seconds:integer | PX milliseconds:integer | EXAT unix-seconds:integer | PXAT unix-milliseconds:integer | KEEPTTL] FIELDS numfields:integer (field value)...", hsetex)
        .key(Access::UPDATE).grows().fast()
        .about(COST, "Sets fields and their time to live."),
    Command::new("SHARD.HGETEX", "key [EX seconds:integer | PX milliseconds:integer | EXAT unix-seconds:integer | PXAT unix-milliseconds:integer | PERSIST] FIELDS numfields:integer field...", hgetex)
        .key(Access::READ_UPDATE).fast()
        .about(COST, "Returns fields' values, and changes their time to live."),
    Command::new("SHARD.HGETDEL", FIELDS, hgetdel).key(Access::READ_DELETE).fast()
        .about(COST, "Returns fields' values, and removes them."),
];

fn hgetex(call: &mut Call, args: &[Arg]) -> Outcome {
    call.keys.write::<Hash>(args[0])?;
    let FieldOptions { deadline, list, .. } = FieldOptions::of_hgetex(&args[1..])?;
    let (change, fields) = (Change::to(call.context, deadline.unwrap_or(NEVER)), &list[2..]);
    // It replicates as other commands, so no replay meets this limit.
    if let Some(hash) = call.keys.write::<Hash>(args[0])?.get().filter(|_| fields.len() > 1) {
        check_values(fields.iter().filter_map(|field| hash.lookup(field.bytes())))?;
    }
    change_entries(call, args[0], fields, change, |reply, hash: &Hash, field| {
        let mut scratch = Scratch::new();
        let cell = hash.get(field, &mut scratch);
        reply.value_or_null(cell.map(|cell| cell.value));
        cell.zip(deadline).is_some_and(|(cell, new)| cell.deadline.min(new) != NEVER)
    })
}

fn hgetdel(call: &mut Call, args: &[Arg]) -> Outcome {
    call.keys.write::<Hash>(args[0])?;
    let fields = parse_names(&args[1..], "FIELDS")?;
    change_entries(call, args[0], fields, Change::Delete, |reply, hash: &Hash, field| {
        let mut scratch = Scratch::new();
        let cell = hash.get(field, &mut scratch);
        reply.value_or_null(cell.map(|cell| cell.value));
        cell.is_some()
    })
}

fn hsetex(call: &mut Call, args: &[Arg]) -> Outcome {
    let (key, context) = (args[0], call.context);
    let FieldOptions { fields_exist, key_exists, deadline, list } = FieldOptions::of_hsetex(&args[1..])?;
    limits::check_items(list)?;
    let (pairs, mut slot) = (list[2..].as_chunks::<2>().0, call.keys.write::<Hash>(key)?);
    let fields = || pairs.iter().map(|[field, _]| field);
    if fields_exist.is_some() || deadline.is_none() {
        slot = without_expired(slot, fields())?;
    }
    let is_key_as_wanted = key_exists.is_none_or(|wanted| slot.get().is_some() == wanted);
    let mut exists = |field: &Arg| slot.get().is_some_and(|hash| hash.deadline(field.bytes()).is_some());
    let allowed =
        is_key_as_wanted && fields_exist.is_none_or(|wanted| fields().all(|field| exists(field) == wanted));
    call.reply.flag(allowed);
    if !allowed {
        return Ok(());
    }
    let hash = slot.get_or_create();
    if deadline.is_some_and(|deadline| is_overdue(context, deadline)) {
        let names: Vec<_> = fields().map(|field| field.bytes()).collect();
        names.iter().for_each(|field| _ = hash.remove(field));
        context.replicate(c"SHARD.HDEL", key, &names);
        slot.changed_entries(&[c"hset", c"hdel"].map(|event| (EventClass::Hash, event)), names);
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
        slot.changed_entries(&[(EventClass::Hash, c"hset")], fields().map(|field| field.bytes()));
        return Ok(());
    };
    if deadline < earliest {
        slot.reclaim_at(deadline);
    }
    context.replicate_with_option(c"SHARD.HSETEX", key, (c"PXAT", deadline as i64), list);
    slot.changed_entries(
        &[c"hset", c"hexpire"].map(|event| (EventClass::Hash, event)),
        fields().map(|field| field.bytes()),
    );
    Ok(())
}

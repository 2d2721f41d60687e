//! `SHARD.H*`: hashes.

use crate::commands::common::builtins::Twin;
use crate::commands::common::deadlines::{has_passed, now_for, without_expired};
use crate::commands::common::removal::remove_each;
use crate::commands::common::scan::{self, Scan};
use crate::commands::common::{increments, limits, random};
use crate::host::{
    Access, Aof, Arg, Call, Command, DataType, Error, EventClass, Keyspace, Outcome, Slot, TypeHandle,
};
use crate::store::coding::{CodedTable, Upkeep};
use crate::store::engine::{Cell, Kept, NEVER, PLAIN};
use crate::store::hash::Hash;
use crate::store::text::Scratch;
use crate::store::value::Value;

/// What an increment finds in a missing field.
const ZERO: Cell = Cell::lasting(Value::Number(0));

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("SHARD.HSET", "key (field value)...", hset).key(Access::UPDATE).grows().fast()
        .about("O(log n) per field", "Sets fields, and returns how many are new."),
    Command::new("SHARD.HMSET", "key (field value)...", hmset).key(Access::UPDATE).grows().fast()
        .about("O(log n) per field", "Sets fields."),
    Command::new("SHARD.HSETNX", "key field value", hsetnx).key(Access::INSERT).grows().fast()
        .about("O(log n)", "Sets a field unless it exists."),
    Command::new("SHARD.HGET", "key field", hget).key(Access::READ).fast()
        .about("O(log n)", "Returns a field's value."),
    Command::new("SHARD.HMGET", "key field...", hmget).key(Access::READ).fast()
        .about("O(log n) per field", "Returns the values of several fields."),
    Command::new("SHARD.HDEL", "key field...", hdel).key(Access::DELETE).fast()
        .about("O(log n) per field", "Removes fields, and returns how many there were."),
    Command::new("SHARD.HEXISTS", "key field", hexists).key(Access::INSPECT).fast()
        .about("O(log n)", "Tells whether a field exists."),
    Command::new("SHARD.HLEN", "key", hlen).key(Access::INSPECT).fast()
        .about("O(1)", "Returns the number of fields."),
    Command::new("SHARD.HSTRLEN", "key field", hstrlen).key(Access::INSPECT).fast()
        .about("O(log n)", "Returns the length of a field's value."),
    Command::new("SHARD.HINCRBY", "key field increment:integer", hincrby).key(Access::READ_UPDATE).grows().fast()
        .about("O(log n)", "Adds an integer to a field."),
    Command::new("SHARD.HINCRBYFLOAT", "key field increment:double", hincrbyfloat).key(Access::READ_UPDATE).grows().fast()
        .about("O(log n)", "Adds a floating-point number to a field."),
    Command::new("SHARD.HKEYS", "key", |call, args| list(call, args[0], Part::Fields)).key(Access::READ)
        .about("O(n)", "Returns all fields."),
    Command::new("SHARD.HVALS", "key", |call, args| list(call, args[0], Part::Values)).key(Access::READ)
        .about("O(n)", "Returns all values."),
    Command::new("SHARD.HGETALL", "key", |call, args| list(call, args[0], Part::Both)).key(Access::READ)
        .about("O(n)", "Returns all fields and values."),
    Command::new("SHARD.HRANDFIELD", "key [count:integer [WITHVALUES]]", hrandfield).key(Access::READ).random()
        .about("O(log n) per field returned", "Returns random fields."),
    Command::new("SHARD.HSCAN", "key cursor [MATCH pattern] [COUNT count:integer] [NOVALUES]", hscan).key(Access::READ).insists_if(scan::has_our_cursor)
        .about("O(log n + count)", "Iterates over fields and values."),
];

impl DataType for Hash {
    const EVENT_CLASS: EventClass = EventClass::Hash;
    const HAS_UPKEEP: bool = true;
    const HAS_SUBKEYS: bool = true;

    fn handle() -> &'static TypeHandle {
        static HANDLE: TypeHandle = TypeHandle::new(c"shrd-hash", "hash");
        &HANDLE
    }

    fn upkeep(&mut self) -> Option<&mut dyn Upkeep> {
        Some(self.values_mut())
    }

    fn rewrite(&self, aof: &mut Aof) {
        self.for_each(0..self.len(), |field, Cell { value, deadline }| {
            if deadline == NEVER {
                return aof.append(c"SHARD.HSET", &[field, value]);
            }
            let (at, time, fields) =
                (Value::Text(b"PXAT"), Value::Number(deadline as i64), Value::Text(b"FIELDS"));
            aof.emit(c"SHARD.HSETEX", &[at, time, fields, Value::Number(1), field, value]);
        });
    }
}

/// A field as it is kept, unless it has expired, with its hash's way to decode it.
fn visible<'h>(hash: Option<&'h Hash>, field: Arg) -> Option<(&'h CodedTable, Kept<'h>)> {
    Some((hash?.values(), hash?.kept(field.bytes()).filter(|kept| !has_passed(kept.deadline))?))
}

/// Returns how many fields are new.
#[inline]
fn set_pairs(call: &mut Call, args: &[Arg]) -> Outcome<usize> {
    let (pairs, []) = args[1..].as_chunks() else { return Err(Error::Arity) };
    limits::check_items(&args[1..])?;
    let mut slot = call.keys.write::<Hash>(args[0])?;
    let hash = slot.get_or_create();
    let mut added = 0;
    for [field, value] in pairs {
        let replaced = hash.put(field.bytes(), Cell::lasting(Value::parse(value.bytes())));
        added += usize::from(replaced.is_none_or(has_passed));
    }
    call.context.replicate_entries(pairs.len());
    slot.changed_entries(&[(EventClass::Hash, c"hset")], pairs.iter().map(|[field, _]| field.bytes()));
    Ok(added)
}

fn hset(call: &mut Call, args: &[Arg]) -> Outcome {
    set_pairs(call, args).map(|added| call.reply.count(added))
}

fn hmset(call: &mut Call, args: &[Arg]) -> Outcome {
    set_pairs(call, args).map(|_| call.reply.ok())
}

/// Opens the hash of `key field …` for a write that depends on the field.
fn open_field<'k>(keys: &'k mut Keyspace, args: &'k [Arg<'k>]) -> Outcome<Slot<'k, Hash>> {
    without_expired(keys.write(args[0])?, &args[1..2])
}

fn hsetnx(call: &mut Call, args: &[Arg]) -> Outcome {
    let exists =
        open_field(&mut call.keys, args)?.get().is_some_and(|hash| hash.deadline(args[1].bytes()).is_some());
    let added = if exists { 0 } else { set_pairs(call, args)? };
    call.reply.count(added);
    Ok(())
}

fn hget(call: &mut Call, args: &[Arg]) -> Outcome {
    match visible(call.keys.read(args[0])?, args[1]) {
        Some((values, kept)) => call.reply.value(values.decode(kept, &mut Scratch::new()).value),
        None => call.reply.null(),
    }
    Ok(())
}

/// The fields as they are kept, unless repeating large ones would make the reply too large.
pub fn find_all<'h>(hash: &'h Hash, fields: &[Arg]) -> Outcome<Vec<Option<Kept<'h>>>> {
    let found: Vec<_> = fields.iter().map(|field| hash.kept(field.bytes())).collect();
    let len_of = |kept: &Kept| {
        if kept.coding == PLAIN { kept.value.text().len() } else { hash.values().decoded_len(*kept) }
    };
    limits::check_repeated_reply(found.iter().flatten().map(len_of).sum()).map(|()| found)
}

fn hmget(call: &mut Call, args: &[Arg]) -> Outcome {
    let (empty, mut scratch) = (Hash::default(), Scratch::new());
    let hash = call.keys.read(args[0])?.unwrap_or(&empty);
    let found = find_all(hash, &args[1..])?;
    call.reply.array(found.len());
    for kept in found {
        let kept = kept.filter(|kept| !has_passed(kept.deadline));
        call.reply.value_or_null(kept.map(|kept| hash.values().decode(kept, &mut scratch).value));
    }
    Ok(())
}

fn hdel(call: &mut Call, args: &[Arg]) -> Outcome {
    let slot = without_expired(call.keys.write::<Hash>(args[0])?, &args[1..])?;
    call.reply.count(remove_each(call.context, slot, &args[1..], c"hdel", |hash, field| {
        hash.remove(field).is_some()
    }));
    Ok(())
}

fn hexists(call: &mut Call, args: &[Arg]) -> Outcome {
    let hash = call.keys.read::<Hash>(args[0])?;
    call.reply.flag(visible(hash, args[1]).is_some());
    Ok(())
}

fn hlen(call: &mut Call, args: &[Arg]) -> Outcome {
    call.reply.count(call.keys.read(args[0])?.map_or(0, Hash::len));
    Ok(())
}

fn hstrlen(call: &mut Call, args: &[Arg]) -> Outcome {
    let hash = call.keys.read(args[0])?;
    call.reply.count(visible(hash, args[1]).map_or(0, |(values, kept)| values.decoded_len(kept)));
    Ok(())
}

fn hincrby(call: &mut Call, args: &[Arg]) -> Outcome {
    let (field, increment) = (args[1].bytes(), args[2].integer()?);
    limits::check_items(&args[1..2])?;
    let (mut slot, mut scratch) = (open_field(&mut call.keys, args)?, Scratch::new());
    let new = match slot.get().and_then(|hash| hash.add_in_place(field, increment)) {
        Some(new) => new,
        None => {
            let Cell { value, deadline } =
                slot.get().and_then(|hash| hash.get(field, &mut scratch)).unwrap_or(ZERO);
            let new = increments::add_integer(value, increment)?;
            slot.get_or_create().put(field, Cell { value: Value::Number(new), deadline });
            new
        }
    };
    call.context.replicate_verbatim();
    slot.changed_entries(&[(EventClass::Hash, c"hincrby")], [field]);
    call.reply.integer(new);
    Ok(())
}

fn hincrbyfloat(call: &mut Call, args: &[Arg]) -> Outcome {
    let field = args[1].bytes();
    let increment = increments::parse_float(args[2])?;
    limits::check_items(&args[1..2])?;
    let (mut slot, mut scratch) = (open_field(&mut call.keys, args)?, Scratch::new());
    let Cell { value, deadline } = slot.get().and_then(|hash| hash.get(field, &mut scratch)).unwrap_or(ZERO);
    let new = increments::add_float(value, increment)?;
    slot.get_or_create().put(field, Cell { value: Value::parse(&new), deadline });
    // The result, because a replica's long double may be of another width.
    if deadline == NEVER {
        call.context.replicate_with_value(c"SHARD.HSET", &args[..2], &new);
    } else {
        call.context.replicate(c"SHARD.HSETEX", args[0], &[b"KEEPTTL", &b"FIELDS"[..], b"1", field, &new]);
    }
    slot.changed_entries(&[(EventClass::Hash, c"hincrbyfloat")], [field]);
    call.reply.bytes(&new);
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
enum Part {
    Fields,
    Values,
    Both,
}

fn list(call: &mut Call, key: Arg, part: Part) -> Outcome {
    let empty = Hash::default();
    let hash = call.keys.read(key)?.unwrap_or(&empty);
    let now = now_for(hash.table());
    let len = hash.len() - hash.expired_ranks(now).len();
    limits::check_reply(len, "use SHARD.HSCAN")?;
    if part == Part::Both {
        call.reply.map(len)
    } else {
        call.reply.array(len)
    }
    let mut scratch = Scratch::new();
    hash.for_each_kept(0..hash.len(), |field, kept| {
        if kept.deadline > now && part != Part::Values {
            call.reply.value(field);
        }
        if kept.deadline > now && part != Part::Fields {
            call.reply.value(hash.values().decode(kept, &mut scratch).value);
        }
    });
    Ok(())
}

fn hrandfield(call: &mut Call, args: &[Arg]) -> Outcome {
    let (count, with_values) = random::parse_options(args, "WITHVALUES")?;
    let empty = Hash::default();
    let hash = call.keys.read(args[0])?.unwrap_or(&empty);
    let ranks = random::draw_visible(hash.table(), count.unwrap_or(1), |rank| {
        let mut bytes = 0;
        hash.for_each_kept(rank..rank + 1, |field, kept| {
            bytes = field.printed_len() + if with_values { hash.values().decoded_len(kept) } else { 0 };
        });
        bytes
    })?;
    let nested = with_values && call.reply.is_resp3();
    match count {
        Some(_) => call.reply.array(ranks.len() * if with_values && !nested { 2 } else { 1 }),
        None if ranks.is_empty() => call.reply.null(),
        None => {}
    }
    for rank in ranks {
        hash.for_each_kept(rank..rank + 1, |field, kept| {
            if nested {
                call.reply.array(2);
            }
            call.reply.value(field);
            if with_values {
                call.reply.value(hash.values().decode(kept, &mut Scratch::new()).value);
            }
        });
    }
    Ok(())
}

fn hscan(call: &mut Call, args: &[Arg]) -> Outcome {
    let Some(from) = scan::open_cursor(call, args)? else { return Ok(()) };
    let Some(hash) = call.keys.read::<Hash>(args[0])? else { return scan::reply_finished(&mut call.reply) };
    let mut scan = Scan::parse(&args[2..], Some("NOVALUES"))?;
    let (ranks, next) = scan.step(hash.table(), &from, || hash.is_compact(call.context))?;
    let mut scratch = Scratch::new();
    hash.for_each_kept(ranks, |field, kept| {
        if !has_passed(kept.deadline) && scan.offer(field) && !scan.has_flag {
            scan.add(hash.values().decode(kept, &mut scratch).value);
        }
    });
    scan.reply(&mut call.reply, &next);
    Ok(())
}

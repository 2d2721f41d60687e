//! `SHARD.H*`: hashes.

use super::scan::{self, Scan};
use super::{limits, random};
use crate::host::{
    Access, Aof, Arg, Call, Command, DataType, Error, EventClass, LongDouble, Outcome, TypeHandle,
};
use crate::store::collection::Tabular;
use crate::store::hash::Hash;
use crate::store::value::Value;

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
    Command::new("SHARD.HSCAN", "key cursor [MATCH pattern] [COUNT count:integer] [NOVALUES]", hscan).key(Access::READ)
        .about("O(log n + count)", "Iterates over fields and values."),
];

impl DataType for Hash {
    const EVENT_CLASS: EventClass = EventClass::Hash;

    #[inline]
    fn handle() -> &'static TypeHandle {
        static HANDLE: TypeHandle = TypeHandle::new(c"shrd-hash", "hash");
        &HANDLE
    }

    fn rewrite(&self, aof: &mut Aof) {
        self.for_each(0..self.len(), |field, value| aof.append(c"SHARD.HSET", &[field, value]));
    }
}

/// Returns how many fields are new.
#[inline(always)]
fn set_pairs(call: &mut Call, args: &[Arg]) -> Outcome<usize> {
    let (pairs, []) = args[1..].as_chunks() else { return Err(Error::Arity) };
    limits::check_items(&args[1..])?;
    let mut slot = call.keys.write::<Hash>(args[0])?;
    let hash = slot.get_or_create();
    let added =
        pairs.iter().filter(|[field, value]| hash.set(field.bytes(), Value::parse(value.bytes()))).count();
    call.context.replicate_verbatim();
    slot.changed(c"hset");
    Ok(added)
}

fn hset(call: &mut Call, args: &[Arg]) -> Outcome {
    set_pairs(call, args).map(|added| call.reply.count(added))
}

fn hmset(call: &mut Call, args: &[Arg]) -> Outcome {
    set_pairs(call, args).map(|_| call.reply.ok())
}

fn hsetnx(call: &mut Call, args: &[Arg]) -> Outcome {
    let exists =
        call.keys.write::<Hash>(args[0])?.get().is_some_and(|hash| hash.get(args[1].bytes()).is_some());
    let added = if exists { 0 } else { set_pairs(call, args)? };
    call.reply.count(added);
    Ok(())
}

fn hget(call: &mut Call, args: &[Arg]) -> Outcome {
    let hash = call.keys.read::<Hash>(args[0])?;
    call.reply.value_or_null(hash.and_then(|hash| hash.get(args[1].bytes())));
    Ok(())
}

fn hmget(call: &mut Call, args: &[Arg]) -> Outcome {
    let hash = call.keys.read::<Hash>(args[0])?;
    call.reply.array(args.len() - 1);
    for field in &args[1..] {
        call.reply.value_or_null(hash.and_then(|hash| hash.get(field.bytes())));
    }
    Ok(())
}

fn hdel(call: &mut Call, args: &[Arg]) -> Outcome {
    let mut slot = call.keys.write::<Hash>(args[0])?;
    let removed =
        slot.get().map_or(0, |hash| args[1..].iter().filter(|field| hash.remove(field.bytes())).count());
    if removed > 0 {
        call.context.replicate_verbatim();
        slot.changed(c"hdel");
    }
    call.reply.count(removed);
    Ok(())
}

fn hexists(call: &mut Call, args: &[Arg]) -> Outcome {
    let hash = call.keys.read::<Hash>(args[0])?;
    call.reply.flag(hash.is_some_and(|hash| hash.get(args[1].bytes()).is_some()));
    Ok(())
}

fn hlen(call: &mut Call, args: &[Arg]) -> Outcome {
    call.reply.count(call.keys.read(args[0])?.map_or(0, Hash::len));
    Ok(())
}

fn hstrlen(call: &mut Call, args: &[Arg]) -> Outcome {
    let value = call.keys.read::<Hash>(args[0])?.and_then(|hash| hash.get(args[1].bytes()));
    call.reply.count(value.map_or(0, Value::printed_len));
    Ok(())
}

fn hincrby(call: &mut Call, args: &[Arg]) -> Outcome {
    let (field, increment) = (args[1].bytes(), args[2].integer()?);
    limits::check_items(&args[1..2])?;
    let mut slot = call.keys.write::<Hash>(args[0])?;
    let Value::Number(old) = slot.get().and_then(|hash| hash.get(field)).unwrap_or(Value::Number(0)) else {
        return Err(Error::fixed("ERR hash value is not an integer"));
    };
    let new = old.checked_add(increment).ok_or(Error::fixed("ERR increment or decrement would overflow"))?;
    slot.get_or_create().set(field, Value::Number(new));
    call.context.replicate_verbatim();
    slot.changed(c"hincrby");
    call.reply.integer(new);
    Ok(())
}

fn hincrbyfloat(call: &mut Call, args: &[Arg]) -> Outcome {
    let field = args[1].bytes();
    let increment = LongDouble::parse(args[2].bytes()).ok_or(Error::NOT_A_FLOAT)?;
    if !increment.is_finite() {
        return Err(Error::fixed("ERR value is NaN or Infinity"));
    }
    limits::check_items(&args[1..2])?;
    let mut slot = call.keys.write::<Hash>(args[0])?;
    let old = match slot.get().and_then(|hash| hash.get(field)) {
        Some(value) => {
            value.with_bytes(LongDouble::parse).ok_or(Error::fixed("ERR hash value is not a float"))?
        }
        None => LongDouble::ZERO,
    };
    let new =
        old.sum_as_text(increment).ok_or(Error::fixed("ERR increment would produce NaN or Infinity"))?;
    slot.get_or_create().set(field, Value::parse(&new));
    // The result, because a replica's long double may be of another width.
    call.context.replicate(c"SHARD.HSET", args[0], &[field, &new]);
    slot.changed(c"hincrbyfloat");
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
    limits::check_reply(hash.len(), "use SHARD.HSCAN")?;
    if part == Part::Both {
        call.reply.map(hash.len())
    } else {
        call.reply.array(hash.len())
    }
    hash.for_each(0..hash.len(), |field, value| {
        if part != Part::Values {
            call.reply.value(field);
        }
        if part != Part::Fields {
            call.reply.value(value);
        }
    });
    Ok(())
}

fn hrandfield(call: &mut Call, args: &[Arg]) -> Outcome {
    let count = args.get(1).map(|count| random::parse_count(*count)).transpose()?;
    let with_values = match args {
        [_] | [_, _] => false,
        [_, _, option] if option.is("WITHVALUES") => true,
        _ => return Err(Error::SYNTAX),
    };
    if with_values && count.is_some_and(|count| count.abs() > i64::MAX / 2) {
        return Err(Error::fixed("ERR value is out of range"));
    }
    let empty = Hash::default();
    let hash = call.keys.read(args[0])?.unwrap_or(&empty);
    let ranks = random::draw(hash.len(), count.unwrap_or(1), |rank| {
        let mut bytes = 0;
        hash.for_each(rank..rank + 1, |field, value| {
            bytes = field.printed_len() + if with_values { value.printed_len() } else { 0 };
        });
        bytes
    })?;
    let nested = with_values && call.context.is_resp3();
    match count {
        Some(_) => call.reply.array(ranks.len() * if with_values && !nested { 2 } else { 1 }),
        None if ranks.is_empty() => call.reply.null(),
        None => {}
    }
    for rank in ranks {
        hash.for_each(rank..rank + 1, |field, value| {
            if nested {
                call.reply.array(2);
            }
            call.reply.value(field);
            if with_values {
                call.reply.value(value);
            }
        });
    }
    Ok(())
}

fn hscan(call: &mut Call, args: &[Arg]) -> Outcome {
    let from = scan::parse_cursor(args[1])?;
    let Some(hash) = call.keys.read::<Hash>(args[0])? else { return scan::reply_finished(&mut call.reply) };
    let mut scan = Scan::parse(&args[2..], true)?;
    let (ranks, next) = scan.step(hash.table(), &from)?;
    hash.for_each(ranks, |field, value| scan.offer(field, Some(value)));
    scan.reply(&mut call.reply, &next);
    Ok(())
}

//! `RECORD.H*`: the commands on one record's fields.

use super::deadlines::{open_live, visible};
use crate::commands::common::{increments, limits};
use crate::host::{Access, Arg, Call, Command, Error, EventClass, Outcome, Reply, Slot};
use crate::store::coding::CodedTable;
use crate::store::engine::Kept;
use crate::store::record::{Place, Record, Records};
use crate::store::text::Scratch;
use crate::store::value::Value;

const WHOLE: &str = "O(log n) per column, and O(fields)";

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("RECORD.HSET", "key id (field value)...", hset).key(Access::UPDATE).grows().fast()
        .about("O(log n) per field, and per column for a new record", "Sets fields, and returns how many are new."),
    Command::new("RECORD.HSETNX", "key id field value", hsetnx).key(Access::INSERT).grows().fast()
        .about("O(log n)", "Sets a field unless it exists."),
    Command::new("RECORD.HGET", "key id field", hget).key(Access::READ).fast()
        .about("O(log n)", "Returns a field's value."),
    Command::new("RECORD.HMGET", "key id field...", hmget).key(Access::READ).fast()
        .about("O(log n) per field", "Returns the values of several fields."),
    Command::new("RECORD.HDEL", "key id field...", hdel).key(Access::DELETE).fast()
        .about("O(log n) per field and column", "Removes fields, and returns how many there were."),
    Command::new("RECORD.HEXISTS", "key id field", hexists).key(Access::INSPECT).fast()
        .about("O(log n)", "Tells whether a field exists."),
    Command::new("RECORD.HLEN", "key id", hlen).key(Access::INSPECT).fast()
        .about("O(log n) per column", "Returns the number of a record's fields."),
    Command::new("RECORD.HSTRLEN", "key id field", hstrlen).key(Access::INSPECT).fast()
        .about("O(log n)", "Returns the length of a field's value."),
    Command::new("RECORD.HINCRBY", "key id field increment:integer", hincrby).key(Access::READ_UPDATE).grows().fast()
        .about("O(log n)", "Adds an integer to a field."),
    Command::new("RECORD.HINCRBYFLOAT", "key id field increment:double", hincrbyfloat).key(Access::READ_UPDATE).grows().fast()
        .about("O(log n)", "Adds a floating-point number to a field."),
    Command::new("RECORD.HKEYS", "key id", hkeys).key(Access::READ)
        .about(WHOLE, "Returns a record's fields."),
    Command::new("RECORD.HVALS", "key id", hvals).key(Access::READ)
        .about(WHOLE, "Returns a record's values."),
    Command::new("RECORD.HGETALL", "key id", hgetall).key(Access::READ)
        .about(WHOLE, "Returns a record's fields and values."),
];

/// A field as it is kept, with the table that can decode it.
pub type Found<'r> = Option<(&'r CodedTable, Kept<'r>)>;

pub fn reply_found(reply: &mut Reply, found: Found) {
    match found {
        Some((values, kept)) => reply.value(values.decode(kept, &mut Scratch::new()).value),
        None => reply.null(),
    }
}

pub fn found_len(found: Found) -> usize {
    found.map_or(0, |(values, kept)| values.decoded_len(kept))
}

#[inline]
pub fn reply_record(reply: &mut Reply, record: &Record) {
    reply.map(record.len());
    record.for_each(|name, value| {
        reply.value(name);
        reply.value(value);
    });
}

/// Sets the pairs of `key id field value…`, and replies with how many are new.
#[inline]
fn set_pairs(mut slot: Slot<Records>, reply: &mut Reply, args: &[Arg]) {
    let pairs = args[2..].as_chunks().0;
    reply.count(
        slot.get_or_create()
            .set(args[1].bytes(), pairs.iter().map(|[name, value]| (name.bytes(), value.bytes()))),
    );
    slot.context.replicate_entries(pairs.len());
    slot.changed(c"hset");
}

fn hset(call: &mut Call, args: &[Arg]) -> Outcome {
    if args.len() % 2 == 1 {
        return Err(Error::Arity);
    }
    limits::check_items(&args[1..])?;
    set_pairs(open_live(&mut call.keys, args[0], &args[1..2])?, &mut call.reply, args);
    Ok(())
}

fn hsetnx(call: &mut Call, args: &[Arg]) -> Outcome {
    limits::check_items(&args[1..])?;
    let mut slot = open_live(&mut call.keys, args[0], &args[1..2])?;
    match slot.get().and_then(|records| records.field(&records.place(args[1].bytes())?, args[2].bytes())) {
        Some(_) => call.reply.count(0),
        None => set_pairs(slot, &mut call.reply, args),
    }
    Ok(())
}

/// Replies with what `answer` makes of the field of `key id field`.
fn with_field(call: &mut Call, args: &[Arg], answer: impl FnOnce(&mut Reply, Found)) -> Outcome {
    let record = visible(&call.keys, args)?;
    answer(&mut call.reply, record.and_then(|(records, place)| records.field(&place, args[2].bytes())));
    Ok(())
}

fn hget(call: &mut Call, args: &[Arg]) -> Outcome {
    with_field(call, args, reply_found)
}

fn hexists(call: &mut Call, args: &[Arg]) -> Outcome {
    with_field(call, args, |reply, found| reply.flag(found.is_some()))
}

fn hstrlen(call: &mut Call, args: &[Arg]) -> Outcome {
    with_field(call, args, |reply, found| reply.count(found_len(found)))
}

fn hmget(call: &mut Call, args: &[Arg]) -> Outcome {
    let record = visible(&call.keys, args)?;
    let find = |name: &Arg| record.as_ref().and_then(|(records, place)| records.field(place, name.bytes()));
    let found: Vec<Found> = args[2..].iter().map(find).collect();
    limits::check_repeated_reply(found.iter().copied().map(found_len).sum())?;
    call.reply.array(found.len());
    found.into_iter().for_each(|found| reply_found(&mut call.reply, found));
    Ok(())
}

fn hdel(call: &mut Call, args: &[Arg]) -> Outcome {
    let mut slot = open_live(&mut call.keys, args[0], &args[1..2])?;
    let remove = |records: &mut Records| {
        let place = records.place(args[1].bytes())?;
        Some(records.remove_fields(&place, args[2..].iter().map(|name| name.bytes())))
    };
    let (removed, is_gone) = slot.get().and_then(remove).unwrap_or_default();
    call.reply.count(removed);
    if removed > 0 {
        call.context.replicate_entries(removed);
        slot.changed_as(
            &[(EventClass::Hash, c"hdel"), (EventClass::Generic, c"del")][..1 + usize::from(is_gone)],
        );
    }
    Ok(())
}

fn hlen(call: &mut Call, args: &[Arg]) -> Outcome {
    call.reply.count(visible(&call.keys, args)?.map_or(0, |(records, place)| records.record(&place).len()));
    Ok(())
}

/// Where the record of `key id field …` is, and the field's value, which is 0 if it is missing.
#[inline]
fn find_addend<'r>(
    slot: &'r mut Slot<Records>,
    args: &[Arg],
    scratch: &'r mut Scratch,
) -> (Option<Place>, Value<'r>) {
    let Some((place, records)) =
        slot.get().and_then(|records| Some((records.place(args[1].bytes())?, &*records)))
    else {
        return (None, Value::Number(0));
    };
    let old = records
        .field(&place, args[2].bytes())
        .map_or(Value::Number(0), |(values, kept)| values.decode(kept, scratch).value);
    (Some(place), old)
}

#[inline]
fn store_sum(slot: &mut Slot<Records>, place: Option<Place>, args: &[Arg], sum: Value) {
    match place {
        Some(place) => slot.get_or_create().set_field(&place, args[2].bytes(), sum),
        None => {
            _ = sum.with_bytes(|sum| {
                slot.get_or_create().set(args[1].bytes(), [(args[2].bytes(), sum)].into_iter())
            })
        }
    }
}

fn hincrby(call: &mut Call, args: &[Arg]) -> Outcome {
    let increment = args[3].integer()?;
    limits::check_items(&args[1..3])?;
    let (mut slot, mut scratch) = (open_live(&mut call.keys, args[0], &args[1..2])?, Scratch::new());
    let (place, old) = find_addend(&mut slot, args, &mut scratch);
    let sum = increments::add_integer(old, increment)?;
    store_sum(&mut slot, place, args, Value::Number(sum));
    call.context.replicate_verbatim();
    slot.changed(c"hincrby");
    call.reply.integer(sum);
    Ok(())
}

fn hincrbyfloat(call: &mut Call, args: &[Arg]) -> Outcome {
    let increment = increments::parse_float(args[3])?;
    limits::check_items(&args[1..3])?;
    let (mut slot, mut scratch) = (open_live(&mut call.keys, args[0], &args[1..2])?, Scratch::new());
    let (place, old) = find_addend(&mut slot, args, &mut scratch);
    let sum = increments::add_float(old, increment)?;
    store_sum(&mut slot, place, args, Value::parse(&sum));
    // The result, because a replica's long double may be of another width.
    call.context.replicate_with_value(c"RECORD.HSET", &args[..3], &sum);
    slot.changed(c"hincrbyfloat");
    call.reply.bytes(&sum);
    Ok(())
}

/// Replies with what `answer` makes of the record of `key id`, or `missing` of none.
#[inline]
fn with_record(
    call: &mut Call,
    args: &[Arg],
    missing: fn(&mut Reply, usize),
    answer: impl FnOnce(&mut Reply, &Record),
) -> Outcome {
    let Some((records, place)) = visible(&call.keys, args)? else {
        missing(&mut call.reply, 0);
        return Ok(());
    };
    let record = records.record(&place);
    limits::check_reply(record.len(), "use RECORD.HMGET")?;
    answer(&mut call.reply, &record);
    Ok(())
}

fn hkeys(call: &mut Call, args: &[Arg]) -> Outcome {
    with_record(call, args, Reply::array, |reply, record| {
        reply.array(record.len());
        record.for_each_name(|name| reply.value(name));
    })
}

fn hvals(call: &mut Call, args: &[Arg]) -> Outcome {
    with_record(call, args, Reply::array, |reply, record| {
        reply.array(record.len());
        record.for_each(|_, value| reply.value(value));
    })
}

fn hgetall(call: &mut Call, args: &[Arg]) -> Outcome {
    with_record(call, args, Reply::map, reply_record)
}

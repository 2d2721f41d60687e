//! The hash commands, written once for every type that holds hashes: one to a key, or many.

use smallvec::SmallVec;

use super::deadlines::has_passed;
use super::{increments, limits};
use crate::host::{Arg, Call, Context, DataType, Error, EventClass, Keyspace, Outcome, Reply, Slot};
use crate::store::coding::LazyValue;
use crate::store::engine::{Cell, Deadline, NEVER};
use crate::store::text::Scratch;
use crate::store::value::Value;

/// Gets a field and its value.
pub type Visitor<'v> = &'v mut dyn FnMut(Value, LazyValue);

/// A command starts with the `name` of one hash, which is its key and whatever else the type needs.
pub(crate) trait HoldsHashes: DataType + Default {
    const NAME_ARGS: usize;
    /// What an error advises in place of reading a huge hash whole.
    const ADVICE_IF_HUGE: &str;
    /// Where one hash is in the value, until the next change.
    type Position;

    /// Expired or not.
    fn locate(&self, name: &[Arg]) -> Option<Self::Position>;
    /// That of the hash as a whole.
    fn deadline_at(at: &Self::Position) -> Deadline;
    /// Expired or not.
    fn field_at(&self, at: &Self::Position, field: &[u8]) -> Option<LazyValue<'_>>;
    /// With the expired fields.
    fn len_at(&self, at: &Self::Position) -> usize;
    /// How many fields have not expired, and a walk over those.
    fn listing_at<'a>(&'a self, at: &'a Self::Position) -> (usize, impl FnOnce(Visitor));

    /// Opens the key for a write that depends on these fields, and first deletes them or their hash if expired.
    fn open<'k>(keys: &'k mut Keyspace, name: &[Arg<'k>], fields: &[Arg]) -> Outcome<Slot<'k, Self>>;
    /// Returns how many fields are new.
    fn set_pairs(&mut self, name: &[Arg], pairs: &[[Arg; 2]]) -> usize;
    /// Sets one field, in a hash that is `at` this position if it exists.
    fn set_cell(&mut self, name: &[Arg], at: Option<Self::Position>, field: &[u8], cell: Cell);
    /// Adds to a field's integer and returns the sum, if the type has a quicker way to that than reading and setting it.
    fn try_add(&mut self, _field: &[u8], _increment: i64) -> Option<i64> {
        None
    }
    /// Removes fields and notes those that were there. Tells whether that has removed one hash of many.
    fn remove_at<'a>(&mut self, at: Self::Position, fields: &[Arg<'a>], note: impl FnMut(&'a [u8])) -> bool;
    /// Replicates the setting of a field that keeps its deadline. `words` are the name and the field.
    fn replicate_set(context: Context, words: &[Arg], value: &[u8], deadline: Deadline);
}

/// The hash that a command names, unless it is missing or has expired.
fn visible_hash<'k, T: HoldsHashes>(
    keys: &'k Keyspace,
    args: &[Arg],
) -> Outcome<Option<(&'k T, T::Position)>> {
    let located = keys.read::<T>(args[0])?.and_then(|value| Some((value, value.locate(args)?)));
    Ok(located.filter(|(_, at)| !has_passed(T::deadline_at(at))))
}

fn visible_field<'v, T: HoldsHashes>(
    hash: &Option<(&'v T, T::Position)>,
    field: Arg,
) -> Option<LazyValue<'v>> {
    let (value, at) = hash.as_ref()?;
    value.field_at(at, field.bytes()).filter(|found| !has_passed(found.deadline()))
}

/// Replies with what `answer` makes of the one field that the command names.
fn with_field<T: HoldsHashes>(
    call: &mut Call,
    args: &[Arg],
    answer: impl FnOnce(&mut Reply, Option<LazyValue>),
) -> Outcome {
    answer(&mut call.reply, visible_field(&visible_hash::<T>(&call.keys, args)?, args[T::NAME_ARGS]));
    Ok(())
}

pub fn reply_value(reply: &mut Reply, found: Option<LazyValue>) {
    let Some(found) = found else { return reply.null() };
    reply.value(found.decode(&mut Scratch::new()));
}

/// Refuses a reply of these values if repeating large ones would make it too large.
pub fn check_values<'v>(values: impl Iterator<Item = LazyValue<'v>>) -> Outcome {
    limits::check_repeated_reply(values.map(LazyValue::len).sum())
}

pub fn hget<T: HoldsHashes>(call: &mut Call, args: &[Arg]) -> Outcome {
    with_field::<T>(call, args, reply_value)
}

pub fn hexists<T: HoldsHashes>(call: &mut Call, args: &[Arg]) -> Outcome {
    with_field::<T>(call, args, |reply, found| reply.flag(found.is_some()))
}

pub fn hstrlen<T: HoldsHashes>(call: &mut Call, args: &[Arg]) -> Outcome {
    with_field::<T>(call, args, |reply, found| reply.count(found.map_or(0, LazyValue::len)))
}

pub fn hmget<T: HoldsHashes>(call: &mut Call, args: &[Arg]) -> Outcome {
    let hash = visible_hash::<T>(&call.keys, args)?;
    let found: Vec<_> = args[T::NAME_ARGS..].iter().map(|&field| visible_field(&hash, field)).collect();
    check_values(found.iter().flatten().copied())?;
    call.reply.array(found.len());
    found.into_iter().for_each(|found| reply_value(&mut call.reply, found));
    Ok(())
}

pub fn hlen<T: HoldsHashes>(call: &mut Call, args: &[Arg]) -> Outcome {
    call.reply.count(visible_hash::<T>(&call.keys, args)?.map_or(0, |(value, at)| value.len_at(&at)));
    Ok(())
}

pub fn hkeys<T: HoldsHashes>(call: &mut Call, args: &[Arg]) -> Outcome {
    list::<T>(call, args, Reply::array, |reply, field, _| reply.value(field))
}

pub fn hvals<T: HoldsHashes>(call: &mut Call, args: &[Arg]) -> Outcome {
    list::<T>(call, args, Reply::array, |reply, _, value| reply_value(reply, Some(value)))
}

pub fn hgetall<T: HoldsHashes>(call: &mut Call, args: &[Arg]) -> Outcome {
    list::<T>(call, args, Reply::map, |reply, field, value| {
        reply.value(field);
        reply_value(reply, Some(value));
    })
}

/// Has `start` begin the reply with the number of fields, and `add` go on with each.
fn list<T: HoldsHashes>(
    call: &mut Call,
    args: &[Arg],
    start: fn(&mut Reply, usize),
    add: impl Fn(&mut Reply, Value, LazyValue),
) -> Outcome {
    let Some((value, at)) = visible_hash::<T>(&call.keys, args)? else {
        start(&mut call.reply, 0);
        return Ok(());
    };
    let (len, walk) = value.listing_at(&at);
    limits::check_reply(len, T::ADVICE_IF_HUGE)?;
    start(&mut call.reply, len);
    walk(&mut |field, value| add(&mut call.reply, field, value));
    Ok(())
}

/// Returns how many fields are new.
fn set_in<T: HoldsHashes>(mut slot: Slot<T>, args: &[Arg]) -> usize {
    let pairs = args[T::NAME_ARGS..].as_chunks().0;
    let added = slot.get_or_create().set_pairs(args, pairs);
    slot.context.replicate_entries(pairs.len());
    slot.changed_entries(&[(EventClass::Hash, c"hset")], pairs.iter().map(|[field, _]| field.bytes()));
    added
}

pub fn set_all<T: HoldsHashes>(call: &mut Call, args: &[Arg]) -> Outcome<usize> {
    if !(args.len() - T::NAME_ARGS).is_multiple_of(2) {
        return Err(Error::Arity);
    }
    limits::check_items(&args[1..])?;
    Ok(set_in(T::open(&mut call.keys, args, &[])?, args))
}

pub fn hset<T: HoldsHashes>(call: &mut Call, args: &[Arg]) -> Outcome {
    set_all::<T>(call, args).map(|added| call.reply.count(added))
}

/// For a write that depends on the one field that the command names.
fn open_field<'k, T: HoldsHashes>(keys: &'k mut Keyspace, args: &[Arg<'k>]) -> Outcome<Slot<'k, T>> {
    limits::check_items(&args[1..])?;
    T::open(keys, args, &args[T::NAME_ARGS..][..1])
}

pub fn hsetnx<T: HoldsHashes>(call: &mut Call, args: &[Arg]) -> Outcome {
    let (mut slot, field) = (open_field::<T>(&mut call.keys, args)?, args[T::NAME_ARGS].bytes());
    let exists = slot.get().and_then(|value| value.field_at(&value.locate(args)?, field)).is_some();
    call.reply.count(if exists { 0 } else { set_in(slot, args) });
    Ok(())
}

pub fn hdel<T: HoldsHashes>(call: &mut Call, args: &[Arg]) -> Outcome {
    let (fields, mut removed) = (&args[T::NAME_ARGS..], SmallVec::<[&[u8]; 8]>::new());
    let mut slot = T::open(&mut call.keys, args, fields)?;
    let remove =
        |value: &mut T| Some(value.remove_at(value.locate(args)?, fields, |field| removed.push(field)));
    let is_gone = slot.get().and_then(remove) == Some(true);
    call.reply.count(removed.len());
    if !removed.is_empty() {
        call.context.replicate_entries(removed.len());
        let events = [(EventClass::Hash, c"hdel"), (EventClass::Generic, c"del")];
        slot.changed_entries(&events[..1 + usize::from(is_gone)], &removed);
    }
    Ok(())
}

/// Where the command's hash is, and what its field holds. A missing one holds 0.
fn find_addend<'s, T: HoldsHashes>(
    slot: &'s mut Slot<T>,
    args: &[Arg],
    scratch: &'s mut Scratch,
) -> (Option<T::Position>, Cell<'s>) {
    let located = slot.get().and_then(|value| Some((value.locate(args)?, &*value)));
    let found = located.as_ref().and_then(|&(ref at, value)| value.field_at(at, args[T::NAME_ARGS].bytes()));
    let (value, deadline) = found.map_or((Value::Number(0), NEVER), |it| (it.decode(scratch), it.deadline()));
    (located.map(|(at, _)| at), Cell { value, deadline })
}

pub fn hincrby<T: HoldsHashes>(call: &mut Call, args: &[Arg]) -> Outcome {
    let (field, increment) = (args[T::NAME_ARGS].bytes(), args[T::NAME_ARGS + 1].integer()?);
    let (mut slot, mut scratch) = (open_field::<T>(&mut call.keys, args)?, Scratch::new());
    let sum = match slot.get().and_then(|value| value.try_add(field, increment)) {
        Some(sum) => sum,
        None => {
            let (at, Cell { value, deadline }) = find_addend(&mut slot, args, &mut scratch);
            let sum = increments::add_integer(value, increment)?;
            slot.get_or_create().set_cell(args, at, field, Cell { value: Value::Number(sum), deadline });
            sum
        }
    };
    call.context.replicate_verbatim();
    slot.changed_entries(&[(EventClass::Hash, c"hincrby")], [field]);
    call.reply.integer(sum);
    Ok(())
}

pub fn hincrbyfloat<T: HoldsHashes>(call: &mut Call, args: &[Arg]) -> Outcome {
    let (field, increment) = (args[T::NAME_ARGS].bytes(), increments::parse_float(args[T::NAME_ARGS + 1])?);
    let (mut slot, mut scratch) = (open_field::<T>(&mut call.keys, args)?, Scratch::new());
    let (at, Cell { value, deadline }) = find_addend(&mut slot, args, &mut scratch);
    let sum = increments::add_float(value, increment)?;
    slot.get_or_create().set_cell(args, at, field, Cell { value: Value::parse(&sum), deadline });
    // The result, because a replica's long double may be of another width.
    T::replicate_set(call.context, &args[..=T::NAME_ARGS], &sum, deadline);
    slot.changed_entries(&[(EventClass::Hash, c"hincrbyfloat")], [field]);
    call.reply.bytes(&sum);
    Ok(())
}

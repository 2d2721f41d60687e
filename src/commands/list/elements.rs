//! `SHARD.L*`, `SHARD.R*`: the commands on one list's ends and indexes.

use std::ffi::CStr;

use crate::commands::common::limits;
use crate::commands::common::ranks::{optional_count, resolve_index, resolve_range};
use crate::host::{Access, Aof, Arg, Call, Command, DataType, Error, EventClass, Outcome, Reply, TypeHandle};
use crate::store::coding::Upkeep;
use crate::store::engine::Direction::{Ascending, Descending};
use crate::store::list::End::{self, Left, Right};
use crate::store::list::List;
use crate::store::value::Value;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("SHARD.LPUSH", "key element...", |call, args| push(call, args, Left)).key(Access::INSERT).grows().fast()
        .about("O(1) per element", "Prepends elements, and returns the length."),
    Command::new("SHARD.RPUSH", "key element...", |call, args| push(call, args, Right)).key(Access::INSERT).grows().fast()
        .about("O(1) per element", "Appends elements, and returns the length."),
    Command::new("SHARD.LPUSHX", "key element...", |call, args| push_if_exists(call, args, Left)).key(Access::INSERT).grows().fast()
        .about("O(1) per element", "Prepends elements to a list that exists, and returns the length."),
    Command::new("SHARD.RPUSHX", "key element...", |call, args| push_if_exists(call, args, Right)).key(Access::INSERT).grows().fast()
        .about("O(1) per element", "Appends elements to a list that exists, and returns the length."),
    Command::new("SHARD.LPOP", "key [count:integer]", |call, args| pop(call, args, Left)).key(Access::READ_DELETE).fast()
        .about("O(1) per element", "Removes and returns the first elements."),
    Command::new("SHARD.RPOP", "key [count:integer]", |call, args| pop(call, args, Right)).key(Access::READ_DELETE).fast()
        .about("O(1) per element", "Removes and returns the last elements."),
    Command::new("SHARD.LLEN", "key", llen).key(Access::INSPECT).fast()
        .about("O(1)", "Returns the length."),
    Command::new("SHARD.LINDEX", "key index:integer", lindex).key(Access::READ).fast()
        .about("O(log n)", "Returns the element at an index."),
    Command::new("SHARD.LRANGE", "key start:integer stop:integer", lrange).key(Access::READ)
        .about("O(log n + elements returned)", "Returns a range of elements."),
    Command::new("SHARD.LSET", "key index:integer element", lset).key(Access::UPDATE).grows().fast()
        .about("O(log n)", "Replaces the element at an index."),
    Command::new("SHARD.LTRIM", "key start:integer stop:integer", ltrim).key(Access::DELETE)
        .about("O(shards removed)", "Keeps only a range of elements."),
];

impl DataType for List {
    const EVENT_CLASS: EventClass = EventClass::List;
    const HAS_UPKEEP: bool = true;

    fn handle() -> &'static TypeHandle {
        static HANDLE: TypeHandle = TypeHandle::new(c"shrd-list", "list");
        &HANDLE
    }

    fn upkeep(&mut self) -> Option<&mut dyn Upkeep> {
        Some(self.values_mut())
    }

    fn rewrite(&self, aof: &mut Aof) {
        self.for_each(0..self.len(), Ascending, |element| aof.append(c"SHARD.RPUSH", &[element]));
    }
}

pub fn pop_event(end: End) -> &'static CStr {
    if end == Left { c"lpop" } else { c"rpop" }
}

pub fn push_event(end: End) -> &'static CStr {
    if end == Left { c"lpush" } else { c"rpush" }
}

/// Returns the new length.
pub fn push_all<'v>(
    call: &mut Call,
    key: Arg,
    end: End,
    elements: impl Iterator<Item = &'v [u8]>,
) -> Outcome<usize> {
    let mut slot = call.keys.write::<List>(key)?;
    let list = slot.get_or_create();
    // Clients wait only for lists that have no elements.
    if list.is_empty() {
        call.context.signal_ready(key);
    }
    for element in elements {
        list.push(end, Value::parse(element));
    }
    let len = list.len();
    slot.changed(push_event(end));
    Ok(len)
}

fn push(call: &mut Call, args: &[Arg], end: End) -> Outcome {
    limits::check_items(&args[1..])?;
    let len = push_all(call, args[0], end, args[1..].iter().map(|element| element.bytes()))?;
    call.context.replicate_entries(args.len() - 1);
    call.reply.count(len);
    Ok(())
}

fn push_if_exists(call: &mut Call, args: &[Arg], end: End) -> Outcome {
    if call.keys.write::<List>(args[0])?.get().is_some() {
        return push(call, args, end);
    }
    call.reply.count(0);
    Ok(())
}

/// Removes so many elements, which the list must have, and replies with an array of them.
pub fn pop_many(reply: &mut Reply, list: &mut List, end: End, count: usize) {
    let len = list.len();
    let (taken, direction, kept) = match end {
        Left => (0..count, Ascending, count..len),
        Right => (len - count..len, Descending, 0..len - count),
    };
    reply.array(count);
    list.for_each(taken, direction, |element| reply.value(element));
    list.trim(kept);
}

fn pop(call: &mut Call, args: &[Arg], end: End) -> Outcome {
    let count = optional_count(args, Error::Arity)?;
    let mut slot = call.keys.write::<List>(args[0])?;
    match (slot.get(), count) {
        (None, None) => call.reply.null(),
        (None, Some(_)) => call.reply.null_array(),
        (Some(_), Some(0)) => call.reply.array(0),
        (Some(list), count) => {
            let before = list.len();
            if let Some(count) = count.map(|count| count.min(before)) {
                limits::check_popped(call.context, count)?;
                pop_many(&mut call.reply, list, end, count);
            } else {
                list.pop(end, |element| call.reply.value(element)).unwrap_or_else(|| call.reply.null());
            }
            call.context.replicate_entries(before - list.len());
            slot.changed(pop_event(end));
        }
    }
    Ok(())
}

fn llen(call: &mut Call, args: &[Arg]) -> Outcome {
    call.reply.count(call.keys.read(args[0])?.map_or(0, List::len));
    Ok(())
}

fn lindex(call: &mut Call, args: &[Arg]) -> Outcome {
    let Some(list) = call.keys.read::<List>(args[0])? else {
        call.reply.null();
        return Ok(());
    };
    match resolve_index(args[1].integer()?, list.len()) {
        Some(index) => list.for_each(index..index + 1, Ascending, |element| call.reply.value(element)),
        None => call.reply.null(),
    }
    Ok(())
}

fn lrange(call: &mut Call, args: &[Arg]) -> Outcome {
    let (start, stop, empty) = (args[1].integer()?, args[2].integer()?, List::default());
    let list = call.keys.read(args[0])?.unwrap_or(&empty);
    let indexes = resolve_range(start, stop, list.len());
    limits::check_reply(indexes.len(), "ask for a shorter range")?;
    call.reply.array(indexes.len());
    list.for_each(indexes, Ascending, |element| call.reply.value(element));
    Ok(())
}

fn lset(call: &mut Call, args: &[Arg]) -> Outcome {
    limits::check_items(&args[2..])?;
    let mut slot = call.keys.write::<List>(args[0])?;
    let list = slot.get().ok_or(Error::NO_SUCH_KEY)?;
    let index =
        resolve_index(args[1].integer()?, list.len()).ok_or(Error::fixed("ERR index out of range"))?;
    list.set(index, Value::parse(args[2].bytes()));
    call.context.replicate_verbatim();
    slot.changed(c"lset");
    call.reply.ok();
    Ok(())
}

fn ltrim(call: &mut Call, args: &[Arg]) -> Outcome {
    let (start, stop) = (args[1].integer()?, args[2].integer()?);
    let mut slot = call.keys.write::<List>(args[0])?;
    if let Some(list) = slot.get() {
        let kept = resolve_range(start, stop, list.len());
        if kept.len() < list.len() {
            call.context.replicate_entries(list.len() - kept.len());
            list.trim(kept);
        }
        // The built-in announces even a trim that removes nothing.
        slot.changed(c"ltrim");
    }
    call.reply.ok();
    Ok(())
}

//! The `SHARD` commands that belong to no one type.

use std::collections::BTreeSet;
use std::num::NonZeroU64;

use super::common::info::reply_info;
use crate::host::{Access, Arg, Call, Command, DataType, Error, Family, Outcome};
use crate::store::collection::Sharded;
use crate::store::hash::Hash;
use crate::store::list::List;
use crate::store::set::Set;
use crate::store::sorted_set::SortedSet;
use crate::store::value::parse_id;
use crate::store::{field, partition};

pub const FAMILY: Family = Family::new("Any SHARD type", "", &[COMMANDS]);

#[rustfmt::skip]
const COMMANDS: &[Command] = &[
    Command::new("SHARD.INFO", "key", info).key(Access::INSPECT)
        .about("O(shards)", "Returns a key's type, entries, bytes, shards and encodings."),
    Command::new("SHARD.KEY", "base field total:integer size:integer [TAGGED]", key).fast()
        .about("O(1)", "Returns the name of the partition key that a field belongs to."),
];

type Note<'a> = dyn FnMut(&'static str) + 'a;

/// `describe` names the value's encodings, and returns the bytes of what it has learned.
fn info_of<T: DataType + Sharded>(
    call: &mut Call,
    key: Arg,
    describe: fn(&T, &mut Note) -> usize,
) -> Outcome<bool> {
    let Ok(found) = call.keys.read::<T>(key) else { return Ok(false) };
    let (value, mut encodings) = (found.ok_or(Error::NO_SUCH_KEY)?, BTreeSet::new());
    let dictionary_bytes = describe(value, &mut |name| _ = encodings.insert(name));
    reply_info(&mut call.reply, value, value.entries() as u64, 3);
    call.reply.bytes(b"shards");
    call.reply.count(value.footprint().shards);
    call.reply.bytes(b"encodings");
    call.reply.array(encodings.len());
    encodings.into_iter().for_each(|name| call.reply.bytes(name.as_bytes()));
    call.reply.bytes(b"dictionary-bytes");
    call.reply.count(dictionary_bytes);
    Ok(true)
}

fn info(call: &mut Call, args: &[Arg]) -> Outcome {
    let described = info_of::<Hash>(call, args[0], |hash, mut note| {
        field::describe(hash.table(), &mut note);
        hash.values().describe(&mut note);
        hash.values().learned_bytes()
    })? || info_of::<Set>(call, args[0], |set, mut note| {
        field::describe(set.table(), &mut note);
        set.table().describe(&mut note);
        0
    })? || info_of::<SortedSet>(call, args[0], |set, mut note| {
        field::describe(set.members(), &mut note);
        set.describe(&mut note);
        0
    })? || info_of::<List>(call, args[0], |list, mut note| {
        list.values().describe(&mut note);
        list.values().learned_bytes()
    })?;
    if described { Ok(()) } else { Err(Error::WRONG_TYPE) }
}

fn key(call: &mut Call, args: &[Arg]) -> Outcome {
    let tagged = match &args[4..] {
        [] => false,
        [option] if option.is("TAGGED") => true,
        _ => return Err(Error::SYNTAX),
    };
    let total = parse_id(args[2].bytes()).ok_or(Error::fixed("ERR total must be an integer of 0 or more"))?;
    let size = parse_id(args[3].bytes()).and_then(NonZeroU64::new);
    let size = size.ok_or(Error::fixed("ERR size must be an integer of 1 or more"))?;
    call.reply.bytes(&partition::key_for(args[0].bytes(), args[1].bytes(), total, size, tagged));
    Ok(())
}

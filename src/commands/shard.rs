//! The `SHARD` commands that belong to no one type.

use std::num::NonZeroU64;

use super::common::info::reply_info;
use crate::host::{Access, Arg, Call, Command, DataType, Error, Family, Outcome};
use crate::store::collection::Sharded;
use crate::store::hash::Hash;
use crate::store::list::List;
use crate::store::partition;
use crate::store::set::Set;
use crate::store::sorted_set::SortedSet;
use crate::store::value::parse_id;

pub const FAMILY: Family = Family::new("Any SHARD type", "", &[COMMANDS]);

#[rustfmt::skip]
const COMMANDS: &[Command] = &[
    Command::new("SHARD.INFO", "key", info).key(Access::INSPECT)
        .about("O(shards)", "Returns a key's type, entries, bytes and shards."),
    Command::new("SHARD.KEY", "base field total:integer size:integer [TAGGED]", key).fast()
        .about("O(1)", "Returns the name of the partition key that a field belongs to."),
];

fn info_of<T: DataType + Sharded>(call: &mut Call, key: Arg) -> Outcome<bool> {
    let Ok(found) = call.keys.read::<T>(key) else { return Ok(false) };
    let value = found.ok_or(Error::NO_SUCH_KEY)?;
    reply_info(&mut call.reply, value, value.entries() as u64, 1);
    call.reply.bytes(b"shards");
    call.reply.count(value.footprint().shards);
    Ok(true)
}

fn info(call: &mut Call, args: &[Arg]) -> Outcome {
    let described = info_of::<Hash>(call, args[0])?
        || info_of::<Set>(call, args[0])?
        || info_of::<SortedSet>(call, args[0])?
        || info_of::<List>(call, args[0])?;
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

//! `SHARD.CONVERT`: a built-in value in place of ours, or ours in place of a built-in one.

use std::ffi::CStr;

use crate::commands::common::builtins::{Twin, replicate_content, write_builtin};
use crate::host::{Access, Arg, Call, Command, Context, Error, Event, EventClass, Keyspace, Kind, Outcome};
use crate::store::hash::Hash;
use crate::store::list::List;
use crate::store::set::Set;
use crate::store::sorted_set::SortedSet;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("SHARD.CONVERT", "key [BUILTIN]", convert).key(Access::READ_UPDATE)
        .about("O(n)", "Makes a built-in hash, set, sorted set or list ours, or ours built-in, and tells whether it had to."),
];

const CONVERTED: Event = (EventClass::Generic, c"convert");
/// A built-in value takes up to about this many times what ours does.
const BUILTIN_GROWTH: u64 = 10;

/// What can be done with one of the four types.
pub struct Conversion {
    pub kind: Kind,
    /// As `TYPE` has it.
    pub type_name: &'static CStr,
    holds: fn(&Keyspace, Arg) -> bool,
    to_ours: fn(Context, &mut Keyspace, Arg) -> Outcome,
    /// Fails if the key's value could not become built-in.
    pub check: fn(Context, &Keyspace, Arg) -> Outcome,
    pub to_builtin: fn(Context, &mut Keyspace, Arg) -> Outcome,
}

pub const CONVERSIONS: [Conversion; 4] = [
    Conversion::of::<Hash>(c"hash"),
    Conversion::of::<Set>(c"set"),
    Conversion::of::<SortedSet>(c"zset"),
    Conversion::of::<List>(c"list"),
];

impl Conversion {
    const fn of<T: Twin>(type_name: &'static CStr) -> Self {
        Conversion {
            kind: T::KIND,
            type_name,
            holds: |keys, name| keys.holds::<T>(name),
            to_ours: to_ours::<T>,
            check: check::<T>,
            to_builtin: to_builtin::<T>,
        }
    }

    /// For a key that holds one of ours.
    pub fn of_ours(keys: &Keyspace, name: Arg) -> Option<&'static Conversion> {
        CONVERSIONS.iter().find(|conversion| (conversion.holds)(keys, name))
    }
}

fn install<T: Twin>(
    context: Context,
    keys: &mut Keyspace,
    name: Arg,
    value: T,
    deadline: Option<i64>,
) -> Outcome {
    replicate_content(context, name, &value, deadline)?;
    let mut slot = keys.replace(name, value, deadline);
    T::enlist(&mut slot);
    slot.changed_as(&[CONVERTED]);
    Ok(())
}

fn to_ours<T: Twin>(context: Context, keys: &mut Keyspace, name: Arg) -> Outcome {
    let deadline = keys.deadline(name);
    install(context, keys, name, T::copy_of(context, name)?, deadline)
}

fn check<T: Twin>(context: Context, keys: &Keyspace, name: Arg) -> Outcome {
    let Some(value) = keys.read::<T>(name)? else { return Ok(()) };
    value.check_builtin_holds(context)?;
    context.require_commands(&[c"DEL", c"PEXPIREAT"])?;
    if !context.has_room_for(BUILTIN_GROWTH * value.total_bytes() as u64) {
        return Err(Error::fixed("OOM the built-in value might not fit under 'maxmemory'"));
    }
    Ok(())
}

/// Only after [`check`].
fn to_builtin<T: Twin>(context: Context, keys: &mut Keyspace, name: Arg) -> Outcome {
    let deadline = keys.deadline(name);
    let Some(value) = keys.write::<T>(name)?.get().map(std::mem::take) else { return Ok(()) };
    let written = write_builtin(context, keys, name, |aof| value.write_builtin(aof)).and_then(|()| {
        deadline.map_or(Ok(()), |deadline| context.run(c"PEXPIREAT", name, &[deadline.to_string()]).map(drop))
    });
    // A command may have been renamed, and a slot that is moving takes no new key.
    match written {
        Ok(()) => keys.announce(name, CONVERTED),
        Err(_) => install(context, keys, name, value, deadline)?,
    }
    written
}

fn convert(call: &mut Call, args: &[Arg]) -> Outcome {
    let wants_builtin = match args {
        [_] => false,
        [_, option] if option.is("BUILTIN") => true,
        _ => return Err(Error::SYNTAX),
    };
    let (context, keys, name) = (call.context, &mut call.keys, args[0]);
    let kind = keys.kind(name);
    let (ours, builtin) = (Conversion::of_ours(keys, name), CONVERSIONS.iter().find(|it| it.kind == kind));
    match (ours, builtin) {
        (Some(ours), _) if wants_builtin => {
            (ours.check)(context, keys, name)?;
            (ours.to_builtin)(context, keys, name)?
        }
        (_, Some(builtin)) if !wants_builtin => (builtin.to_ours)(context, keys, name)?,
        (None, None) if kind != Kind::Missing => return Err(Error::WRONG_TYPE),
        _ => {}
    }
    call.reply.flag(if wants_builtin { ours } else { builtin }.is_some());
    Ok(())
}

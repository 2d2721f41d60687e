//! `SHARD.CONVERT`: a built-in value in place of ours, or ours in place of a built-in one.

use std::ffi::CStr;

use crate::commands::common::builtins::{Growth, Twin, check_room, install};
use crate::host::{
    Access, Arg, Call, Command, Error, Event, EventClass, KeyType, Keyspace, Outcome, adoption,
};
use crate::store::hash::Hash;
use crate::store::list::List;
use crate::store::set::Set;
use crate::store::sorted_set::SortedSet;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("SHARD.CONVERT", "key [BUILTIN]", convert).key(Access::READ_UPDATE)
        .about("O(n)", "Makes a built-in hash, set, sorted set or list ours, or ours built-in, and tells whether it had to."),
    Command::new("SHARD.BUILTINSIZE", "key", builtin_size).key(Access::INSPECT)
        .about("O(n), and at most 20,000 entries", "Returns the bytes that a value of ours takes, and about the most that it would take as a built-in one."),
];

const CONVERTED: Event = (EventClass::Generic, c"convert");

/// What can be done with one of the four types.
pub struct Conversion {
    pub key_type: KeyType,
    /// As `TYPE` has it.
    pub type_name: &'static CStr,
    holds: fn(&Keyspace, Arg) -> bool,
    to_ours: fn(&mut Call, Arg) -> Outcome,
    /// The bytes of the key's value as it is, and as a built-in one.
    pub sizes: fn(&Call, Arg) -> [u64; 2],
    /// Fails if the value of the first key could not become a built-in one under the second name.
    pub check: fn(&Call, Arg, Arg) -> Outcome,
    /// Only after `check`. It raises no event.
    pub to_builtin: fn(&mut Call, Arg) -> Outcome,
}

pub static CONVERSIONS: [Conversion; 4] = [
    Conversion::of::<Hash>(c"hash"),
    Conversion::of::<Set>(c"set"),
    Conversion::of::<SortedSet>(c"zset"),
    Conversion::of::<List>(c"list"),
];

impl Conversion {
    const fn of<T: Twin>(type_name: &'static CStr) -> Self {
        Conversion {
            key_type: T::KEY_TYPE,
            type_name,
            holds: |keys, name| keys.peek::<T>(name).is_some(),
            to_ours: to_ours::<T>,
            sizes: sizes::<T>,
            check: check::<T>,
            to_builtin: to_builtin::<T>,
        }
    }

    /// For a key that holds one of ours.
    pub fn of_ours(keys: &Keyspace, name: Arg) -> Option<&'static Conversion> {
        CONVERSIONS.iter().find(|conversion| (conversion.holds)(keys, name))
    }
}

fn to_ours<T: Twin>(call: &mut Call, name: Arg) -> Outcome {
    if adoption::matches(name) && !adoption::keeps_ours(name) {
        return Err(Error::fixed("TRYAGAIN an open transaction needs the key to stay built-in"));
    }
    let (deadline, value) = (call.keys.deadline(name), T::copy_of(call, name)?);
    install(call, name, value, deadline, &[CONVERTED])
}

fn sizes<T: Twin>(call: &Call, name: Arg) -> [u64; 2] {
    call.keys
        .peek::<T>(name)
        .map_or([0; 2], |value| [value.total_bytes() as u64, value.builtin_bytes(call.context)])
}

fn check<T: Twin>(call: &Call, name: Arg, destination: Arg) -> Outcome {
    call.keys.peek::<T>(name).map_or(Ok(()), |value| value.check_builtin_holds(call.context))?;
    call.keys.check_builtin_writable(destination, T::KEY_TYPE)
}

fn to_builtin<T: Twin>(call: &mut Call, name: Arg) -> Outcome {
    let deadline = call.keys.deadline(name);
    let Some(value) = call.keys.write::<T>(name)?.get().map(std::mem::take) else { return Ok(()) };
    let written = call.keys.write_builtin(name, deadline, |aof| value.write_builtin(aof));
    // Every known refusal has been ruled out. After any other, the data is still whole.
    if written.is_err() {
        install(call, name, value, deadline, &[])?;
    }
    written
}

fn convert(call: &mut Call, args: &[Arg]) -> Outcome {
    let wants_builtin = match args {
        [_] => false,
        [_, option] if option.is("BUILTIN") => true,
        _ => return Err(Error::SYNTAX),
    };
    let (name, key_type) = (args[0], call.keys.key_type(args[0]));
    let (ours, builtin) =
        (Conversion::of_ours(&call.keys, name), CONVERSIONS.iter().find(|it| it.key_type == key_type));
    match (ours, builtin) {
        (Some(ours), _) if wants_builtin => {
            (ours.check)(call, name, name)?;
            check_room(call.context, Growth::ByConversion, || {
                let [before, after] = (ours.sizes)(call, name);
                after.saturating_sub(before)
            })?;
            (ours.to_builtin)(call, name)?;
            call.context.notify(name, CONVERTED);
        }
        (_, Some(builtin)) if !wants_builtin => (builtin.to_ours)(call, name)?,
        (None, None) if key_type != KeyType::Missing => return Err(Error::WRONG_TYPE),
        _ => {}
    }
    call.reply.flag(if wants_builtin { ours } else { builtin }.is_some());
    Ok(())
}

fn builtin_size(call: &mut Call, args: &[Arg]) -> Outcome {
    let refusal =
        if call.keys.key_type(args[0]) == KeyType::Missing { Error::NO_SUCH_KEY } else { Error::WRONG_TYPE };
    let sizes = (Conversion::of_ours(&call.keys, args[0]).ok_or(refusal)?.sizes)(call, args[0]);
    call.reply.array(sizes.len());
    sizes.into_iter().for_each(|bytes| call.reply.count(bytes as usize));
    Ok(())
}

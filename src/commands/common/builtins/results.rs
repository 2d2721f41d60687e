//! Giving a destination the kind of value that its name calls for: ours if adoption takes it, and otherwise built-in.

use std::ffi::CStr;

use super::sizes::{Growth, check_room};
use super::twins::Twin;
use crate::commands::common::storing::{replicate_content, store_result};
use crate::host::{Answer, Aof, Arg, Call, Error, Event, KeyType, Outcome, Replication, adoption, folding};

/// Puts a value of ours in place of whatever the key holds. It replicates by its content, since a replica may not be
/// able to work it out.
pub fn install<T: Twin>(
    call: &mut Call,
    name: Arg,
    value: T,
    deadline: Option<i64>,
    events: &[Event],
) -> Outcome {
    let context = call.context;
    context.require_commands(deadline.map(|_| c"PEXPIREAT").as_slice())?;
    replicate_content(context, name, &value)?;
    if let Some(deadline) = deadline {
        context.replicate(c"PEXPIREAT", name, &[deadline.to_string()]);
    }
    let mut slot = call.keys.replace(name, value, deadline);
    T::enlist(&mut slot);
    if folding::is_converting() {
        slot.changed_in_form()
    } else {
        slot.changed_as(events)
    }
    Ok(())
}

/// Ends a command that stores its result, and replies with the size of that.
pub fn store_twin<T: Twin>(call: &mut Call, destination: Arg, result: T, event: &CStr) -> Outcome {
    let (context, entries) = (call.context, result.entries());
    if call.builtin().is_some()
        && entries > 0
        && !adoption::takes_result(destination, || result.is_large(context))
    {
        call.keys.check_builtin_writable(destination, T::KEY_TYPE)?;
        check_room(context, Growth::ByCommand, || result.builtin_bytes(context))?;
        call.keys.write_builtin(destination, None, |aof| result.write_builtin(aof))?;
        context.notify(destination, (T::EVENT_CLASS, event));
    } else {
        // A replica can repeat one of our own commands, if all that it read was ours.
        store_result(call, destination, result, event, !call.keys.has_copies() && !call.is_stand_in())?;
    }
    call.reply.count(entries);
    Ok(())
}

/// Has `run` store a built-in result without replicating it, makes that ours if it should be, and replicates it by its content.
pub fn store_through<T: Twin>(
    call: &mut Call,
    destination: Arg,
    run: impl FnOnce(&Call) -> Outcome<Answer>,
) -> Outcome {
    let (context, existed) = (call.context, call.keys.key_type(destination) != KeyType::Missing);
    call.keys.check_builtin_writable(destination, T::KEY_TYPE)?;
    let answer = run(call)?.checked()?;
    if call.keys.key_type(destination) == KeyType::Missing {
        _ = existed && context.replicate_deletion(destination);
    } else {
        let result = T::copy_of(call, destination)?;
        if adoption::takes_result(destination, || result.is_large(context)) {
            install(call, destination, result, None, &[])?;
        } else {
            context.replicate_deletion(destination);
            Aof::replicate(context, destination, |aof| result.write_builtin(aof));
        }
    }
    call.reply.relay(&answer);
    Ok(())
}

/// Has the built-in do a `…STORE` whose sources are none of ours, for it need not read all of them. Tells whether it did.
pub fn store_by_builtin<T: Twin>(call: &mut Call, args: &[Arg], sources: &[Arg]) -> Outcome<bool> {
    if call.builtin().is_none() || sources.iter().any(|&name| call.keys.key_type(name) == KeyType::Module) {
        return Ok(false);
    }
    match store_through::<T>(call, args[0], |call| call.run_builtin(args, Replication::ByCaller)) {
        Err(Error::SlotIsMoving) => Ok(false),
        outcome => outcome.map(|()| true),
    }
}

/// Whose value a key has or will get.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Ours,
    BuiltIn,
    /// It is missing, and is to start as a built-in value.
    NewBuiltIn,
}

impl Side {
    /// Of a move's source and destination, if it came by a built-in name and has a source, and not both are ours.
    pub fn of_move<T: Twin>(call: &Call, source: Arg, destination: Arg) -> Outcome<Option<[Side; 2]>> {
        if call.builtin().is_none() || call.keys.key_type(source) == KeyType::Missing {
            return Ok(None);
        }
        let side = |name| match call.keys.key_type(name) {
            KeyType::Missing => Ok(if adoption::takes_new_key(name) { Side::Ours } else { Side::NewBuiltIn }),
            key_type if key_type == T::KEY_TYPE => Ok(Side::BuiltIn),
            _ => call.keys.peek::<T>(name).map(|_| Side::Ours).ok_or(Error::WRONG_TYPE),
        };
        Ok(Some([side(source)?, side(destination)?]).filter(|sides| *sides != [Side::Ours; 2]))
    }
}

//! `HEXPIRE`, `HTTL`, `HPERSIST` and their kin, for a hash's fields and a set's members alike.

use std::ffi::CStr;

use super::deadlines::{Dated, Effect, has_passed, is_overdue, without_expired};
use super::expiry_options::{Clock, parse_names, parse_retiming};
use crate::host::{Arg, Call, Context, Outcome, Reply};
use crate::store::engine::{Deadline, NEVER};

const NO_ENTRY: i64 = -2;
const NO_DEADLINE: i64 = -1;

#[derive(Clone, Copy, PartialEq)]
pub enum Change {
    Delete,
    /// To `NEVER` as well.
    Retime(Deadline),
}

impl Change {
    pub fn to(context: Context, deadline: Deadline) -> Change {
        if is_overdue(context, deadline) { Change::Delete } else { Change::Retime(deadline) }
    }

    /// Its effect on a `T`, and the words that come between the key and so many names.
    fn effect<T: Dated>(self, names: usize) -> (Effect, Vec<String>) {
        let list = [T::KEYWORD.into(), names.to_string()];
        match self {
            Change::Delete => (T::DELETION, Vec::new()),
            Change::Retime(NEVER) => (T::PERSISTING, list.into()),
            Change::Retime(deadline) => {
                (T::RETIMING, [deadline.to_string()].into_iter().chain(list).collect())
            }
        }
    }
}

/// Sends `command key head… names…` as the command's effect.
pub fn replicate_names(context: Context, command: &CStr, key: Arg, head: &[String], names: &[&[u8]]) {
    let words: Vec<&[u8]> = head.iter().map(String::as_bytes).chain(names.iter().copied()).collect();
    context.replicate(command, key, &words);
}

/// Replies with an array for which `answer` sends each entry's element, telling whether the change applies to it.
pub fn change_entries<T: Dated>(
    call: &mut Call,
    key: Arg,
    names: &[Arg],
    change: Change,
    answer: impl Fn(&mut Reply, &T, &[u8]) -> bool,
) -> Outcome {
    let mut slot = without_expired(call.keys.write::<T>(key)?, names)?;
    let (mut missing, mut changed) = (T::default(), Vec::new());
    let value = slot.get().unwrap_or(&mut missing);
    let earliest = value.next_deadline();
    call.reply.array(names.len());
    for name in names.iter().map(|name| name.bytes()) {
        if answer(&mut call.reply, value, name) {
            changed.push(name);
            match change {
                Change::Delete => _ = value.delete(name),
                Change::Retime(deadline) => value.retime(name, deadline),
            }
        }
    }
    if changed.is_empty() {
        return Ok(());
    }
    let next_deadline = value.next_deadline();
    if next_deadline < earliest {
        slot.reclaim_at(next_deadline);
    }
    let (effect, head) = change.effect::<T>(changed.len());
    replicate_names(call.context, effect.command, key, &head, &changed);
    call.context.count_entries(changed.len());
    slot.changed_entries(&[(T::EVENT_CLASS, effect.event)], &changed);
    Ok(())
}

/// `command` is the name that an error gives.
pub fn expire<T: Dated>(call: &mut Call, args: &[Arg], clock: Clock, command: &str) -> Outcome {
    call.keys.write::<T>(args[0])?;
    let new = clock.parse(args[1], command)?;
    let (condition, names) = parse_retiming(&args[2..], T::KEYWORD)?;
    let change = Change::to(call.context, new);
    change_entries(call, args[0], names, change, |reply, value: &T, name| {
        let applies = value.deadline_of(name).map(|old| condition.is_none_or(|holds| holds(old, new)));
        let code = if change == Change::Delete { 2 } else { 1 };
        reply.integer(applies.map_or(NO_ENTRY, |applies| i64::from(applies) * code));
        applies == Some(true)
    })
}

pub fn ttl<T: Dated>(call: &mut Call, args: &[Arg], clock: Clock) -> Outcome {
    let value = call.keys.read::<T>(args[0])?;
    let names = parse_names(&args[1..], T::KEYWORD)?;
    call.reply.array(names.len());
    for name in names {
        call.reply.integer(match value.and_then(|value| value.deadline_of(name.bytes())) {
            Some(NEVER) => NO_DEADLINE,
            Some(deadline) if !has_passed(deadline) => clock.show(deadline),
            _ => NO_ENTRY,
        });
    }
    Ok(())
}

pub fn persist<T: Dated>(call: &mut Call, args: &[Arg]) -> Outcome {
    call.keys.write::<T>(args[0])?;
    let names = parse_names(&args[1..], T::KEYWORD)?;
    change_entries(call, args[0], names, Change::Retime(NEVER), |reply, value: &T, name| {
        let expires = value.deadline_of(name).map(|deadline| deadline != NEVER);
        reply.integer(expires.map_or(NO_ENTRY, |expires| if expires { 1 } else { NO_DEADLINE }));
        expires == Some(true)
    })
}

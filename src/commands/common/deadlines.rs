//! What keeps replicas in step with a primary whose entries expire.
//!
//! Reads hide expired entries by their own clock. A write that depends on an entry first deletes it if it has
//! expired, and replicates that, so the write itself never looks at the clock and replays the same on any day.

use std::ffi::CStr;
use std::time::Instant;

use crate::host::counters::Counter;
use crate::host::{Arg, Call, Context, Event, Expiring, Outcome, Slot, now_millis};
use crate::store::engine::{Deadline, NEVER, Table};
use crate::store::value::Value;

/// Whether an entry with this deadline is hidden. Only an entry that has one costs a look at the clock.
pub fn has_passed(deadline: Deadline) -> bool {
    deadline != NEVER && deadline <= now_millis()
}

/// The time to compare a whole table with; one without deadlines needs no clock.
pub fn now_for(table: &Table) -> Deadline {
    if table.earliest_deadline() == NEVER { 0 } else { now_millis() }
}

/// Whether a write may act on this deadline's having passed. A replay or an import gets its deletes from its source.
pub fn is_overdue(context: Context, deadline: Deadline) -> bool {
    has_passed(deadline) && !context.is_replaying() && !context.is_import_source()
}

/// Has `step` remove expired entries and list their names until any given instant, and replicates each list as a
/// `deletion`. Returns how many there were.
pub fn reclaim_in_steps<T: Expiring>(
    mut slot: Slot<T>,
    until: Option<Instant>,
    deletion: &CStr,
    event: Event,
    step: impl Fn(&mut T, Deadline, &mut Vec<Vec<u8>>),
) -> i64 {
    let (context, key, now, mut names) = (slot.context, slot.name, now_millis(), Vec::new());
    while let Some(value) = slot.get().filter(|value| value.next_deadline() <= now) {
        let done = names.len();
        step(value, now, &mut names);
        if names.len() > done {
            context.replicate(deletion, key, &names[done..]);
        }
        if until.is_some_and(|until| Instant::now() >= until) {
            break;
        }
    }
    if !names.is_empty() {
        slot.changed_entries(&[event], &names);
    }
    names.len() as i64
}

/// A command that an effect replicates as, and the event that it raises.
pub struct Effect {
    pub command: &'static CStr,
    pub event: &'static CStr,
}

/// A hash or a set: named entries, each of which may have a deadline.
pub trait Dated: Expiring + Default {
    /// `FIELDS` or `MEMBERS`.
    const KEYWORD: &str;
    const DELETION: Effect;
    const RETIMING: Effect;
    const PERSISTING: Effect;
    const EXPIRED_EVENT: &CStr;

    fn expired_count() -> &'static Counter;
    /// Of an entry that exists, expired or not.
    fn deadline_of(&self, name: &[u8]) -> Option<Deadline>;
    /// The entry must exist.
    fn retime(&mut self, name: &[u8], deadline: Deadline);
    /// Tells whether the entry was there.
    fn delete(&mut self, name: &[u8]) -> bool;
    /// Removes and visits a few expired entries.
    fn delete_some_expired(&mut self, now: Deadline, visit: impl FnMut(Value));
}

/// As [`Expiring::reclaim`].
pub fn reclaim<T: Dated>(slot: Slot<T>, until: Option<Instant>) {
    let step =
        |value: &mut T, now, names: &mut Vec<_>| value.delete_some_expired(now, |it| names.push(it.to_vec()));
    let event = (T::EVENT_CLASS, T::EXPIRED_EVENT);
    T::expired_count().add(reclaim_in_steps(slot, until, T::DELETION.command, event, step));
}

/// Deletes every expired entry of a key that holds a `T`, for a write that reads all of it.
pub fn reclaim_all<T: Dated>(call: &mut Call, name: Arg) {
    if let Some(mut slot) = call.keys.peek_to_change::<T>(name)
        && slot.get().is_some_and(|value| is_overdue(call.context, value.next_deadline()))
    {
        reclaim(slot, None);
    }
}

/// Deletes those of the entries that have expired, so that all that the slot then holds of them is live.
pub fn without_expired<'k, 'n, T: Dated>(
    mut slot: Slot<'k, T>,
    names: impl IntoIterator<Item = &'n Arg<'n>>,
) -> Outcome<Slot<'k, T>> {
    let (context, key) = (slot.context, slot.name);
    let Some(value) = slot.get().filter(|value| is_overdue(context, value.next_deadline())) else {
        return Ok(slot);
    };
    let expire = |name: &&[u8]| value.deadline_of(name).is_some_and(has_passed) && value.delete(name);
    let expired: Vec<_> = names.into_iter().map(|name| name.bytes()).filter(expire).collect();
    if expired.is_empty() {
        return Ok(slot);
    }
    context.replicate(T::DELETION.command, key, &expired);
    T::expired_count().add(expired.len() as i64);
    slot.changed_and_reopened((T::EVENT_CLASS, T::EXPIRED_EVENT), &expired)
}

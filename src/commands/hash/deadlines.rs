//! What hashes do about an [expired](crate::commands::common::deadlines) field.

use std::time::Instant;

use crate::commands::common::deadlines::{has_passed, is_overdue, reclaim_in_steps};
use crate::host::counters::EXPIRED_FIELDS;
use crate::host::{Arg, Context, Event, EventClass, Expiring, Outcome, Slot};
use crate::store::engine::Deadline;
use crate::store::hash::Hash;

const EXPIRED: Event = (EventClass::Hash, c"hexpired");

/// Deletes those of the fields that have expired, so that all that the slot then holds of them is live.
#[inline(always)]
pub fn without_expired<'k, 'f>(
    context: Context,
    mut slot: Slot<'k, Hash>,
    key: Arg,
    fields: impl IntoIterator<Item = &'f Arg<'f>>,
) -> Outcome<Slot<'k, Hash>> {
    let Some(hash) = slot.get().filter(|hash| is_overdue(context, hash.earliest_deadline())) else {
        return Ok(slot);
    };
    let expire = |field: &&[u8]| hash.deadline(field).is_some_and(has_passed) && hash.remove(field).is_some();
    let expired: Vec<_> = fields.into_iter().map(|field| field.bytes()).filter(expire).collect();
    if expired.is_empty() {
        return Ok(slot);
    }
    context.replicate(c"SHARD.HDEL", key, &expired);
    EXPIRED_FIELDS.add(expired.len() as i64);
    slot.changed_and_reopened(EXPIRED)
}

impl Expiring for Hash {
    fn next_deadline(&self) -> Deadline {
        self.earliest_deadline()
    }

    fn reclaim(slot: Slot<Hash>, until: Instant) {
        let step = |hash: &mut Hash, now, fields: &mut Vec<_>| {
            hash.remove_some_expired(now, |it| fields.push(it.to_vec()))
        };
        EXPIRED_FIELDS.add(reclaim_in_steps(slot, until, c"SHARD.HDEL", EXPIRED, step));
    }
}

//! What keeps replicas in step with a primary whose fields expire.
//!
//! Reads hide expired fields by their own clock. A write that depends on a field first deletes it if it has
//! expired, and replicates that, so the write itself never looks at the clock and replays the same on any day.

use std::time::Instant;

use crate::host::{Arg, Context, EXPIRED_FIELDS, Expiring, Outcome, Slot, now_millis};
use crate::store::engine::{Deadline, NEVER};
use crate::store::hash::Hash;

/// Whether a field with this deadline is hidden. Only a field that has one costs a look at the clock.
#[inline(always)]
pub fn has_passed(deadline: Deadline) -> bool {
    deadline != NEVER && deadline <= now_millis()
}

/// Whether a write may act on this deadline's having passed. A replay gets its deletes from the primary.
#[inline(always)]
pub fn is_overdue(context: Context, deadline: Deadline) -> bool {
    has_passed(deadline) && !context.is_replaying()
}

fn replicate_expired(context: Context, key: Arg, fields: &[impl AsRef<[u8]>]) {
    context.replicate(c"SHARD.HDEL", key, fields);
    EXPIRED_FIELDS.add(fields.len() as i64);
}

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
    replicate_expired(context, key, &expired);
    slot.changed_and_reopened(c"hexpired")
}

impl Expiring for Hash {
    fn next_deadline(&self) -> Deadline {
        self.earliest_deadline()
    }

    fn reclaim(mut slot: Slot<Hash>, until: Instant) {
        let (context, key, now, mut any) = (slot.context, slot.name, now_millis(), false);
        while let Some(hash) = slot.get().filter(|hash| hash.earliest_deadline() <= now) {
            let mut fields = Vec::new();
            hash.remove_some_expired(now, |field| fields.push(field.to_vec()));
            if !fields.is_empty() {
                replicate_expired(context, key, &fields);
                any = true;
            }
            if Instant::now() >= until {
                break;
            }
        }
        if any {
            slot.changed(c"hexpired");
        }
    }
}

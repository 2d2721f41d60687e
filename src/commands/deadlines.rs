//! What keeps replicas in step with a primary whose fields expire.
//!
//! Reads hide expired fields by their own clock. A write that depends on a field first deletes it if it has
//! expired, and replicates that, so the write itself never looks at the clock and replays the same on any day.

use std::time::Instant;

use crate::host::{Arg, Call, Context, EXPIRED_FIELDS, Expiry, Keyspace, Outcome, Slot, now_millis};
use crate::store::engine::{Deadline, NEVER};
use crate::store::hash::Hash;

pub const EXPIRY: Expiry = Expiry { schedule, reclaim };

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

fn schedule(keys: &mut Keyspace, key: Arg) {
    if let Ok(mut slot) = keys.write_unseen::<Hash>(key) {
        let deadline = slot.get().map_or(NEVER, |hash| hash.earliest_deadline());
        slot.reclaim_at(deadline);
    }
}

fn reclaim(call: &mut Call, key: Arg, until: Instant) -> Outcome {
    let (mut slot, now, mut any) = (call.keys.write_unseen::<Hash>(key)?, now_millis(), false);
    while let Some(hash) = slot.get().filter(|hash| hash.earliest_deadline() <= now) {
        let mut fields = Vec::new();
        hash.remove_some_expired(now, |field| fields.push(field.to_vec()));
        if !fields.is_empty() {
            replicate_expired(call.context, key, &fields);
            any = true;
        }
        if Instant::now() >= until {
            break;
        }
    }
    if any {
        slot.changed(c"hexpired");
    }
    Ok(())
}

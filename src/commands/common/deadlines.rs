//! What keeps replicas in step with a primary whose entries expire.
//!
//! Reads hide expired entries by their own clock. A write that depends on an entry first deletes it if it has
//! expired, and replicates that, so the write itself never looks at the clock and replays the same on any day.

use std::ffi::CStr;
use std::time::Instant;

use crate::host::{Context, Event, Expiring, Slot, now_millis};
use crate::store::engine::{Deadline, NEVER};

/// Whether an entry with this deadline is hidden. Only an entry that has one costs a look at the clock.
#[inline(always)]
pub fn has_passed(deadline: Deadline) -> bool {
    deadline != NEVER && deadline <= now_millis()
}

/// Whether a write may act on this deadline's having passed. A replay gets its deletes from the primary.
#[inline(always)]
pub fn is_overdue(context: Context, deadline: Deadline) -> bool {
    has_passed(deadline) && !context.is_replaying()
}

/// Has `step` remove expired entries and list their names until the given instant, and replicates each list as a
/// `deletion`. Returns how many there were.
pub fn reclaim_in_steps<T: Expiring>(
    mut slot: Slot<T>,
    until: Instant,
    deletion: &CStr,
    event: Event,
    step: impl Fn(&mut T, Deadline, &mut Vec<Vec<u8>>),
) -> i64 {
    let (context, key, now, mut total) = (slot.context, slot.name, now_millis(), 0);
    while let Some(value) = slot.get().filter(|value| value.next_deadline() <= now) {
        let mut names = Vec::new();
        step(value, now, &mut names);
        if !names.is_empty() {
            context.replicate(deletion, key, &names);
            total += names.len() as i64;
        }
        if Instant::now() >= until {
            break;
        }
    }
    if total > 0 {
        slot.changed_as(&[event]);
    }
    total
}

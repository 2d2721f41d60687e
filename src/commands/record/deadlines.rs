//! Records expire as [fields do](crate::commands::common::deadlines): a read hides one, and a write deletes it first.

use std::time::Instant;

use crate::commands::common::deadlines::{has_passed, is_overdue, reclaim_in_steps};
use crate::host::counters::EXPIRED_RECORDS;
use crate::host::{Arg, Event, EventClass, Expiring, Keyspace, Outcome, Slot};
use crate::store::engine::Deadline;
use crate::store::record::{RecordPosition, Records};

const EXPIRED: Event = (EventClass::Expired, c"expired");

pub fn live_place(records: &Records, id: Arg) -> Option<RecordPosition> {
    records.place(id.bytes()).filter(|place| !has_passed(place.deadline))
}

/// Opens a key for writing, with those of these records deleted that have expired.
pub fn open_live<'k>(keys: &'k mut Keyspace, key: Arg<'k>, ids: &[Arg]) -> Outcome<Slot<'k, Records>> {
    let mut slot = keys.write::<Records>(key)?;
    let context = slot.context;
    let Some(records) = slot.get().filter(|records| is_overdue(context, records.earliest_deadline())) else {
        return Ok(slot);
    };
    let expire = |id: &&[u8]| {
        records
            .place(id)
            .filter(|place| has_passed(place.deadline))
            .map(|place| records.remove(&place))
            .is_some()
    };
    let expired: Vec<_> = ids.iter().map(|id| id.bytes()).filter(expire).collect();
    if expired.is_empty() {
        return Ok(slot);
    }
    context.replicate(c"RECORD.DEL", key, &expired);
    EXPIRED_RECORDS.add(expired.len() as i64);
    slot.changed_and_reopened(EXPIRED, &[])
}

impl Expiring for Records {
    fn next_deadline(&self) -> Deadline {
        self.earliest_deadline()
    }

    fn reclaim(slot: Slot<Records>, until: Instant) {
        let step = |records: &mut Records, now, ids: &mut Vec<_>| {
            records.remove_some_expired(now, |id| ids.push(id.to_vec()))
        };
        EXPIRED_RECORDS.add(reclaim_in_steps(slot, Some(until), c"RECORD.DEL", EXPIRED, step));
    }
}

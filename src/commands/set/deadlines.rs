//! A set's members as entries that can [expire](crate::commands::common::deadlines).

use std::ffi::CStr;
use std::time::Instant;

use crate::commands::common::deadlines::{Dated, Effect, reclaim};
use crate::host::counters::{Counter, EXPIRED_MEMBERS};
use crate::host::{Expiring, Slot};
use crate::store::engine::Deadline;
use crate::store::set::Set;
use crate::store::value::Value;

impl Dated for Set {
    const KEYWORD: &str = "MEMBERS";
    const DELETION: Effect = Effect { command: c"SHARD.SREM", event: c"srem" };
    const RETIMING: Effect = Effect { command: c"SHARD.SPEXPIREAT", event: c"sexpire" };
    const PERSISTING: Effect = Effect { command: c"SHARD.SPERSIST", event: c"spersist" };
    const EXPIRED_EVENT: &CStr = c"sexpired";

    fn expired_count() -> &'static Counter {
        &EXPIRED_MEMBERS
    }

    fn deadline_of(&self, name: &[u8]) -> Option<Deadline> {
        self.deadline(name)
    }

    fn retime(&mut self, name: &[u8], deadline: Deadline) {
        self.put(name, deadline);
    }

    fn delete(&mut self, name: &[u8]) -> bool {
        self.remove(name)
    }

    fn delete_some_expired(&mut self, now: Deadline, visit: impl FnMut(Value)) {
        self.remove_some_expired(now, visit);
    }
}

impl Expiring for Set {
    fn next_deadline(&self) -> Deadline {
        self.earliest_deadline()
    }

    fn reclaim(slot: Slot<Set>, until: Instant) {
        reclaim(slot, Some(until));
    }
}

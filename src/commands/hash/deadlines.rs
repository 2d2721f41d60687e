//! A hash's fields as entries that can [expire](crate::commands::common::deadlines).

use std::ffi::CStr;
use std::time::Instant;

use crate::commands::common::deadlines::{Dated, Effect, reclaim};
use crate::host::counters::{Counter, EXPIRED_FIELDS};
use crate::host::{Expiring, Slot};
use crate::store::engine::Deadline;
use crate::store::hash::Hash;
use crate::store::value::Value;

impl Dated for Hash {
    const KEYWORD: &str = "FIELDS";
    const DELETION: Effect = Effect { command: c"SHARD.HDEL", event: c"hdel" };
    const RETIMING: Effect = Effect { command: c"SHARD.HPEXPIREAT", event: c"hexpire" };
    const PERSISTING: Effect = Effect { command: c"SHARD.HPERSIST", event: c"hpersist" };
    const EXPIRED_EVENT: &CStr = c"hexpired";

    fn expired_count() -> &'static Counter {
        &EXPIRED_FIELDS
    }

    fn deadline_of(&self, name: &[u8]) -> Option<Deadline> {
        self.deadline(name)
    }

    fn retime(&mut self, name: &[u8], deadline: Deadline) {
        self.set_deadline(name, deadline);
    }

    fn delete(&mut self, name: &[u8]) -> bool {
        self.remove(name).is_some()
    }

    fn delete_some_expired(&mut self, now: Deadline, visit: impl FnMut(Value)) {
        self.remove_some_expired(now, visit);
    }
}

impl Expiring for Hash {
    fn next_deadline(&self) -> Deadline {
        self.earliest_deadline()
    }

    fn reclaim(slot: Slot<Hash>, until: Instant) {
        reclaim(slot, Some(until));
    }
}

//! What the cycle asks of a type with deadlines.

use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use crate::host::api::{Arg, Context};
use crate::host::values::data_type::DataType;
use crate::host::values::keyspace::{Keyspace, Slot};
use crate::store::engine::{Deadline, NEVER};

/// A type whose entries can have deadlines.
pub trait Expiring: DataType {
    /// No entry expires before this.
    fn next_deadline(&self) -> Deadline;

    /// Removes some of the key's expired entries, and goes on until the given instant.
    fn reclaim(slot: Slot<Self>, until: Instant);
}

/// The cycle's two steps for one type. Both pass over a key of another type.
#[derive(Clone, Copy)]
pub struct Reclaimer {
    next_deadline: fn(&mut Keyspace, Arg) -> Option<(i32, Deadline)>,
    reclaim: fn(&mut Keyspace, Arg, Instant),
}

static RECLAIMERS: Mutex<Vec<Reclaimer>> = Mutex::new(Vec::new());

impl Reclaimer {
    pub const fn of<T: Expiring>() -> Self {
        Reclaimer {
            next_deadline: |keys, name| {
                let mut slot = keys.write_unseen::<T>(name).ok()?;
                let deadline = slot.get()?.next_deadline();
                (deadline != NEVER).then(|| (slot.database(), deadline))
            },
            reclaim: |keys, name, until| {
                if let Ok(slot) = keys.write_unseen::<T>(name) {
                    T::reclaim(slot, until);
                }
            },
        }
    }

    pub fn enlist(self) {
        RECLAIMERS.lock().unwrap_or_else(PoisonError::into_inner).push(self);
    }
}

/// A copy, because the steps raise events that lead back here.
fn reclaimers() -> Vec<Reclaimer> {
    RECLAIMERS.lock().unwrap_or_else(PoisonError::into_inner).clone()
}

/// The key's database and next deadline, if whatever it holds has one.
pub fn next_deadline(context: Context, name: Arg) -> Option<(i32, Deadline)> {
    reclaimers().iter().find_map(|steps| (steps.next_deadline)(&mut Keyspace::new(context), name))
}

pub fn reclaim(context: Context, name: Arg, until: Instant) {
    reclaimers().iter().for_each(|steps| (steps.reclaim)(&mut Keyspace::new(context), name, until));
}

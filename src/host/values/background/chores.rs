//! What the background work asks of a type, when all that it has is a key's name.

use std::cell::RefCell;
use std::time::Instant;

use super::trainer;
use crate::host::api::{Arg, Context, MainThread};
use crate::host::values::data_type::DataType;
use crate::host::values::keyspace::Keyspace;
use crate::host::values::slot::Slot;
use crate::store::coding::Urgency;
use crate::store::engine::{Deadline, NEVER};

/// A type whose entries can have deadlines.
pub trait Expiring: DataType {
    /// No entry expires before this.
    fn next_deadline(&self) -> Deadline;

    /// Removes some of the key's expired entries, and goes on until the given instant.
    fn reclaim(slot: Slot<Self>, until: Instant);
}

impl<T: Expiring> Slot<'_, T> {
    /// As [`Slot::reclaim_at`], for a value that came whole.
    pub fn reclaim_in_time(&mut self) {
        let earliest = self.get().map_or(NEVER, |value| value.next_deadline());
        self.reclaim_at(earliest);
    }
}

/// One type's chores. Each returns nothing for a key of another type.
#[derive(Clone, Copy)]
pub struct Chores {
    enlist: fn(&mut Keyspace, Arg) -> Option<()>,
    tend: fn(&mut Keyspace, Arg, Instant) -> Option<bool>,
    reclaim: fn(&mut Keyspace, Arg, Instant) -> Option<()>,
}

static ALL: MainThread<RefCell<Vec<Chores>>> = MainThread::new(RefCell::new(Vec::new()));

impl Chores {
    pub const fn of<T: DataType>() -> Self {
        Chores {
            enlist: |keys, name| keys.peek_to_change::<T>(name).map(|mut slot| slot.request_upkeep()),
            tend: |keys, name, until| {
                let mut slot = keys.peek_to_change::<T>(name)?;
                let upkeep = slot.get()?.upkeep()?;
                while upkeep.urgency() != Urgency::None
                    && upkeep.tend(&mut trainer::submit)
                    && Instant::now() < until
                {}
                Some(upkeep.urgency() != Urgency::None)
            },
            reclaim: |_, _, _| None,
        }
    }

    pub const fn of_expiring<T: Expiring>() -> Self {
        Chores {
            enlist: |keys, name| {
                let mut slot = keys.peek_to_change::<T>(name)?;
                slot.reclaim_in_time();
                slot.request_upkeep();
                Some(())
            },
            reclaim: |keys, name, until| keys.peek_to_change::<T>(name).map(|slot| T::reclaim(slot, until)),
            ..Chores::of::<T>()
        }
    }

    pub fn register(self) {
        ALL.borrow_mut().push(self);
    }
}

fn for_any_type<R>(context: Context, chore: impl Fn(&Chores, &mut Keyspace) -> Option<R>) -> Option<R> {
    ALL.borrow().iter().find_map(|chores| chore(chores, &mut Keyspace::new(context)))
}

/// Enters whatever the key holds, in the selected database, in the schedules that it needs.
pub fn enlist(context: Context, name: Arg) {
    for_any_type(context, |chores, keys| (chores.enlist)(keys, name));
}

/// Gives the key's upkeep a turn, and tells whether it has more to do. Nothing if the key is not to be seen.
pub fn tend(context: Context, name: Arg, until: Instant) -> Option<bool> {
    for_any_type(context, |chores, keys| (chores.tend)(keys, name, until))
}

pub fn reclaim(context: Context, name: Arg, until: Instant) {
    for_any_type(context, |chores, keys| (chores.reclaim)(keys, name, until));
}

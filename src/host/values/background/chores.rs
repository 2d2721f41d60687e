//! What the background work asks of a type, when all that it has is a key's name.

use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use crate::host::api::{Arg, Context};
use crate::host::values::data_type::DataType;
use crate::host::values::keyspace::{Keyspace, Slot};
use crate::store::coding::Upkeep;
use crate::store::engine::{Deadline, NEVER};

/// A type whose entries can have deadlines.
pub trait Expiring: DataType {
    /// No entry expires before this.
    fn next_deadline(&self) -> Deadline;

    /// Removes some of the key's expired entries, and goes on until the given instant.
    fn reclaim(slot: Slot<Self>, until: Instant);
}

/// Takes a key's database and its value's upkeep.
pub type UpkeepVisitor<'a> = dyn FnMut(i32, &mut dyn Upkeep) + 'a;

/// One type's chores. Each passes over a key of another type.
#[derive(Clone, Copy)]
pub struct Chores {
    with_upkeep: fn(&mut Keyspace, Arg, &mut UpkeepVisitor),
    next_deadline: fn(&mut Keyspace, Arg) -> Option<(i32, Deadline)>,
    reclaim: fn(&mut Keyspace, Arg, Instant),
}

static ALL: Mutex<Vec<Chores>> = Mutex::new(Vec::new());

impl Chores {
    pub const fn of<T: DataType>() -> Self {
        Chores {
            with_upkeep: |keys, name, visit| {
                if let Ok(mut slot) = keys.write_unseen::<T>(name) {
                    let database = slot.database();
                    slot.get().and_then(T::upkeep).into_iter().for_each(|upkeep| visit(database, upkeep));
                }
            },
            next_deadline: |_, _| None,
            reclaim: |_, _, _| {},
        }
    }

    pub const fn of_expiring<T: Expiring>() -> Self {
        Chores {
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
            ..Chores::of::<T>()
        }
    }

    pub fn enlist(self) {
        ALL.lock().unwrap_or_else(PoisonError::into_inner).push(self);
    }
}

/// A copy, because chores raise events that lead back here.
fn all() -> Vec<Chores> {
    ALL.lock().unwrap_or_else(PoisonError::into_inner).clone()
}

pub fn with_upkeep(context: Context, name: Arg, visit: &mut UpkeepVisitor) {
    all().iter().for_each(|chores| (chores.with_upkeep)(&mut Keyspace::new(context), name, visit));
}

/// The key's database and next deadline, if whatever it holds has one.
pub fn next_deadline(context: Context, name: Arg) -> Option<(i32, Deadline)> {
    all().iter().find_map(|chores| (chores.next_deadline)(&mut Keyspace::new(context), name))
}

pub fn reclaim(context: Context, name: Arg, until: Instant) {
    all().iter().for_each(|chores| (chores.reclaim)(&mut Keyspace::new(context), name, until));
}

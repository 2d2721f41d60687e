//! A key that is open for writing.

use std::ffi::CStr;

use super::agenda::agenda;
use super::data_type::{DataType, EventClass, into_raw};
use super::key::OpenKey;
use super::notify::Event;
use crate::host::api::{Arg, Context, Outcome, OwnedString};
use crate::store::coding::Urgency;
use crate::store::engine::{Deadline, NEVER};

/// After changing its value, call [`Slot::changed`].
pub struct Slot<'k, T> {
    pub context: Context<'k>,
    key: OpenKey,
    pub name: Arg<'k>,
    value: *mut T,
}

impl<'k, T: DataType> Slot<'k, T> {
    /// Fails unless the key is missing or holds a `T`.
    pub(super) fn of(context: Context<'k>, name: Arg<'k>, key: OpenKey) -> Outcome<Self> {
        Ok(Slot { value: key.value()?, key, name, context })
    }

    /// Puts the value in place of whatever the key holds, and of its TTL.
    pub(super) fn replacing(context: Context<'k>, name: Arg<'k>, value: T, deadline: Option<i64>) -> Self {
        let mut slot =
            Slot { value: std::ptr::null_mut(), key: OpenKey::write(context, name), name, context };
        slot.insert(value);
        slot.key.set_deadline(deadline);
        slot
    }

    pub fn get(&mut self) -> Option<&mut T> {
        // SAFETY: the value is null or a live `T`, and the slot holds the keyspace's exclusive borrow.
        unsafe { self.value.as_mut() }
    }

    /// Makes `value` the key's value, without a TTL.
    pub fn insert(&mut self, value: T) -> &mut T {
        self.value = into_raw(value);
        // SAFETY: the key is open for writing, and the server takes over the value that we point to.
        unsafe {
            api!(RedisModule_ModuleTypeSetValue)(self.key.0, T::handle().raw(), self.value.cast());
            &mut *self.value
        }
    }

    /// The value, made if the key is missing. Call it only once nothing can fail any more.
    pub fn get_or_create(&mut self) -> &mut T
    where
        T: Default,
    {
        // SAFETY: as in `get`.
        unsafe { self.value.as_mut() }.unwrap_or_else(|| self.insert(T::default()))
    }

    /// Has the key's expired entries reclaimed from `deadline` on.
    pub fn reclaim_at(&self, deadline: Deadline) {
        if deadline != NEVER {
            agenda().add_deadline(self.key.database(), self.name.bytes(), deadline);
        }
    }

    /// Has the value's upkeep done, if it has any to do.
    pub(super) fn request_upkeep(&mut self) {
        let urgency = self.get().and_then(T::upkeep).map_or(Urgency::None, |upkeep| upkeep.urgency());
        if urgency != Urgency::None {
            self.arrange_upkeep(urgency);
        }
    }

    fn arrange_upkeep(&mut self, urgency: Urgency) {
        let context = self.context;
        match self.get().and_then(T::upkeep) {
            // No timer runs during a replay of the AOF, which would otherwise need the memory of the plain values.
            Some(upkeep) if context.is_replaying_a_file() => upkeep.settle(),
            _ => agenda().add_upkeep(self.key.database(), self.name.bytes(), urgency),
        }
    }

    /// Tells watchers, tracking clients and subscribers, and deletes the key if nothing is left in it.
    pub fn changed(self, event: &CStr) {
        self.changed_as(&[(T::EVENT_CLASS, event)]);
    }

    /// As [`Slot::changed`], with several events or one of another class than the type's.
    pub fn changed_as(self, events: &[Event]) {
        self.announce(events, &[]);
    }

    /// For a value whose content is as it was, so that nobody is told.
    pub fn changed_in_form(mut self) {
        self.request_upkeep();
    }

    /// As [`Slot::changed_as`], with the names of the entries, which the events of a hash may carry.
    pub fn changed_entries(self, events: &[Event], names: impl IntoIterator<Item = impl AsRef<[u8]>>) {
        if !(T::HAS_SUBKEYS && self.context.sends_subkeys()) {
            return self.changed_as(events);
        }
        self.announce(
            events,
            &names.into_iter().map(|name| OwnedString::new(name.as_ref())).collect::<Vec<_>>(),
        );
    }

    /// As [`Slot::changed_entries`], for a command that then goes on with whatever the key holds.
    pub fn changed_and_reopened(self, event: Event, names: &[&[u8]]) -> Outcome<Self> {
        let (context, name) = (self.context, self.name);
        self.changed_entries(&[event], names);
        Slot::of(context, name, OpenKey::write_untouched(context, name))
    }

    fn announce(mut self, events: &[Event], subkeys: &[OwnedString]) {
        let is_vacant = self.get().is_some_and(|value| value.is_vacant());
        self.request_upkeep();
        let Slot { context, key, name, .. } = self;
        if is_vacant {
            key.delete()
        } else {
            drop(key)
        }
        context.signal_modified(name);
        for &event in events {
            context.notify_with_subkeys(name, event, subkeys);
        }
        if is_vacant && events.last().is_none_or(|&(_, event)| event != c"del") {
            context.notify(name, (EventClass::Generic, c"del"));
        }
    }
}

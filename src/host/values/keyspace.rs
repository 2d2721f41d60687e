//! Typed access to keys.
//!
//! Reading borrows the keyspace and writing borrows it exclusively, so a command cannot hold one value
//! twice, even when two of its arguments name the same key.

use std::any::Any;
use std::collections::BTreeMap;
use std::ffi::{CStr, c_int};
use std::mem::ManuallyDrop;
use std::sync::OnceLock;

use redis_module::raw::{self, RedisModuleKey};

use super::data_type::{DataType, EventClass, into_raw};
use crate::host::api::{Arg, Context, Error, Outcome, guarded};
use crate::store::coding::Urgency;

const READ: c_int = raw::REDISMODULE_READ as c_int;
const WRITE: c_int = raw::REDISMODULE_WRITE as c_int;

/// Hears of each changed key whose value has work to do, with its database.
pub static ON_UPKEEP: OnceLock<fn(Context, i32, Arg, Urgency)> = OnceLock::new();

pub type Event<'a> = (EventClass, &'a CStr);

/// What a key holds, as the server sees it.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Missing,
    Hash,
    Set,
    SortedSet,
    List,
    /// A value of any module.
    Module,
    Other,
}

/// A key handle; null for a missing key that was opened for reading, which every call used here allows.
pub(super) struct OpenKey(pub(super) *mut RedisModuleKey);

impl OpenKey {
    #[inline(always)]
    fn new(context: Context, name: Arg, mode: c_int) -> Self {
        // SAFETY: the context and the name are valid.
        Self(unsafe { api!(RedisModule_OpenKey)(context.raw, name.raw, mode) })
    }

    #[inline(always)]
    fn exists(&self) -> bool {
        // SAFETY: the handle is open or null.
        unsafe { api!(RedisModule_KeyType)(self.0) != raw::REDISMODULE_KEYTYPE_EMPTY as c_int }
    }

    /// For a look that neither eviction nor the server's statistics should count.
    pub(super) fn unseen(context: Context, name: Arg) -> Self {
        let quiet = raw::REDISMODULE_OPEN_KEY_NOTOUCH
            | raw::REDISMODULE_OPEN_KEY_NONOTIFY
            | raw::REDISMODULE_OPEN_KEY_NOSTATS;
        Self::new(context, name, READ | quiet as c_int)
    }

    pub(super) fn deadline(&self) -> Option<i64> {
        // SAFETY: the handle is open.
        self.exists()
            .then(|| unsafe { api!(RedisModule_GetAbsExpire)(self.0) })
            .filter(|&deadline| deadline >= 0)
    }

    /// The value, or null if the key is missing.
    #[inline(always)]
    fn value<T: DataType>(&self) -> Outcome<*mut T> {
        // SAFETY: the handle is open or null.
        unsafe {
            if api!(RedisModule_ModuleTypeGetType)(self.0) == T::handle().raw() {
                return Ok(api!(RedisModule_ModuleTypeGetValue)(self.0).cast());
            }
        }
        if self.exists() { Err(Error::WRONG_TYPE) } else { Ok(std::ptr::null_mut()) }
    }
}

impl Drop for OpenKey {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the handle is open or null, and is not used again.
        unsafe { api!(RedisModule_CloseKey)(self.0) }
    }
}

pub struct Keyspace<'a> {
    pub(super) context: Context<'a>,
    /// Values that reads find in place of the built-in ones that they were copied from.
    copies: ManuallyDrop<Option<Box<Copies>>>,
}

type Copies = BTreeMap<Vec<u8>, Box<dyn Any>>;

/// By hand, or every command would end in a call.
impl Drop for Keyspace<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.has_copies() {
            *self.copies = None;
        }
    }
}

impl<'a> Keyspace<'a> {
    pub(in crate::host) fn new(context: Context<'a>) -> Self {
        Self { context, copies: ManuallyDrop::new(None) }
    }

    #[inline(always)]
    pub fn read<T: DataType>(&self, name: Arg) -> Outcome<Option<&T>> {
        self.read_open(name).map(|(value, _)| value)
    }

    /// As [`Keyspace::read`], with the server's handle of the key. The value outlives it, and dropping it is work
    /// that can hide in a wait for memory.
    #[inline(always)]
    pub fn read_open<T: DataType>(&self, name: Arg) -> Outcome<(Option<&T>, impl Sized)> {
        let key = OpenKey::new(self.context, name, READ);
        let Ok(value) = key.value::<T>() else { return Ok((self.read_copy(name)?, key)) };
        // SAFETY: the value has type `T`. Only a write can free it, and the borrow of `self` rules that
        // out; the key cannot expire meanwhile, because the server's clock stands still during a command.
        Ok((unsafe { value.as_ref() }, key))
    }

    #[cold]
    fn read_copy<T: DataType>(&self, name: Arg) -> Outcome<Option<&T>> {
        let copy = self.copies.as_ref().and_then(|copies| copies.get(name.bytes())?.downcast_ref());
        copy.map(Some).ok_or(Error::WRONG_TYPE)
    }

    /// Has reads of a key of another type find this value, until the command ends.
    pub fn keep_copy<T: DataType>(&mut self, name: Arg, copy: T) {
        self.copies.get_or_insert_default().insert(name.bytes().into(), Box::new(copy));
    }

    pub fn has_copies(&self) -> bool {
        self.copies.is_some()
    }

    pub fn kind(&self, name: Arg) -> Kind {
        // SAFETY: the handle is open or null.
        match unsafe { api!(RedisModule_KeyType)(OpenKey::unseen(self.context, name).0) } as isize {
            raw::REDISMODULE_KEYTYPE_EMPTY => Kind::Missing,
            raw::REDISMODULE_KEYTYPE_HASH => Kind::Hash,
            raw::REDISMODULE_KEYTYPE_SET => Kind::Set,
            raw::REDISMODULE_KEYTYPE_ZSET => Kind::SortedSet,
            raw::REDISMODULE_KEYTYPE_LIST => Kind::List,
            raw::REDISMODULE_KEYTYPE_MODULE => Kind::Module,
            _ => Kind::Other,
        }
    }

    pub fn holds<T: DataType>(&self, name: Arg) -> bool {
        OpenKey::unseen(self.context, name).value::<T>().is_ok_and(|value| !value.is_null())
    }

    /// The key's own deadline, in Unix milliseconds.
    pub fn deadline(&self, name: Arg) -> Option<i64> {
        OpenKey::unseen(self.context, name).deadline()
    }

    /// Runs `work` in a database, which must exist. `name` is any key, and tells the one to return to.
    pub fn in_database<R>(
        &mut self,
        database: i32,
        name: Arg,
        work: impl FnOnce(&mut Self) -> R,
    ) -> Option<R> {
        // SAFETY: a key that is open for writing has a handle, even if it is missing.
        let home =
            unsafe { api!(RedisModule_GetDbIdFromModuleKey)(OpenKey::new(self.context, name, WRITE).0) };
        let result = self.context.select(database).then(|| guarded(|| work(self))).flatten();
        self.context.select(home);
        result
    }

    /// Deletes whatever the key holds, and tells watchers but raises no event: another value is to follow.
    pub fn clear(&mut self, name: Arg) {
        // SAFETY: the key is open for writing, and the context and the name are valid.
        unsafe {
            api!(RedisModule_DeleteKey)(OpenKey::new(self.context, name, READ | WRITE).0);
            api!(RedisModule_SignalModifiedKey)(self.context.raw, name.raw);
        }
    }

    /// Raises the event of a change that other commands have made.
    pub fn announce(&self, name: Arg, (class, event): Event) {
        notify(self.context, class, event, name);
    }

    /// Replaces whatever the key holds, and its TTL.
    pub fn replace<'k, T: DataType>(
        &'k mut self,
        name: Arg<'k>,
        value: T,
        deadline: Option<i64>,
    ) -> Slot<'k, T> {
        let key = OpenKey::new(self.context, name, READ | WRITE);
        let mut slot = Slot { value: std::ptr::null_mut(), key, name, context: self.context };
        slot.insert(value);
        // SAFETY: the key is open for writing, and has a value.
        deadline.inspect(|&deadline| _ = unsafe { api!(RedisModule_SetAbsExpire)(slot.key.0, deadline) });
        slot
    }

    /// Opens a key that is missing or holds a `T`.
    #[inline(always)]
    pub fn write<'k, T: DataType>(&'k mut self, name: Arg<'k>) -> Outcome<Slot<'k, T>> {
        Slot::open(self.context, name, READ | WRITE)
    }

    /// As [`Keyspace::write`], without making the key look recently used to eviction.
    pub fn write_unseen<'k, T: DataType>(&'k mut self, name: Arg<'k>) -> Outcome<Slot<'k, T>> {
        Slot::open(self.context, name, READ | WRITE | raw::REDISMODULE_OPEN_KEY_NOTOUCH as c_int)
    }

    /// Replaces whatever the key holds, and its TTL, as the `STORE` commands do: an empty result deletes it.
    /// Tells whether anything changed.
    pub fn overwrite<T: DataType>(&mut self, name: Arg, value: T, event: &CStr) -> bool {
        let key = OpenKey::new(self.context, name, READ | WRITE);
        let existed = key.exists();
        let mut slot = Slot { value: std::ptr::null_mut(), key, name, context: self.context };
        if !value.is_vacant() {
            slot.insert(value);
            slot.changed(event);
        } else if existed {
            slot.announce(&[], true);
        } else {
            return false;
        }
        true
    }
}

/// A key that is open for writing. After changing its value, call [`Slot::changed`].
pub struct Slot<'k, T> {
    pub context: Context<'k>,
    key: OpenKey,
    pub name: Arg<'k>,
    value: *mut T,
}

impl<'k, T: DataType> Slot<'k, T> {
    #[inline(always)]
    fn open(context: Context<'k>, name: Arg<'k>, mode: c_int) -> Outcome<Self> {
        let key = OpenKey::new(context, name, mode);
        Ok(Slot { value: key.value()?, key, name, context })
    }

    #[inline(always)]
    pub fn get(&mut self) -> Option<&mut T> {
        // SAFETY: the value is null or a live `T`, and the slot holds the keyspace's exclusive borrow.
        unsafe { self.value.as_mut() }
    }

    /// Asks the key, because in a transaction Valkey 9's `GetSelectedDb` names the last database that it selects.
    pub(in crate::host) fn database(&self) -> i32 {
        // SAFETY: the key is open.
        unsafe { api!(RedisModule_GetDbIdFromModuleKey)(self.key.0) }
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
    #[inline(always)]
    pub fn get_or_create(&mut self) -> &mut T
    where
        T: Default,
    {
        // SAFETY: as in `get`.
        unsafe { self.value.as_mut() }.unwrap_or_else(|| self.insert(T::default()))
    }

    /// Tells watchers, tracking clients and subscribers, and deletes the key if nothing is left in it.
    #[inline(always)]
    pub fn changed(self, event: &CStr) {
        self.changed_as(&[(T::EVENT_CLASS, event)]);
    }

    /// As [`Slot::changed_as`], for a command that then goes on with whatever the key holds.
    pub fn changed_and_reopened(self, event: Event) -> Outcome<Self> {
        let (context, name) = (self.context, self.name);
        self.changed_as(&[event]);
        Slot::open(context, name, READ | WRITE)
    }

    /// As [`Slot::changed`], with several events or one of another class than the type's.
    #[inline(always)]
    pub fn changed_as(mut self, events: &[Event]) {
        let vacant = self.get().is_some_and(|value| value.is_vacant());
        let urgency = self.get().and_then(T::upkeep).map_or(Urgency::None, |upkeep| upkeep.urgency());
        if urgency != Urgency::None
            && let Some(request) = ON_UPKEEP.get()
        {
            request(self.context, self.database(), self.name, urgency);
        }
        self.announce(events, vacant);
    }

    #[inline(always)]
    fn announce(self, events: &[Event], delete: bool) {
        let Slot { context, key, name, .. } = self;
        if delete {
            // SAFETY: the key is open for writing, and the slot that pointed to its value is gone.
            unsafe { api!(RedisModule_DeleteKey)(key.0) };
        }
        // Closed first: another module's subscriber may change the key.
        drop(key);
        // SAFETY: the context and the name are valid.
        unsafe { api!(RedisModule_SignalModifiedKey)(context.raw, name.raw) };
        for &(class, event) in events {
            notify(context, class, event, name);
        }
        if delete && events.last().is_none_or(|&(_, event)| event != c"del") {
            notify(context, EventClass::Generic, c"del", name);
        }
    }
}

#[inline(always)]
fn notify(context: Context, class: EventClass, event: &CStr, name: Arg) {
    // SAFETY: the context, the event and the name are valid during the call.
    unsafe { api!(RedisModule_NotifyKeyspaceEvent)(context.raw, class as c_int, event.as_ptr(), name.raw) };
}

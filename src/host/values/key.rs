//! The server's handle of a key.

use std::ffi::c_int;

use redis_module::raw::{self, RedisModuleKey};

use super::data_type::{DataType, TypeHandle};
use crate::host::api::{Arg, Context, Error, Outcome};

const READ: c_int = raw::REDISMODULE_READ as c_int;
const WRITE: c_int = raw::REDISMODULE_WRITE as c_int;
const NO_TOUCH: c_int = raw::REDISMODULE_OPEN_KEY_NOTOUCH as c_int;
const NO_EFFECTS: c_int = raw::REDISMODULE_OPEN_KEY_NOEFFECTS as c_int;
/// Redis 8 knows it, and the others ignore it.
const ACCESS_EXPIRED: c_int = 1 << 21;

/// What a key holds, as the server sees it.
#[derive(Clone, Copy, PartialEq)]
pub enum KeyType {
    Missing,
    String,
    Hash,
    Set,
    SortedSet,
    List,
    /// A value of any module.
    Module,
    Other,
}

/// Null for a missing key that was opened for reading, which every call used here allows.
pub(super) struct OpenKey(pub(super) *mut RedisModuleKey);

impl OpenKey {
    fn new(context: Context, name: Arg, mode: c_int) -> Self {
        // SAFETY: the context and the name are valid.
        Self(unsafe { api!(RedisModule_OpenKey)(context.raw, name.raw, mode) })
    }

    pub(super) fn read(context: Context, name: Arg) -> Self {
        Self::new(context, name, READ)
    }

    pub(super) fn write(context: Context, name: Arg) -> Self {
        Self::new(context, name, READ | WRITE)
    }

    /// As [`OpenKey::write`], without making the key look recently used to eviction.
    pub(super) fn write_untouched(context: Context, name: Arg) -> Self {
        Self::new(context, name, READ | WRITE | NO_TOUCH)
    }

    /// For a look that leaves no trace in statistics, events or the key's age. A key whose time has passed seems
    /// missing and is not deleted, for the server that it comes from may yet renew it. So never make a value by this handle.
    pub(super) fn peek(context: Context, name: Arg) -> Self {
        // SAFETY: the pointer is only read. The function came with the modes.
        let has_quiet_modes = unsafe { optional_api!(RedisModule_GetOpenKeyModesAll).is_some() };
        match has_quiet_modes {
            true => Self::new(context, name, READ | NO_EFFECTS),
            // Redis 7.0 imports nothing. It counts no hit for a write, but a writable replica deletes for one.
            false if context.is_writable_replica() => Self::new(context, name, READ | NO_TOUCH),
            false => Self::write_untouched(context, name),
        }
    }

    /// As [`OpenKey::peek`], with a handle even for a missing key, by which a value that exists can be changed.
    pub(super) fn locate(context: Context, name: Arg) -> Self {
        Self::new(context, name, READ | WRITE | NO_TOUCH | NO_EFFECTS)
    }

    /// As [`OpenKey::locate`], for a name that no key which has expired is expected to have. A value can be made by it.
    pub(super) fn locate_even_if_expired(context: Context, name: Arg) -> Self {
        Self::new(context, name, READ | WRITE | NO_TOUCH | NO_EFFECTS | ACCESS_EXPIRED)
    }

    /// As [`OpenKey::locate_even_if_expired`], with no handle for a missing key. Not on Redis 7.0.
    pub(super) fn peek_even_if_expired(context: Context, name: Arg) -> Self {
        Self::new(context, name, READ | NO_TOUCH | NO_EFFECTS | ACCESS_EXPIRED)
    }

    /// Whether [`OpenKey::locate_even_if_expired`] does find such a key.
    pub(super) fn finds_expired() -> bool {
        // SAFETY: it takes no arguments.
        unsafe {
            optional_api!(RedisModule_GetOpenKeyModesAll).is_some_and(|modes| modes() & ACCESS_EXPIRED != 0)
        }
    }

    /// For a use that eviction counts, and the server's statistics do not.
    pub(super) fn touch(context: Context, name: Arg) -> Self {
        Self::new(context, name, READ | WRITE | raw::REDISMODULE_OPEN_KEY_NOEXPIRE as c_int)
    }

    pub(super) fn key_type(&self) -> KeyType {
        // SAFETY: the handle is open or null.
        match unsafe { api!(RedisModule_KeyType)(self.0) } as isize {
            raw::REDISMODULE_KEYTYPE_EMPTY => KeyType::Missing,
            raw::REDISMODULE_KEYTYPE_STRING => KeyType::String,
            raw::REDISMODULE_KEYTYPE_HASH => KeyType::Hash,
            raw::REDISMODULE_KEYTYPE_SET => KeyType::Set,
            raw::REDISMODULE_KEYTYPE_ZSET => KeyType::SortedSet,
            raw::REDISMODULE_KEYTYPE_LIST => KeyType::List,
            raw::REDISMODULE_KEYTYPE_MODULE => KeyType::Module,
            _ => KeyType::Other,
        }
    }

    pub(super) fn exists(&self) -> bool {
        self.key_type() != KeyType::Missing
    }

    pub(super) fn database(&self) -> i32 {
        // SAFETY: the handle is open or null.
        unsafe { api!(RedisModule_GetDbIdFromModuleKey)(self.0) }
    }

    /// In Unix milliseconds.
    pub(super) fn deadline(&self) -> Option<i64> {
        // SAFETY: the handle is open.
        self.exists()
            .then(|| unsafe { api!(RedisModule_GetAbsExpire)(self.0) })
            .filter(|&deadline| deadline >= 0)
    }

    /// It does nothing unless the key exists and is open for writing.
    pub(super) fn set_deadline(&self, deadline: Option<i64>) {
        if let Some(deadline) = deadline.filter(|_| self.exists()) {
            // SAFETY: the handle is open.
            unsafe { api!(RedisModule_SetAbsExpire)(self.0, deadline) };
        }
    }

    /// Tells nobody. It does nothing unless the key is open for writing.
    pub(super) fn delete(self) {
        if self.exists() {
            // SAFETY: the handle is open, and nothing that points to its value outlives it.
            unsafe { api!(RedisModule_DeleteKey)(self.0) };
        }
    }

    pub(super) fn holds(&self, handle: &TypeHandle) -> bool {
        // SAFETY: the handle is open or null.
        unsafe { api!(RedisModule_ModuleTypeGetType)(self.0) == handle.raw() }
    }

    /// The value, or null if the key is missing.
    pub(super) fn value<T: DataType>(&self) -> Outcome<*mut T> {
        if self.holds(T::handle()) {
            // SAFETY: the handle is open.
            return Ok(unsafe { api!(RedisModule_ModuleTypeGetValue)(self.0) }.cast());
        }
        if self.exists() { Err(Error::WRONG_TYPE) } else { Ok(std::ptr::null_mut()) }
    }
}

impl Drop for OpenKey {
    fn drop(&mut self) {
        // SAFETY: the handle is open or null, and is not used again.
        unsafe { api!(RedisModule_CloseKey)(self.0) }
    }
}

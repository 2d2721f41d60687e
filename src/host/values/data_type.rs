//! What makes a [`Collection`] a type of key.

use std::ffi::CStr;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

use redis_module::raw::{self, RedisModuleType};

use super::aof::Aof;
use crate::host::api::counters::Counter;
use crate::store::coding::Upkeep;
use crate::store::collection::Collection;
use crate::store::format;

/// The letter of `notify-keyspace-events` that turns a type's events on.
#[derive(Clone, Copy)]
#[repr(i32)]
pub enum EventClass {
    Evicted = raw::REDISMODULE_NOTIFY_EVICTED,
    Expired = raw::REDISMODULE_NOTIFY_EXPIRED,
    Generic = raw::REDISMODULE_NOTIFY_GENERIC,
    Hash = raw::REDISMODULE_NOTIFY_HASH,
    List = raw::REDISMODULE_NOTIFY_LIST,
    Module = raw::REDISMODULE_NOTIFY_MODULE,
    Set = raw::REDISMODULE_NOTIFY_SET,
    SortedSet = raw::REDISMODULE_NOTIFY_ZSET,
    String = raw::REDISMODULE_NOTIFY_STRING,
}

pub trait DataType: Collection {
    const EVENT_CLASS: EventClass;
    /// The version of the stored format that it writes.
    const FORMAT_VERSION: i32 = format::FIRST_VERSION;
    /// Whether [`DataType::upkeep`] gives any.
    const HAS_UPKEEP: bool = false;
    /// Whether its events name the entries that changed, where the server can.
    const HAS_SUBKEYS: bool = false;

    fn handle() -> &'static TypeHandle;

    /// Emits commands of bounded size that rebuild the value.
    fn rewrite(&self, aof: &mut Aof);

    /// The part of the value that learns and recodes between commands.
    fn upkeep(&mut self) -> Option<&mut dyn Upkeep> {
        None
    }
}

/// A type's names, and its identity in the running server.
pub struct TypeHandle {
    /// Nine characters, stored with every value, and so fixed for ever.
    pub name: &'static CStr,
    /// What users call the type.
    pub label: &'static str,
    raw: AtomicPtr<RedisModuleType>,
    pub(in crate::host) live_values: Counter,
}

impl TypeHandle {
    pub const fn new(name: &'static CStr, label: &'static str) -> Self {
        assert!(name.count_bytes() == 9);
        Self { name, label, raw: AtomicPtr::new(std::ptr::null_mut()), live_values: Counter::new() }
    }

    /// Tells whether the server took the type.
    ///
    /// # Safety
    /// `ctx` must be the context of the module's load, and the callbacks must suit the type's values.
    pub(in crate::host) unsafe fn register(
        &self,
        ctx: *mut raw::RedisModuleCtx,
        format_version: i32,
        mut methods: raw::RedisModuleTypeMethods,
    ) -> bool {
        // SAFETY: the server copies the name and the methods.
        let raw = unsafe {
            api!(RedisModule_CreateDataType)(ctx, self.name.as_ptr(), format_version, &mut methods)
        };
        self.raw.store(raw, Relaxed);
        !raw.is_null()
    }

    pub fn has_values(&self) -> bool {
        self.live_values.get() > 0
    }

    pub(in crate::host) fn raw(&self) -> *mut RedisModuleType {
        self.raw.load(Relaxed)
    }
}

/// Boxes a value for the server to own until it calls `free`.
pub(in crate::host) fn into_raw<T: DataType>(value: T) -> *mut T {
    T::handle().live_values.add(1);
    Box::into_raw(Box::new(value))
}

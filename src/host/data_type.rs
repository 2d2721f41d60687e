//! Registers a [`Collection`] as a type of key, with the callbacks that manage its memory.

use std::ffi::{CStr, c_void};
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

use redis_module::raw::{self, RedisModuleCtx, RedisModuleString, RedisModuleType, RedisModuleTypeMethods};

use super::guard::guarded;
use super::info::Counter;
use super::persistence::Aof;
use super::{defrag, expiry, persistence};
use crate::store::collection::Collection;
use crate::store::engine::Deadline;
use crate::store::format;

/// The letter of `notify-keyspace-events` that turns a type's events on.
#[derive(Clone, Copy)]
#[repr(i32)]
pub enum EventClass {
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

    /// For a type whose elements can expire: a time before which none does.
    const NEXT_DEADLINE: Option<fn(&Self) -> Deadline> = None;

    fn handle() -> &'static TypeHandle;

    /// Emits commands of bounded size that rebuild the value.
    fn rewrite(&self, aof: &mut Aof);
}

/// A type's names, and its identity in the running server.
pub struct TypeHandle {
    /// Nine characters, stored with every value, and so fixed for ever.
    name: &'static CStr,
    /// What users call the type.
    pub label: &'static str,
    raw: AtomicPtr<RedisModuleType>,
    pub(super) live_values: Counter,
}

impl TypeHandle {
    pub const fn new(name: &'static CStr, label: &'static str) -> Self {
        assert!(name.count_bytes() == 9);
        Self { name, label, raw: AtomicPtr::new(std::ptr::null_mut()), live_values: Counter::new() }
    }

    #[inline(always)]
    pub(super) fn raw(&self) -> *mut RedisModuleType {
        self.raw.load(Relaxed)
    }
}

/// A type as the module's declaration lists it.
pub struct TypeRegistration {
    pub(super) handle: fn() -> &'static TypeHandle,
    methods: RedisModuleTypeMethods,
}

impl TypeRegistration {
    pub const fn of<T: DataType>() -> Self {
        let methods = RedisModuleTypeMethods {
            version: 4,
            rdb_load: Some(persistence::load::<T>),
            rdb_save: Some(persistence::save::<T>),
            aof_rewrite: Some(persistence::rewrite::<T>),
            digest: Some(persistence::digest::<T>),
            mem_usage: Some(memory_usage::<T>),
            free: Some(free::<T>),
            free_effort: Some(free_effort::<T>),
            copy: Some(copy::<T>),
            defrag: Some(defrag::defrag::<T>),
            // Auxiliary data would make even an empty RDB file need the module.
            aux_load: None,
            aux_save: None,
            aux_save2: None,
            aux_save_triggers: 0,
            unlink: None,
            unlink2: if T::NEXT_DEADLINE.is_some() { Some(expiry::unlinked) } else { None },
            mem_usage2: None,
            free_effort2: None,
            copy2: None,
        };
        Self { handle: T::handle, methods }
    }

    /// Tells whether the server took the type.
    ///
    /// # Safety
    /// `ctx` must be the context of the module's load.
    pub(super) unsafe fn register(&self, ctx: *mut RedisModuleCtx) -> bool {
        let (handle, mut methods) = ((self.handle)(), self.methods);
        // SAFETY: the server copies the name and the methods.
        let raw = unsafe {
            api!(RedisModule_CreateDataType)(ctx, handle.name.as_ptr(), format::VERSION, &mut methods)
        };
        handle.raw.store(raw, Relaxed);
        !raw.is_null()
    }
}

/// Boxes a value for the server to own until it calls `free`.
pub(super) fn into_raw<T: DataType>(value: T) -> *mut T {
    T::handle().live_values.add(1);
    Box::into_raw(Box::new(value))
}

/// It may run on one of the server's background threads.
unsafe extern "C" fn free<T: DataType>(value: *mut c_void) {
    if !value.is_null() {
        T::handle().live_values.add(-1);
        // SAFETY: the value came from `into_raw`, and the server frees it once.
        guarded(|| drop(unsafe { Box::from_raw(value.cast::<T>()) }));
    }
}

unsafe extern "C" fn memory_usage<T: DataType>(value: *const c_void) -> usize {
    // SAFETY: the server passes a live value of this type.
    guarded(|| unsafe { &*value.cast::<T>() }.total_bytes()).unwrap_or(0)
}

/// `_key` is not a module string when defragmentation asks.
unsafe extern "C" fn free_effort<T: DataType>(_key: *mut RedisModuleString, value: *const c_void) -> usize {
    // SAFETY: the server passes a live value of this type.
    guarded(|| unsafe { &*value.cast::<T>() }.estimate_allocations().max(1)).unwrap_or(1)
}

unsafe extern "C" fn copy<T: DataType>(
    _from: *mut RedisModuleString,
    _to: *mut RedisModuleString,
    value: *const c_void,
) -> *mut c_void {
    // SAFETY: the server passes a live value of this type.
    guarded(|| into_raw(unsafe { &*value.cast::<T>() }.duplicate()).cast()).unwrap_or(std::ptr::null_mut())
}

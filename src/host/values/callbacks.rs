//! The table of callbacks that the server gets for a type, and those that manage a value's memory.

use std::ffi::c_void;

use redis_module::raw::{RedisModuleCtx, RedisModuleString, RedisModuleTypeMethods};

use super::background::{self, Chores, Expiring};
use super::data_type::{DataType, TypeHandle, into_raw};
use super::{defrag, persistence};
use crate::host::api::{Arg, guarded};

/// A type as the module's declaration lists it.
pub struct TypeRegistration {
    pub(in crate::host) handle: fn() -> &'static TypeHandle,
    format_version: i32,
    methods: RedisModuleTypeMethods,
    chores: Option<Chores>,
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
            aux_load: None,
            aux_save: None,
            aux_save2: None,
            aux_save_triggers: 0,
            unlink: None,
            unlink2: if T::HAS_UPKEEP { Some(background::unlinked) } else { None },
            mem_usage2: None,
            free_effort2: None,
            copy2: None,
        };
        Self {
            handle: T::handle,
            format_version: T::FORMAT_VERSION,
            methods,
            chores: if T::HAS_UPKEEP { Some(Chores::of::<T>()) } else { None },
        }
    }

    /// A type whose entries can expire.
    pub const fn expiring<T: Expiring>() -> Self {
        let mut registration = Self::of::<T>();
        registration.methods.rdb_load = Some(background::load::<T>);
        registration.methods.unlink2 = Some(background::unlinked);
        registration.chores = Some(Chores::of_expiring::<T>());
        registration
    }

    /// Tells whether the server took the type.
    ///
    /// # Safety
    /// `ctx` must be the context of the module's load.
    pub(in crate::host) unsafe fn register(&self, ctx: *mut RedisModuleCtx) -> bool {
        if let Some(chores) = self.chores {
            chores.register();
        }
        // SAFETY: the caller vouches for the context, and the callbacks are this type's.
        unsafe { (self.handle)().register(ctx, self.format_version, self.methods) }
    }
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
    to: *mut RedisModuleString,
    value: *const c_void,
) -> *mut c_void {
    // SAFETY: the server passes a live value of this type, and the copy's name.
    guarded(|| unsafe {
        background::copied_to(Arg::new(to));
        into_raw((*value.cast::<T>()).duplicate()).cast()
    })
    .unwrap_or(std::ptr::null_mut())
}

//! The folds in a snapshot. A fold is no key, so it is saved as auxiliary data.

use std::ffi::{c_int, c_void};
use std::ptr::null_mut;

use redis_module::raw::{self, RedisModuleCtx, RedisModuleDefragCtx, RedisModuleIO};

use super::state::{STATE, own};
use super::{background, carriers, replacing};
use crate::host::api::counters::REJECTED_PAYLOADS;
use crate::host::api::{filters_know_clients, guarded, guarded_snapshot, log_warning};
use crate::host::values::{load_chunk, save_chunk};
use crate::store::fold::stored;
use crate::store::format::{Corrupt, require};

/// Tells whether the server took the type.
///
/// # Safety
/// `ctx` must be the context of the module's load.
pub unsafe fn register(ctx: *mut RedisModuleCtx) -> bool {
    unsafe extern "C" fn load_carrier(_: *mut RedisModuleIO, _: c_int) -> *mut c_void {
        null_mut()
    }
    unsafe extern "C" fn save_carrier(_: *mut RedisModuleIO, _: *mut c_void) {}
    unsafe extern "C" fn free_carrier(_: *mut c_void) {}
    unsafe extern "C" fn on_defrag(_: *mut RedisModuleDefragCtx) {
        background::on_defrag_cycle();
    }
    // SAFETY: all zeros is a valid value of this C struct, and the callbacks suit the API.
    unsafe {
        let methods = raw::RedisModuleTypeMethods {
            version: 5,
            rdb_load: Some(load_carrier),
            rdb_save: Some(save_carrier),
            aof_rewrite: Some(carriers::rewrite),
            free: Some(free_carrier),
            aux_load: Some(load),
            aux_save2: Some(save),
            aux_save_triggers: raw::REDISMODULE_AUX_BEFORE_RDB as c_int,
            ..std::mem::zeroed()
        };
        api!(RedisModule_RegisterDefragFunc)(ctx, Some(on_defrag));
        carriers::HANDLE.register(ctx, stored::FORMAT_VERSION, methods)
    }
}

unsafe extern "C" fn save(io: *mut RedisModuleIO, _: c_int) {
    guarded_snapshot(|| {
        // There are some if the server does not tell how it rewrites.
        carriers::remove();
        // SAFETY: `io` is that of this callback.
        stored::save(&STATE.folds.borrow(), &mut |chunk| unsafe { save_chunk(io, chunk) });
    });
}

unsafe extern "C" fn load(io: *mut RedisModuleIO, version: c_int, _: c_int) -> c_int {
    let read = || {
        require(version == stored::FORMAT_VERSION, "its format version is unknown")?;
        require(filters_know_clients(), "folded keys need Redis 7.2 or later, or Valkey")?;
        // SAFETY: `io` is that of this callback.
        let folds = stored::load(&mut |chunk| unsafe { load_chunk(io, chunk) })?;
        let has_databases = folds.keys().all(|&database| own().select(database));
        require(has_databases, "they are in more databases than this server has")
            .map(|()| replacing::install(folds))
    };
    let refuse = |Corrupt(problem)| {
        REJECTED_PAYLOADS.add(1);
        log_warning(&format!("cannot load the folded keys of format version {version}: {problem}"));
    };
    let status = if guarded(|| read().map_err(refuse)) == Some(Ok(())) {
        raw::REDISMODULE_OK
    } else {
        raw::REDISMODULE_ERR
    };
    status as c_int
}

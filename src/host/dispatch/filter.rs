//! The server's command filter, which folding and adoption share. It sees every command, so it is there only while
//! either needs it.

use std::cell::Cell;
use std::ffi::c_int;
use std::ptr::null_mut;

use redis_module::raw::{self, RedisModuleCommandFilter, RedisModuleCommandFilterCtx};

use super::incoming::Incoming;
use super::unfolding::{self, Need};
use super::{adoption, shortcuts};
use crate::host::api::{Context, MainThread, guarded};
use crate::host::folding;

static FILTER: MainThread<Cell<*mut RedisModuleCommandFilter>> = MainThread::new(Cell::new(null_mut()));

/// Registers or removes the filter. Not while it is running.
pub fn suit_needs(context: Context) {
    let is_needed = adoption::has_patterns() || folding::is_engaged();
    if is_needed && FILTER.get().is_null() {
        adoption::prepare(context);
        let flags = raw::REDISMODULE_CMDFILTER_NOSELF as c_int;
        // SAFETY: the context is valid, and the callback suits the API.
        FILTER.set(unsafe { api!(RedisModule_RegisterCommandFilter)(context.raw, Some(on_command), flags) });
    } else if !is_needed && !FILTER.get().is_null() {
        // SAFETY: the context is valid and on the main thread, where no filter is running.
        unsafe { api!(RedisModule_UnregisterCommandFilter)(context.raw, FILTER.replace(null_mut())) };
    }
}

unsafe extern "C" fn on_command(call: *mut RedisModuleCommandFilterCtx) {
    guarded(|| {
        // SAFETY: the filter is running for as long as `call` lives.
        let mut call = unsafe { Incoming::new(call) };
        let need = if folding::is_engaged() { unfolding::prepare(&mut call) } else { Need::Nothing };
        adoption::forget_clearance();
        if need != Need::IsRenamed && (need != Need::Nothing || adoption::has_patterns()) {
            // Only folding's part of the filter follows what changes a client.
            let database_of = |client_id| folding::is_engaged().then(|| shortcuts::database_of(client_id))?;
            adoption::rename(call, need == Need::StandIn, database_of);
        }
    });
}

//! The server's command filter, which is there only while there are patterns: it sees every command.

use std::ffi::c_int;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

use redis_module::raw::{
    self, RedisModuleCommandFilter, RedisModuleCommandFilterCtx, RedisModuleCtx, RedisModuleString,
};
use smallvec::SmallVec;

use super::users::User;
use super::{patterns, routes};
use crate::host::api::{Arg, Context, guarded, log_warning};

static FILTER: AtomicPtr<RedisModuleCommandFilter> = AtomicPtr::new(null_mut());
/// A filter is given no context, and needs one to ask for a user.
static OWN_CONTEXT: AtomicPtr<RedisModuleCtx> = AtomicPtr::new(null_mut());
/// The first argument of the latest command that any client sent, if the filter has found it permitted.
static JUST_PERMITTED: AtomicPtr<RedisModuleString> = AtomicPtr::new(null_mut());

/// Whether the filter has permitted this call, and no other command has come since, which could have changed the rules.
#[inline]
pub fn was_just_permitted(first_argument: Arg) -> bool {
    let permitted = JUST_PERMITTED.load(Relaxed);
    JUST_PERMITTED.store(null_mut(), Relaxed);
    permitted == first_argument.raw
}

/// Registers the filter if there are patterns, and removes it if there are none.
pub fn suit_patterns(context: Context) -> Result<(), String> {
    let (filter, has_patterns) = (FILTER.load(Relaxed), !patterns::listed().is_empty());
    if has_patterns && context.info_figure(c"clients", c"blocked_clients") > 0 {
        log_warning(
            "a client that began to wait for a key before its pattern was set is not woken by a value of ours; \
             see docs/adoption.md",
        );
    }
    if has_patterns != filter.is_null() {
        return Ok(());
    }
    // SAFETY: the context is valid and on the main thread, where no filter is running. Our own lives for ever.
    unsafe {
        if !filter.is_null() {
            api!(RedisModule_UnregisterCommandFilter)(context.raw, FILTER.swap(null_mut(), Relaxed));
            return Ok(());
        }
        if OWN_CONTEXT.load(Relaxed).is_null() {
            OWN_CONTEXT.store(api!(RedisModule_GetDetachedThreadSafeContext)(context.raw), Relaxed);
        }
        let own = Context::new(OWN_CONTEXT.load(Relaxed));
        if !own.tells_of_users() {
            return Err(
                "this server cannot tell a module whose command it runs; use the latest of its series".into(),
            );
        }
        routes::prepare(own);
        let flags = raw::REDISMODULE_CMDFILTER_NOSELF as c_int;
        FILTER.store(api!(RedisModule_RegisterCommandFilter)(context.raw, Some(rename), flags), Relaxed);
    }
    Ok(())
}

unsafe extern "C" fn rename(call: *mut RedisModuleCommandFilterCtx) {
    JUST_PERMITTED.store(null_mut(), Relaxed);
    // SAFETY: a filter runs on the main thread, and the call's words, of which there is at least one, stay alive
    // until the first is replaced. The server takes over one reference to the new name.
    guarded(|| unsafe {
        let word = |at| Arg::new(api!(RedisModule_CommandFilterArgGet)(call, at));
        let Some(route) = routes::route_for_builtin(word(0).bytes()) else { return };
        let words: SmallVec<[Arg; 16]> =
            (0..api!(RedisModule_CommandFilterArgsCount)(call)).map(word).collect();
        if !route.takes(words.len() - 1) || !route.applies(&words[1..]) {
            return;
        }
        // Where the client is known, the server is left to refuse it, and so to abort its transaction.
        let client_id = optional_api!(RedisModule_CommandFilterGetClientId).map(|client_id| client_id(call));
        match client_id.and_then(|id| User::of_connection(Context::new(OWN_CONTEXT.load(Relaxed)), id)) {
            Some(user) if !user.may_run(&words) => return,
            Some(_) => JUST_PERMITTED.store(words[1].raw, Relaxed),
            None => {}
        }
        api!(RedisModule_RetainString)(null_mut(), route.name.0);
        api!(RedisModule_CommandFilterArgReplace)(call, 0, route.name.0);
    });
}

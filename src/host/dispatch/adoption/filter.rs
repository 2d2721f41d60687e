//! The server's command filter, which is there only while there are patterns: it sees every command.

use std::ffi::c_int;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering::Relaxed};

use redis_module::raw::{
    self, RedisModuleCommandFilter, RedisModuleCommandFilterCtx, RedisModuleCtx, RedisModuleString,
};
use smallvec::SmallVec;

use super::{patterns, routes, streak};
use crate::host::api::{Arg, Context, guarded, log_warning};

static FILTER: AtomicPtr<RedisModuleCommandFilter> = AtomicPtr::new(null_mut());
/// A filter is given no context, and needs one to ask for a user.
static OWN_CONTEXT: AtomicPtr<RedisModuleCtx> = AtomicPtr::new(null_mut());
/// The first argument of the latest command that any client sent, if the filter has renamed that.
static LATEST: AtomicPtr<RedisModuleString> = AtomicPtr::new(null_mut());
static LATEST_IS_PERMITTED: AtomicBool = AtomicBool::new(false);

/// What has become of a call since the filter saw it.
#[derive(Clone, Copy, PartialEq)]
pub enum Passage {
    /// It was queued or held back, and the patterns and the rules may have changed.
    Delayed,
    Direct,
    DirectAndPermitted,
}

#[inline]
pub fn passage_of(first_argument: Arg) -> Passage {
    let latest = LATEST.load(Relaxed);
    LATEST.store(null_mut(), Relaxed);
    match LATEST_IS_PERMITTED.load(Relaxed) {
        _ if latest != first_argument.raw => Passage::Delayed,
        true => Passage::DirectAndPermitted,
        false => Passage::Direct,
    }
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
        FILTER.store(api!(RedisModule_RegisterCommandFilter)(context.raw, Some(on_command), flags), Relaxed);
    }
    Ok(())
}

unsafe extern "C" fn on_command(call: *mut RedisModuleCommandFilterCtx) {
    LATEST.store(null_mut(), Relaxed);
    // SAFETY: this is the filter's callback.
    if guarded(|| unsafe { rename(call) }).flatten().is_none() {
        streak::end();
    }
}

/// Returns nothing for a command that keeps its name.
///
/// # Safety
/// `call` must be that of a running filter.
#[inline(always)]
unsafe fn rename(call: *mut RedisModuleCommandFilterCtx) -> Option<()> {
    // SAFETY: a filter runs on the main thread, and the call's words, of which there is at least one, stay alive
    // until the first is replaced. The server takes over one reference to the new name.
    unsafe {
        let word = |at| Arg::new(api!(RedisModule_CommandFilterArgGet)(call, at));
        let route = routes::route_for_builtin(word(0).bytes())?;
        let mut words = SmallVec::<[Arg; 16]>::new();
        (0..api!(RedisModule_CommandFilterArgsCount)(call)).for_each(|at| words.push(word(at)));
        let args = Some(&words[1..]).filter(|args| route.takes(args.len()) && route.applies(args))?;
        // Where the client is known, the server is left to refuse it, and so to abort its transaction.
        let verdict = optional_api!(RedisModule_CommandFilterGetClientId).and_then(|client_id| {
            let own = Context::new(OWN_CONTEXT.load(Relaxed));
            streak::check(own, client_id(call), route, args, |user| {
                user.may_run(&words).then_some(()).ok_or(())
            })
        });
        let is_permitted = verdict.transpose().ok()?.is_some();
        LATEST.store(args[0].raw, Relaxed);
        LATEST_IS_PERMITTED.store(is_permitted, Relaxed);
        api!(RedisModule_RetainString)(null_mut(), route.name.0);
        api!(RedisModule_CommandFilterArgReplace)(call, 0, route.name.0);
    }
    Some(())
}

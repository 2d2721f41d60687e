//! Keeps the agenda in step as values are loaded, renamed, copied and deleted.
//!
//! Until a key first needs the background, nothing here runs on a key's event.

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::sync::atomic::Ordering::Relaxed;

use redis_module::raw::{self, RedisModuleCtx, RedisModuleIO, RedisModuleKeyOptCtx, RedisModuleString};

use super::chores::{self, Expiring};
use super::{renames, runner};
use crate::host::api::{Arg, Context, MainThread, guarded, key_events_are_safe};
use crate::host::values::agenda::{agenda, take_news};
use crate::host::values::persistence;
use crate::store::coding;
use crate::store::engine::{Deadline, NEVER};

#[derive(Clone, Copy, PartialEq)]
enum Following {
    NotYet,
    ByEvents,
    /// The types' callbacks tell of new names, with the help of `renames`.
    ByCallbacks,
}

static FOLLOWING: MainThread<Cell<Following>> = MainThread::new(Cell::new(Following::NotYet));

/// Call it while the module loads.
pub fn start(context: Context) {
    coding::IS_HOSTED.store(true, Relaxed);
    if !key_events_are_safe() {
        renames::watch_commands(context);
    }
}

/// # Safety
/// `context` must give a valid context of this module; it is called at most once.
unsafe fn follow(context: impl FnOnce() -> *mut RedisModuleCtx) {
    match FOLLOWING.get() {
        Following::NotYet if key_events_are_safe() => {
            FOLLOWING.set(Following::ByEvents);
            // SAFETY: the callback suits the API, which takes subscriptions at any time on the main thread.
            unsafe {
                api!(RedisModule_SubscribeToKeyspaceEvents)(
                    context(),
                    raw::REDISMODULE_NOTIFY_GENERIC,
                    Some(on_key_event),
                )
            };
        }
        Following::NotYet => FOLLOWING.set(Following::ByCallbacks),
        _ => {}
    }
}

/// Sees to whatever the command has put on the agenda.
pub fn after_command(context: Context) {
    if take_news() {
        // SAFETY: the context is valid.
        unsafe { follow(|| context.raw) };
        runner::start_round(context);
    }
}

/// The load callback of a type with deadlines.
pub unsafe extern "C" fn load<T: Expiring>(io: *mut RedisModuleIO, version: c_int) -> *mut c_void {
    // SAFETY: this is the load callback, and its result is null or a `T`.
    unsafe {
        let value = persistence::load::<T>(io, version);
        guarded(|| match value.cast::<T>().as_ref().map_or(NEVER, T::next_deadline) {
            NEVER => {}
            deadline => loaded(io, deadline),
        });
        value
    }
}

/// Schedules a value that has just been read from `io`.
///
/// # Safety
/// `io` must be that of a running load callback.
unsafe fn loaded(io: *mut RedisModuleIO, deadline: Deadline) {
    // SAFETY: the server frees the context with `io`, gives its flags without one, and keeps the name alive.
    unsafe {
        follow(|| api!(RedisModule_GetContextFromIO)(io));
        let name = api!(RedisModule_GetKeyNameFromIO)(io).cast_mut();
        if name.is_null() {
            return;
        }
        let name = Arg::new(name).bytes();
        // A `RESTORE` may still fail, and raises an event if it does not.
        if Context::new(std::ptr::null_mut()).is_loading() {
            agenda().add_loaded(api!(RedisModule_GetDbIdFromIO)(io), name, deadline);
        } else if FOLLOWING.get() == Following::ByCallbacks {
            agenda().add_unplaced(name);
        }
    }
}

/// For the type's callback of `COPY`.
pub fn copied_to(name: Arg) {
    if FOLLOWING.get() == Following::ByCallbacks {
        agenda().add_unplaced(name.bytes());
    }
}

/// The type's callback for a key that is deleted, overwritten, renamed, moved or evicted.
pub unsafe extern "C" fn unlinked(key: *mut RedisModuleKeyOptCtx, _value: *const c_void) {
    if FOLLOWING.get() != Following::NotYet {
        // SAFETY: `key` and its name are valid during this callback.
        guarded(|| unsafe {
            let name = Arg::new(api!(RedisModule_GetKeyNameFromOptCtx)(key).cast_mut()).bytes();
            let (database, mut agenda) = (api!(RedisModule_GetDbIdFromOptCtx)(key), agenda());
            agenda.expiry.forget(database, name);
            if FOLLOWING.get() == Following::ByCallbacks {
                renames::take_targets(name).iter().for_each(|target| agenda.add_unplaced(target));
            }
        });
    }
}

unsafe extern "C" fn on_key_event(
    ctx: *mut RedisModuleCtx,
    _: c_int,
    event: *const c_char,
    key: *mut RedisModuleString,
) -> c_int {
    // SAFETY: the context, the event and the key are valid during this callback, on the main thread.
    unsafe {
        if [c"rename_to", c"move_to", c"copy_to", c"restore"].contains(&CStr::from_ptr(event)) {
            guarded(|| {
                chores::enlist(Context::new(ctx), Arg::new(key));
                after_command(Context::new(ctx));
            });
        }
    }
    raw::REDISMODULE_OK as c_int
}

//! Keeps the schedules in step with the keyspace.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use redis_module::raw::{
    self, RedisModuleCtx, RedisModuleEvent, RedisModuleIO, RedisModuleKeyOptCtx, RedisModuleString,
};

use super::chores::Expiring;
use super::expiry::{IMPORTS, LOADING, cycle, start_round};
use super::upkeep::{self, agenda};
use super::{placing, renames};
use crate::host::api::{Arg, Context, guarded, is_valkey_9, key_events_are_safe};
use crate::host::values::keyspace::{ON_UPKEEP, Slot};
use crate::host::values::persistence;
use crate::store::coding::{self, Urgency};
use crate::store::engine::{Deadline, NEVER};

static IN_USE: AtomicBool = AtomicBool::new(false);
/// Keyspace events are not to be subscribed to, and the types' callbacks tell of new names instead.
static AVOIDS_EVENTS: AtomicBool = AtomicBool::new(false);

fn follows_by_callbacks() -> bool {
    AVOIDS_EVENTS.load(Relaxed) && IN_USE.load(Relaxed)
}

/// # Safety
/// `context` must give a valid context of this module; it is called at most once.
unsafe fn start_once(context: impl FnOnce() -> *mut RedisModuleCtx) {
    if IN_USE.swap(true, Relaxed) || AVOIDS_EVENTS.load(Relaxed) {
        return;
    }
    // SAFETY: the callback suits the API, which takes subscriptions at any time on the main thread.
    unsafe {
        api!(RedisModule_SubscribeToKeyspaceEvents)(
            context(),
            raw::REDISMODULE_NOTIFY_GENERIC,
            Some(on_key_event),
        )
    };
}

fn request_upkeep(context: Context, database: i32, name: Arg, urgency: Urgency) {
    // SAFETY: the context is valid.
    unsafe { start_once(|| context.raw) };
    upkeep::enlist(context, database, name, urgency);
}

/// These events are rare and cheap, and the first deadline may arrive inside a slot import or a full sync.
///
/// # Safety
/// `ctx` must be the context of the module's load.
pub unsafe fn watch_server(ctx: *mut RedisModuleCtx) {
    const VALKEY_SLOT_MIGRATION: RedisModuleEvent = RedisModuleEvent { id: 19, dataver: 1 };
    const IMPORT_STARTED: u64 = 0;
    const IMPORT_ABORTED: u64 = 2;
    const IMPORT_COMPLETED: u64 = 4;
    extern "C" fn count(_: *mut RedisModuleCtx, _: RedisModuleEvent, phase: u64, _: *mut c_void) {
        match phase {
            IMPORT_STARTED => IMPORTS.store(IMPORTS.load(Relaxed) + 1, Relaxed),
            IMPORT_ABORTED | IMPORT_COMPLETED => {
                IMPORTS.store(IMPORTS.load(Relaxed).saturating_sub(1), Relaxed)
            }
            _ => {}
        }
    }
    extern "C" fn swap(_: *mut RedisModuleCtx, _: RedisModuleEvent, phase: u64, _: *mut c_void) {
        guarded(|| match phase {
            raw::REDISMODULE_SUBEVENT_REPL_ASYNC_LOAD_STARTED => cycle().begin_sync(),
            _ => {
                let unplaced = cycle().end_sync(phase == raw::REDISMODULE_SUBEVENT_REPL_ASYNC_LOAD_COMPLETED);
                unplaced.into_iter().for_each(placing::look_only_for);
            }
        });
    }
    coding::IS_HOSTED.store(true, Relaxed);
    ON_UPKEEP.get_or_init(|| request_upkeep);
    for id in
        [raw::REDISMODULE_EVENT_CRON_LOOP, raw::REDISMODULE_EVENT_FLUSHDB, raw::REDISMODULE_EVENT_SWAPDB]
    {
        // SAFETY: the context is valid, and the callback suits the API.
        unsafe {
            api!(RedisModule_SubscribeToServerEvent)(
                ctx,
                RedisModuleEvent { id, dataver: 1 },
                Some(on_server_event),
            )
        };
    }
    let sync_beside_old_data = RedisModuleEvent { id: raw::REDISMODULE_EVENT_REPL_ASYNC_LOAD, dataver: 1 };
    // SAFETY: the context is valid, and the callback suits the API.
    unsafe { api!(RedisModule_SubscribeToServerEvent)(ctx, sync_beside_old_data, Some(swap)) };
    if !key_events_are_safe() {
        AVOIDS_EVENTS.store(true, Relaxed);
        // SAFETY: this is the module's load.
        unsafe { renames::watch_commands(ctx) };
    }
    if is_valkey_9() {
        // SAFETY: the context is valid, and this server has the event.
        unsafe { api!(RedisModule_SubscribeToServerEvent)(ctx, VALKEY_SLOT_MIGRATION, Some(count)) };
    }
}

impl<T: Expiring> Slot<'_, T> {
    /// Has the key's expired fields reclaimed from `deadline` on.
    pub fn reclaim_at(&self, deadline: Deadline) {
        if deadline != NEVER {
            // SAFETY: the context is valid.
            unsafe { start_once(|| self.context.raw) };
            let database = self.database();
            cycle().schedule.visit_by(database, self.name.bytes(), deadline);
        }
    }

    /// As [`Slot::reclaim_at`], for a value that came whole.
    pub fn reclaim_in_time(&mut self) {
        let earliest = self.get().map_or(NEVER, |value| value.next_deadline());
        self.reclaim_at(earliest);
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
        start_once(|| api!(RedisModule_GetContextFromIO)(io));
        let name = api!(RedisModule_GetKeyNameFromIO)(io).cast_mut();
        if name.is_null() {
            return;
        }
        let name = Arg::new(name).bytes();
        // A `RESTORE` may still fail, and raises an event if it does not.
        if api!(RedisModule_GetContextFlags)(std::ptr::null_mut()) as u32 & LOADING != 0 {
            cycle().note_loaded(api!(RedisModule_GetDbIdFromIO)(io), name, deadline);
        } else if follows_by_callbacks() {
            placing::look_for(name);
        }
    }
}

/// For the type's callback of `COPY`.
pub fn copied_to(name: Arg) {
    if follows_by_callbacks() {
        placing::look_for(name.bytes());
    }
}

/// The type's callback for a key that is deleted, overwritten, renamed, moved or evicted.
pub unsafe extern "C" fn unlinked(key: *mut RedisModuleKeyOptCtx, _value: *const c_void) {
    if IN_USE.load(Relaxed) {
        // SAFETY: `key` and its name are valid during this callback.
        guarded(|| unsafe {
            let name = Arg::new(api!(RedisModule_GetKeyNameFromOptCtx)(key).cast_mut());
            cycle().schedule.forget(api!(RedisModule_GetDbIdFromOptCtx)(key), name.bytes());
            if follows_by_callbacks() {
                renames::take_targets(name.bytes()).iter().for_each(|target| placing::look_for(target));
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
            guarded(|| placing::schedule_key(Context::new(ctx), Arg::new(key)));
        }
    }
    raw::REDISMODULE_OK as c_int
}

unsafe extern "C" fn on_server_event(
    ctx: *mut RedisModuleCtx,
    event: RedisModuleEvent,
    phase: u64,
    data: *mut c_void,
) {
    // SAFETY: the context is valid, and `data` points to the struct that belongs to the event.
    guarded(|| unsafe {
        match event.id {
            raw::REDISMODULE_EVENT_CRON_LOOP => {
                coding::tidy();
                placing::start_round(Context::new(ctx));
                start_round(Context::new(ctx));
            }
            raw::REDISMODULE_EVENT_SWAPDB => {
                let swap = &*data.cast::<raw::RedisModuleSwapDbInfo>();
                cycle().schedule.swap(swap.dbnum_first, swap.dbnum_second);
                agenda().schedule_mut().swap(swap.dbnum_first, swap.dbnum_second);
            }
            _ if phase == raw::REDISMODULE_SUBEVENT_FLUSHDB_END => {
                let database = (*data.cast::<raw::RedisModuleFlushInfo>()).dbnum;
                let database = Some(database).filter(|&database| database >= 0);
                cycle().schedule.clear(database);
                agenda().schedule_mut().clear(database);
                coding::tidy();
            }
            _ => {}
        }
    });
}

//! The background cycle that reclaims expired fields, and the schedule of the keys that have any deadline.
//!
//! The schedule holds names, not values, so nothing in it can dangle. Commands, loading and the events that
//! give a value a new name add to it; deleting a key takes it out. Replicas keep it too, for the day that
//! they are promoted. Until the first deadline is seen, nothing here is subscribed to anything.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use redis_module::raw::{
    self, RedisModuleCtx, RedisModuleEvent, RedisModuleIO, RedisModuleKeyOptCtx, RedisModuleString,
};

use super::data_type::DataType;
use super::keyspace::{Keyspace, Slot};
use super::persistence;
use crate::host::api::{Arg, Context, OwnedString, guarded, is_valkey_9, now_millis};
use crate::store::engine::{Deadline, Key, NEVER};
use crate::store::schedule::Schedule;

/// A round starts no new work after this long, and the server then has the pause to itself.
const ROUND_BUDGET: Duration = Duration::from_micros(600);
const PAUSE_MILLIS: i64 = 1;
const MAX_KEYS_PER_ROUND: usize = 100;
const LOADING: u32 = raw::REDISMODULE_CTX_FLAGS_LOADING | raw::REDISMODULE_CTX_FLAGS_ASYNC_LOADING;

/// A type whose entries can have deadlines.
pub trait Expiring: DataType {
    /// No entry expires before this.
    fn next_deadline(&self) -> Deadline;

    /// Removes some of the key's expired entries, and goes on until the given instant.
    fn reclaim(slot: Slot<Self>, until: Instant);
}

/// The cycle's two steps for one type. Both pass over a key of another type.
#[derive(Clone, Copy)]
pub(super) struct Reclaimer {
    schedule: fn(&mut Keyspace, Arg),
    reclaim: fn(&mut Keyspace, Arg, Instant),
}

static RECLAIMERS: Mutex<Vec<Reclaimer>> = Mutex::new(Vec::new());

impl Reclaimer {
    pub(super) const fn of<T: Expiring>() -> Self {
        Reclaimer {
            schedule: |keys, name| {
                if let Ok(mut slot) = keys.write_unseen::<T>(name) {
                    let deadline = slot.get().map_or(NEVER, |value| value.next_deadline());
                    slot.reclaim_at(deadline);
                }
            },
            reclaim: |keys, name, until| {
                if let Ok(slot) = keys.write_unseen::<T>(name) {
                    T::reclaim(slot, until);
                }
            },
        }
    }

    pub(super) fn enlist(self) {
        RECLAIMERS.lock().unwrap_or_else(PoisonError::into_inner).push(self);
    }

    /// A copy, because the steps raise events that lead back here.
    fn all() -> Vec<Reclaimer> {
        RECLAIMERS.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

/// Enters whatever the key holds in the schedule, if it has any deadline.
fn schedule_key(context: Context, name: Arg) {
    Reclaimer::all().iter().for_each(|steps| (steps.schedule)(&mut Keyspace::new(context), name));
}

struct Cycle {
    schedule: Schedule,
    /// This round's keys. Each has a timer, so that its effects replicate on their own: a transaction
    /// over several keys could cross cluster slots.
    round: Vec<(i32, Key)>,
    round_end: Option<Instant>,
}

static CYCLE: Mutex<Cycle> =
    Mutex::new(Cycle { schedule: Schedule::new(), round: Vec::new(), round_end: None });
/// Slot migrations into this node. Their keys are still the source's to expire.
static IMPORTS: AtomicU32 = AtomicU32::new(0);
static IN_USE: AtomicBool = AtomicBool::new(false);

/// Never held while the server is called, which may call back.
fn cycle() -> MutexGuard<'static, Cycle> {
    CYCLE.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(in crate::host) fn scheduled_keys() -> usize {
    // A crash report may ask while the lock is held.
    CYCLE.try_lock().map_or(0, |cycle| cycle.schedule.key_count())
}

/// # Safety
/// `context` must give a valid context of this module; it is called at most once.
unsafe fn start_once(context: impl FnOnce() -> *mut RedisModuleCtx) {
    if IN_USE.swap(true, Relaxed) {
        return;
    }
    let ctx = context();
    // SAFETY: the callbacks suit the API, which takes subscriptions at any time on the main thread.
    unsafe {
        api!(RedisModule_SubscribeToKeyspaceEvents)(ctx, raw::REDISMODULE_NOTIFY_GENERIC, Some(on_key_event));
        for id in
            [raw::REDISMODULE_EVENT_CRON_LOOP, raw::REDISMODULE_EVENT_FLUSHDB, raw::REDISMODULE_EVENT_SWAPDB]
        {
            api!(RedisModule_SubscribeToServerEvent)(
                ctx,
                RedisModuleEvent { id, dataver: 1 },
                Some(on_server_event),
            );
        }
    }
}

/// It cannot wait for the first deadline, which may arrive inside an import.
///
/// # Safety
/// `ctx` must be the context of the module's load.
pub(in crate::host) unsafe fn watch_imports(ctx: *mut RedisModuleCtx) {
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
}

impl Context<'_> {
    /// Only a primary expires, and not while it loads, imports slots or has its writes paused.
    fn may_reclaim(self) -> bool {
        !self.has_any_flag(LOADING | raw::REDISMODULE_CTX_FLAGS_SLAVE)
            && !self.is_paused()
            && IMPORTS.load(Relaxed) == 0
    }
}

/// The load callback of a type with deadlines.
pub(super) unsafe extern "C" fn load<T: Expiring>(io: *mut RedisModuleIO, version: c_int) -> *mut c_void {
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
        // A `RESTORE` may still fail, and raises an event if it does not.
        if !name.is_null() && api!(RedisModule_GetContextFlags)(std::ptr::null_mut()) as u32 & LOADING != 0 {
            cycle().schedule.visit_by(api!(RedisModule_GetDbIdFromIO)(io), Arg::new(name).bytes(), deadline);
        }
    }
}

/// The type's callback for a key that is deleted, overwritten, renamed, moved or evicted.
pub(in crate::host) unsafe extern "C" fn unlinked(key: *mut RedisModuleKeyOptCtx, _value: *const c_void) {
    if IN_USE.load(Relaxed) {
        // SAFETY: `key` and its name are valid during this callback.
        guarded(|| unsafe {
            let name = Arg::new(api!(RedisModule_GetKeyNameFromOptCtx)(key).cast_mut());
            cycle().schedule.forget(api!(RedisModule_GetDbIdFromOptCtx)(key), name.bytes());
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
            guarded(|| schedule_key(Context::new(ctx), Arg::new(key)));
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
            raw::REDISMODULE_EVENT_CRON_LOOP => start_round(Context::new(ctx)),
            raw::REDISMODULE_EVENT_SWAPDB => {
                let swap = &*data.cast::<raw::RedisModuleSwapDbInfo>();
                cycle().schedule.swap(swap.dbnum_first, swap.dbnum_second);
            }
            _ if phase == raw::REDISMODULE_SUBEVENT_FLUSHDB_END => {
                let database = (*data.cast::<raw::RedisModuleFlushInfo>()).dbnum;
                cycle().schedule.clear(Some(database).filter(|&database| database >= 0));
            }
            _ => {}
        }
    });
}

/// Starts a round if any key is due and none is under way.
fn start_round(context: Context) {
    let now = now_millis();
    let is_needed = |cycle: MutexGuard<Cycle>| cycle.round.is_empty() && cycle.schedule.earliest() <= now;
    if !is_needed(cycle()) || !context.may_reclaim() {
        return;
    }
    let mut state = cycle();
    (state.round, state.round_end) = (state.schedule.due_keys(now, MAX_KEYS_PER_ROUND), None);
    // A round that runs out of time leaves the keys at its end, which are not the same ones each time.
    fastrand::shuffle(&mut state.round);
    let timers = state.round.len();
    drop(state);
    for _ in 0..timers {
        // SAFETY: the context is valid, and the callback takes no data.
        unsafe {
            api!(RedisModule_CreateTimer)(context.raw, PAUSE_MILLIS, Some(on_timer), std::ptr::null_mut())
        };
    }
}

unsafe extern "C" fn on_timer(ctx: *mut RedisModuleCtx, _: *mut c_void) {
    // SAFETY: timers run on the main thread.
    let context = unsafe { Context::new(ctx) };
    guarded(|| {
        let mut state = cycle();
        let (next, end) =
            (state.round.pop(), *state.round_end.get_or_insert_with(|| Instant::now() + ROUND_BUDGET));
        drop(state);
        if let Some((database, name)) = next.filter(|_| Instant::now() < end && context.may_reclaim()) {
            // SAFETY: the context is valid, and its client is the timer's own.
            unsafe { api!(RedisModule_SelectDb)(ctx, database) };
            let name = OwnedString::new(&name);
            cycle().schedule.forget(database, name.as_arg().bytes());
            for steps in Reclaimer::all() {
                (steps.reclaim)(&mut Keyspace::new(context), name.as_arg(), end);
            }
            schedule_key(context, name.as_arg());
        }
        start_round(context);
    });
}

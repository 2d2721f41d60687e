//! Reclaims expired entries in short rounds. Replicas keep the schedule too, for the day that they are promoted.

use std::ffi::c_void;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use redis_module::raw::{self, RedisModuleCtx};

use super::chores::{next_deadline, reclaim};
use crate::host::api::{Arg, Context, OwnedString, guarded, now_millis};
use crate::store::engine::{Cell, Deadline, Key, Table};
use crate::store::schedule::Schedule;

/// A round starts no new work after this long, and the server then has the pause to itself.
pub const ROUND_BUDGET: Duration = Duration::from_micros(600);
pub const PAUSE_MILLIS: i64 = 1;
const MAX_KEYS_PER_ROUND: usize = 100;
pub const LOADING: u32 = raw::REDISMODULE_CTX_FLAGS_LOADING | raw::REDISMODULE_CTX_FLAGS_ASYNC_LOADING;

pub struct Cycle {
    pub schedule: Schedule,
    /// This round's keys. Each has a timer, so that its effects replicate on their own: a transaction
    /// over several keys could cross cluster slots.
    round: Vec<(i32, Key)>,
    round_end: Option<Instant>,
    /// The keys of a full sync that loads beside the old data, which stays if the sync fails.
    incoming: Option<Incoming>,
}

#[derive(Default)]
struct Incoming {
    schedule: Schedule,
    /// Redis 7.0 reports database 0 for every key of such a sync, so that answer is not believed.
    unplaced: Table,
}

impl Cycle {
    pub fn begin_sync(&mut self) {
        self.incoming = Some(Incoming::default());
    }

    /// Returns the names that are still to be found, if the sync replaced the data.
    pub fn end_sync(&mut self, replaced_the_data: bool) -> Option<Table> {
        let Incoming { schedule, unplaced } = self.incoming.take().filter(|_| replaced_the_data)?;
        self.schedule = schedule;
        Some(unplaced)
    }

    pub fn note_loaded(&mut self, database: i32, name: &[u8], deadline: Deadline) {
        match &mut self.incoming {
            None => self.schedule.visit_by(database, name, deadline),
            Some(incoming) if database == 0 => drop(incoming.unplaced.put(name, Cell::EMPTY)),
            Some(incoming) => incoming.schedule.visit_by(database, name, deadline),
        }
    }
}

static CYCLE: Mutex<Cycle> =
    Mutex::new(Cycle { schedule: Schedule::new(), round: Vec::new(), round_end: None, incoming: None });
/// Slot migrations into this node. Their keys are still the source's to expire.
pub static IMPORTS: AtomicU32 = AtomicU32::new(0);

/// Never held while the server is called, which may call back.
pub fn cycle() -> MutexGuard<'static, Cycle> {
    CYCLE.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn scheduled_keys() -> usize {
    // A crash report may ask while the lock is held.
    CYCLE.try_lock().map_or(0, |cycle| cycle.schedule.key_count())
}

impl Context<'_> {
    /// Only a primary expires, and not while it loads, imports slots or has its writes paused.
    fn may_reclaim(self) -> bool {
        !self.has_any_flag(LOADING | raw::REDISMODULE_CTX_FLAGS_SLAVE)
            && !self.is_paused()
            && IMPORTS.load(Relaxed) == 0
    }
}

/// Enters whatever the key holds in the schedule, if it has any deadline.
pub fn schedule_key(context: Context, name: Arg) {
    if let Some((database, deadline)) = next_deadline(context, name) {
        cycle().schedule.visit_by(database, name.bytes(), deadline);
    }
}

/// Starts a round if any key is due and none is under way.
pub fn start_round(context: Context) {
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
    (0..timers).for_each(|_| context.run_after(PAUSE_MILLIS, on_timer));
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
            context.select(database);
            let name = OwnedString::new(&name);
            cycle().schedule.forget(database, name.as_arg().bytes());
            reclaim(context, name.as_arg(), end);
            schedule_key(context, name.as_arg());
        }
        start_round(context);
    });
}

//! Gives the values that have work to do their turns, in short rounds. It changes no content, so replicas do it too.

use std::ffi::c_void;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use redis_module::raw::RedisModuleCtx;

use super::{chores, trainer};
use crate::host::api::{Arg, Context, OwnedString, guarded, now_millis};
use crate::store::coding::Urgency;
use crate::store::engine::{Key, NEVER};
use crate::store::schedule::Schedule;

/// A round starts no new slice after this long, and the server then has the pause to itself.
const ROUND_BUDGET: Duration = Duration::from_micros(300);
const PAUSE_MILLIS: i64 = 1;
/// How long a review that is not urgent waits for more to be written.
const PATIENCE_MILLIS: u64 = 30;
/// These take turns until they are done, so that few samples are held at a time.
const KEYS_IN_HAND: usize = 8;

pub struct Agenda {
    schedule: Schedule,
    /// The key that was last entered as due at once, while it is sure to be there: each write in a review asks again.
    last_due: Option<(i32, Key)>,
    has_timer: bool,
    turns: usize,
}

impl Agenda {
    /// For a change that may take keys out.
    pub fn schedule_mut(&mut self) -> &mut Schedule {
        self.last_due = None;
        &mut self.schedule
    }
}

static AGENDA: Mutex<Agenda> =
    Mutex::new(Agenda { schedule: Schedule::new(), last_due: None, has_timer: false, turns: 0 });

/// Never held while the server is called, which may call back.
pub fn agenda() -> MutexGuard<'static, Agenda> {
    AGENDA.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn busy_keys() -> usize {
    // A crash report may ask while the lock is held.
    AGENDA.try_lock().map_or(0, |agenda| agenda.schedule.key_count())
}

pub fn enlist(context: Context, database: i32, name: Arg, urgency: Urgency) {
    let name = name.bytes();
    let is_this_key = |(other, key): &(i32, Key)| *other == database && key[..] == *name;
    if urgency == Urgency::None || agenda().last_due.as_ref().is_some_and(is_this_key) {
        return;
    }
    let time = now_millis() + if urgency == Urgency::Soon { PATIENCE_MILLIS } else { 0 };
    let mut state = agenda();
    state.schedule.visit_by(database, name, time);
    state.last_due = (urgency == Urgency::Now).then(|| (database, Key::from_slice(name)));
    drop(state);
    start_timer(context);
}

/// Enters whatever the key holds in the schedule, if it has work to do.
pub fn schedule_key(context: Context, name: Arg) {
    chores::with_upkeep(context, name, &mut |database, upkeep| {
        enlist(context, database, name, upkeep.urgency())
    });
}

fn start_timer(context: Context) {
    let mut state = agenda();
    if state.schedule.earliest() != NEVER && !std::mem::replace(&mut state.has_timer, true) {
        drop(state);
        context.run_after(PAUSE_MILLIS, run_round);
    }
}

unsafe extern "C" fn run_round(ctx: *mut RedisModuleCtx, _: *mut c_void) {
    // SAFETY: timers run on the main thread.
    let context = unsafe { Context::new(ctx) };
    guarded(|| {
        let end = Instant::now() + ROUND_BUDGET;
        let mut state = agenda();
        let mut keys = state.schedule.due_keys(now_millis(), KEYS_IN_HAND);
        state.turns += 1;
        let first = state.turns % keys.len().max(1);
        drop(state);
        keys.rotate_left(first);
        for (database, name) in keys.into_iter().take_while(|_| Instant::now() < end) {
            // A value that panics is not tried again until it is next written.
            if guarded(|| take_turn(context, database, &name, end)) != Some(true) {
                agenda().schedule_mut().forget(database, &name);
            }
        }
    });
    agenda().has_timer = false;
    start_timer(context);
}

/// Tells whether the key has more to do.
fn take_turn(context: Context, database: i32, name: &[u8], end: Instant) -> bool {
    let mut has_more = false;
    context.select(database);
    chores::with_upkeep(context, OwnedString::new(name).as_arg(), &mut |_, upkeep| {
        while upkeep.urgency() != Urgency::None && upkeep.tend(&mut trainer::submit) && Instant::now() < end {
        }
        has_more = upkeep.urgency() != Urgency::None;
    });
    has_more
}

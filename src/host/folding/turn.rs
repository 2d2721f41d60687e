//! Folding, which happens only as a turn of the event loop ends. No command is running then, and every one that has passed
//! the filter has run, or is pinned, or is held by a pause.

use std::cell::Cell;
use std::ffi::c_void;
use std::time::{Duration, Instant};

use redis_module::raw::RedisModuleCtx;

use super::choosing::{Database, fold_everywhere};
use super::pins::{self, Pin};
use super::state::{IDLE_SECONDS, STATE, own, working_set_limit};
use super::working_set::{Fingerprint, Tick, WORKING_SET, tick_at, ticks_in};
use super::{background, cluster, eviction, journal, moving, outgrown, reading};
use crate::host::api::{Context, MainThread, guarded};

const USUAL_SLICE: Duration = Duration::from_micros(400);
/// Over the limit, a slice may take so many times as long as the turn's commands did, which keeps up with any flood. It goes
/// past the second figure only while folding stays far behind, and not for one burst.
const PACE: u32 = 4;
const LONG_SLICE: Duration = Duration::from_micros(1200);
/// From this share of `maxmemory` on, every key is folded that can be.
const NEARLY_FULL: f32 = 0.97;
/// A pinned name is looked at again after so many ticks.
const PINNED_TICKS: Tick = 2;

static WOKE: MainThread<Cell<Option<Instant>>> = MainThread::new(Cell::new(None));
static WAS_FAR_BEHIND: MainThread<Cell<bool>> = MainThread::new(Cell::new(false));
/// The tick in which the pins and the background were last seen to.
static SEEN_TO: MainThread<Cell<Tick>> = MainThread::new(Cell::new(0));

pub fn begin(context: Context) {
    let now = Instant::now();
    WOKE.set(Some(now));
    WORKING_SET.borrow_mut().now = tick_at(now);
    eviction::begin_turn();
    if STATE.saw_pause.get() || journal::is_listening() {
        after_commands(context);
    }
}

/// Has a timer run in this turn. That is before the server resumes the clients that a pause has held, and before any
/// timer that it has made earlier.
pub(super) fn after_commands(context: Context) {
    unsafe extern "C" fn on_timer(ctx: *mut RedisModuleCtx, _: *mut c_void) {
        // SAFETY: timers run on the main thread, with a context of their own.
        guarded(|| journal::write_from_timer(unsafe { Context::new(ctx) }));
        guarded(eviction::before_others);
    }
    context.run_after(0, on_timer);
}

pub fn end(context: Context) {
    let is_paused = context.is_paused();
    let may_hold_commands = STATE.saw_pause.replace(is_paused) || is_paused;
    journal::write(context);
    let now = WORKING_SET.borrow().now;
    let is_new_tick = SEEN_TO.replace(now) != now;
    if !may_hold_commands && is_new_tick {
        pins::check_some();
    }
    if STATE.is_cluster.get() {
        cluster::ownership::end_turn(is_new_tick);
    }
    weigh_doubtful();
    let may_fold = !may_hold_commands && !pins::is_pinned(Pin::Everything) && !cluster::is_migrating();
    let has_folded = may_fold && STATE.is_on.get() && fold_idlest();
    WAS_FAR_BEHIND.set(has_folded && is_far_behind());
    if has_folded {
        journal::write(context);
        background::note_folding();
        if has_due_names() {
            context.stay_awake();
        }
    }
    if may_fold {
        outgrown::convert_some(context);
    }
    if has_folded || is_new_tick {
        background::start_if_needed(context);
    }
    reading::forget_rows();
    eviction::end_turn(context);
}

fn weigh_doubtful() {
    let (names, mut databases) = (std::mem::take(&mut WORKING_SET.borrow_mut().to_weigh), None);
    for (name, written_bytes) in names {
        let databases = databases.get_or_insert_with(|| own().databases_in_use().collect::<Vec<_>>());
        if let Some(weight) = moving::weigh(&name, databases, written_bytes) {
            WORKING_SET.borrow_mut().set_weight(Fingerprint::of(&name), weight);
        }
    }
}

fn is_short_of_room() -> bool {
    WORKING_SET.borrow().bytes > working_set_limit() || is_full_to(NEARLY_FULL)
}

/// Whether the server uses such a share of `maxmemory`, with no other way to make room than folding.
fn is_full_to(share: f32) -> bool {
    STATE.max_memory.get() > 0 && own().used_memory_share() >= share && !eviction::can_make_room()
}

fn has_due_names() -> bool {
    let (oldest, now) = {
        let set = WORKING_SET.borrow();
        (set.oldest_use(), set.now)
    };
    let idle = ticks_in(Duration::from_secs(IDLE_SECONDS.get()));
    oldest.is_some_and(|oldest| oldest + idle <= now || (oldest <= now && is_short_of_room()))
}

fn is_far_behind() -> bool {
    let limit = working_set_limit();
    WORKING_SET.borrow().bytes > limit.saturating_add(limit / 4) || is_full_to(1.0)
}

/// Tells whether any names were due.
fn fold_idlest() -> bool {
    if !has_due_names() {
        return false;
    }
    // Each page that changes during a fork is copied.
    let (has_child, start) = (own().has_child(), Instant::now());
    if has_child && !is_short_of_room() {
        return false;
    }
    let paced = (start - WOKE.get().unwrap_or(start)) * PACE;
    let usual = if is_short_of_room() { paced.clamp(USUAL_SLICE, LONG_SLICE) } else { USUAL_SLICE };
    let has_time = |spent| spent < usual || (spent < paced && WAS_FAR_BEHIND.get() && is_far_behind());
    let mut name = Vec::new();
    let mut databases: Vec<_> = own().databases_in_use().map(Database::new).collect();
    while has_due_names() && has_time(start.elapsed()) && (!has_child || is_short_of_room()) {
        let Some(fingerprint) = WORKING_SET.borrow_mut().take_oldest(&mut name) else { continue };
        // The name stays in the working set meanwhile, for any command that another module answers a deletion with.
        let is_done =
            !pins::is_pinned(Pin::Names(fingerprint.short())) && fold_everywhere(&name, &mut databases);
        let mut working_set = WORKING_SET.borrow_mut();
        let later = working_set.now + PINNED_TICKS;
        if is_done { working_set.remove(fingerprint, &name) } else { working_set.postpone(&name, later) }
    }
    true
}

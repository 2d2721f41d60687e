//! Eviction. The server can evict only its own keys, which are the ones in use, so we have to make room before it does.
//!
//! ```text
//!  maxmemory ─┬─ above it the server evicts, or refuses writes      `overrun` gives it cold keys meanwhile
//!             ├─ a quarter of the headroom: evict before the next command
//!             │
//!   headroom ─┴─ evict as the turn of the event loop ends
//! ```
//!
//! `victims` chooses and removes keys. Here is when, and how many.

mod overrun;
mod victims;

use std::cell::Cell;
use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

pub use self::overrun::is_overrun;
use super::policy::{POLICY, Policy};
use super::state::{STATE, own};
use crate::host::api::{Context, MainThread};
use crate::store::coding::{Upkeep, Urgency};
use crate::store::fold::Fold;
use crate::store::fold::coldest::evictable_keys;

/// The headroom is such a part of what the folded keys would take unfolded, within these bounds.
const HEADROOM_DIVISOR: usize = 256;
const HEADROOM_BYTES: RangeInclusive<usize> = 1 << 10..=16 << 20;
/// The server's buffers for subscribers and replicas grow by 20 KB at a time, and a few such steps must not overrun it.
const BUFFER_BYTES: usize = 128 << 10;
/// A review takes memory on another thread, where no command waits for us to make room. So it gets this much beforehand.
const REVIEW_BYTES: usize = 512 << 10;
/// Each of those two is at most such a part of a small fold.
const SMALL_FOLD_DIVISOR: usize = 16;
/// For each byte that folded keys give in the middle of a turn, plain keys that are as cold give so many at its end. The next
/// turns use that room, so the folded keys pay a fifth of a steady flood.
const INTEREST: f64 = 4.0;
const MAX_OWED_SHARE: f64 = 0.03;
const SLICE: Duration = Duration::from_millis(1);
/// We try this long to spare the server an overrun.
const BEFORE_OVERRUN: Duration = Duration::from_millis(20);
/// A command may wait this long for what earlier ones have added. Otherwise large writes among small keys would outrun us.
const LONGEST_WAIT: Duration = Duration::from_millis(100);
/// The writes that a pause has held back pass no filter, and so give us no second chance.
const LONGEST_WAIT_AFTER_PAUSE: Duration = Duration::from_secs(1);

struct Pressure {
    headroom_bytes: Cell<f64>,
    /// What our events and deletes take until they are sent. Evicting for that would only make more of them.
    unsent_bytes: Cell<f64>,
    used_at_turn_end: Cell<f64>,
    /// Whether evicting has made memory grow in this turn.
    sends_more_than_it_frees: Cell<bool>,
    /// What plain keys owe for the room that was made in the middle of a turn, when only folded keys could go.
    owed_bytes: Cell<f64>,
    /// Memory above the limit that no command is to blame for, and that goes a slice at a time.
    tolerated_bytes: Cell<f64>,
}

static PRESSURE: MainThread<Pressure> = MainThread::new(Pressure {
    headroom_bytes: Cell::new(0.0),
    unsent_bytes: Cell::new(0.0),
    used_at_turn_end: Cell::new(0.0),
    sends_more_than_it_frees: Cell::new(false),
    owed_bytes: Cell::new(0.0),
    tolerated_bytes: Cell::new(0.0),
});

fn limit() -> f64 {
    STATE.max_memory.get() as f64
}

/// As the server counts it toward the limit.
fn used_bytes() -> f64 {
    f64::from(own().used_memory_share()) * limit()
}

/// The bytes that have to go for such a share of the headroom to be free.
fn excess(free_share: f64) -> f64 {
    used_bytes() - PRESSURE.unsent_bytes.get() - (limit() - free_share * PRESSURE.headroom_bytes.get())
}

fn is_limited() -> bool {
    STATE.max_memory.get() > 0 && POLICY.get().is_some()
}

/// The policy, if the server would evict now and we have keys for it. Without any, the server's own choice is right.
fn policy_in_force() -> Option<Policy> {
    let has_victims = |policy: &Policy| evictable_keys(&STATE.folds.borrow(), policy.needs_deadline) > 0;
    POLICY.get().filter(|policy| has_victims(policy) && own().may_evict())
}

pub fn can_make_room() -> bool {
    policy_in_force().is_some()
}

/// Frees so many bytes, by what each removal gives back and not by what the whole server takes meanwhile. `evict` is told
/// what is left to free, which is also the result.
fn free(wanted: f64, mut evict: impl FnMut(f64) -> Option<f64>) -> f64 {
    let (before, mut left) = (used_bytes(), wanted);
    while left > 0.0
        && let Some(freed) = evict(left)
    {
        left -= freed;
    }
    let unsent = used_bytes() - (before - (wanted - left));
    PRESSURE.unsent_bytes.set((PRESSURE.unsent_bytes.get() + unsent).max(0.0));
    left
}

/// Call it from the filter. The server looks at its memory right afterwards.
pub fn before_command(client_id: u64) {
    // Nothing is evicted in the middle of a script, or of another module's command.
    if is_limited()
        && (excess(0.25) > 0.0 || (PRESSURE.unsent_bytes.get() > 0.0 && used_bytes() >= limit()))
        && let Some(policy) = policy_in_force()
        && own().is_connected(client_id)
    {
        catch_up(policy, LONGEST_WAIT);
    }
}

/// For the server's own timer, and for commands that will pass no filter.
pub fn before_others() {
    if let Some(policy) = is_limited().then(policy_in_force).flatten() {
        catch_up(policy, LONGEST_WAIT_AFTER_PAUSE);
    }
}

/// It takes only folded keys, since a command of another module may be yielding with its keys open.
fn catch_up(policy: Policy, longest_wait: Duration) {
    let start = Instant::now();
    let tolerated = PRESSURE.tolerated_bytes.get() + PRESSURE.headroom_bytes.get() / 2.0;
    let usual_wait = if is_overrun() { SLICE } else { BEFORE_OVERRUN };
    let has_time = |left| start.elapsed() < if left > tolerated { longest_wait } else { usual_wait };
    let borrow = |wanted| {
        let left = free(wanted, |left| has_time(left).then(|| victims::evict_folded(policy, left))?);
        let owed = PRESSURE.owed_bytes.get() + INTEREST * (wanted - left);
        PRESSURE.owed_bytes.set(owed.min(MAX_OWED_SHARE * limit()));
    };
    borrow(excess(0.5));
    // What is unsent has used up the headroom. More evictions help only if each frees more than it sends.
    while let before = used_bytes()
        && before >= limit()
        && !PRESSURE.sends_more_than_it_frees.get()
        && has_time(0.0)
    {
        borrow(excess(0.5) + PRESSURE.unsent_bytes.get());
        PRESSURE.sends_more_than_it_frees.set(used_bytes() >= before);
    }
    settle(policy);
}

fn settle(policy: Policy) {
    if used_bytes() >= limit() {
        overrun::supply(policy)
    } else {
        overrun::end()
    }
    tolerate_excess();
}

/// For a lowered `maxmemory`.
pub fn tolerate_excess() {
    PRESSURE.tolerated_bytes.set(excess(0.0).max(0.0));
}

pub fn begin_turn() {
    PRESSURE.sends_more_than_it_frees.set(false);
    if PRESSURE.unsent_bytes.get() > 0.0 {
        let sent = (PRESSURE.used_at_turn_end.get() - used_bytes()).max(0.0);
        PRESSURE.unsent_bytes.set((PRESSURE.unsent_bytes.get() - sent).max(0.0));
    }
}

fn wanted_headroom() -> usize {
    let folds = STATE.folds.borrow();
    let plain_bytes =
        folds.values().flat_map(Fold::kinds).map(|kind| kind.plain_bytes).fold(0, usize::saturating_add);
    let usual = (plain_bytes / HEADROOM_DIVISOR).clamp(*HEADROOM_BYTES.start(), *HEADROOM_BYTES.end());
    let has_review = folds.values().any(|fold| fold.urgency() != Urgency::None);
    let most = plain_bytes / SMALL_FOLD_DIVISOR;
    usual.max(BUFFER_BYTES.min(most)) + if has_review { REVIEW_BYTES.min(most) } else { 0 }
}

/// Whether there is room for a review, or we can make none.
pub fn lets_reviews_run() -> bool {
    !is_limited() || used_bytes() <= limit() - 0.5 * wanted_headroom() as f64 || !can_make_room()
}

fn restore_headroom(context: Context, policy: Policy, owed_bytes: f64) {
    let start = Instant::now();
    let has_time = || start.elapsed() < SLICE;
    // In an overrun the server takes the plain keys, and we must not take those that we have given it.
    let evict_plain = |left| (has_time() && !is_overrun()).then(|| victims::evict_plain(policy, left))?;
    let unpaid = free(owed_bytes, evict_plain);
    PRESSURE.owed_bytes.set(if has_time() { 0.0 } else { unpaid.max(0.0) });
    let evict_any =
        |left| evict_plain(left).or_else(|| has_time().then(|| victims::evict_folded(policy, left))?);
    if free(excess(1.0), evict_any) > 0.0 || PRESSURE.owed_bytes.get() > 0.0 {
        context.stay_awake();
    }
    if is_overrun() {
        settle(policy);
    }
}

pub fn end_turn(context: Context) {
    if is_limited() {
        PRESSURE.headroom_bytes.set(wanted_headroom() as f64);
    }
    let owed = PRESSURE.owed_bytes.take();
    let is_due = is_limited() && (excess(1.0) > 0.0 || owed > 0.0 || is_overrun());
    match is_due.then(policy_in_force).flatten() {
        Some(policy) => restore_headroom(context, policy, owed),
        None => overrun::end(),
    }
    if PRESSURE.unsent_bytes.get() > 0.0 {
        PRESSURE.used_at_turn_end.set(used_bytes());
    }
}

/// What has not been sent by now, such as a backlog that has grown, counts as any other memory.
pub fn on_cron() {
    PRESSURE.unsent_bytes.set(0.0);
}

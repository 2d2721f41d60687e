//! What folding does between commands, in the runner's rounds.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use super::listing::trace_epoch;
use super::state::{STATE, covers, folded_keys, own};
use super::working_set::WORKING_SET;
use super::{eviction, journal, moving, sweep};
use crate::host::api::{Context, MainThread, log_notice, now_millis};
use crate::host::values::Defragmenter;
use crate::host::values::background::{Custody, custody, run_in_slices, submit};
use crate::store::coding::{Upkeep, Urgency};
use crate::store::fold::{Fold, Listed, Place, Remains, Wanted};

/// A review that is not urgent waits for such a pause in the folding, or at most the second figure.
const QUIET: Duration = Duration::from_millis(100);
const MAX_REVIEW_DELAY: Duration = Duration::from_secs(2);
/// Unfolding on request waits at this share of `maxmemory`.
const NO_ROOM_TO_UNFOLD: f32 = 0.95;
const UNFOLDED_AT_A_TIME: usize = 8;

struct Background {
    is_running: Cell<bool>,
    last_folding: Cell<Option<Instant>>,
    reviews_wait_since: Cell<Option<Instant>>,
    /// The database and the place that `shardpack.unfold` has come to.
    unfolding: RefCell<Option<(i32, Place)>>,
    /// The database, the kind and the cursor that defragmentation has come to.
    defragmenting: Cell<Option<(i32, (usize, usize))>>,
}

static BACKGROUND: MainThread<Background> = MainThread::new(Background {
    is_running: Cell::new(false),
    last_folding: Cell::new(None),
    reviews_wait_since: Cell::new(None),
    unfolding: RefCell::new(None),
    defragmenting: Cell::new(None),
});

/// Whether it has work now, and a step of that work, which tells whether another could follow at once.
type Job = (fn() -> bool, fn(Instant) -> bool);

const JOBS: [Job; 7] = [
    (has_expired_keys, unfold_expired),
    (wants_upkeep, tend),
    (wants_refill, refill),
    (has_abandoned_rows, forget_abandoned_rows),
    (sweep::is_due, sweep::step),
    (may_unfold, unfold_uncovered),
    (|| BACKGROUND.defragmenting.get().is_some() && !own().has_child(), defragment),
];

pub fn note_folding() {
    BACKGROUND.last_folding.set(Some(Instant::now()));
}

pub fn start_if_needed(context: Context) {
    if !BACKGROUND.is_running.get() && JOBS.iter().any(|(has_work, _)| has_work()) {
        BACKGROUND.is_running.set(true);
        run_in_slices(context, work);
    }
}

fn work(context: Context, until: Instant) -> bool {
    // If this panics, the next turn starts it again.
    BACKGROUND.is_running.set(false);
    let (mut jobs, mut has_more) = (JOBS, false);
    jobs.rotate_left(fastrand::usize(..JOBS.len()));
    for (has_work, step) in jobs {
        while Instant::now() < until && has_work() && step(until) {}
        has_more = has_more || has_work();
    }
    journal::write(context);
    BACKGROUND.is_running.set(has_more);
    has_more
}

fn has_expired_keys() -> bool {
    let now = now_millis();
    STATE.folds.borrow().values().any(|fold| fold.earliest_deadline() < now)
        && (custody(own(), None) == Custody::Own || (own().is_writable_replica() && !own().is_paused()))
}

/// The server then finds them, and expires them as it does any other.
fn unfold_expired(until: Instant) -> bool {
    let mut folds = STATE.folds.borrow_mut();
    let Some((&database, fold)) = folds.iter_mut().min_by_key(|(_, fold)| fold.earliest_deadline()) else {
        return false;
    };
    let names = fold.some_due_names(now_millis() - 1);
    drop(folds);
    for name in names {
        let trace = trace_epoch().filter(|_| own().is_replica());
        moving::unfold(database, &name, Remains { trace, row: false });
        if Instant::now() >= until {
            break;
        }
    }
    true
}

fn is_quiet() -> bool {
    BACKGROUND.last_folding.get().is_none_or(|last| last.elapsed() >= QUIET)
}

/// After any recoding, which changes the rows' sizes.
fn wants_refill() -> bool {
    let is_ready = |fold: &Fold| fold.wants_refill() && fold.urgency() == Urgency::None;
    is_quiet() && STATE.folds.borrow().values().any(is_ready) && !own().has_child()
}

fn refill(_: Instant) -> bool {
    STATE.folds.borrow_mut().values_mut().for_each(Fold::refill_some);
    true
}

fn wants_upkeep() -> bool {
    let urgency = STATE.folds.borrow().values().map(Upkeep::urgency).max().unwrap_or_default();
    if urgency != Urgency::Soon {
        BACKGROUND.reviews_wait_since.take();
        return urgency == Urgency::Now && !own().has_child();
    }
    let since = BACKGROUND.reviews_wait_since.get().unwrap_or_else(Instant::now);
    BACKGROUND.reviews_wait_since.set(Some(since));
    (is_quiet() || since.elapsed() >= MAX_REVIEW_DELAY) && !own().has_child()
}

fn tend(_: Instant) -> bool {
    eviction::lets_reviews_run()
        && STATE
            .folds
            .borrow_mut()
            .values_mut()
            .max_by_key(|fold| fold.urgency())
            .is_some_and(|fold| fold.tend(&mut submit))
}

/// The working set is emptied when folding stops.
fn has_abandoned_rows() -> bool {
    WORKING_SET.borrow().len == 0
        && STATE.folds.borrow().values().any(Fold::has_stale_rows)
        && !own().has_child()
}

fn forget_abandoned_rows(_: Instant) -> bool {
    STATE.folds.borrow_mut().values_mut().for_each(Fold::forget_some_rows);
    true
}

pub fn is_unfolding() -> bool {
    BACKGROUND.unfolding.try_borrow().is_ok_and(|unfolding| unfolding.is_some())
}

pub fn has_room_to_unfold() -> bool {
    own().used_memory_share() < NO_ROOM_TO_UNFOLD
}

fn may_unfold() -> bool {
    is_unfolding() && has_room_to_unfold() && !own().is_paused() && !own().has_child()
}

fn unfold_uncovered(_: Instant) -> bool {
    let (Some((first, place)), mut names) = (BACKGROUND.unfolding.take(), Vec::new()) else { return false };
    let folds = STATE.folds.borrow();
    let Some((&database, fold)) = folds.range(first..).next() else {
        log_notice("every key that shardpack.fold does not cover has been unfolded");
        return false;
    };
    let place = if database == first { place } else { Place::default() };
    let next = fold.walk(&place, UNFOLDED_AT_A_TIME, Wanted::default(), |name, listed| {
        names.extend((listed == Listed::Key && !covers(name)).then(|| name.to_vec()))
    });
    drop(folds);
    let unfold = |name: &Vec<u8>| {
        has_room_to_unfold() && {
            moving::unfold_for_good(database, name);
            true
        }
    };
    let resumption = match next {
        _ if !names.iter().all(unfold) => (database, place),
        Some(next) => (database, next),
        None => (database + 1, Place::default()),
    };
    BACKGROUND.unfolding.replace(Some(resumption));
    true
}

/// The server gives a module's own memory one call for each cycle, with no limit on its time. So that only starts the work.
pub fn on_defrag_cycle() {
    BACKGROUND.defragmenting.set(BACKGROUND.defragmenting.get().or(Some((0, (0, 0)))));
}

fn defragment(until: Instant) -> bool {
    let mut folds = STATE.folds.borrow_mut();
    let Some((first, cursor)) = BACKGROUND.defragmenting.take() else { return false };
    let Some((&database, fold)) = folds.range_mut(first..).next() else { return false };
    let next = fold.relocate(cursor, &mut Defragmenter::until(until));
    BACKGROUND.defragmenting.set(Some(next.map_or((database + 1, (0, 0)), |cursor| (database, cursor))));
    true
}

/// Keys may have come before the place that it has reached.
pub fn start_unfolding(is_wanted: bool) {
    let has_work = folded_keys() > 0 && !STATE.patterns.borrow().match_everything();
    BACKGROUND.unfolding.replace((is_wanted && has_work).then(|| (0, Place::default())));
    let folds = STATE.folds.borrow();
    let uncovered = folds.values().flat_map(|fold| fold.kinds()).filter(|kind| !covers(&kind.name_at(0)));
    if let keys @ 1.. = uncovered.map(|kind| kind.len()).sum::<usize>()
        && !is_wanted
    {
        log_notice(&format!(
            "shardpack.fold does not cover about {keys} of the folded keys. Each stays folded until a command names it, \
             or until shardpack.unfold is set"
        ));
    }
}

/// For when no key is folded any more.
pub fn stop_unfolding() {
    BACKGROUND.unfolding.take();
}

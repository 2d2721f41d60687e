//! What the commands over all keys may see of the folds, and which scans are open.
//!
//! While one is, a key leaves a trace of its name as it is unfolded, or the scan could miss it.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use super::state::{STATE, folded_keys};
use crate::host::api::MainThread;
use crate::store::fold::{Fold, Folds};

/// A scan that takes longer between two calls is taken to have been given up.
const PATIENCE: Duration = Duration::from_secs(3600);
const MAX_CURSORS: usize = 256;

#[derive(Default)]
struct OpenScans {
    /// Those that have been given out, and have not come back.
    cursors: Vec<u64>,
    has_others: bool,
    last_call: Option<Instant>,
}

static SCANS: MainThread<RefCell<OpenScans>> =
    MainThread::new(RefCell::new(OpenScans { cursors: Vec::new(), has_others: false, last_call: None }));

/// `look` must not have the server change a key.
pub fn with_folds<R>(look: impl FnOnce(&Folds) -> R) -> R {
    look(&STATE.folds.borrow())
}

/// As [`with_folds`]. Nothing if the database has no fold.
pub fn with_fold<R>(database: i32, look: impl FnOnce(&Fold) -> R) -> Option<R> {
    with_folds(|folds| folds.get(&database).map(look))
}

pub(super) fn has_open_scan() -> bool {
    SCANS.borrow().last_call.is_some()
}

/// Of the cursor that a call came with, and the one that it is answered with.
pub fn note_scan(given: u64, next: u64) {
    let mut scans = SCANS.borrow_mut();
    let known =
        scans.cursors.iter().position(|&cursor| cursor == given).map(|at| scans.cursors.swap_remove(at));
    // One that begins when no key can leave the fold any more needs no traces.
    if next != 0 && (known.is_some() || STATE.is_on.get() || folded_keys() > 0) {
        scans.last_call = Some(Instant::now());
        if scans.cursors.len() < MAX_CURSORS { scans.cursors.push(next) } else { scans.has_others = true }
    }
    drop(scans);
    close_finished_scans();
}

/// For those that began while nothing was folded.
pub(super) fn suspect_open_scans() {
    let mut scans = SCANS.borrow_mut();
    (scans.has_others, scans.last_call) = (true, Some(Instant::now()));
}

pub(super) fn close_finished_scans() {
    let mut scans = SCANS.borrow_mut();
    if scans
        .last_call
        .is_some_and(|last| last.elapsed() > PATIENCE || (scans.cursors.is_empty() && !scans.has_others))
    {
        *scans = OpenScans::default();
        STATE.folds.borrow_mut().values_mut().for_each(Fold::forget_traces);
    }
}

/// For a key that exists no more.
pub fn forget_trace(database: i32, name: &[u8]) {
    if let Some(fold) = STATE.folds.borrow_mut().get_mut(&database) {
        fold.forget_trace(name);
    }
}

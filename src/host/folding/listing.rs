//! What the commands over all keys may see of the folds, and which scans are open.
//!
//! While one is, a key leaves a trace of its name as it is unfolded, or the scan could miss it.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use super::state::{STATE, folded_keys};
use crate::host::api::MainThread;
use crate::store::fold::{Epoch, Fold, Folds};

/// A scan that takes longer between two calls is taken to have been given up.
const PATIENCE: Duration = Duration::from_secs(3600);
const MAX_CURSORS: usize = 256;

/// One whose cursor has been given out, and has not come back.
struct OpenScan {
    cursor: u64,
    began: Epoch,
    last_call: Instant,
}

struct Scans {
    open: Vec<OpenScan>,
    /// When a scan last got a cursor that is not among those.
    last_untracked_call: Option<Instant>,
    /// It grows as each scan begins. A scan passes over older traces, whose keys it finds among the server's.
    epoch: Epoch,
}

static SCANS: MainThread<RefCell<Scans>> =
    MainThread::new(RefCell::new(Scans { open: Vec::new(), last_untracked_call: None, epoch: 0 }));

/// `look` must not have the server change a key.
pub fn with_folds<R>(look: impl FnOnce(&Folds) -> R) -> R {
    look(&STATE.folds.borrow())
}

/// As [`with_folds`]. Nothing if the database has no fold.
pub fn with_fold<R>(database: i32, look: impl FnOnce(&Fold) -> R) -> Option<R> {
    with_folds(|folds| folds.get(&database).map(look))
}

/// What to mark a trace with, if a key that is unfolded now has to leave one.
pub(super) fn trace_epoch() -> Option<Epoch> {
    let scans = SCANS.borrow();
    (!scans.open.is_empty() || scans.last_untracked_call.is_some()).then_some(scans.epoch)
}

/// Takes back a cursor, and returns the epoch that its scan began in, or an earlier one.
pub fn begin_scan_step(cursor: u64) -> Epoch {
    let mut scans = SCANS.borrow_mut();
    if cursor == 0 {
        scans.epoch += 1;
        return scans.epoch;
    }
    // Several scans may have the same cursor, and there is no telling whose this is.
    let began =
        scans.open.iter().filter(|scan| scan.cursor == cursor).map(|scan| scan.began).min().unwrap_or(0);
    scans.open.iter_mut().filter(|scan| scan.cursor == cursor).for_each(|scan| scan.began = began);
    began
}

/// Of the cursor that a call came with, and the one that it is answered with.
pub fn end_scan_step(given: u64, next: u64, began: Epoch) {
    let mut scans = SCANS.borrow_mut();
    let known = scans.open.iter().position(|scan| scan.cursor == given).map(|at| scans.open.swap_remove(at));
    // One that begins when no key can leave the fold any more needs no traces.
    if next != 0 && (known.is_some() || STATE.is_on.get() || folded_keys() > 0) {
        match scans.open.len() < MAX_CURSORS {
            true => scans.open.push(OpenScan { cursor: next, began, last_call: Instant::now() }),
            false => scans.last_untracked_call = Some(Instant::now()),
        }
    }
    drop(scans);
    close_finished_scans();
}

/// For one that the server answers by itself, while nothing is folded.
pub(in crate::host) fn note_untracked_scan() {
    SCANS.borrow_mut().last_untracked_call = Some(Instant::now());
}

pub(super) fn close_finished_scans() {
    let mut scans = SCANS.borrow_mut();
    scans.open.retain(|scan| scan.last_call.elapsed() < PATIENCE);
    scans.last_untracked_call.take_if(|last| last.elapsed() >= PATIENCE);
    drop(scans);
    if trace_epoch().is_none() {
        STATE.folds.borrow_mut().values_mut().for_each(Fold::forget_traces);
    }
}

/// For a key that exists no more.
pub fn forget_trace(database: i32, name: &[u8]) {
    if let Some(fold) = STATE.folds.borrow_mut().get_mut(&database) {
        fold.forget_trace(name);
    }
}

//! Finding the keys that no command has named: those from before a pattern or a load, and those that a module makes on its
//! own. They join the working set, and are folded from there as any other.

use std::cell::RefCell;
use std::time::Instant;

use super::state::{STATE, covers, own, plain_keys, working_set_limit};
use super::working_set::{Fingerprint, WORKING_SET, Weight};
use super::{eviction, moving, outgrown};
use crate::host::api::MainThread;
use crate::host::values::KeyWalk;
use crate::store::fold::MAX_NAME_BYTES;

/// The working set has at least this much room for a sweep, whatever its limit is.
const MIN_LIMIT_BYTES: usize = 64 << 10;

struct Sweep {
    walk: Option<KeyWalk>,
    /// The fewest keys outside the working set since the last walk ended.
    left: u64,
    rests_until: Option<Instant>,
}

static SWEEP: MainThread<RefCell<Sweep>> =
    MainThread::new(RefCell::new(Sweep { walk: None, left: 0, rests_until: None }));

fn keys_outside_working_set() -> u64 {
    plain_keys().saturating_sub(WORKING_SET.borrow().len as u64)
}

pub fn start_afresh() {
    SWEEP.borrow_mut().walk = STATE.is_on.get().then(KeyWalk::default);
}

/// For when databases have changed places.
pub fn restart_if_under_way() {
    if SWEEP.borrow().walk.is_some() {
        start_afresh();
    }
}

pub fn start_if_keys_have_come() {
    let mut sweep = SWEEP.borrow_mut();
    if STATE.is_on.get() && sweep.walk.is_none() {
        let keys = keys_outside_working_set();
        sweep.left = sweep.left.min(keys);
        sweep.walk = (keys > sweep.left && sweep.rests_until < Some(Instant::now())).then(KeyWalk::default);
    }
}

fn has_room() -> bool {
    let limit = working_set_limit();
    WORKING_SET.borrow().bytes <= limit.saturating_add(limit / 16).max(MIN_LIMIT_BYTES)
        && outgrown::has_room()
}

pub fn is_due() -> bool {
    SWEEP.borrow().walk.is_some()
        && has_room()
        && !eviction::is_overrun()
        && !own().is_paused()
        && !own().has_child()
}

pub fn step(until: Instant) -> bool {
    let Some(mut walk) = SWEEP.borrow_mut().walk.take() else { return false };
    if walk.advance(
        own(),
        || Instant::now() < until && has_room(),
        |database, name| admit(database, name.bytes()),
    ) {
        SWEEP.borrow_mut().walk = Some(walk);
    } else {
        let rests_until = Some(Instant::now() + walk.rest());
        *SWEEP.borrow_mut() = Sweep { walk: None, left: keys_outside_working_set(), rests_until };
    }
    false
}

fn admit(database: i32, name: &[u8]) {
    let fingerprint = (name.len() <= MAX_NAME_BYTES && covers(name)).then(|| Fingerprint::of(name));
    let is_listed = |fingerprint| WORKING_SET.borrow_mut().contains(fingerprint);
    // A name in use is weighed too, which notes a large key that is read all the time and never written.
    if let Some(fingerprint) = fingerprint
        && let Some(Weight { bytes: bytes @ 1.., .. }) = moving::weigh(name, &[database], 0)
        && !is_listed(fingerprint)
    {
        let bytes = bytes + moving::unfold_everywhere(name, false);
        if !is_listed(fingerprint) {
            WORKING_SET.borrow_mut().admit(fingerprint, name, bytes);
        }
    }
}

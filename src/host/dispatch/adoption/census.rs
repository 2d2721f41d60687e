//! Weighs our hashes, sets, sorted sets and lists for `INFO`, and counts those that no pattern covers. Built-in commands fail
//! on those, which after a restart or a failover without the setting nothing else would explain.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use super::state::{live_values, twin_types};
use crate::host::api::{Arg, Context, MainThread, log_notice};
use crate::host::values::adopted::{PATTERNS, has_patterns, matches};
use crate::host::values::{KeyType, KeyWalk, Keyspace, background};

const MIN_REST: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Default)]
struct Tally {
    uncovered: u64,
    /// Of the covered ones: as they are, and as built-in values.
    bytes: [u64; 2],
}

struct Census {
    last: Tally,
    /// All our values of those types, as the last count began.
    live_values: u64,
    /// The data or the patterns have been replaced.
    is_outdated: bool,
    may_log: bool,
    has_logged: bool,
    rests_until: Option<Instant>,
    walk: Option<(KeyWalk, Tally)>,
}

static CENSUS: MainThread<RefCell<Census>> = MainThread::new(RefCell::new(Census {
    last: Tally { uncovered: 0, bytes: [0; 2] },
    live_values: 0,
    is_outdated: false,
    may_log: false,
    has_logged: false,
    rests_until: None,
    walk: None,
}));

/// Where it takes no look at the keys.
fn evident_tally() -> Option<Tally> {
    let live = live_values();
    (live == 0 || PATTERNS.try_borrow().ok()?.is_empty()).then_some(Tally { uncovered: live, bytes: [0; 2] })
}

fn tally() -> Tally {
    // A crash report may ask while it is held.
    evident_tally().or_else(|| Some(CENSUS.try_borrow().ok()?.last)).unwrap_or_default()
}

pub fn unadopted_keys() -> u64 {
    if PATTERNS.try_borrow().is_ok_and(|patterns| patterns.match_everything()) {
        0
    } else {
        tally().uncovered
    }
}

/// What the adopted values took at the last count, and about what they would have as built-in ones.
pub fn sizes() -> [u64; 2] {
    tally().bytes
}

/// For new data, or new patterns.
pub fn count_again() {
    CENSUS.borrow_mut().is_outdated = true;
}

pub fn count_if_due(context: Context) {
    let (mut census, live) = (CENSUS.borrow_mut(), live_values());
    let may_have_changed = (live > 0 && has_patterns()) || live != census.live_values;
    let is_due = census.is_outdated || (may_have_changed && census.rests_until < Some(Instant::now()));
    if !is_due || census.walk.is_some() {
        return;
    }
    census.has_logged &= !census.is_outdated;
    // A primary makes no uncovered key but by our own names, which is no mistake.
    census.may_log = census.is_outdated || context.is_replica();
    (census.live_values, census.is_outdated) = (live, false);
    if let Some(tally) = evident_tally() {
        return census.conclude(tally);
    }
    census.walk = Some(Default::default());
    drop(census);
    background::run_in_slices(context, count_some);
}

impl Tally {
    fn add(&mut self, context: Context, name: Arg) {
        let keys = Keyspace::new(context);
        if keys.key_type(name) != KeyType::Module {
            return;
        }
        let Some([now, builtin]) = twin_types().iter().find_map(|twin| (twin.weigh)(&keys, context, name))
        else {
            return;
        };
        if matches(name) {
            self.bytes = [self.bytes[0] + now, self.bytes[1] + builtin];
        } else {
            self.uncovered += 1;
        }
    }
}

fn count_some(context: Context, until: Instant) -> bool {
    let mut census = CENSUS.borrow_mut();
    let Some((mut walk, mut tally)) = census.walk.take().filter(|_| !census.is_outdated) else {
        return false;
    };
    if walk.advance(context, || Instant::now() < until, |_, name| tally.add(context, name)) {
        census.walk = Some((walk, tally));
        return true;
    }
    census.rests_until = Some(Instant::now() + walk.rest().max(MIN_REST));
    census.conclude(tally);
    false
}

impl Census {
    fn conclude(&mut self, tally: Tally) {
        self.last = tally;
        if tally.uncovered > 0 && self.may_log && !std::mem::replace(&mut self.has_logged, true) {
            log_notice(&format!(
                "shardpack.adopt does not cover {} of the keys that hold our hashes, sets, sorted sets or lists. \
                 Built-in commands get WRONGTYPE on them; if they were adopted, set their pattern here too",
                tally.uncovered
            ));
        }
    }
}

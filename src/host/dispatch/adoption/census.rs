//! Counts our hashes, sets, sorted sets and lists that no pattern covers. Built-in commands fail on those, which after
//! a restart or a failover without the setting nothing else would explain.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use super::state::{STATE, matches};
use crate::host::api::{Context, MainThread, log_notice};
use crate::host::values::{Keyspace, ScanCursor, TypeHandle, background};

/// A count that is only to follow the keys waits this many times as long as the last one took.
const REST_PER_WORK: u32 = 200;

struct Census {
    found: u64,
    /// All our values of those types, as the last count began.
    live_values: u64,
    /// The data or the patterns have been replaced.
    is_outdated: bool,
    has_logged: bool,
    rests_until: Option<Instant>,
    walk: Option<Walk>,
}

#[derive(Default)]
struct Walk {
    database: i32,
    cursor: ScanCursor,
    found: u64,
    spent: Duration,
}

static CENSUS: MainThread<RefCell<Census>> = MainThread::new(RefCell::new(Census {
    found: 0,
    live_values: 0,
    is_outdated: false,
    has_logged: false,
    rests_until: None,
    walk: None,
}));

fn twin_types() -> &'static [&'static TypeHandle] {
    STATE.offered.get().map_or(&[], |(_, types)| types)
}

fn live_values() -> u64 {
    twin_types().iter().map(|handle| handle.live_values.get() as u64).sum()
}

/// The count, where it takes no look at the keys.
fn evident_count() -> Option<u64> {
    let (patterns, live) = (STATE.patterns.try_borrow().ok()?, live_values());
    (patterns.is_empty() || live == 0).then_some(live).or(patterns.match_everything().then_some(0))
}

pub fn unadopted_keys() -> u64 {
    // A crash report may ask while it is held.
    evident_count().or_else(|| Some(CENSUS.try_borrow().ok()?.found)).unwrap_or(0)
}

/// For new data, or new patterns.
pub fn count_again() {
    CENSUS.borrow_mut().is_outdated = true;
}

pub fn count_if_due(context: Context) {
    let (mut census, live) = (CENSUS.borrow_mut(), live_values());
    // A primary makes no such key but by our own names, which is no mistake.
    let may_have_changed = live != census.live_values && (census.found > 0 || context.is_replica());
    let is_due = census.is_outdated || (may_have_changed && census.rests_until < Some(Instant::now()));
    if !is_due || census.walk.is_some() {
        return;
    }
    census.has_logged &= !census.is_outdated;
    (census.live_values, census.is_outdated) = (live, false);
    if let Some(found) = evident_count() {
        return census.conclude(found);
    }
    census.walk = Some(Walk::default());
    drop(census);
    background::run_in_slices(context, count_some);
}

fn count_some(context: Context, until: Instant) -> bool {
    let (mut census, start) = (CENSUS.borrow_mut(), Instant::now());
    let Some(mut walk) = census.walk.take().filter(|_| !census.is_outdated) else { return false };
    let (keys, mut names) = (Keyspace::new(context), Vec::new());
    while context.select(walk.database) {
        if Instant::now() >= until {
            walk.spent += start.elapsed();
            census.walk = Some(walk);
            return true;
        }
        if !keys.scan(&mut walk.cursor, &mut names) {
            (walk.database, walk.cursor) = (walk.database + 1, ScanCursor::default());
        }
        let uncovered = names.drain(..).filter(|name| !matches(name.as_arg()));
        walk.found += uncovered.filter(|name| keys.holds_any_of(name.as_arg(), twin_types())).count() as u64;
    }
    census.rests_until = Some(Instant::now() + (walk.spent + start.elapsed()) * REST_PER_WORK);
    census.conclude(walk.found);
    false
}

impl Census {
    fn conclude(&mut self, found: u64) {
        self.found = found;
        if found > 0 && !std::mem::replace(&mut self.has_logged, true) {
            log_notice(&format!(
                "shardpack.adopt does not cover {found} of the keys that hold our hashes, sets, sorted sets or lists. \
                 Built-in commands get WRONGTYPE on them; if they were adopted, set their pattern here too"
            ));
        }
    }
}

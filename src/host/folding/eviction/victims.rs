//! Choosing the coldest keys, folded or not, and removing them as the server would.

use std::cell::RefCell;

use super::used_bytes;
use crate::host::api::counters::FOLD_EVICTIONS;
use crate::host::api::{MainThread, OwnedString, now_millis};
use crate::host::folding::journal;
use crate::host::folding::policy::{self, Policy};
use crate::host::folding::state::{STATE, folded_keys, own, plain_keys};
use crate::host::values::{KeyType, Keyspace, ScanCursor};
use crate::store::engine::NEVER;
use crate::store::fold::Remains;
use crate::store::fold::coldest::{self, COLD_SHARE, Coldest, Ranking, Standing, standing};

/// The coldest of so many plain keys is evicted, if it lies under the folded keys' line.
const PLAIN_AT_A_TIME: usize = 8;
/// A large value that gives back less has been left to another thread.
const FREED_AT_ONCE_BYTES: f64 = 1024.0;
const MAX_OWED_LOOKS: f64 = 1024.0;

/// A walk round the keys that are not folded, so that each is looked at as often as a folded one.
struct PlainKeys {
    place: Option<(i32, ScanCursor)>,
    owed_looks: f64,
    line: Standing,
}

static PLAIN: MainThread<RefCell<PlainKeys>> =
    MainThread::new(RefCell::new(PlainKeys { place: None, owed_looks: 0.0, line: (i64::MIN, 0) }));

pub fn coldest_folded(policy: Policy) -> Option<Coldest> {
    let warmth = |usage, deadline| policy.warmth(usage, deadline);
    let ranking = Ranking { needs_deadline: policy.needs_deadline, warmth, now: now_millis() };
    coldest::coldest(&mut STATE.folds.borrow_mut(), &ranking)
}

/// Evicts a few keys, and no more once so many bytes are free. Returns the bytes, or nothing if no folded key can go.
pub fn evict_folded(policy: Policy, wanted_bytes: f64) -> Option<f64> {
    let Coldest { database, names, line } = coldest_folded(policy)?;
    let (before, mut count) = (used_bytes(), 0);
    while count < names.len() && before - used_bytes() < wanted_bytes {
        STATE.folds.borrow_mut().get_mut(&database)?.take(&names[count], None, Remains::default());
        count += 1;
    }
    let freed = before - used_bytes();
    let (mut plain, plain_per_folded) =
        (PLAIN.borrow_mut(), plain_keys() as f64 / folded_keys().max(1) as f64);
    // With a few looks more, old keys are found even if there are few plain ones.
    let looks = (count * COLD_SHARE) as f64 * plain_per_folded + PLAIN_AT_A_TIME as f64 / 2.0;
    (plain.owed_looks, plain.line) = ((plain.owed_looks + looks).min(MAX_OWED_LOOKS), line);
    drop(plain);
    names[..count].iter().for_each(|name| journal::note_unfolded(database, name));
    announce(database, names[..count].iter().map(|name| OwnedString::new(name)).collect());
    Some(freed)
}

fn announce(database: i32, names: Vec<OwnedString>) {
    FOLD_EVICTIONS.add(names.len() as i64);
    // Before the events, which another module may answer by making a key again.
    journal::replicate_deletions(database, &names);
    own().announce_evictions(database, &names);
}

/// The next few of the walk, which are all in the database that it leaves selected.
fn next_plain_keys(keys: &Keyspace) -> (i32, Vec<OwnedString>) {
    const MAX_STEPS: usize = 64;
    let (mut plain, mut names) = (PLAIN.borrow_mut(), Vec::new());
    let (database, mut cursor) = plain.place.take().unwrap_or_default();
    own().select(database);
    let has_more = (0..MAX_STEPS)
        .map_while(|_| (names.len() < PLAIN_AT_A_TIME).then(|| keys.scan(&mut cursor, &mut names)))
        .all(|more| more);
    let next = || {
        let in_use: Vec<_> = own().databases_in_use().collect();
        in_use
            .iter()
            .find(|&&other| other > database)
            .or(in_use.first())
            .map(|&next| (next, ScanCursor::default()))
    };
    plain.place = if has_more { Some((database, cursor)) } else { next() };
    plain.owed_looks -= PLAIN_AT_A_TIME as f64;
    own().select(database);
    (database, names)
}

/// As [`evict_folded`], for at most one key. Nothing if the plain keys have been looked at enough.
pub fn evict_plain(policy: Policy, wanted_bytes: f64) -> Option<f64> {
    if PLAIN.borrow().owed_looks < PLAIN_AT_A_TIME as f64 {
        return None;
    }
    let keys = Keyspace::new(own());
    let (database, names) = next_plain_keys(&keys);
    let ranked = names.into_iter().filter_map(|name| {
        let deadline = keys.deadline(name.as_arg()).map_or(NEVER, |deadline| deadline as u64);
        let is_evictable =
            keys.key_type(name.as_arg()) != KeyType::Missing && (deadline != NEVER || !policy.needs_deadline);
        is_evictable
            .then(|| (standing(policy.warmth(policy::usage_of(&keys, name.as_arg()), deadline)), name))
    });
    let coldest = ranked.min_by_key(|&(standing, _)| standing).filter(|it| it.0 <= PLAIN.borrow().line);
    let Some(((warmth, _), name)) = coldest else { return Some(0.0) };
    // Where one is colder than the line, and not merely as cold, there are likely more.
    if warmth < PLAIN.borrow().line.0 {
        PLAIN.borrow_mut().owed_looks += PLAIN_AT_A_TIME as f64;
    }
    let (before, lazy_bytes) = (used_bytes(), keys.lazily_freed_bytes(name.as_arg()));
    if policy.frees_lazily {
        keys.unlink_quietly(name.as_arg())
    } else {
        keys.delete_quietly(name.as_arg())
    }
    let freed = before - used_bytes();
    announce(database, vec![name]);
    // What another thread frees shows by the next turn.
    Some(if freed < FREED_AT_ONCE_BYTES { freed.max(lazy_bytes.min(wanted_bytes)) } else { freed })
}

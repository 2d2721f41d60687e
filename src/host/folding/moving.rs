//! Taking a key out of the fold, and putting one in. Nothing here signals a change, for the key has not changed.

use std::cell::Cell;

use smallvec::SmallVec;

use super::cluster::lookups::{self, Occasion};
use super::journal::{self, Move};
use super::listing::trace_epoch;
use super::state::{STATE, own, will_fold};
use super::working_set::{Fingerprint, WORKING_SET, Weight};
use super::{outgrown, policy};
use crate::host::api::counters::{FOLD_CONFLICTS, FOLDS, UNFOLDS};
use crate::host::api::{
    Arg, Context, Error, MainThread, Outcome, OwnedString, filters_know_clients, log_warning, now_millis,
};
use crate::host::values::Keyspace;
use crate::store::fold::{Content, Fold, MAX_NAME_BYTES, Remains};

/// What a key is taken to cost until it has been weighed, and the most that a write is taken at its word for.
const UNWEIGHED_KEY_BYTES: usize = 48;
const UNWEIGHED_BYTES: usize = 1024;
/// Only the first few conflicts are logged.
const LOGGED_CONFLICTS: i64 = 10;

/// Its room serves one key after another.
static SPARE: MainThread<Cell<Option<Box<Content>>>> = MainThread::new(Cell::new(None));

pub fn with_content<R>(work: impl FnOnce(&mut Content) -> R) -> R {
    let mut content = SPARE.take().unwrap_or_default();
    let result = work(&mut content);
    SPARE.set(Some(content));
    result
}

pub fn release_spare() {
    SPARE.take();
}

/// What a command may do with a name.
#[derive(Clone, Copy, PartialEq)]
pub enum Use {
    /// It adds about so many bytes to the key, or none.
    Writes(usize),
    /// It may give the key a value of any size.
    Replaces,
    /// The word may be no key at all.
    Mentions,
}

impl Use {
    /// Nothing if there is no telling.
    fn written_bytes(self) -> Option<usize> {
        match self {
            Use::Writes(bytes) => Some(bytes),
            Use::Replaces => None,
            Use::Mentions => Some(0),
        }
    }
}

/// Makes sure that no key of this name is folded, and that none will be for a while.
pub fn use_name(name: &[u8], how: Use) {
    if let Some(fingerprint) = note_use(name, how) {
        bring_in(name, fingerprint, how);
    }
}

/// As [`use_name`], but leaves a covered name that is not in the working set to [`bring_in`], and returns its fingerprint.
#[inline(always)]
pub fn note_use(name: &[u8], how: Use) -> Option<Fingerprint> {
    if name.len() > MAX_NAME_BYTES {
        return None;
    }
    if STATE.is_loading.get() || !will_fold(name) {
        let may_be_folded = STATE.folds.borrow().values().any(|fold| fold.may_have(name));
        if may_be_folded && lookups::can_unfold(name) {
            unfold_everywhere(name, false);
        }
        return None;
    }
    let fingerprint = Fingerprint::of(name);
    (!WORKING_SET.borrow_mut().touch(fingerprint, name, how.written_bytes())).then_some(fingerprint)
}

pub fn bring_in(name: &[u8], fingerprint: Fingerprint, how: Use) {
    if !lookups::can_unfold(name) {
        return;
    }
    let (unfolded_bytes, mut working_set) = (unfold_everywhere(name, true), WORKING_SET.borrow_mut());
    if (how != Use::Mentions || unfolded_bytes > 0) && !working_set.contains(fingerprint) {
        let trusted = how.written_bytes().filter(|&bytes| bytes <= UNWEIGHED_BYTES);
        let key_bytes =
            unfolded_bytes.max(UNWEIGHED_KEY_BYTES + name.len()) + trusted.unwrap_or(UNWEIGHED_BYTES);
        working_set.admit(fingerprint, name, key_bytes);
        if trusted.is_none() {
            working_set.doubt(name, how.written_bytes().unwrap_or(0));
        }
    }
}

/// For a command of ours that is about to read a key which its words do not name.
pub fn unfold_derived(context: Context, name: &[u8]) {
    if STATE.is_engaged.get() {
        lookups::during(Occasion::Command, || use_name(name, Use::Mentions));
        journal::write(context);
    }
}

/// A filter is not told the database. Returns about the bytes that the keys now take. Their rows may stay behind if the
/// name `joins_working_set`.
pub fn unfold_everywhere(name: &[u8], joins_working_set: bool) -> usize {
    let may_hold = |(&database, fold): (&i32, &Fold)| fold.may_have(name).then_some(database);
    let databases: SmallVec<[i32; 4]> = STATE.folds.borrow().iter().filter_map(may_hold).collect();
    let remains = || Remains { trace: trace_epoch(), row: joins_working_set };
    databases.into_iter().map(|database| unfold(database, name, remains())).sum()
}

/// As [`unfold`], for a name that does not join the working set.
pub fn unfold_for_good(database: i32, name: &[u8]) -> usize {
    unfold(database, name, Remains { trace: trace_epoch(), row: false })
}

/// Returns about the bytes that the key now takes, or 0 if it was not folded.
pub fn unfold(database: i32, name: &[u8], remains: Remains) -> usize {
    with_content(|content| {
        let mut folds = STATE.folds.borrow_mut();
        let Some(fold) = folds.get_mut(&database) else { return 0 };
        if !fold.take(name, Some(content), remains) {
            return 0;
        }
        let usage = fold.usage_of(content.mark, now_millis());
        drop(folds);
        let (keys, key) = (Keyspace::new(own()), OwnedString::new(name));
        own().select(database);
        if keys.write_content(key.as_arg(), content) {
            policy::restore_usage(&keys, key.as_arg(), usage);
        } else {
            note_conflict(name);
        }
        UNFOLDS.add(1);
        journal::note_unfolded(database, name);
        content.plain_bytes(name.len())
    })
}

/// The key of the server was made without a command that names it, and so is the newer.
#[cold]
fn note_conflict(name: &[u8]) {
    FOLD_CONFLICTS.add(1);
    if FOLD_CONFLICTS.get() <= LOGGED_CONFLICTS {
        log_warning(&format!(
            "the key {} was made while another of its name was folded, and is kept in place of that; shardpack.fold \
             should not cover keys that a module opens on its own",
            name.escape_ascii()
        ));
    }
}

/// Folds a key of the selected database, which `content` is a copy of.
pub fn fold(database: i32, key: Arg, content: &mut Content) {
    let (keys, name, now) = (Keyspace::new(own()), key.bytes(), now_millis());
    let (usage, mut folds) = (policy::usage_of(&keys, key), STATE.folds.borrow_mut());
    let fold = folds.entry(database).or_insert_with(|| Fold::new(STATE.is_cluster.get()));
    fold.measure_by(policy::measure(), now);
    content.mark = fold.mark_for(usage, now);
    fold.put(name, content);
    drop(folds);
    keys.delete_quietly(key);
    FOLDS.add(1);
    journal::note_folded(database, name, content.item_bytes());
}

/// The handler of [`journal::COMMAND`]. A replay obeys whatever the settings are, so that it always ends as the file says.
pub fn replay(context: Context, args: &[Arg]) -> Outcome {
    let [direction, database, names @ ..] = args else {
        journal::serve(context);
        return args.is_empty().then_some(()).ok_or(Error::Arity);
    };
    let direction = direction
        .choice([("FOLDED", Move::Folded), ("UNFOLDED", Move::Unfolded), ("DROPPED", Move::Dropped)])
        .ok_or(Error::SYNTAX)?;
    let database = i32::try_from(database.integer()?).map_err(|_| Error::NOT_AN_INTEGER)?;
    if !context.is_replaying_a_file() || !filters_know_clients() {
        return Ok(());
    }
    for name in names.iter().map(|name| name.bytes()).filter(|name| name.len() <= MAX_NAME_BYTES) {
        match direction {
            Move::Unfolded => _ = unfold(database, name, Remains::default()),
            Move::Folded if own().select(database) => fold_again(database, name),
            Move::Folded => {}
            Move::Dropped => {
                _ = STATE
                    .folds
                    .borrow_mut()
                    .get_mut(&database)
                    .map(|fold| fold.take(name, None, Remains::default()))
            }
        }
    }
    Ok(())
}

fn fold_again(database: i32, name: &[u8]) {
    let is_folded = STATE.folds.borrow().get(&database).is_some_and(|fold| fold.find(name).is_some());
    let key = OwnedString::new(name);
    with_content(|content| {
        if !is_folded && Keyspace::new(own()).read_content(key.as_arg(), content) {
            fold(database, key.as_arg(), content);
        }
    });
}

/// Of the keys of this name, to which so many bytes have just been written. Nothing if there is no such name.
pub fn weigh(name: &[u8], databases: &[i32], written_bytes: usize) -> Option<Weight> {
    let (keys, key, mut weight) = (Keyspace::new(own()), OwnedString::new(name), None::<Weight>);
    for &database in databases {
        own().select(database);
        let Some(bytes) = with_content(|content| keys.foldable_bytes(key.as_arg(), content)) else {
            continue;
        };
        let weight = weight.get_or_insert_default();
        weight.bytes += bytes;
        if bytes == 0 {
            weight.growing_entries =
                weight.growing_entries.or(outgrown::note(database, key.as_arg(), written_bytes));
        }
    }
    weight
}

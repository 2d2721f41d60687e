//! Keys that both `shardpack.fold` and `shardpack.adopt` cover. One becomes ours once it is no longer small, and has
//! outgrown the server's compact encoding.
//!
//! Converting holds the server for the whole key. So a key may be as large as a slice allows, or as the writes that have
//! just made it grow have paid for. A larger one is left, and named in `INFO`.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use super::state::{STATE, covers, own};
use super::{journal, pins, policy};
use crate::host::api::{Arg, Context, MainThread, OwnedString};
use crate::host::values::background::{Custody, custody};
use crate::host::values::{KeyType, Keyspace, adopted};
use crate::store::fold::{MAX_BYTES, MAX_ENTRIES, convertible_bytes};

const SLICE: Duration = Duration::from_micros(400);
/// A key that finds no room is noted again when it is next written, or becomes idle.
const MAX_CANDIDATES: usize = 1 << 16;
const MAX_LEFT: usize = 256;

/// A database and a name.
type Key = (i32, Box<[u8]>);
/// With the bytes that have been written to each since it was last small.
type Candidates = BTreeMap<Key, usize>;

#[derive(Default)]
struct Outgrown {
    due: Candidates,
    /// Until the server's next tick.
    put_off: Candidates,
    left: BTreeSet<Key>,
}

static OUTGROWN: MainThread<RefCell<Outgrown>> = MainThread::new(RefCell::new(Outgrown {
    due: Candidates::new(),
    put_off: Candidates::new(),
    left: BTreeSet::new(),
}));
static IS_CONVERTING: MainThread<Cell<bool>> = MainThread::new(Cell::new(false));

/// Whether the `SHARD.CONVERT` that is running is ours, which no client is to hear of.
pub fn is_converting() -> bool {
    IS_CONVERTING.get()
}

/// Those of a built-in collection in the selected database, if it is to become ours when it is large.
fn entries_if_wanted(key: Arg) -> Option<usize> {
    let is_wanted =
        adopted::may_take(key.bytes()) && STATE.is_on.get() && covers(key.bytes()) && !own().is_replica();
    is_wanted.then(|| Keyspace::new(own()).builtin_entries(key))?
}

/// For a key of the selected database that cannot be folded. Returns its entries if it may become ours.
pub fn note(database: i32, key: Arg, written_bytes: usize) -> Option<usize> {
    let entries = entries_if_wanted(key)?;
    // Small sets are many, and none of them is folded.
    let is_small_set = entries <= MAX_ENTRIES && Keyspace::new(own()).key_type(key) == KeyType::Set;
    let mut outgrown = OUTGROWN.borrow_mut();
    if !is_small_set && outgrown.due.len() < MAX_CANDIDATES {
        *outgrown.due.entry((database, key.bytes().into())).or_default() += written_bytes;
    }
    Some(entries)
}

/// Whether a sweep should look for more.
pub fn has_room() -> bool {
    let outgrown = OUTGROWN.borrow();
    outgrown.due.len() + outgrown.put_off.len() < MAX_CANDIDATES / 64
}

enum Fate {
    /// It is ours now, or need not be.
    Settled,
    PutOff,
    Left,
}

fn convert(key: Arg, written_bytes: usize) -> Fate {
    let Some(entries) = entries_if_wanted(key) else { return Fate::Settled };
    let Some(allowance) = convertible_bytes(entries, written_bytes) else { return Fate::Left };
    let encoding = own().ask(c"OBJECT", &[b"ENCODING", key.bytes()]);
    if encoding.is_ok_and(|it| matches!(it.whole().bytes(), b"listpack" | b"listpackex" | b"intset")) {
        return Fate::Settled;
    }
    let usage = own().ask(c"MEMORY", &[&b"USAGE"[..], key.bytes(), b"SAMPLES", b"0"]);
    match usage.ok().and_then(|usage| usage.whole().integer()).map(|bytes| bytes as usize) {
        Some(..=MAX_BYTES) if entries <= MAX_ENTRIES => return Fate::Settled,
        Some(bytes) if bytes <= allowance => {}
        _ => return Fate::Left,
    }
    if pins::is_expected_builtin(key.bytes()) || custody(own(), Some(key)) != Custody::Own {
        return Fate::PutOff;
    }
    let keys = Keyspace::new(own());
    let usage = policy::usage_of(&keys, key);
    IS_CONVERTING.set(true);
    let outcome = own().run_replicated(c"SHARD.CONVERT", &[key]);
    IS_CONVERTING.set(false);
    policy::restore_usage(&keys, key, usage);
    if outcome.is_ok() { Fate::Settled } else { Fate::Left }
}

/// Call it as a turn ends in which keys may be folded.
pub fn convert_some(context: Context) {
    if OUTGROWN.borrow().due.is_empty() {
        return;
    }
    journal::write(context);
    let (start, next) = (Instant::now(), || OUTGROWN.borrow_mut().due.pop_first());
    while let Some((key, written_bytes)) = next() {
        own().select(key.0);
        let (fate, mut outgrown) =
            (convert(OwnedString::new(&key.1).as_arg(), written_bytes), OUTGROWN.borrow_mut());
        match fate {
            Fate::Settled => _ = outgrown.left.remove(&key),
            Fate::PutOff => *outgrown.put_off.entry(key).or_default() += written_bytes,
            Fate::Left if outgrown.left.len() < MAX_LEFT => _ = outgrown.left.insert(key),
            Fate::Left => {}
        }
        if start.elapsed() >= SLICE {
            return context.stay_awake();
        }
    }
}

pub fn on_cron() {
    let Outgrown { mut due, put_off, mut left } = OUTGROWN.take();
    put_off.into_iter().for_each(|(key, written_bytes)| *due.entry(key).or_default() += written_bytes);
    left.retain(|(database, name)| {
        own().select(*database) && entries_if_wanted(OwnedString::new(name).as_arg()).is_some()
    });
    OUTGROWN.replace(Outgrown { due, left, ..Outgrown::default() });
}

/// How many keys are too large to convert, up to a bound, and a few of their names.
pub fn left_keys() -> (usize, String) {
    const NAMED: usize = 10;
    let Ok(outgrown) = OUTGROWN.try_borrow() else { return Default::default() };
    // `INFO` is parsed by these marks.
    let plain =
        |byte: &u8| if byte.is_ascii_graphic() && !b",=".contains(byte) { char::from(*byte) } else { '?' };
    let names: Vec<String> =
        outgrown.left.iter().take(NAMED).map(|(_, name)| name.iter().map(plain).collect()).collect();
    (outgrown.left.len(), names.join(" "))
}

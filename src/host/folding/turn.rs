//! Folding, which happens only as a turn of the event loop ends. No command is running then, and every one that has passed
//! the filter has run, or is pinned, or is held by a pause.

use std::cell::Cell;
use std::time::{Duration, Instant};

use super::listing::trace_epoch;
use super::pins::{self, Pin};
use super::state::{IDLE_SECONDS, STATE, covers, own, working_set_limit};
use super::working_set::{Fingerprint, Tick, WORKING_SET, tick_at, ticks_in};
use super::{background, journal, moving};
use crate::host::api::{Answer, Context, MainThread, OwnedString};
use crate::host::values::{Builtin, KeyType, Keyspace, ScanCursor};
use crate::store::fold::{Content, ContentType};

const USUAL_SLICE: Duration = Duration::from_micros(400);
/// Over the limit, a slice may take so many times as long as the turn's commands did, which keeps up with any flood. It
/// stays within the second figure until the working set is a quarter over.
const PACE: u32 = 4;
const LONG_SLICE: Duration = Duration::from_micros(1200);
/// From this share of `maxmemory` on, every key is folded that can be.
const NEARLY_FULL: f32 = 0.97;
/// A pinned name is looked at again after so many ticks.
const PINNED_TICKS: Tick = 2;

static WOKE: MainThread<Cell<Option<Instant>>> = MainThread::new(Cell::new(None));
/// The tick in which the pins and the background were last seen to.
static SEEN_TO: MainThread<Cell<Tick>> = MainThread::new(Cell::new(0));

pub fn begin(context: Context) {
    let now = Instant::now();
    WOKE.set(Some(now));
    WORKING_SET.borrow_mut().now = tick_at(now);
    journal::write_after_commands(context);
}

pub fn end(context: Context) {
    let is_paused = context.is_paused();
    let may_hold_commands = STATE.saw_pause.replace(is_paused) || is_paused;
    journal::write(context);
    let now = WORKING_SET.borrow().now;
    let is_new_tick = SEEN_TO.replace(now) != now;
    if !may_hold_commands && is_new_tick {
        pins::check_some();
    }
    weigh_doubtful();
    let has_folded =
        !may_hold_commands && STATE.is_on.get() && !pins::is_pinned(Pin::Everything) && fold_idlest();
    if has_folded {
        journal::write(context);
        background::note_folding();
        if has_due_names() {
            context.stay_awake();
        }
    }
    if has_folded || is_new_tick {
        background::start_if_needed(context);
    }
}

fn weigh_doubtful() {
    let (mut names, mut name) = (std::mem::take(&mut WORKING_SET.borrow_mut().to_weigh), Vec::new());
    let mut databases = None;
    while names.pop(&mut name) {
        let databases = databases.get_or_insert_with(|| own().databases_in_use().collect::<Vec<_>>());
        if let Some(bytes) = moving::weigh(&name, databases) {
            WORKING_SET.borrow_mut().set_key_bytes(Fingerprint::of(&name), bytes);
        }
    }
}

fn is_short_of_room() -> bool {
    WORKING_SET.borrow().bytes > working_set_limit()
        || (STATE.max_memory.get() > 0 && own().used_memory_share() >= NEARLY_FULL)
}

fn has_due_names() -> bool {
    let (oldest, now) = {
        let set = WORKING_SET.borrow();
        (set.oldest_use(), set.now)
    };
    let idle = ticks_in(Duration::from_secs(IDLE_SECONDS.get()));
    oldest.is_some_and(|oldest| oldest + idle <= now || (oldest <= now && is_short_of_room()))
}

fn slice_length(start: Instant) -> Duration {
    let (bytes, limit) = (WORKING_SET.borrow().bytes, working_set_limit());
    let paced = (start - WOKE.get().unwrap_or(start)) * PACE;
    match is_short_of_room() {
        false => USUAL_SLICE,
        true if bytes <= limit.saturating_add(limit / 4) && own().used_memory_share() < 1.0 => {
            paced.clamp(USUAL_SLICE, LONG_SLICE)
        }
        true => paced.max(USUAL_SLICE),
    }
}

/// Tells whether any names were due.
fn fold_idlest() -> bool {
    if !has_due_names() {
        return false;
    }
    // Each page that changes during a fork is copied.
    let (has_child, start) = (own().has_child(), Instant::now());
    if has_child && !is_short_of_room() {
        return false;
    }
    let (until, mut name) = (start + slice_length(start), Vec::new());
    let mut databases: Vec<_> = own().databases_in_use().map(Database::new).collect();
    while has_due_names() && Instant::now() < until && (!has_child || is_short_of_room()) {
        let Some(fingerprint) = WORKING_SET.borrow_mut().take_oldest(&mut name) else { continue };
        // The name stays in the working set meanwhile, for any command that another module answers a deletion with.
        let is_done =
            !pins::is_pinned(Pin::Names(fingerprint.short())) && fold_everywhere(&name, &mut databases);
        let mut working_set = WORKING_SET.borrow_mut();
        let later = working_set.now + PINNED_TICKS;
        if is_done { working_set.remove(fingerprint, &name) } else { working_set.postpone(&name, later) }
    }
    true
}

/// During one slice.
struct Database {
    number: i32,
    has_only_lasting_fields: Option<bool>,
}

impl Database {
    fn new(number: i32) -> Database {
        Database { number, has_only_lasting_fields: None }
    }

    /// Whether none of a hash's fields has a TTL.
    fn lasts(&mut self, key: &OwnedString, hash: &Content) -> bool {
        let keys = Keyspace::new(own());
        let Some(builtin) = keys.builtin(key.as_arg(), KeyType::Hash) else { return false };
        if let Some(has_one) = builtin.has_expiring_field() {
            return !has_one;
        }
        let rule_out = || builtin.is_among_lasting_fields(own()) || !own().has_command(c"HPEXPIRETIME");
        let is_ruled_out = *self.has_only_lasting_fields.get_or_insert_with(rule_out);
        drop(builtin);
        is_ruled_out
            || own().all_fields_last(key.as_arg(), hash.pairs().map(|(field, _)| field)).unwrap_or(false)
    }
}

/// A compact hash that is beyond the server's limits for one, as after `RESTORE`, would come back as a table without order.
fn keeps_order(key: &OwnedString, hash: &Content) -> bool {
    let limit = own().server_settings().hash;
    let stays_compact =
        hash.pairs().len() <= limit.entries && hash.items().all(|item| item.len() <= limit.item_bytes);
    // Only a compact hash, or a tiny table, is scanned in one step.
    let takes_steps = |value: Builtin| value.scan(&mut ScanCursor::default(), &mut Vec::new());
    let is_table = |answer: Answer| answer.whole().bytes() == b"hashtable";
    stays_compact
        || hash.pairs().len() == 1
        || Keyspace::new(own()).builtin(key.as_arg(), KeyType::Hash).is_some_and(takes_steps)
        || own().ask(c"OBJECT", &[b"ENCODING", key.as_arg().bytes()]).is_ok_and(is_table)
}

/// Folds each key of this name that can be folded. Returns false if they all have to wait.
fn fold_everywhere(name: &[u8], databases: &mut [Database]) -> bool {
    let (keys, key) = (Keyspace::new(own()), OwnedString::new(name));
    let holds = |database: &Database, key_type| {
        own().select(database.number) && keys.key_type(key.as_arg()) == key_type
    };
    if pins::is_pinned(Pin::Lists) && databases.iter().any(|database| holds(database, KeyType::List)) {
        return false;
    }
    for database in databases.iter_mut().filter(|_| covers(name)) {
        own().select(database.number);
        moving::with_content(|content| {
            if keys.read_content(key.as_arg(), content)
                && content.would_shrink()
                && (content.content_type != ContentType::Hash
                    || (database.lasts(&key, content) && keeps_order(&key, content)))
            {
                moving::fold(database.number, key.share(), content);
            }
        });
    }
    if trace_epoch().is_some() {
        forget_traces_of_deleted(&key);
    }
    true
}

fn forget_traces_of_deleted(key: &OwnedString) {
    let name = key.as_arg().bytes();
    for (&database, fold) in STATE.folds.borrow_mut().iter_mut().filter(|(_, fold)| fold.has_trace(name)) {
        own().select(database);
        if fold.find(name).is_none() && Keyspace::new(own()).key_type(key.as_arg()) == KeyType::Missing {
            fold.forget_trace(name);
        }
    }
}

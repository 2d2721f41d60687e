//! Tells the AOF, and no replica, which keys have been folded and unfolded.
//!
//! A replay passes no filter, so a key's unfolding must be in the file before any write to it. Its folding is there only so
//! that the replay takes no more memory than the server did. It can therefore wait, and a key that comes straight back
//! adds nothing to the file.
//!
//! Nothing may be replicated during a pause, and the writes that a pause holds back pass no filter when it ends. So while
//! a record waits, we listen for those writes. The server tells of each before it replicates it.

use std::cell::{Cell, LazyCell, RefCell};
use std::ffi::{CStr, c_char, c_int, c_void};

use foldhash::HashSet;
use redis_module::raw::{self, RedisModuleCtx, RedisModuleEvent, RedisModuleString};

use super::state::{STATE, own};
use crate::host::api::{
    Context, MainThread, OwnedString, VALKEY_COMMAND_SUCCEEDED, guarded, key_events_are_safe,
    tells_of_finished_commands,
};

pub const COMMAND: &CStr = c"SHARD.FOLDLOG";
pub const MAX_NAMES: usize = 512;
/// The folding of such a key is told at once.
const LARGE_KEY_BYTES: usize = 4096;

#[derive(Clone, Copy, PartialEq)]
pub enum Move {
    Folded,
    Unfolded,
    Dropped,
}

/// Of `SHARD.FOLDLOG move database name…`.
pub struct Record {
    direction: Move,
    database: i32,
    pub names: Vec<OwnedString>,
}

impl Record {
    pub fn new(direction: Move, database: i32) -> Record {
        Record { direction, database, names: Vec::new() }
    }

    /// Those that come before the names.
    pub fn first_words(&self) -> (&'static CStr, i64) {
        let direction = match self.direction {
            Move::Folded => c"FOLDED",
            Move::Unfolded => c"UNFOLDED",
            Move::Dropped => c"DROPPED",
        };
        (direction, self.database.into())
    }
}

#[derive(Default)]
struct Journal {
    waiting: RefCell<Vec<Record>>,
    /// Written for a caller that may have replication turned off, and so to be written again for the next other one.
    unsure: RefCell<Vec<Record>>,
    /// Folded keys, by database and name, that a replay would still have unfolded.
    unannounced: RefCell<HashSet<(i32, Box<[u8]>)>>,
    /// The keys that have just been deleted from a database.
    deleted: RefCell<(i32, Vec<OwnedString>)>,
    is_caller_unsure: Cell<bool>,
    is_listening: Cell<bool>,
    follows_key_events: Cell<bool>,
}

static JOURNAL: MainThread<LazyCell<Journal>> = MainThread::new(LazyCell::new(Journal::default));

/// Whether a write that a pause has held back can be kept from reaching the file first.
pub fn survives_pauses() -> bool {
    key_events_are_safe() || tells_of_finished_commands()
}

/// No event tells when a replica starts its AOF again after a sync, so we ask each time.
fn is_kept() -> bool {
    !STATE.is_loading.get() && own().has_aof()
}

fn add(direction: Move, database: i32, name: &[u8]) {
    let mut waiting = JOURNAL.waiting.borrow_mut();
    let has_room =
        |it: &Record| (it.direction, it.database) == (direction, database) && it.names.len() < MAX_NAMES;
    if !waiting.last().is_some_and(has_room) {
        waiting.push(Record::new(direction, database));
    }
    waiting.last_mut().expect("there is one").names.push(OwnedString::new(name));
}

/// Of a key that holds so many bytes.
pub fn note_folded(database: i32, name: &[u8], bytes: usize) {
    if !is_kept() {
        return;
    }
    let mut unannounced = JOURNAL.unannounced.borrow_mut();
    unannounced.insert((database, name.into()));
    if unannounced.len() >= MAX_NAMES || bytes >= LARGE_KEY_BYTES {
        let mut keys: Vec<_> = unannounced.drain().collect();
        keys.sort_unstable();
        keys.iter().for_each(|(database, name)| add(Move::Folded, *database, name));
    }
}

fn note_leaving(direction: Move, database: i32, name: &[u8]) {
    if is_kept() && !JOURNAL.unannounced.borrow_mut().remove(&(database, name.into())) {
        add(direction, database, name);
    }
}

pub fn note_unfolded(database: i32, name: &[u8]) {
    note_leaving(Move::Unfolded, database, name);
}

/// Of a key whose slot the server has a command in the file for, which takes only the plain keys.
pub fn note_dropped(database: i32, name: &[u8]) {
    note_leaving(Move::Dropped, database, name);
}

/// For when the file may get the folded keys in another way, or their databases change. They are then taken to be
/// folded there, which at worst makes for an idle record.
pub fn forget_unannounced() {
    JOURNAL.unannounced.take();
}

pub fn has_waiting() -> bool {
    !JOURNAL.waiting.borrow().is_empty() || !JOURNAL.unsure.borrow().is_empty()
}

/// For new data, which the records are not about.
pub fn clear() {
    JOURNAL.waiting.take();
    JOURNAL.unsure.take();
    forget_unannounced();
}

/// Not from a filter, where the server would not pass the records on: that calls [`write_from_filter`].
pub fn write(context: Context) {
    if !has_waiting() {
        return;
    }
    if context.is_paused() {
        return listen();
    }
    let append = |record: &Record| context.append_to_aof(COMMAND, record.first_words(), &record.names);
    let waiting = JOURNAL.waiting.take();
    if JOURNAL.is_caller_unsure.get() {
        waiting.iter().for_each(append);
        JOURNAL.unsure.borrow_mut().extend(waiting);
    } else {
        JOURNAL.unsure.take().iter().chain(&waiting).for_each(append);
    }
}

/// Has the server run [`COMMAND`], which calls [`write`].
#[inline(always)]
pub fn write_from_filter(client_id: u64) {
    if has_waiting() {
        write_for(client_id);
    }
}

fn write_for(client_id: u64) {
    if own().is_paused() {
        return listen();
    }
    // Another module may run a script, or a command that calls others, without replicating it.
    let is_unsure = !own().is_connected(client_id);
    if !is_unsure || !JOURNAL.waiting.borrow().is_empty() {
        JOURNAL.is_caller_unsure.set(is_unsure);
        write_by_command();
        JOURNAL.is_caller_unsure.set(false);
    }
}

/// As [`write_from_filter`], at a time when no command is running.
pub fn write_by_command() {
    _ = own().run_replicated(COMMAND, &[]);
}

/// Deletes keys in the AOF and on the replicas. Only when [`write_by_command`] may be called, and not during a pause.
pub fn replicate_deletions(database: i32, names: &[OwnedString]) {
    JOURNAL.deleted.replace((database, names.iter().map(OwnedString::share).collect()));
    write_by_command();
}

/// What [`COMMAND`] does without arguments.
pub fn serve(context: Context) {
    write(context);
    let (database, names) = JOURNAL.deleted.take();
    if !names.is_empty() && context.select(database) {
        for name in names.iter().map(OwnedString::as_arg) {
            _ = context.replicate_deletion(name) || context.replicate_on_key(c"UNLINK", name);
        }
    }
}

/// The events that come before a write is replicated: a key's deletion, and where there can be no keyspace events, the
/// end of a command.
fn server_events() -> impl Iterator<Item = u64> {
    let needs_commands = !key_events_are_safe() && tells_of_finished_commands();
    [raw::REDISMODULE_EVENT_KEY].into_iter().chain(needs_commands.then_some(VALKEY_COMMAND_SUCCEEDED))
}

fn listen() {
    unsafe extern "C" fn on_event(ctx: *mut RedisModuleCtx, _: RedisModuleEvent, _: u64, _: *mut c_void) {
        // SAFETY: the context is valid during this callback.
        guarded(|| write(unsafe { Context::new(ctx) }));
    }
    unsafe extern "C" fn on_write(
        ctx: *mut RedisModuleCtx,
        _: c_int,
        _: *const c_char,
        _: *mut RedisModuleString,
    ) -> c_int {
        // SAFETY: as above.
        guarded(|| write(unsafe { Context::new(ctx) }));
        raw::REDISMODULE_OK as c_int
    }
    if !JOURNAL.is_listening.replace(true) {
        server_events().for_each(|event| own().subscribe(event, on_event));
    }
    if key_events_are_safe() && !JOURNAL.follows_key_events.replace(true) {
        // SAFETY: the callback suits the API, which takes subscriptions at any time on the main thread.
        unsafe {
            api!(RedisModule_SubscribeToKeyspaceEvents)(
                own().raw,
                raw::REDISMODULE_NOTIFY_ALL,
                Some(on_write),
            )
        };
    }
}

pub fn is_listening() -> bool {
    JOURNAL.is_listening.get()
}

/// Call it from a timer. Those run after a pause has run out, and before the writes that it held back.
pub fn write_from_timer(context: Context) {
    write(context);
    if !has_waiting() && JOURNAL.is_listening.replace(false) {
        server_events().for_each(|event| context.unsubscribe(event));
    }
}

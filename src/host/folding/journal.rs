//! Tells the AOF, and no replica, which keys have been folded and unfolded.
//!
//! A replay passes no filter, so a key's unfolding must be in the file before any write to it. Its folding is there so
//! that the replay takes no more memory than the server did.
//!
//! Nothing may be replicated during a pause, and the writes that a pause holds back pass no filter when it ends. So while
//! a record waits, everything that can come before such a write tries to write it.

use std::cell::{Cell, RefCell};
use std::ffi::{CStr, c_char, c_int, c_void};

use redis_module::raw::{self, RedisModuleCtx, RedisModuleString};

use super::state::{STATE, own};
use crate::host::api::{Context, MainThread, OwnedString, guarded, key_events_are_safe};

pub const COMMAND: &CStr = c"SHARD.FOLDLOG";
pub const MAX_NAMES: usize = 512;

#[derive(Clone, Copy, PartialEq)]
pub enum Move {
    Folded,
    Unfolded,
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
        (if self.direction == Move::Folded { c"FOLDED" } else { c"UNFOLDED" }, self.database.into())
    }
}

struct Journal {
    waiting: RefCell<Vec<Record>>,
    /// Written for a caller that may have replication turned off, and so to be written again for the next other one.
    unsure: RefCell<Vec<Record>>,
    is_caller_unsure: Cell<bool>,
    follows_writes: Cell<bool>,
}

static JOURNAL: MainThread<Journal> = MainThread::new(Journal {
    waiting: RefCell::new(Vec::new()),
    unsure: RefCell::new(Vec::new()),
    is_caller_unsure: Cell::new(false),
    follows_writes: Cell::new(false),
});

pub fn note(direction: Move, database: i32, name: OwnedString) {
    if !STATE.has_aof.get() || STATE.is_loading.get() {
        return;
    }
    let mut waiting = JOURNAL.waiting.borrow_mut();
    let has_room =
        |it: &Record| (it.direction, it.database) == (direction, database) && it.names.len() < MAX_NAMES;
    if !waiting.last().is_some_and(has_room) {
        waiting.push(Record::new(direction, database));
    }
    waiting.last_mut().expect("there is one").names.push(name);
}

pub fn has_waiting() -> bool {
    !JOURNAL.waiting.borrow().is_empty() || !JOURNAL.unsure.borrow().is_empty()
}

/// For new data, which the records are not about.
pub fn clear() {
    JOURNAL.waiting.take();
    JOURNAL.unsure.take();
}

/// Not from a filter, where the server would not pass the records on: that calls [`write_from_filter`].
pub fn write(context: Context) {
    if !has_waiting() {
        return;
    }
    if context.is_paused() {
        return follow_writes();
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
pub fn write_from_filter(client_id: u64) {
    if !has_waiting() {
        return;
    }
    if own().is_paused() {
        return follow_writes();
    }
    // Another module may run a script, or a command that calls others, without replicating it.
    let is_unsure = own().connection(client_id).is_none();
    if !is_unsure || !JOURNAL.waiting.borrow().is_empty() {
        JOURNAL.is_caller_unsure.set(is_unsure);
        _ = own().run_replicated(COMMAND, &[]);
        JOURNAL.is_caller_unsure.set(false);
    }
}

fn follow_writes() {
    unsafe extern "C" fn on_write(
        ctx: *mut RedisModuleCtx,
        _: c_int,
        _: *const c_char,
        _: *mut RedisModuleString,
    ) -> c_int {
        // SAFETY: the context is valid during this callback, which comes before the write itself is replicated.
        guarded(|| write(unsafe { Context::new(ctx) }));
        raw::REDISMODULE_OK as c_int
    }
    if key_events_are_safe() && !JOURNAL.follows_writes.replace(true) {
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

/// Call it as the event loop wakes. Its timers run after a pause has ended, and before the writes that it held back.
pub fn write_after_commands(context: Context) {
    unsafe extern "C" fn on_timer(ctx: *mut RedisModuleCtx, _: *mut c_void) {
        // SAFETY: timers run on the main thread, with a context of their own.
        guarded(|| write(unsafe { Context::new(ctx) }));
    }
    if has_waiting() {
        context.run_after(0, on_timer);
    }
}

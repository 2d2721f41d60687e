//! All that adoption keeps between commands.

use std::cell::{Cell, OnceCell, RefCell};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use redis_module::raw::RedisModuleString;

use super::routes::Routes;
use crate::host::api::{Arg, Context, MainThread};
use crate::host::dispatch::route::Route;
use crate::host::values::{Patterns, TypeHandle};

pub struct State {
    pub patterns: RefCell<Patterns>,
    /// The routes that we could take, of which a server may lack some, and the types that have built-in twins.
    pub offered: OnceCell<(Vec<Route>, Vec<&'static TypeHandle>)>,
    /// From the first filter on. A filter is given no context, so it has one of its own.
    pub prepared: OnceCell<(Routes, Context<'static>)>,
    pub clearance: Cell<Option<Clearance>>,
    pub likely_databases: DatabaseHints,
    /// No client with a higher id has `CLIENT NO-TOUCH` on.
    pub last_untouching_client: Cell<u64>,
}

const HINTED_CLIENTS: usize = 1024;

/// The database that each recent client was last seen in. A wrong hint costs only time.
pub struct DatabaseHints([Cell<(u64, i32)>; HINTED_CLIENTS]);

impl DatabaseHints {
    pub fn of(&self, client_id: u64) -> i32 {
        let (id, database) = self.0[client_id as usize % HINTED_CLIENTS].get();
        if id == client_id { database } else { 0 }
    }

    pub fn note(&self, client_id: u64, database: i32) {
        self.0[client_id as usize % HINTED_CLIENTS].set((client_id, database));
    }
}

/// The filter's word that the latest command of any client is permitted in a database, and needs our handler there.
#[derive(Clone, Copy, PartialEq)]
pub struct Clearance {
    /// Its address tells the command from one that was held back or queued earlier.
    pub last_argument: *mut RedisModuleString,
    pub database: i32,
}

pub static STATE: MainThread<State> = MainThread::new(State {
    patterns: RefCell::new(Patterns::NONE),
    offered: OnceCell::new(),
    prepared: OnceCell::new(),
    clearance: Cell::new(None),
    likely_databases: DatabaseHints([const { Cell::new((0, 0)) }; HINTED_CLIENTS]),
    last_untouching_client: Cell::new(0),
});
pub static TAKES_NEW_KEYS: AtomicBool = AtomicBool::new(true);

/// Call it while the module loads.
pub fn offer(routes: Vec<Route>, twin_types: Vec<&'static TypeHandle>) {
    STATE.offered.get_or_init(|| (routes, twin_types));
}

/// The route that gave a call this name, if one did.
pub fn route_of(name: Arg) -> Option<&'static Route> {
    STATE.prepared.get()?.0.by_given_name(name)
}

/// Takes a new list, or keeps the old one and tells why.
pub fn replace_patterns(text: &[u8]) -> Result<(), String> {
    Patterns::parse(text).map(|patterns| *STATE.patterns.borrow_mut() = patterns)
}

/// With a space between each two.
pub fn listed() -> String {
    // A crash report may ask while they are being replaced.
    STATE.patterns.try_borrow().map_or(String::new(), |patterns| patterns.listed())
}

pub fn has_patterns() -> bool {
    !STATE.patterns.borrow().is_empty()
}

pub fn matches(name: Arg) -> bool {
    matches_bytes(name.bytes())
}

pub fn matches_bytes(name: &[u8]) -> bool {
    STATE.patterns.borrow().matches(name)
}

/// Whether a name that starts like this might match.
pub fn may_match_after(start: &[u8]) -> bool {
    STATE.patterns.borrow().may_match_after(start)
}

/// Whether a built-in command that makes this key should make it ours.
pub fn takes_new_key(name: Arg) -> bool {
    TAKES_NEW_KEYS.load(Relaxed) && matches(name)
}

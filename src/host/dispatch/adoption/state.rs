//! All that adoption keeps between commands.

use std::cell::{Cell, OnceCell};

use redis_module::raw::RedisModuleString;

use super::routes::Routes;
use crate::host::api::{Arg, Context, MainThread};
use crate::host::dispatch::route::Route;
use crate::host::values::{Keyspace, TypeHandle};

/// The bytes that a key's value takes, and about those that it would as a built-in one. Nothing for a key of another type.
pub type Weigh = fn(&Keyspace, Context, Arg) -> Option<[u64; 2]>;

/// A type of ours that the server has too.
pub struct TwinType {
    pub handle: &'static TypeHandle,
    pub weigh: Weigh,
}

pub struct State {
    /// The routes that we could take, of which a server may lack some, and the types that have built-in twins.
    pub offered: OnceCell<(Vec<Route>, Vec<TwinType>)>,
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
    offered: OnceCell::new(),
    prepared: OnceCell::new(),
    clearance: Cell::new(None),
    likely_databases: DatabaseHints([const { Cell::new((0, 0)) }; HINTED_CLIENTS]),
    last_untouching_client: Cell::new(0),
});

/// Call it while the module loads.
pub fn offer(routes: Vec<Route>, twin_types: Vec<TwinType>) {
    STATE.offered.get_or_init(|| (routes, twin_types));
}

/// The route that gave a call this name, if one did.
pub fn route_of(name: Arg) -> Option<&'static Route> {
    STATE.prepared.get()?.0.by_given_name(name)
}

pub fn twin_types() -> &'static [TwinType] {
    STATE.offered.get().map_or(&[], |(_, types)| types)
}

/// Of those types.
pub fn live_values() -> u64 {
    twin_types().iter().map(|twin| twin.handle.live_values.get() as u64).sum()
}

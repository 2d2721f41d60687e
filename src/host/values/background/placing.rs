//! Looks for keys whose database is not known, in every database that has keys, and enters them in the schedules.

use std::ffi::c_void;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use redis_module::raw::RedisModuleCtx;

use super::expiry::{self, PAUSE_MILLIS, ROUND_BUDGET};
use super::upkeep;
use crate::host::api::{Arg, Context, OwnedString, guarded};
use crate::store::engine::{Cell, Key, Table};

struct Unplaced {
    names: Option<Table>,
    has_timer: bool,
}

static UNPLACED: Mutex<Unplaced> = Mutex::new(Unplaced { names: None, has_timer: false });

/// Never held while the server is called, which may call back.
fn unplaced() -> MutexGuard<'static, Unplaced> {
    UNPLACED.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn unplaced_keys() -> usize {
    // A crash report may ask while the lock is held.
    UNPLACED.try_lock().map_or(0, |unplaced| unplaced.names.as_ref().map_or(0, Table::len))
}

/// Enters whatever the key holds, in the selected database, in the schedules that it needs.
pub fn schedule_key(context: Context, name: Arg) {
    expiry::schedule_key(context, name);
    upkeep::schedule_key(context, name);
}

pub fn look_for(name: &[u8]) {
    unplaced().names.get_or_insert_default().put(name, Cell::EMPTY);
}

/// For a keyspace that has replaced the old one.
pub fn look_only_for(names: Table) {
    unplaced().names = Some(names);
}

fn take_name() -> Option<Key> {
    let mut state = unplaced();
    state.names.take_if(|names| names.is_empty());
    let names = state.names.as_mut()?;
    let last = names.len() - 1;
    let name = names.key_at(last);
    names.remove_range(last..last + 1);
    Some(name)
}

/// Starts a round if any name waits and none is under way.
pub fn start_round(context: Context) {
    let mut state = unplaced();
    if state.names.is_some() && !std::mem::replace(&mut state.has_timer, true) {
        drop(state);
        context.run_after(PAUSE_MILLIS, run_round);
    }
}

unsafe extern "C" fn run_round(ctx: *mut RedisModuleCtx, _: *mut c_void) {
    // SAFETY: timers run on the main thread, with a client of their own whose database may be changed.
    guarded(|| unsafe {
        let (context, end) = (Context::new(ctx), Instant::now() + ROUND_BUDGET);
        let select = |database: &i32| context.select(*database);
        let databases: Vec<i32> =
            (0..).take_while(select).filter(|_| api!(RedisModule_DbSize)(ctx) > 0).collect();
        unplaced().has_timer = false;
        while let Some(name) = take_name() {
            let name = OwnedString::new(&name);
            databases.iter().copied().filter(select).for_each(|_| schedule_key(context, name.as_arg()));
            if Instant::now() >= end {
                break;
            }
        }
        start_round(context);
    });
}

//! The server's events. A module has one callback for each, which tells every part that follows it.

use std::cell::Cell;
use std::ffi::c_void;

use redis_module::raw::{self, RedisModuleCtx, RedisModuleEvent};

use super::migrations;
use crate::host::api::{Context, MainThread, forget_server_settings, guarded};
use crate::host::dispatch::{adoption, filter, shortcuts};
use crate::host::folding::{self, carriers, journal, replacing, turn};
use crate::host::values::agenda::agenda;
use crate::host::values::background;
use crate::store::coding;

/// Call it while the module loads. These events are rare and cheap, and the first deadline may arrive inside a slot import or a full sync.
pub fn subscribe(context: Context) {
    let everywhere = [
        raw::REDISMODULE_EVENT_CRON_LOOP,
        raw::REDISMODULE_EVENT_CONFIG,
        raw::REDISMODULE_EVENT_MODULE_CHANGE,
        raw::REDISMODULE_EVENT_FLUSHDB,
        raw::REDISMODULE_EVENT_SWAPDB,
        raw::REDISMODULE_EVENT_LOADING,
        raw::REDISMODULE_EVENT_PERSISTENCE,
        raw::REDISMODULE_EVENT_FORK_CHILD,
        raw::REDISMODULE_EVENT_REPL_ASYNC_LOAD,
    ];
    everywhere.into_iter().for_each(|id| context.subscribe(id, on_event));
    migrations::subscribe(context);
}

/// Starts or ends the filter, and the events of the event loop, which each of its turns pays for.
pub fn suit_needs(context: Context) {
    static FOLLOWS_TURNS: MainThread<Cell<bool>> = MainThread::new(Cell::new(false));
    unsafe extern "C" fn stop_following(ctx: *mut RedisModuleCtx, _: *mut c_void) {
        if !folding::is_engaged() && FOLLOWS_TURNS.replace(false) {
            // SAFETY: timers run on the main thread, with a context of their own.
            unsafe { Context::new(ctx) }.unsubscribe(raw::REDISMODULE_EVENT_EVENTLOOP);
        }
    }
    filter::suit_needs(context);
    if !folding::is_engaged() && FOLLOWS_TURNS.get() {
        context.run_after(0, stop_following);
    } else if folding::is_engaged() && !FOLLOWS_TURNS.replace(true) {
        context.subscribe(raw::REDISMODULE_EVENT_EVENTLOOP, on_turn);
    }
}

unsafe extern "C" fn on_turn(ctx: *mut RedisModuleCtx, _: RedisModuleEvent, phase: u64, _: *mut c_void) {
    // SAFETY: the context is valid during this callback.
    let context = unsafe { Context::new(ctx) };
    let has_ended = phase == raw::REDISMODULE_SUBEVENT_EVENTLOOP_BEFORE_SLEEP;
    guarded(|| if has_ended { turn::end(context) } else { turn::begin(context) });
}

/// Folding's side of the events.
///
/// # Safety
/// `data` must point to the struct that belongs to the event.
unsafe fn tell_folding(context: Context, event: u64, phase: u64, data: *mut c_void) {
    match (event, phase) {
        (raw::REDISMODULE_EVENT_FORK_CHILD, _) => journal::forget_unannounced(),
        (raw::REDISMODULE_EVENT_CRON_LOOP, _) => {
            shortcuts::forget_clients();
            folding::on_cron(context)
        }
        (raw::REDISMODULE_EVENT_CONFIG, _) => folding::follow_settings(context, false),
        (raw::REDISMODULE_EVENT_FLUSHDB, raw::REDISMODULE_SUBEVENT_FLUSHDB_START) => {
            // SAFETY: the caller vouches for the struct.
            let flush = unsafe { &*data.cast::<raw::RedisModuleFlushInfo>() };
            journal::write(context);
            replacing::flush(Some(flush.dbnum).filter(|&database| database >= 0), flush.sync == 0);
        }
        (raw::REDISMODULE_EVENT_SWAPDB, _) => {
            // SAFETY: as above.
            let swap = unsafe { &*data.cast::<raw::RedisModuleSwapDbInfo>() };
            journal::write(context);
            replacing::swap_databases(swap.dbnum_first, swap.dbnum_second);
        }
        (
            raw::REDISMODULE_EVENT_LOADING,
            raw::REDISMODULE_SUBEVENT_LOADING_ENDED | raw::REDISMODULE_SUBEVENT_LOADING_FAILED,
        ) => replacing::end_load(context),
        (raw::REDISMODULE_EVENT_LOADING, _) => {
            replacing::begin_load(context, phase == raw::REDISMODULE_SUBEVENT_LOADING_REPL_START)
        }
        (raw::REDISMODULE_EVENT_REPL_ASYNC_LOAD, raw::REDISMODULE_SUBEVENT_REPL_ASYNC_LOAD_STARTED) => {
            replacing::begin_swap()
        }
        (raw::REDISMODULE_EVENT_REPL_ASYNC_LOAD, _) => {
            replacing::end_swap(phase == raw::REDISMODULE_SUBEVENT_REPL_ASYNC_LOAD_COMPLETED)
        }
        (
            raw::REDISMODULE_EVENT_PERSISTENCE,
            raw::REDISMODULE_SUBEVENT_PERSISTENCE_AOF_START
            | raw::REDISMODULE_SUBEVENT_PERSISTENCE_SYNC_AOF_START,
        ) => carriers::place(context),
        (raw::REDISMODULE_EVENT_PERSISTENCE, _) => carriers::remove(),
        _ => {}
    }
    if event != raw::REDISMODULE_EVENT_PERSISTENCE {
        suit_needs(context);
    }
}

unsafe extern "C" fn on_event(
    ctx: *mut RedisModuleCtx,
    event: RedisModuleEvent,
    phase: u64,
    data: *mut c_void,
) {
    // SAFETY: the context is valid, and `data` points to the struct that belongs to the event.
    guarded(|| unsafe { tell_folding(Context::new(ctx), event.id, phase, data) });
    // SAFETY: as above.
    guarded(|| unsafe {
        match (event.id, phase) {
            (raw::REDISMODULE_EVENT_CRON_LOOP, _) => {
                coding::tidy();
                adoption::count_if_due(Context::new(ctx));
                background::start_round(Context::new(ctx));
            }
            (raw::REDISMODULE_EVENT_CONFIG | raw::REDISMODULE_EVENT_MODULE_CHANGE, _) => {
                forget_server_settings()
            }
            (raw::REDISMODULE_EVENT_FLUSHDB, raw::REDISMODULE_SUBEVENT_FLUSHDB_END) => {
                let database = (*data.cast::<raw::RedisModuleFlushInfo>()).dbnum;
                agenda().clear(Some(database).filter(|&database| database >= 0));
                coding::tidy();
            }
            (raw::REDISMODULE_EVENT_SWAPDB, _) => {
                let swap = &*data.cast::<raw::RedisModuleSwapDbInfo>();
                agenda().swap_databases(swap.dbnum_first, swap.dbnum_second);
            }
            (raw::REDISMODULE_EVENT_LOADING, raw::REDISMODULE_SUBEVENT_LOADING_ENDED) => {
                adoption::count_again()
            }
            (raw::REDISMODULE_EVENT_REPL_ASYNC_LOAD, raw::REDISMODULE_SUBEVENT_REPL_ASYNC_LOAD_STARTED) => {
                agenda().begin_sync()
            }
            (raw::REDISMODULE_EVENT_REPL_ASYNC_LOAD, _) => {
                agenda().end_sync(phase == raw::REDISMODULE_SUBEVENT_REPL_ASYNC_LOAD_COMPLETED);
            }
            _ => {}
        }
    });
}

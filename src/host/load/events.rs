//! The server's events. A module has one callback for each, which tells every part that follows it.

use std::ffi::c_void;

use redis_module::raw::{self, RedisModuleCtx, RedisModuleEvent};

use crate::host::api::{Context, IS_STREAMING_SLOTS, forget_server_settings, guarded, is_valkey_9};
use crate::host::dispatch::adoption;
use crate::host::values::agenda::agenda;
use crate::host::values::background;
use crate::store::coding;

/// On Redis this number means something else.
const VALKEY_SLOT_MIGRATION: u64 = 19;
const IMPORT_STARTED: u64 = 0;
const IMPORT_ABORTED: u64 = 2;
const IMPORT_COMPLETED: u64 = 4;
/// And this one on Valkey.
const REDIS_SLOT_MIGRATION: u64 = 18;
const EXPORT_STARTED: u64 = 3;
const EXPORT_FAILED: u64 = 4;
const EXPORT_COMPLETED: u64 = 5;

/// Call it while the module loads. These events are rare and cheap, and the first deadline may arrive inside a slot import or a full sync.
pub fn subscribe(context: Context) {
    let everywhere = [
        raw::REDISMODULE_EVENT_CRON_LOOP,
        raw::REDISMODULE_EVENT_CONFIG,
        raw::REDISMODULE_EVENT_FLUSHDB,
        raw::REDISMODULE_EVENT_SWAPDB,
        raw::REDISMODULE_EVENT_LOADING,
        raw::REDISMODULE_EVENT_REPL_ASYNC_LOAD,
    ];
    // SAFETY: the pointer is only read. The function came with the event.
    let redis_streams_slots = unsafe { optional_api!(RedisModule_ClusterCanAccessKeysInSlot).is_some() };
    let migration = if is_valkey_9() {
        Some(VALKEY_SLOT_MIGRATION)
    } else {
        redis_streams_slots.then_some(REDIS_SLOT_MIGRATION)
    };
    for id in everywhere.into_iter().chain(migration) {
        // SAFETY: the context is valid, and the callback suits the API.
        unsafe {
            api!(RedisModule_SubscribeToServerEvent)(
                context.raw,
                RedisModuleEvent { id, dataver: 1 },
                Some(on_event),
            )
        };
    }
}

unsafe extern "C" fn on_event(
    ctx: *mut RedisModuleCtx,
    event: RedisModuleEvent,
    phase: u64,
    data: *mut c_void,
) {
    // SAFETY: the context is valid, and `data` points to the struct that belongs to the event.
    guarded(|| unsafe {
        match (event.id, phase) {
            (raw::REDISMODULE_EVENT_CRON_LOOP, _) => {
                coding::tidy();
                adoption::count_if_due(Context::new(ctx));
                background::start_round(Context::new(ctx));
            }
            (raw::REDISMODULE_EVENT_CONFIG, _) => forget_server_settings(),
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
            (VALKEY_SLOT_MIGRATION, IMPORT_STARTED) => agenda().imports += 1,
            (VALKEY_SLOT_MIGRATION, IMPORT_ABORTED | IMPORT_COMPLETED) => {
                let mut agenda = agenda();
                agenda.imports = agenda.imports.saturating_sub(1);
            }
            (REDIS_SLOT_MIGRATION, EXPORT_STARTED) => IS_STREAMING_SLOTS.set(true),
            (REDIS_SLOT_MIGRATION, EXPORT_FAILED | EXPORT_COMPLETED) => IS_STREAMING_SLOTS.set(false),
            _ => {}
        }
    });
}

//! The events of atomic slot migration, which Redis and Valkey number in their own ways.

use std::ffi::c_void;

use redis_module::raw::{RedisModuleCtx, RedisModuleEvent};

use crate::host::api::{Context, IS_STREAMING_SLOTS, guarded, is_valkey_9};
use crate::host::folding::{cluster, journal};
use crate::host::values::agenda::agenda;

const VALKEY_MIGRATION: u64 = 19;
const REDIS_MIGRATION: u64 = 18;
const REDIS_TRIM: u64 = 19;
const TRIM_COMPLETED: u64 = 1;

#[repr(C)]
struct TrimInfo {
    version: u64,
    slots: *const SlotRanges,
}

#[repr(C)]
struct SlotRanges {
    count: i32,
    /// The first and the last slot of each.
    ranges: [[u16; 2]; 0],
}

enum Stage {
    ImportStarts,
    ImportEnds,
    ExportStarts,
    ExportEnds,
}

/// Call it while the module loads.
pub fn subscribe(context: Context) {
    // SAFETY: the pointer is only read. The function came with the events.
    let redis_streams_slots = unsafe { optional_api!(RedisModule_ClusterCanAccessKeysInSlot).is_some() };
    if is_valkey_9() {
        context.subscribe(VALKEY_MIGRATION, on_migration);
    } else if redis_streams_slots {
        context.subscribe(REDIS_MIGRATION, on_migration);
        context.subscribe(REDIS_TRIM, on_trim);
    }
}

unsafe extern "C" fn on_migration(
    _: *mut RedisModuleCtx,
    event: RedisModuleEvent,
    phase: u64,
    _: *mut c_void,
) {
    let is_valkey = event.id == VALKEY_MIGRATION;
    let stage = match (is_valkey, phase) {
        (_, 0) => Stage::ImportStarts,
        (true, 2 | 4) | (false, 1 | 2) => Stage::ImportEnds,
        (true, 1) | (false, 3) => Stage::ExportStarts,
        (true, 3 | 5) | (false, 4 | 5) => Stage::ExportEnds,
        _ => return,
    };
    guarded(|| {
        match stage {
            Stage::ImportStarts if is_valkey => agenda().imports += 1,
            Stage::ImportEnds if is_valkey => {
                let mut agenda = agenda();
                agenda.imports = agenda.imports.saturating_sub(1);
            }
            Stage::ExportStarts | Stage::ExportEnds if !is_valkey => {
                IS_STREAMING_SLOTS.set(matches!(stage, Stage::ExportStarts))
            }
            _ => {}
        }
        match stage {
            Stage::ImportStarts => cluster::begin_migration(false),
            Stage::ExportStarts => cluster::begin_migration(true),
            Stage::ImportEnds | Stage::ExportEnds => cluster::end_migration(),
        }
    });
}

unsafe extern "C" fn on_trim(ctx: *mut RedisModuleCtx, _: RedisModuleEvent, phase: u64, data: *mut c_void) {
    if phase == TRIM_COMPLETED {
        return;
    }
    // SAFETY: the context is valid, and `data` points to this event's struct, whose ranges follow their count.
    let (context, ranges) = unsafe {
        let slots = (*data.cast::<TrimInfo>()).slots;
        let first = (&raw const (*slots).ranges).cast::<[u16; 2]>();
        (Context::new(ctx), std::slice::from_raw_parts(first, (*slots).count as usize))
    };
    guarded(|| {
        ranges.iter().flat_map(|&[first, last]| first..=last).for_each(cluster::dropping::trim);
        journal::write(context);
    });
}

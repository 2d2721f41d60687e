//! Follows a value to its new name on a server whose keyspace events are not safe to subscribe to.
//!
//! A command filter sees where a `RENAME` or `MOVE` is bound. That may be long before it runs, in a transaction, so the
//! name is only kept here until the type's callback tells that a value of ours has left the source.

use std::cell::RefCell;
use std::collections::BTreeMap;

use redis_module::raw::RedisModuleCommandFilterCtx;

use crate::host::api::{Arg, Context, MainThread, guarded};

/// Renames of built-in values are never asked for, so the oldest make room: this holds about a thousand.
const GENERATION_BYTES: usize = 256 << 10;
/// What the map and the allocator take for a rename, besides its names.
const RENAME_OVERHEAD: usize = 192;

type Name = Box<[u8]>;

struct Announced {
    /// Targets by source: the newer generation, then the older.
    generations: [BTreeMap<Name, Vec<Name>>; 2],
    newer_bytes: usize,
}

static ANNOUNCED: MainThread<RefCell<Announced>> = MainThread::new(RefCell::new(Announced {
    generations: [BTreeMap::new(), BTreeMap::new()],
    newer_bytes: 0,
}));

fn announce(source: &[u8], target: &[u8]) {
    let bytes = source.len() + target.len() + RENAME_OVERHEAD;
    if bytes > GENERATION_BYTES {
        return;
    }
    let mut state = ANNOUNCED.borrow_mut();
    if state.newer_bytes + bytes > GENERATION_BYTES {
        state.generations[1] = std::mem::take(&mut state.generations[0]);
        state.newer_bytes = 0;
    }
    state.newer_bytes += bytes;
    state.generations[0].entry(source.into()).or_default().push(target.into());
}

/// The names that a value which has just left `source` may have now.
pub fn take_targets(source: &[u8]) -> Vec<Name> {
    ANNOUNCED
        .borrow_mut()
        .generations
        .iter_mut()
        .filter_map(|targets| targets.remove(source))
        .flatten()
        .collect()
}

pub fn watch_commands(context: Context) {
    // SAFETY: the context is valid, and the callback suits the API.
    unsafe { api!(RedisModule_RegisterCommandFilter)(context.raw, Some(on_command), 0) };
}

unsafe extern "C" fn on_command(call: *mut RedisModuleCommandFilterCtx) {
    // SAFETY: a filter runs on the main thread, and the call's words, which are counted first, outlive it.
    guarded(|| unsafe {
        if api!(RedisModule_CommandFilterArgsCount)(call) < 3 {
            return;
        }
        let word = |at| Arg::new(api!(RedisModule_CommandFilterArgGet)(call, at));
        if let Some(target_at) = word(0).choice([("RENAME", 2), ("RENAMENX", 2), ("MOVE", 1)]) {
            announce(word(1).bytes(), word(target_at).bytes());
        }
    });
}

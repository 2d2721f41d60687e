//! The server's clock, which shows one time to all of a command.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const RUNNING: u64 = 0;
const STOPS_WHEN_READ: u64 = 1;

/// One of the above, or the time that the current command sees. Only Redis 7.0 needs it: later servers stop the clock
/// themselves.
static STOPPED_AT: AtomicU64 = AtomicU64::new(RUNNING);

/// Unix milliseconds. After Redis 7.0 they also stand still during a transaction, and during a script until that
/// has run past `busy-reply-threshold`.
pub fn now_millis() -> u64 {
    // SAFETY: it takes no arguments.
    unsafe {
        optional_api!(RedisModule_CachedMicroseconds)
            .map_or_else(uncached_millis, |micros| micros() as u64 / 1000)
    }
}

fn uncached_millis() -> u64 {
    let state = STOPPED_AT.load(Relaxed);
    if state > STOPS_WHEN_READ {
        return state;
    }
    // SAFETY: it takes no arguments.
    let now = unsafe { api!(RedisModule_Milliseconds)() } as u64;
    // An exchange, so that a reader on another thread cannot stop the clock after the command has ended.
    _ = STOPPED_AT.compare_exchange(STOPS_WHEN_READ, now, Relaxed, Relaxed);
    now
}

/// Runs a command, which must not unwind. With a running clock, a deadline a millisecond away could pass before it
/// is set, and an entry could be both live and expired in one reply.
pub fn at_one_instant<R>(command: impl FnOnce() -> R) -> R {
    let outer = STOPPED_AT.load(Relaxed);
    STOPPED_AT.store(outer.max(STOPS_WHEN_READ), Relaxed);
    let outcome = command();
    if outer == RUNNING {
        STOPPED_AT.store(RUNNING, Relaxed);
    }
    outcome
}

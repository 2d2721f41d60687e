//! Keeps panics from unwinding into the server, which would abort it.

use std::ffi::CStr;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::counters::PANICS;
use super::strings::c_line;

static SERVER_PROCESS_ID: AtomicU32 = AtomicU32::new(0);

/// Sends panic messages to the server's log.
pub fn log_panics() {
    SERVER_PROCESS_ID.store(std::process::id(), Relaxed);
    panic::set_hook(Box::new(|panic| {
        PANICS.add(1);
        log_warning(&format!("internal error, please report it: {panic}"));
    }));
}

pub fn log_warning(message: &str) {
    log(c"warning", message);
}

pub fn log_notice(message: &str) {
    log(c"notice", message);
}

fn log(level: &CStr, message: &str) {
    let line = c_line(&format!("shardpack: {message}"));
    // SAFETY: a null context is allowed, and the format takes exactly one C string.
    unsafe { api!(RedisModule_Log)(std::ptr::null_mut(), level.as_ptr(), c"%s".as_ptr(), line.as_ptr()) }
}

/// Runs an entry point's body, and returns nothing if it panics.
pub fn guarded<R>(body: impl FnOnce() -> R) -> Option<R> {
    panic::catch_unwind(AssertUnwindSafe(body)).ok()
}

/// Runs a body that writes a snapshot. The API has no way to report its failure, so a forked child
/// exits instead, and the server keeps its last good file.
pub fn guarded_snapshot(body: impl FnOnce()) {
    if guarded(body).is_none() && std::process::id() != SERVER_PROCESS_ID.load(Relaxed) {
        // SAFETY: this is a child that the server forked, and that is how such a child ends.
        unsafe { api!(RedisModule_ExitFromChild)(1) };
    }
}

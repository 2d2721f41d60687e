//! Our own threads beside the server's.

use std::ffi::c_int;

const NICENESS: c_int = 10;

/// Lowers this thread's priority: where cores are few, the server's own thread comes first.
pub fn yield_to_the_server() {
    unsafe extern "C" {
        safe fn nice(increment: c_int) -> c_int;
    }
    // Elsewhere it would slow the whole process.
    if cfg!(target_os = "linux") {
        nice(NICENESS);
    }
}

//! The `shardpack` section of `INFO`.

use std::ffi::c_int;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use redis_module::raw::RedisModuleInfoCtx;

use super::guard::guarded;
use super::strings::c_line;
use crate::MODULE;
use crate::store::format;

/// A figure that any thread may change.
pub struct Counter(AtomicI64);

impl Counter {
    pub const fn new() -> Self {
        Self(AtomicI64::new(0))
    }

    pub fn add(&self, amount: i64) {
        self.0.fetch_add(amount, Relaxed);
    }

    pub fn get(&self) -> i64 {
        self.0.load(Relaxed)
    }
}

pub static PANICS: Counter = Counter::new();
pub static REJECTED_PAYLOADS: Counter = Counter::new();
pub static JOBS_STARTED: Counter = Counter::new();
pub static JOBS_PENDING: Counter = Counter::new();
pub static EXPIRED_FIELDS: Counter = Counter::new();
pub static DEFRAG_MOVES: Counter = Counter::new();

pub unsafe extern "C" fn report(info: *mut RedisModuleInfoCtx, _for_crash_report: c_int) {
    guarded(|| {
        let field = |name: &str, value: &dyn std::fmt::Display| {
            let (name, value) = (c_line(name), c_line(&value.to_string()));
            // SAFETY: `info` is valid during this callback, and the server copies both strings.
            unsafe { api!(RedisModule_InfoAddFieldCString)(info, name.as_ptr(), value.as_ptr()) };
        };
        // SAFETY: as above. An empty name makes the section the module's own.
        unsafe { api!(RedisModule_InfoAddSection)(info, c"".as_ptr()) };
        field("version", &env!("CARGO_PKG_VERSION"));
        field("format_version", &format::VERSION);
        for data_type in MODULE.types {
            let handle = (data_type.handle)();
            field(&format!("{}_keys", handle.label), &handle.live_values.get());
        }
        field("expiring_keys", &super::expiry::scheduled_keys());
        field("expired_fields", &EXPIRED_FIELDS.get());
        field("jobs_started", &JOBS_STARTED.get());
        field("jobs_pending", &JOBS_PENDING.get());
        field("defrag_moves", &DEFRAG_MOVES.get());
        field("rejected_payloads", &REJECTED_PAYLOADS.get());
        field("panics", &PANICS.get());
    });
}

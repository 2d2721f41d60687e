//! The `shardpack` section of `INFO`.

use std::ffi::c_int;
use std::sync::OnceLock;

use redis_module::raw::RedisModuleInfoCtx;

use super::declaration::Module;
use crate::host::api::counters::{
    ADOPTED_CALLS, DEFRAG_MOVES, EXPIRED_FIELDS, EXPIRED_MEMBERS, EXPIRED_RECORDS, FALLTHROUGH_CALLS,
    JOBS_PENDING, JOBS_STARTED, PANICS, REJECTED_PAYLOADS, TRAININGS,
};
use crate::host::api::{c_line, guarded};
use crate::host::dispatch::adoption;
use crate::host::dispatch::permissions::fixed_keys_reason;
use crate::host::folding;
use crate::host::values::agenda;
use crate::store::engine::names;
use crate::store::format;

pub static MODULE: OnceLock<&Module> = OnceLock::new();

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
        for data_type in MODULE.get().into_iter().flat_map(|module| module.types()) {
            let handle = (data_type.handle)();
            field(&format!("{}_keys", handle.label), &handle.live_values.get());
        }
        let reason = fixed_keys_reason();
        field("routing", &if reason.is_some() { "fixed-keys" } else { "all-keys" });
        if let Some(reason) = reason {
            field("routing_reason", &reason);
        }
        field("adopt", &adoption::listed());
        field("adopted_calls", &ADOPTED_CALLS.get());
        field("adopted_fallthroughs", &FALLTHROUGH_CALLS.get());
        field("unadopted_keys", &adoption::unadopted_keys());
        let (folded, adopted) = (folding::report::report(field), adoption::sizes());
        let [held, plain] = [0, 1].map(|way| folded[way].saturating_add(adopted[way]));
        field("bytes_held", &held);
        field("bytes_saved", &plain.saturating_sub(held));
        let [expiring_keys, recoding_keys] = agenda::waiting_keys();
        field("expiring_keys", &expiring_keys);
        field("expired_fields", &EXPIRED_FIELDS.get());
        field("expired_members", &EXPIRED_MEMBERS.get());
        field("expired_records", &EXPIRED_RECORDS.get());
        field("recoding_keys", &(recoding_keys + folding::report::folds_in_upkeep()));
        field("trainings", &TRAININGS.get());
        let (lists, bytes) = names::usage();
        field("shared_name_lists", &lists);
        field("shared_name_bytes", &bytes);
        field("jobs_started", &JOBS_STARTED.get());
        field("jobs_pending", &JOBS_PENDING.get());
        field("defrag_moves", &DEFRAG_MOVES.get());
        field("rejected_payloads", &REJECTED_PAYLOADS.get());
        field("panics", &PANICS.get());
    });
}

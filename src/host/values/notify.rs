//! Telling others of a change: watchers and caching clients, subscribers, and clients that wait.

use std::ffi::{CStr, c_char, c_int};
use std::sync::LazyLock;

use redis_module::raw::{RedisModuleCtx, RedisModuleString};

use super::data_type::EventClass;
use crate::host::api::{Arg, Context, OwnedString, later_api};

pub type Event<'a> = (EventClass, &'a CStr);

type NotifyWithSubkeys = unsafe extern "C" fn(
    *mut RedisModuleCtx,
    c_int,
    *const c_char,
    *mut RedisModuleString,
    *const OwnedString,
    c_int,
) -> c_int;

// SAFETY: that is the function's type, and `OwnedString` is transparent over a string.
static NOTIFY_WITH_SUBKEYS: LazyLock<Option<NotifyWithSubkeys>> =
    LazyLock::new(|| unsafe { later_api(c"RedisModule_NotifyKeyspaceEventWithSubkeys") });

impl Context<'_> {
    /// For `WATCH` and client tracking.
    pub(super) fn signal_modified(self, name: Arg) {
        // SAFETY: the context and the name are valid.
        unsafe { api!(RedisModule_SignalModifiedKey)(self.raw, name.raw) };
    }

    /// Offers a key to the clients that wait for it, once this command has ended.
    pub fn signal_ready(self, name: Arg) {
        // SAFETY: the context and the name are valid.
        unsafe { api!(RedisModule_SignalKeyAsReady)(self.raw, name.raw) };
    }

    /// No key may be open, since another module's subscriber may change it.
    pub fn notify(self, name: Arg, (class, event): Event) {
        // SAFETY: the context, the event and the name are valid during the call.
        unsafe { api!(RedisModule_NotifyKeyspaceEvent)(self.raw, class as c_int, event.as_ptr(), name.raw) };
    }

    /// Whether the events of a hash name their fields, as Redis 8.8 can be set to.
    pub(super) fn sends_subkeys(self) -> bool {
        NOTIFY_WITH_SUBKEYS.is_some() && self.server_settings().sends_subkeys
    }

    pub(super) fn notify_with_subkeys(self, name: Arg, (class, event): Event, subkeys: &[OwnedString]) {
        let Some(notify) = (!subkeys.is_empty()).then(|| *NOTIFY_WITH_SUBKEYS).flatten() else {
            return self.notify(name, (class, event));
        };
        // SAFETY: the context, the event and all the strings are valid during the call.
        unsafe {
            notify(
                self.raw,
                class as c_int,
                event.as_ptr(),
                name.raw,
                subkeys.as_ptr(),
                subkeys.len() as c_int,
            )
        };
    }
}

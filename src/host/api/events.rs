//! Subscribing to the server's events. A module has one callback for each.

use std::ffi::c_void;

use redis_module::raw::{RedisModuleCtx, RedisModuleEvent};

use super::context::Context;

/// Gets the event, its phase, and the struct that belongs to it.
type Callback = unsafe extern "C" fn(*mut RedisModuleCtx, RedisModuleEvent, u64, *mut c_void);

impl Context<'_> {
    pub(in crate::host) fn subscribe(self, id: u64, callback: Callback) {
        self.set_callback(id, Some(callback));
    }

    /// Only for a subscription that there is, or the server would take the null for a callback. And not during any event,
    /// for the server may be about to look at this one.
    pub(in crate::host) fn unsubscribe(self, id: u64) {
        self.set_callback(id, None);
    }

    fn set_callback(self, id: u64, callback: Option<Callback>) {
        let event = RedisModuleEvent { id, dataver: 1 };
        // SAFETY: the context is valid, and the callback suits the API.
        unsafe { api!(RedisModule_SubscribeToServerEvent)(self.raw, event, callback) };
    }
}

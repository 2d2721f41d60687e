//! What eviction needs of the server's keys: their age and frequency, and a removal that looks like the server's own.

use std::cell::OnceCell;
use std::ptr::null_mut;

use super::data_type::EventClass;
use super::key::{KeyType, OpenKey};
use super::keyspace::Keyspace;
use crate::host::api::{Arg, Context, MainThread, OwnedString};

impl Keyspace<'_> {
    /// Nothing for a missing key, and under an LFU policy.
    pub(in crate::host) fn idle_millis(&self, name: Arg) -> Option<u64> {
        let (key, mut idle) = (OpenKey::locate(self.context, name), -1);
        // SAFETY: the handle is open.
        unsafe { api!(RedisModule_GetLRU)(key.0, &mut idle) };
        idle.try_into().ok()
    }

    /// Nothing for a missing key, and under any policy but LFU.
    pub(in crate::host) fn frequency(&self, name: Arg) -> Option<i64> {
        let (key, mut count) = (OpenKey::locate(self.context, name), -1);
        // SAFETY: the handle is open.
        unsafe { api!(RedisModule_GetLFU)(key.0, &mut count) };
        (count >= 0).then_some(count)
    }

    pub(in crate::host) fn set_idle_millis(&self, name: Arg, idle: u64) {
        /// The server's clock wraps after twice this.
        const MAX_IDLE_MILLIS: u64 = 1000 << 23;
        const INVERSE_OF_125: u64 = 620757;
        static TAKES_MILLIS: MainThread<OnceCell<bool>> = MainThread::new(OnceCell::new());
        let key = OpenKey::locate(self.context, name);
        // SAFETY: the handle is open.
        let set = |idle: u64| unsafe { api!(RedisModule_SetLRU)(key.0, idle as i64) };
        let takes_millis = *TAKES_MILLIS.get_or_init(|| {
            set(1000);
            self.idle_millis(name).is_none_or(|idle| idle < 10_000)
        });
        let idle = idle.min(MAX_IDLE_MILLIS);
        // Valkey 9.1 multiplies by 1,000 where it should divide, and keeps 24 bits. That can give any multiple of 8 seconds,
        // by way of the inverse of 125.
        set(if takes_millis { idle } else { idle / 8000 * INVERSE_OF_125 % (1 << 21) });
    }

    pub(in crate::host) fn set_frequency(&self, name: Arg, count: u8) {
        let key = OpenKey::locate(self.context, name);
        // SAFETY: the handle is open, and the count is within the server's byte.
        unsafe { api!(RedisModule_SetLFU)(key.0, count.into()) };
    }

    /// A guess at the bytes of a value that the server may leave to another thread, and 0 for any other.
    pub(in crate::host) fn lazily_freed_bytes(&self, name: Arg) -> f64 {
        const MOST_FREED_AT_ONCE: usize = 64;
        const ENTRY_BYTES: f64 = 64.0;
        match (self.key_type(name), self.any_builtin(name).entries()) {
            (KeyType::Module, _) => f64::INFINITY,
            (KeyType::String, _) | (_, ..=MOST_FREED_AT_ONCE) => 0.0,
            (_, entries) => entries as f64 * ENTRY_BYTES,
        }
    }

    /// As [`Keyspace::delete_quietly`], and frees a large value on another thread.
    pub(in crate::host) fn unlink_quietly(&self, name: Arg) {
        let key = OpenKey::locate(self.context, name);
        if key.exists() {
            // SAFETY: the handle is open for writing, and nothing points to its value.
            unsafe { api!(RedisModule_UnlinkKey)(key.0) };
        }
    }
}

/// Closing a key by a context that has no module signals a change. Asking for the signal would count a miss on Redis 8.6.
fn signalling_context() -> Context<'static> {
    static CONTEXT: MainThread<OnceCell<Context<'static>>> = MainThread::new(OnceCell::new());
    // SAFETY: the context is never freed, and is used on the main thread alone.
    *CONTEXT.get_or_init(|| unsafe { Context::new(api!(RedisModule_GetThreadSafeContext)(null_mut())) })
}

impl Context<'_> {
    /// Tells watchers and caching clients of a key that has gone.
    pub(in crate::host) fn signal_gone(self, database: i32, name: Arg) {
        signalling_context().select(database);
        drop(OpenKey::locate(signalling_context(), name));
    }

    /// Tells those, and subscribers.
    pub(in crate::host) fn announce_evictions(self, database: i32, names: &[OwnedString]) {
        for name in names.iter().map(OwnedString::as_arg) {
            self.signal_gone(database, name);
            // A subscriber may have run a command, for which keys move by this context.
            self.select(database);
            self.notify(name, (EventClass::Evicted, c"evicted"));
        }
    }
}

//! What a callback may ask of the server.

use std::ffi::{CStr, c_int, c_void};
use std::marker::PhantomData;
use std::sync::LazyLock;

use redis_module::raw::{self, RedisModuleCtx};

use super::flavor::later_api;

/// The server, during one callback on its main thread.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub(in crate::host) raw: *mut RedisModuleCtx,
    lifetime: PhantomData<&'a ()>,
}

impl Context<'_> {
    /// # Safety
    /// `raw` must stay valid, and the thread hold the server's lock, for the context's lifetime.
    pub(in crate::host) unsafe fn new(raw: *mut RedisModuleCtx) -> Self {
        Self { raw, lifetime: PhantomData }
    }

    /// One with a client of its own, which lasts for ever. It is for the main thread alone.
    pub(in crate::host) fn detached(self) -> Context<'static> {
        // SAFETY: the context is valid, and the new one is never freed.
        unsafe { Context::new(api!(RedisModule_GetDetachedThreadSafeContext)(self.raw)) }
    }

    /// Asking for the flags is slow: keep it off hot paths.
    pub(in crate::host) fn has_any_flag(self, flags: u32) -> bool {
        // SAFETY: the context is valid.
        unsafe { api!(RedisModule_GetContextFlags)(self.raw) & flags as c_int != 0 }
    }

    pub(in crate::host) fn client_id(self) -> u64 {
        // SAFETY: the context is valid.
        unsafe { api!(RedisModule_GetClientId)(self.raw) }
    }

    /// Whether the command comes from a primary, an AOF or a migrating slot, and so must be obeyed.
    pub fn is_replaying(self) -> bool {
        self.valkey_must_obey()
            || self.has_any_flag(raw::REDISMODULE_CTX_FLAGS_REPLICATED | raw::REDISMODULE_CTX_FLAGS_LOADING)
    }

    /// As [`Context::is_replaying`], but quick, and never true on Redis.
    pub(in crate::host) fn valkey_must_obey(self) -> bool {
        type MustObey = unsafe extern "C" fn(*mut RedisModuleCtx) -> c_int;
        // SAFETY: that is the function's type.
        static MUST_OBEY: LazyLock<Option<MustObey>> =
            LazyLock::new(|| unsafe { later_api(c"ValkeyModule_MustObeyClient") });
        // SAFETY: the context is valid.
        MUST_OBEY.is_some_and(|must_obey| unsafe { must_obey(self.raw) != 0 })
    }

    /// Whether the client can be made to wait, which it cannot inside a transaction, a script or a replay.
    pub fn may_block(self) -> bool {
        !self.has_any_flag(
            raw::REDISMODULE_CTX_FLAGS_DENY_BLOCKING
                | raw::REDISMODULE_CTX_FLAGS_MULTI
                | raw::REDISMODULE_CTX_FLAGS_LUA
                | raw::REDISMODULE_CTX_FLAGS_REPLICATED
                | raw::REDISMODULE_CTX_FLAGS_LOADING,
        )
    }

    /// Whether the server is loading a file or a full sync, and so runs no timers.
    pub(in crate::host) fn is_loading(self) -> bool {
        self.has_any_flag(raw::REDISMODULE_CTX_FLAGS_LOADING | raw::REDISMODULE_CTX_FLAGS_ASYNC_LOADING)
    }

    pub(in crate::host) fn is_replica(self) -> bool {
        self.has_any_flag(raw::REDISMODULE_CTX_FLAGS_SLAVE)
    }

    pub(in crate::host) fn is_writable_replica(self) -> bool {
        self.is_replica() && !self.has_any_flag(raw::REDISMODULE_CTX_FLAGS_READONLY)
    }

    /// As [`Context::is_loading`], where the server serves no client meanwhile.
    pub(in crate::host) fn is_replaying_a_file(self) -> bool {
        self.has_any_flag(raw::REDISMODULE_CTX_FLAGS_LOADING)
    }

    pub(in crate::host) fn has_aof(self) -> bool {
        self.has_any_flag(raw::REDISMODULE_CTX_FLAGS_AOF)
    }

    /// Whether the server has forked, to save or to rewrite its AOF.
    pub(in crate::host) fn has_child(self) -> bool {
        self.has_any_flag(raw::REDISMODULE_CTX_FLAGS_ACTIVE_CHILD)
    }

    /// As [`Context::is_cluster`], but slower, and right while the server starts.
    pub(in crate::host) fn is_in_cluster_mode(self) -> bool {
        self.has_any_flag(raw::REDISMODULE_CTX_FLAGS_CLUSTER)
    }

    pub fn is_in_script(self) -> bool {
        self.has_any_flag(raw::REDISMODULE_CTX_FLAGS_LUA)
    }

    /// Whether other commands go on after this one even if it fails.
    pub fn is_in_transaction_or_script(self) -> bool {
        self.has_any_flag(raw::REDISMODULE_CTX_FLAGS_MULTI | raw::REDISMODULE_CTX_FLAGS_LUA)
    }

    /// Whether writes are paused. The server aborts if one is replicated then.
    pub(in crate::host) fn is_paused(self) -> bool {
        // SAFETY: it takes no arguments, and a context means the main thread.
        unsafe { api!(RedisModule_AvoidReplicaTraffic)() != 0 }
    }

    /// Has `callback` run once on the main thread, with a client of its own.
    pub(in crate::host) fn run_after(
        self,
        millis: i64,
        callback: unsafe extern "C" fn(*mut RedisModuleCtx, *mut c_void),
    ) {
        // SAFETY: the context is valid, and the callback gets no data.
        unsafe { api!(RedisModule_CreateTimer)(self.raw, millis, Some(callback), std::ptr::null_mut()) };
    }

    /// Has the event loop turn again at once, even if no client has anything for it.
    pub(in crate::host) fn stay_awake(self) {
        unsafe extern "C" fn do_nothing(_: *mut RedisModuleCtx, _: *mut c_void) {}
        self.run_after(0, do_nothing);
    }

    /// Tells whether the database exists. Any other client than a timer's own must get its database back.
    pub(in crate::host) fn select(self, database: i32) -> bool {
        // SAFETY: the context is valid.
        unsafe { api!(RedisModule_SelectDb)(self.raw, database) == raw::REDISMODULE_OK as c_int }
    }

    /// In a transaction Valkey 9 names the last database that it selects: ask a key, or [`Context::keyless_database`].
    pub(in crate::host) fn selected_database(self) -> i32 {
        // SAFETY: the context is valid.
        unsafe { api!(RedisModule_GetSelectedDb)(self.raw) }
    }

    /// Of the selected database.
    pub fn key_count(self) -> u64 {
        // SAFETY: the context is valid.
        unsafe { api!(RedisModule_DbSize)(self.raw) }
    }

    /// Selects each database that has keys, in turn.
    pub(in crate::host) fn databases_in_use(self) -> impl Iterator<Item = i32> {
        (0..).take_while(move |&database| self.select(database)).filter(move |_| self.key_count() > 0)
    }

    /// A number in a section of `INFO`, or 0.
    pub(in crate::host) fn info_figure(self, section: &CStr, field: &CStr) -> u64 {
        // SAFETY: the context is valid, and the report is freed after its last use.
        unsafe {
            let report = api!(RedisModule_GetServerInfo)(self.raw, section.as_ptr());
            let figure =
                api!(RedisModule_ServerInfoGetFieldUnsigned)(report, field.as_ptr(), std::ptr::null_mut());
            api!(RedisModule_FreeServerInfo)(self.raw, report);
            figure
        }
    }

    /// A field in a section of `INFO`, as text.
    pub(in crate::host) fn info_text(self, section: &CStr, field: &CStr) -> Option<Vec<u8>> {
        // SAFETY: the context is valid. The text is null or a C string, and is copied before its report is freed.
        unsafe {
            let report = api!(RedisModule_GetServerInfo)(self.raw, section.as_ptr());
            let text = api!(RedisModule_ServerInfoGetFieldC)(report, field.as_ptr());
            let text = (!text.is_null()).then(|| CStr::from_ptr(text).to_bytes().to_vec());
            api!(RedisModule_FreeServerInfo)(self.raw, report);
            text
        }
    }

    /// Whether the server is over `maxmemory`, and evicts nothing.
    pub(in crate::host) fn is_full(self) -> bool {
        self.has_any_flag(raw::REDISMODULE_CTX_FLAGS_OOM)
            && !self.has_any_flag(raw::REDISMODULE_CTX_FLAGS_EVICT)
    }

    /// Whether the server would evict keys now, if it were over `maxmemory`.
    pub(in crate::host) fn may_evict(self) -> bool {
        let busy = raw::REDISMODULE_CTX_FLAGS_LUA
            | raw::REDISMODULE_CTX_FLAGS_LOADING
            | raw::REDISMODULE_CTX_FLAGS_ASYNC_LOADING;
        self.has_any_flag(raw::REDISMODULE_CTX_FLAGS_EVICT)
            && !self.has_any_flag(busy)
            && !self.is_paused()
            && !self.server_settings().is_import_target
    }

    /// Of `maxmemory`, and 0 without that.
    pub(in crate::host) fn used_memory_share(self) -> f32 {
        // SAFETY: it takes no arguments, and a context means the main thread.
        unsafe { api!(RedisModule_GetUsedMemoryRatio)() }
    }

    /// Nothing without `maxmemory`.
    pub fn memory_limit(self) -> Option<MemoryLimit> {
        let used_share = f64::from(self.used_memory_share());
        (used_share > 0.0).then(|| {
            let max_bytes = self.info_figure(c"memory", c"maxmemory");
            let free_bytes = (max_bytes as f64 * (1.0 - used_share)) as u64;
            MemoryLimit { max_bytes, free_bytes, evicts: self.has_any_flag(raw::REDISMODULE_CTX_FLAGS_EVICT) }
        })
    }
}

pub struct MemoryLimit {
    pub max_bytes: u64,
    pub free_bytes: u64,
    /// Whether the server makes room by evicting keys, and not by refusing writes.
    pub evicts: bool,
}

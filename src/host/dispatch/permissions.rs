//! Checks on keys that the server usually makes itself, for the two cases in which it does not.

use std::ffi::c_int;
use std::sync::OnceLock;

use redis_module::raw::{self, RedisModuleCtx};

use super::command::Access;
use crate::host::api::{Arg, Context, Error, Outcome, asks_on_io_threads, log_warning};

/// Some servers ask modules for key positions on their I/O threads, which races with the main thread and crashes.
/// There the server is told only of each command's fixed keys, and the command checks the others.
/// This is set, to the reason, if that is so.
static FIXED_KEYS_REASON: OnceLock<&str> = OnceLock::new();

pub fn fixed_keys_reason() -> Option<&'static str> {
    FIXED_KEYS_REASON.get().copied()
}

pub fn routes_by_fixed_keys() -> bool {
    fixed_keys_reason().is_some()
}

/// # Safety
/// `ctx` must be the context of the module's load.
pub(in crate::host) unsafe fn choose_routing(ctx: *mut RedisModuleCtx) {
    // SAFETY: the format takes two C strings. The reply's calls allow null, and it is freed after its last use.
    unsafe {
        if !asks_on_io_threads(Context::new(ctx).is_cluster()) {
            return;
        }
        let reply = api!(RedisModule_Call)(
            ctx,
            c"CONFIG".as_ptr(),
            c"cc".as_ptr(),
            c"GET".as_ptr(),
            c"io-threads".as_ptr(),
        );
        let mut setting = Vec::new();
        if !reply.is_null() {
            let mut len = 0;
            let text = api!(RedisModule_CallReplyProto)(reply, &mut len);
            setting.extend_from_slice(std::slice::from_raw_parts(text.cast::<u8>(), len));
            api!(RedisModule_FreeCallReply)(reply);
        }
        let reason = match setting.strip_prefix(b"*2\r\n$10\r\nio-threads\r\n") {
            Some(b"$1\r\n1\r\n") => return,
            Some(_) => "io-threads is above 1",
            None => "io-threads cannot be read without CONFIG GET",
        };
        FIXED_KEYS_REASON.get_or_init(|| reason);
        log_warning(&format!(
            "routing by fixed keys, because {reason}: a command with a count or a keyword before its keys is \
             routed by its first key, and client tracking misses the others; see docs/cluster.md"
        ));
    }
}

impl Context<'_> {
    fn is_cluster(self) -> bool {
        self.has_any_flag(raw::REDISMODULE_CTX_FLAGS_CLUSTER)
    }

    /// The client's flags, if it has a connection.
    pub(in crate::host) fn client_flags(self) -> Option<u64> {
        // SAFETY: the context is valid, and the struct is plain data of the version that it claims.
        unsafe {
            let mut info = raw::RedisModuleClientInfo { version: 1, ..std::mem::zeroed() };
            let status = api!(RedisModule_GetClientInfoById)((&raw mut info).cast(), self.client_id());
            (status == raw::REDISMODULE_OK as c_int).then_some(info.flags)
        }
    }

    /// # Safety
    /// On Redis 7, the client must have a user.
    unsafe fn check_permission(self, key: Arg, access: Access) -> Outcome {
        // SAFETY: the context and the key are valid, and the name and the user are freed after their last use.
        let allowed = unsafe {
            let name = api!(RedisModule_GetCurrentUserName)(self.raw);
            if name.is_null() {
                return Ok(());
            }
            let user = api!(RedisModule_GetModuleUserFromUserName)(name);
            api!(RedisModule_FreeString)(self.raw, name);
            !user.is_null() && {
                let status = api!(RedisModule_ACLCheckKeyPermissions)(user, key.raw, access.permissions());
                api!(RedisModule_FreeModuleUser)(user);
                status == raw::REDISMODULE_OK as c_int
            }
        };
        if allowed { Ok(()) } else { Err(Error::fixed("NOPERM No permissions to access a key")) }
    }

    /// For a client that has waited, during which its permissions may have been taken away.
    pub fn check_still_permitted(self, key: Arg, access: Access) -> Outcome {
        // SAFETY: a client with a connection that was allowed to wait has a user.
        self.client_flags().map_or(Ok(()), |_| unsafe { self.check_permission(key, access) })
    }

    /// Call it before reading a key whose position depends on the arguments. `fixed` is one whose position does not.
    #[inline]
    pub fn check_movable_key(self, fixed: Arg, key: Arg, access: Access) -> Outcome {
        if !routes_by_fixed_keys() || self.is_replaying() {
            return Ok(());
        }
        // SAFETY: both names are valid, and the server is version 8 or later.
        unsafe {
            let slot_of = api!(RedisModule_ClusterKeySlot);
            if self.is_cluster() && slot_of(fixed.raw) != slot_of(key.raw) {
                return Err(Error::fixed("CROSSSLOT Keys in request don't hash to the same slot"));
            }
            self.check_permission(key, access)
        }
    }
}

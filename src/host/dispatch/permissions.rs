//! Checks on keys that the server usually makes itself, for the two cases in which it does not.

use std::ffi::c_int;
use std::sync::OnceLock;

use redis_module::raw;

use super::key_specs::Access;
use crate::host::api::{Arg, Context, Error, Outcome, asks_on_io_threads, log_warning};
use crate::host::values::{KeyType, Keyspace};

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

/// Call it while the module loads.
pub(in crate::host) fn choose_routing(context: Context) {
    if !asks_on_io_threads(context.is_in_cluster_mode()) {
        return;
    }
    let reason = match context.server_setting("io-threads").as_deref() {
        Some(b"1") => return,
        Some(_) => "io-threads is above 1",
        None => "io-threads cannot be read without CONFIG GET",
    };
    FIXED_KEYS_REASON.get_or_init(|| reason);
    log_warning(&format!(
        "routing by fixed keys, because {reason}: a command with a count or a keyword before its keys is \
         routed by its first key, and client tracking misses the others; see docs/cluster.md"
    ));
}

impl Context<'_> {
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
        if !self.is_connected(self.client_id()) {
            return Ok(());
        }
        // SAFETY: a client with a connection that was allowed to wait has a user.
        unsafe { self.check_permission(key, access) }
    }

    /// Call it before reading a key whose position depends on the arguments. `fixed` is one whose position does not.
    pub fn check_movable_key(self, fixed: Arg, key: Arg, access: Access) -> Outcome {
        if !routes_by_fixed_keys() || self.is_replaying() {
            return Ok(());
        }
        if self.slot_of(fixed) != self.slot_of(key) {
            return Err(Error::fixed("CROSSSLOT Keys in request don't hash to the same slot"));
        }
        // It may have moved on, and is then not to be taken for empty.
        if self.is_cluster()
            && Keyspace::new(self).key_type(key) == KeyType::Missing
            && self.refuses_missing_keys_beside(key)
        {
            return Err(Error::SlotIsMoving);
        }
        // SAFETY: the server is version 8 or later.
        unsafe { self.check_permission(key, access) }
    }
}

//! Looking into a built-in hash without the cost of running its commands.

use std::ffi::c_int;
use std::marker::PhantomData;
use std::ptr::null_mut;

use redis_module::raw::{self, RedisModuleString};

use super::Keyspace;
use super::keyspace::OpenKey;
use crate::host::api::{Arg, OwnedString};

/// A key that is open for reading, and holds a built-in hash.
pub struct BuiltinHash<'k>(OpenKey, PhantomData<&'k ()>);

impl Keyspace<'_> {
    /// Neither eviction nor the server's statistics count the look.
    pub fn builtin_hash(&self, name: Arg) -> Option<BuiltinHash<'_>> {
        let key = OpenKey::unseen(self.context, name);
        // SAFETY: the handle is open or null.
        let kind = unsafe { api!(RedisModule_KeyType)(key.0) };
        (kind == raw::REDISMODULE_KEYTYPE_HASH as c_int).then_some(BuiltinHash(key, PhantomData))
    }
}

impl BuiltinHash<'_> {
    /// Fields that have expired may count.
    pub fn field_count(&self) -> usize {
        // SAFETY: the handle is open.
        unsafe { api!(RedisModule_ValueLength)(self.0.0) }
    }

    /// The key's own, in Unix milliseconds.
    pub fn deadline(&self) -> Option<i64> {
        self.0.deadline()
    }

    /// Whether a field has a TTL, on the servers that tell a module.
    pub fn has_expiring_field(&self) -> Option<bool> {
        // SAFETY: the handle is open, and its value is a hash.
        unsafe { optional_api!(RedisModule_HashFieldMinExpire).map(|earliest| earliest(self.0.0) >= 0) }
    }

    /// A copy of the field's value.
    pub fn get(&self, field: Arg) -> Option<OwnedString> {
        let (mut value, end) = (null_mut::<RedisModuleString>(), null_mut::<RedisModuleString>());
        // SAFETY: the handle is open. The list is of a name and a place for its value, and ends with null. The
        // value is null or a new string, which nothing else frees, as we never ask for automatic memory.
        unsafe {
            let flags = raw::REDISMODULE_HASH_NONE as c_int;
            api!(RedisModule_HashGet)(self.0.0, flags, field.raw, &raw mut value, end);
            (!value.is_null()).then(|| OwnedString::from_raw(value))
        }
    }
}

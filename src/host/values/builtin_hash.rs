//! Looking into a built-in hash without the cost of running its commands.

use std::ffi::{c_int, c_void};
use std::marker::PhantomData;
use std::ptr::null_mut;

use redis_module::raw::{self, RedisModuleKey, RedisModuleString};

use super::Keyspace;
use super::keyspace::OpenKey;
use crate::host::api::{Arg, Context, OwnedString, c_line};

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

    /// Whether `INFO` says that no hash in this one's database has a field with a TTL. It takes some microseconds.
    pub fn is_among_lasting_fields(&self, context: Context) -> bool {
        // SAFETY: the handle is open.
        let database = unsafe { api!(RedisModule_GetDbIdFromModuleKey)(self.0.0) };
        let counts = context.info_text(c"keyspace", &c_line(&format!("db{database}"))).unwrap_or_default();
        counts
            .split(|&byte| byte == b',')
            .any(|count| matches!(count, b"subexpiry=0" | b"keys_with_volatile_items=0"))
    }

    /// Appends the fields and values in turn, and tells whether they fit in so many bytes. It takes what it has read
    /// off those, and stops when none are left.
    pub fn read_into(&self, words: &mut Vec<OwnedString>, bytes_left: &mut usize) -> bool {
        let (mut has_more, mut counted, mut bytes) = (true, words.len(), 0);
        // SAFETY: this takes no arguments.
        let cursor = unsafe { api!(RedisModule_ScanCursorCreate)() };
        while has_more && bytes <= *bytes_left {
            // SAFETY: the handle is open on a hash, the cursor is ours, and the callback gets the vector that it expects.
            has_more = unsafe {
                api!(RedisModule_ScanKey)(self.0.0, cursor, Some(keep_pair), (&raw mut *words).cast())
            } != 0;
            bytes += words[counted..].iter().map(|word| word.as_arg().bytes().len()).sum::<usize>();
            counted = words.len();
        }
        // SAFETY: the cursor is not used again.
        unsafe { api!(RedisModule_ScanCursorDestroy)(cursor) };
        let fits = bytes <= *bytes_left;
        *bytes_left = bytes_left.saturating_sub(bytes);
        fits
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

unsafe extern "C" fn keep_pair(
    _: *mut RedisModuleKey,
    field: *mut RedisModuleString,
    value: *mut RedisModuleString,
    words: *mut c_void,
) {
    // SAFETY: `read_into` passes its vector, and does not touch it meanwhile. A hash's field has a value, both live
    // until we return, and holding a string gives a reference of our own.
    unsafe {
        let hold = |string| OwnedString::from_raw(api!(RedisModule_HoldString)(null_mut(), string));
        (*words.cast::<Vec<OwnedString>>()).extend([field, value].map(hold));
    }
}

//! Looking into built-in values without running their commands, which would cost more and count as reads.

use std::ffi::{c_int, c_long, c_void};
use std::marker::PhantomData;
use std::ptr::null_mut;

use redis_module::raw::{self, RedisModuleKey, RedisModuleString};

use super::key::{KeyType, OpenKey};
use super::keyspace::Keyspace;
use super::scanning::ScanCursor;
use crate::host::api::{Answer, Arg, Context, Outcome, OwnedString, c_line};

/// A built-in value that is open for reading. A method for another type than its own finds nothing.
pub struct Builtin<'k>(pub(super) OpenKey, PhantomData<&'k ()>);

impl Keyspace<'_> {
    /// If the key holds that type. Neither eviction nor the server's statistics count the look.
    pub fn builtin(&self, name: Arg, key_type: KeyType) -> Option<Builtin<'_>> {
        Some(self.any_builtin(name)).filter(|value| value.0.key_type() == key_type)
    }

    /// Of a built-in hash, set, sorted set or list.
    pub fn builtin_entries(&self, name: Arg) -> Option<usize> {
        let value = self.any_builtin(name);
        matches!(value.0.key_type(), KeyType::Hash | KeyType::Set | KeyType::SortedSet | KeyType::List)
            .then(|| value.entries())
    }

    /// The key may be missing, or hold anything.
    pub(super) fn any_builtin(&self, name: Arg) -> Builtin<'_> {
        Builtin(OpenKey::peek(self.context, name), PhantomData)
    }
}

impl Context<'_> {
    /// What `HPEXPIRETIME` says of these fields of a built-in hash. No key may be open.
    pub fn field_times<'f>(
        self,
        name: Arg,
        fields: impl ExactSizeIterator<Item = &'f [u8]>,
    ) -> Outcome<Answer> {
        let count = fields.len().to_string();
        let mut words: Vec<&[u8]> = vec![b"FIELDS", count.as_bytes()];
        fields.for_each(|field| words.push(field));
        self.ask_of(c"HPEXPIRETIME", name, &words)
    }

    /// Whether none of these fields has a TTL. No key may be open.
    pub fn all_fields_last<'f>(
        self,
        name: Arg,
        fields: impl ExactSizeIterator<Item = &'f [u8]>,
    ) -> Outcome<bool> {
        let (count, times) = (fields.len(), self.field_times(name, fields)?);
        let times = times.whole().elements();
        Ok(times.len() == count && times.iter().all(|time| time.integer() == Some(-1)))
    }
}

impl Builtin<'_> {
    /// Fields that have expired may count.
    pub fn entries(&self) -> usize {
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
        let database = self.0.database();
        let counts = context.info_text(c"keyspace", &c_line(&format!("db{database}"))).unwrap_or_default();
        counts
            .split(|&byte| byte == b',')
            .any(|count| matches!(count, b"subexpiry=0" | b"keys_with_volatile_items=0"))
    }

    /// Appends the fields and values in turn, and tells whether they fit in so many bytes. It takes what it has read
    /// off those, and stops when none are left.
    pub fn read_into(&self, words: &mut Vec<OwnedString>, bytes_left: &mut usize) -> bool {
        let (mut cursor, mut has_more, mut counted, mut bytes) =
            (ScanCursor::default(), true, words.len(), 0);
        while has_more && bytes <= *bytes_left {
            has_more = self.scan(&mut cursor, words);
            bytes += words[counted..].iter().map(|word| word.as_arg().bytes().len()).sum::<usize>();
            counted = words.len();
        }
        let fits = bytes <= *bytes_left;
        *bytes_left = bytes_left.saturating_sub(bytes);
        fits
    }

    /// Appends a few of a set's members, or of a hash's fields and values in turn, and tells whether there are more.
    pub fn scan(&self, cursor: &mut ScanCursor, words: &mut Vec<OwnedString>) -> bool {
        // SAFETY: the handle is open, the cursor is ours, and the callback gets the vector that it expects.
        unsafe {
            api!(RedisModule_ScanKey)(self.0.0, cursor.0, Some(keep_entry), (&raw mut *words).cast()) != 0
        }
    }

    pub fn for_each_member(&self, mut visit: impl FnMut(&[u8])) {
        let (mut cursor, mut members, mut has_more) = (ScanCursor::default(), Vec::new(), true);
        while has_more {
            has_more = self.scan(&mut cursor, &mut members);
            members.drain(..).for_each(|member| visit(member.as_arg().bytes()));
        }
    }

    /// Of a list. Each index costs its distance from the one before.
    pub fn element(&self, index: usize) -> Option<OwnedString> {
        // SAFETY: the handle is open, and the server returns null or a new string.
        unsafe { OwnedString::from_nullable(api!(RedisModule_ListGet)(self.0.0, index as c_long)) }
    }

    /// Of a sorted set, from the lowest score up.
    pub fn for_each_scored(&self, mut visit: impl FnMut(&[u8], f64)) {
        let (key, mut score) = (self.0.0, 0.0);
        // SAFETY: the handle is open, and ends the range as it closes. Each element is null or a new string.
        unsafe {
            let mut has_more =
                api!(RedisModule_ZsetFirstInScoreRange)(key, f64::NEG_INFINITY, f64::INFINITY, 0, 0) == 0;
            while has_more
                && let Some(member) =
                    OwnedString::from_nullable(api!(RedisModule_ZsetRangeCurrentElement)(key, &mut score))
            {
                visit(member.as_arg().bytes(), score);
                has_more = api!(RedisModule_ZsetRangeNext)(key) != 0;
            }
        }
    }

    pub fn score(&self, member: Arg) -> Option<f64> {
        let mut score = 0.0;
        // SAFETY: the handle is open, and `score` is a place for the result.
        (unsafe { api!(RedisModule_ZsetScore)(self.0.0, member.raw, &mut score) } == 0).then_some(score)
    }

    /// A copy of the field's value.
    pub fn get(&self, field: Arg) -> Option<OwnedString> {
        let (mut value, end) = (null_mut::<RedisModuleString>(), null_mut::<RedisModuleString>());
        // SAFETY: the handle is open. The list is of a name and a place for its value, and ends with null. The
        // value is null or a new string, which nothing else frees, as we never ask for automatic memory.
        unsafe {
            let flags = raw::REDISMODULE_HASH_NONE as c_int;
            api!(RedisModule_HashGet)(self.0.0, flags, field.raw, &raw mut value, end);
            OwnedString::from_nullable(value)
        }
    }
}

unsafe extern "C" fn keep_entry(
    _: *mut RedisModuleKey,
    field: *mut RedisModuleString,
    value: *mut RedisModuleString,
    words: *mut c_void,
) {
    let strings = [field, value].into_iter().filter(|string| !string.is_null());
    // SAFETY: `scan` passes its vector, and does not touch it meanwhile. The strings live until we return.
    unsafe { (*words.cast::<Vec<OwnedString>>()).extend(strings.map(|string| OwnedString::holding(string))) }
}

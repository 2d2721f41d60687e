//! Copying a small built-in value out of the keyspace, and making one again. No client hears of either.

use std::ffi::{c_int, c_void};
use std::ptr::NonNull;

use redis_module::raw;

use super::builtin::Builtin;
use super::builtin_writer::BuiltinWriter;
use super::data_type::TypeHandle;
use super::key::{KeyType, OpenKey};
use super::keyspace::Keyspace;
use crate::host::api::{Answer, Arg, OwnedString};
use crate::store::engine::NEVER;
use crate::store::fold::{Content, ContentType, MAX_BYTES, MAX_ENTRIES};

impl Builtin<'_> {
    /// With its deadline and no items yet. Nothing for a type or a length that cannot be folded.
    fn start_content(&self, content: &mut Content) -> Option<()> {
        let (content_type, most) = match self.0.key_type() {
            KeyType::String => (ContentType::String, MAX_BYTES),
            KeyType::Hash => (ContentType::Hash, MAX_ENTRIES),
            KeyType::List => (ContentType::List, MAX_ENTRIES),
            KeyType::SortedSet => (ContentType::SortedSet, MAX_ENTRIES),
            _ => return None,
        };
        content.restart(content_type, self.deadline().map_or(NEVER, |deadline| deadline as u64));
        (self.entries() <= most && content.has_storable_deadline()).then_some(())
    }

    /// Tells whether it is small, and was read whole.
    fn read_items(&self, content: &mut Content) -> bool {
        let (entries, content_type) = (self.entries(), content.content_type);
        let (mut scores, mut is_small) = (std::mem::take(&mut content.scores), true);
        let mut push = |item: &[u8]| {
            is_small &= content.item_bytes() + item.len() <= MAX_BYTES;
            if is_small {
                content.push(item);
            }
            is_small
        };
        match content_type {
            ContentType::String => _ = push(self.string_bytes()),
            ContentType::List => {
                _ = (0..entries).all(|at| self.element(at).is_some_and(|it| push(it.as_arg().bytes())))
            }
            ContentType::Hash => {
                let (mut words, mut bytes_left) = (Vec::with_capacity(2 * entries), MAX_BYTES);
                _ = self.read_into(&mut words, &mut bytes_left)
                    && words.iter().all(|word| push(word.as_arg().bytes()));
            }
            ContentType::SortedSet => self.for_each_scored(|member, score| {
                scores.push(score);
                push(member);
            }),
        }
        content.scores = scores;
        let items = match content_type {
            ContentType::String => 1,
            ContentType::Hash => 2 * entries,
            _ => entries,
        };
        content.items().len() == items
    }

    /// It leaves a short string larger for good, so call it only for one that will be folded.
    pub fn string_bytes(&self) -> &[u8] {
        let mut len = 0;
        // SAFETY: the handle is open, and the server returns null or a buffer that lasts until the key is next used.
        unsafe {
            let start = api!(RedisModule_StringDMA)(self.0.0, &mut len, raw::REDISMODULE_READ as c_int);
            if start.is_null() { &[] } else { std::slice::from_raw_parts(start.cast(), len) }
        }
    }
}

impl Keyspace<'_> {
    /// Tells whether the key is small, and is now in `content`. Fields' TTLs are not looked at.
    pub(in crate::host) fn read_content(&self, name: Arg, content: &mut Content) -> bool {
        let value = self.any_builtin(name);
        value.start_content(content).is_some() && value.read_items(content)
    }

    /// About what the key takes if it is small, and otherwise 0. Nothing if it is missing.
    pub(in crate::host) fn foldable_bytes(&self, name: Arg, scratch: &mut Content) -> Option<usize> {
        let (value, name_len) = (self.any_builtin(name), name.bytes().len());
        value.0.exists().then(|| match value.start_content(scratch) {
            Some(()) if scratch.content_type == ContentType::String => {
                scratch.plain_bytes(name_len) + value.entries()
            }
            Some(()) if value.read_items(scratch) => scratch.plain_bytes(name_len),
            _ => 0,
        })
    }

    /// Most servers hide a key that has expired from a module, and abort if it then makes one of that name. Only another
    /// module can have left one beside a folded key, and only `MEMORY USAGE` tells of it without deleting it.
    fn has_hidden_key(&self, name: Arg) -> bool {
        let is_there = |answer: Answer| !answer.whole().is_null();
        !OpenKey::finds_expired()
            && self.context.server_settings().has_other_modules
            && self.context.ask(c"MEMORY", &[b"USAGE", name.bytes()]).is_ok_and(is_there)
    }

    pub(in crate::host) fn has_even_if_expired(&self, name: Arg) -> bool {
        OpenKey::peek_even_if_expired(self.context, name).exists() || self.has_hidden_key(name)
    }

    /// Makes the key, and returns false if there is one already.
    pub(in crate::host) fn write_content(&self, name: Arg, content: &Content) -> bool {
        if self.has_hidden_key(name) {
            return false;
        }
        let writer = BuiltinWriter(OpenKey::locate_even_if_expired(self.context, name));
        if writer.0.exists() {
            return false;
        }
        let string = OwnedString::new;
        match content.content_type {
            ContentType::String => writer.set_string(string(content.item(0)).as_arg()),
            ContentType::Hash => content
                .pairs()
                .for_each(|(field, value)| writer.set_field(string(field).as_arg(), string(value).as_arg())),
            ContentType::List => content.items().for_each(|element| writer.append(string(element).as_arg())),
            ContentType::SortedSet => content
                .items()
                .zip(&content.scores)
                .for_each(|(member, &score)| writer.add_scored(string(member).as_arg(), score)),
        }
        writer.0.set_deadline(i64::try_from(content.deadline).ok());
        true
    }

    /// It replicates nothing, and raises no event.
    pub(in crate::host) fn delete_quietly(&self, name: Arg) {
        OpenKey::locate_even_if_expired(self.context, name).delete();
    }

    /// Gives a missing key a value that the type's callbacks never look into.
    pub(in crate::host) fn put_raw(&self, name: Arg, handle: &TypeHandle, value: NonNull<c_void>) {
        let key = OpenKey::write_untouched(self.context, name);
        // SAFETY: the key is open for writing, and the type is registered.
        unsafe { api!(RedisModule_ModuleTypeSetValue)(key.0, handle.raw(), value.as_ptr()) };
    }
}

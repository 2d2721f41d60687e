//! Making built-in values. The server's commands would raise events, and are refused for a new key in a slot that is
//! moving, so its API does the work wherever it can.

use std::ffi::{CStr, c_int};
use std::ptr::null_mut;

use redis_module::raw::{self, RedisModuleString};

use super::aof::Aof;
use super::key::{KeyType, OpenKey};
use super::keyspace::Keyspace;
use crate::host::api::{Arg, Context, Outcome, OwnedString};

/// A built-in value that is open for writing. Nothing that is done to it is replicated or announced.
pub(super) struct BuiltinWriter(pub OpenKey);

impl BuiltinWriter {
    pub fn set_string(&self, value: Arg) {
        // SAFETY: the key is open for writing, and the server takes its own reference to the string.
        unsafe { api!(RedisModule_StringSet)(self.0.0, value.raw) };
    }

    pub fn set_field(&self, field: Arg, value: Arg) {
        let end = null_mut::<RedisModuleString>();
        // SAFETY: the key is open for writing. The list is of a name and a value, and ends with null.
        unsafe {
            api!(RedisModule_HashSet)(
                self.0.0,
                raw::REDISMODULE_HASH_NONE as c_int,
                field.raw,
                value.raw,
                end,
            )
        };
    }

    pub fn append(&self, element: Arg) {
        // SAFETY: the key is open for writing, and the server copies the string.
        unsafe { api!(RedisModule_ListPush)(self.0.0, raw::REDISMODULE_LIST_TAIL as c_int, element.raw) };
    }

    pub fn add_scored(&self, member: Arg, score: f64) {
        // SAFETY: the key is open for writing, the server copies the string, and the flags may be null.
        unsafe { api!(RedisModule_ZsetAdd)(self.0.0, score, member.raw, null_mut()) };
    }
}

impl Keyspace<'_> {
    /// Fails unless [`Keyspace::write_builtin`] can make a value of this type at this key now.
    pub fn check_builtin_writable(&self, name: Arg, key_type: KeyType) -> Outcome {
        let context = self.context;
        let builder = match key_type {
            KeyType::Hash => c"HSET",
            KeyType::List => c"RPUSH",
            KeyType::SortedSet => c"ZADD",
            _ => c"SADD",
        };
        context.require_commands(&[c"DEL", c"PEXPIREAT", builder])?;
        let needs_restore = key_type == KeyType::Set && context.refuses_missing_keys_beside(name);
        context.require_commands(needs_restore.then_some(c"RESTORE").as_slice())
    }

    /// Replaces whatever the key holds by the built-in value that `write` describes in commands, and replicates that.
    /// The caller raises the event. Only after [`Keyspace::check_builtin_writable`].
    pub fn write_builtin(
        &mut self,
        name: Arg,
        deadline: Option<i64>,
        write: impl FnOnce(&mut Aof),
    ) -> Outcome {
        let (context, mut outcome) = (self.context, Ok(()));
        OpenKey::write(context, name).delete();
        context.replicate_deletion(name);
        let mut apply = |command: &CStr, arguments: &[OwnedString]| {
            if outcome.is_ok() {
                outcome = apply(context, command, name, arguments);
                context.replicate_strings(command, name, arguments);
            }
        };
        Aof::fill(&mut apply, write);
        if let Some(time) = deadline {
            OpenKey::write_untouched(context, name).set_deadline(deadline);
            context.replicate(c"PEXPIREAT", name, &[time.to_string()]);
        }
        context.signal_modified(name);
        outcome
    }

    /// Has `fill` add scored members to a built-in sorted set under a name of its own, in the slot of `beside`. It is there
    /// for as long as `work` runs.
    pub fn with_scratch_sorted_set<R>(
        &self,
        beside: Arg,
        fill: impl FnOnce(&mut dyn FnMut(&[u8], f64)),
        work: impl FnOnce(Arg) -> R,
    ) -> R {
        struct Scratch<'a>(Context<'a>, OwnedString);
        impl Drop for Scratch<'_> {
            fn drop(&mut self) {
                OpenKey::write(self.0, self.1.as_arg()).delete();
            }
        }
        let scratch = Scratch(self.context, self.context.unused_name_beside(beside));
        let writer = BuiltinWriter(OpenKey::write(self.context, scratch.1.as_arg()));
        fill(&mut |member, score| writer.add_scored(OwnedString::new(member).as_arg(), score));
        drop(writer);
        work(scratch.1.as_arg())
    }

    /// Gives a missing key a value for `overwrite` to replace or delete, which would be refused for its absence.
    pub fn with_placeholder<R>(&self, name: Arg, overwrite: impl FnOnce() -> Outcome<R>) -> Outcome<R> {
        put_placeholder(self.context, name);
        overwrite().inspect_err(|_| OpenKey::write(self.context, name).delete())
    }
}

fn put_placeholder(context: Context, name: Arg) {
    BuiltinWriter(OpenKey::write(context, name)).set_string(OwnedString::new(b"").as_arg());
}

/// Does what `command name arguments…` does.
fn apply(context: Context, command: &CStr, name: Arg, arguments: &[OwnedString]) -> Outcome {
    let args: Vec<Arg> = [name].into_iter().chain(arguments.iter().map(OwnedString::as_arg)).collect();
    let (writer, pairs) = (BuiltinWriter(OpenKey::write_untouched(context, name)), args[1..].as_chunks().0);
    match command.to_bytes() {
        b"HSET" => pairs.iter().for_each(|&[field, value]| writer.set_field(field, value)),
        b"RPUSH" => args[1..].iter().for_each(|&element| writer.append(element)),
        b"ZADD" => pairs
            .iter()
            .try_for_each(|&[score, member]| score.double().map(|score| writer.add_scored(member, score)))?,
        other => {
            let is_new_set = other == b"SADD" && !writer.0.exists();
            drop(writer);
            if is_new_set && context.refuses_missing_keys_beside(name) {
                put_placeholder(context, name);
                context.ask_of(c"RESTORE", name, &[&b"0"[..], &dump_of_set(args[1].bytes()), b"REPLACE"])?;
            }
            context.run(command, &args)?;
        }
    }
    Ok(())
}

/// What `DUMP` gives for a set of one member. `RESTORE` is the one command that makes a set of a key that exists.
fn dump_of_set(member: &[u8]) -> Vec<u8> {
    const SET: u8 = 2;
    const LENGTH_OF_32_BITS: u8 = 0x80;
    const RDB_VERSION: u16 = 9;
    const CRC_64_JONES_REFLECTED: u64 = 0x95ac_9329_ac4b_c9b5;
    let length = (member.len() as u32).to_be_bytes();
    let mut dump = [&[SET, 1, LENGTH_OF_32_BITS][..], &length, member, &RDB_VERSION.to_le_bytes()].concat();
    let shift = |sum: u64, _| (sum >> 1) ^ ((sum & 1) * CRC_64_JONES_REFLECTED);
    let checksum = dump.iter().fold(0, |sum, &byte| (0..8).fold(sum ^ u64::from(byte), shift));
    dump.extend(checksum.to_le_bytes());
    dump
}

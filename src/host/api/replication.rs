//! How a command's effects reach replicas, the AOF, and the count of changes that `save` goes by.

use std::ffi::CStr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::argument::Arg;
use super::clock::now_millis;
use super::context::Context;
use super::strings::OwnedString;

/// Each change beyond a command's first costs a call to the server. This many a second are enough for the usual
/// `save` rules, and take about a millisecond.
const MAX_FURTHER_CHANGES_PER_SECOND: u64 = 10_000;

impl Context<'_> {
    /// As [`Context::replicate_verbatim`], for a command that changed so many entries.
    pub fn replicate_entries(self, entries: usize) {
        self.replicate_verbatim();
        self.count_entries(entries);
    }

    /// Makes the command that was just replicated count toward `save` once for each entry, as the built-ins do.
    pub fn count_entries(self, entries: usize) {
        if entries > 1 {
            self.count_further_changes(entries as u64 - 1);
        }
    }

    fn count_further_changes(self, changes: u64) {
        static SECOND: AtomicU64 = AtomicU64::new(0);
        static ALLOWANCE: AtomicU64 = AtomicU64::new(0);
        let second = now_millis() / 1000;
        if SECOND.load(Relaxed) != second {
            SECOND.store(second, Relaxed);
            ALLOWANCE.store(MAX_FURTHER_CHANGES_PER_SECOND, Relaxed);
        }
        let changes = changes.min(ALLOWANCE.load(Relaxed));
        ALLOWANCE.store(ALLOWANCE.load(Relaxed) - changes, Relaxed);
        for _ in 0..changes {
            // SAFETY: `c` takes a C string. The other letters keep the command from both the AOF and the replicas, which
            // leaves only the counting. It has a key since Valkey may otherwise give up a slot migration over it.
            unsafe {
                api!(RedisModule_Replicate)(
                    self.raw,
                    c"SHARD.HLEN".as_ptr(),
                    c"ARc".as_ptr(),
                    c"any".as_ptr(),
                )
            };
        }
    }

    /// Sends the deletion of `key`, and tells whether it could: `DEL` may have been renamed.
    pub fn replicate_deletion(self, key: Arg) -> bool {
        self.replicate_on_key(c"DEL", key)
    }

    /// Sends `command key`, and tells whether the server has that command.
    pub(in crate::host) fn replicate_on_key(self, command: &CStr, key: Arg) -> bool {
        // SAFETY: `s` takes a string, which the server retains.
        unsafe { api!(RedisModule_Replicate)(self.raw, command.as_ptr(), c"s".as_ptr(), key.raw) == 0 }
    }

    /// Sends the command to replicas and the AOF as it came.
    pub fn replicate_verbatim(self) {
        // SAFETY: the context is valid.
        unsafe { api!(RedisModule_ReplicateVerbatim)(self.raw) };
    }

    /// As [`Context::replicate`] for `command key option number arguments…`, without copying the arguments.
    pub fn replicate_with_option(
        self,
        command: &CStr,
        key: Arg,
        (option, number): (&CStr, i64),
        arguments: &[Arg],
    ) {
        // SAFETY: the format's letters take a string, a C string, a number, and an array of strings with its length.
        unsafe {
            api!(RedisModule_Replicate)(
                self.raw,
                command.as_ptr(),
                c"sclv".as_ptr(),
                key.raw,
                option.as_ptr(),
                number,
                arguments.as_ptr(),
                arguments.len(),
            )
        };
    }

    /// Sends `command option number arguments…` to the AOF, and to no replica.
    pub(in crate::host) fn append_to_aof(
        self,
        command: &CStr,
        (option, number): (&CStr, i64),
        arguments: &[OwnedString],
    ) {
        // SAFETY: after `R`, the format's letters take a C string, a number, and an array of strings with its length.
        unsafe {
            api!(RedisModule_Replicate)(
                self.raw,
                command.as_ptr(),
                c"Rclv".as_ptr(),
                option.as_ptr(),
                number,
                arguments.as_ptr(),
                arguments.len(),
            )
        };
    }

    /// As [`Context::replicate`] for `command arguments… value`, without copying the arguments.
    pub fn replicate_with_value(self, command: &CStr, arguments: &[Arg], value: &[u8]) {
        // SAFETY: `v` takes an array of strings with its length, and `b` a buffer with its length.
        unsafe {
            api!(RedisModule_Replicate)(
                self.raw,
                command.as_ptr(),
                c"vb".as_ptr(),
                arguments.as_ptr(),
                arguments.len(),
                value.as_ptr(),
                value.len(),
            )
        };
    }

    /// Sends `command key arguments…` to replicas and the AOF, as this command's effect.
    pub fn replicate(self, command: &CStr, key: Arg, arguments: &[impl AsRef<[u8]>]) {
        let strings: Vec<_> = arguments.iter().map(|bytes| OwnedString::new(bytes.as_ref())).collect();
        self.replicate_strings(command, key, &strings);
    }

    /// As [`Context::replicate`], without copying the arguments.
    pub fn replicate_strings(self, command: &CStr, key: Arg, strings: &[OwnedString]) {
        // SAFETY: `s` takes a string and `v` an array of strings with its length; the server retains them.
        unsafe {
            api!(RedisModule_Replicate)(
                self.raw,
                command.as_ptr(),
                c"sv".as_ptr(),
                key.raw,
                strings.as_ptr(),
                strings.len(),
            )
        };
    }
}

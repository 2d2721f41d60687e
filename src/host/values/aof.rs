//! The commands that stand for a value in a rewritten AOF.

use std::ffi::CStr;

use redis_module::raw::{RedisModuleIO, RedisModuleString};

use crate::host::api::OwnedString;
use crate::store::value::Value;

/// Commands that we write ourselves end once they have this many arguments or bytes.
pub const MAX_BATCH_ARGUMENTS: usize = 512;
const MAX_BATCH_BYTES: usize = 1 << 20;

/// Takes the commands that rebuild one key.
pub struct Aof {
    io: *mut RedisModuleIO,
    key: *mut RedisModuleString,
    command: &'static CStr,
    arguments: Vec<OwnedString>,
    bytes: usize,
}

impl Aof {
    /// # Safety
    /// `io` and `key` must be those of a rewrite callback that outlives the `Aof`.
    pub(super) unsafe fn new(io: *mut RedisModuleIO, key: *mut RedisModuleString) -> Self {
        Aof { io, key, command: c"", arguments: Vec::new(), bytes: 0 }
    }

    /// Adds one element to a variadic `command key …`, starting another command when it is full.
    pub fn append(&mut self, command: &'static CStr, element: &[Value]) {
        self.append_after(command, &[], element);
    }

    /// As [`Aof::append`], for `command key lead… …`. Call [`Aof::emit`] before the lead changes.
    pub fn append_after(&mut self, command: &'static CStr, lead: &[Value], element: &[Value]) {
        if command != self.command {
            self.flush();
            self.command = command;
        }
        if self.arguments.is_empty() {
            self.arguments.extend(lead.iter().map(|value| value.with_bytes(OwnedString::new)));
        }
        self.arguments.extend(element.iter().map(|value| value.with_bytes(OwnedString::new)));
        self.bytes += element.iter().map(|value| value.text().len()).sum::<usize>();
        if self.arguments.len() >= MAX_BATCH_ARGUMENTS || self.bytes >= MAX_BATCH_BYTES {
            self.flush();
        }
    }

    /// Emits `command key arguments…` on its own.
    pub fn emit(&mut self, command: &'static CStr, arguments: &[Value]) {
        self.flush();
        self.append(command, arguments);
        self.flush();
    }

    pub(super) fn flush(&mut self) {
        if self.arguments.is_empty() {
            return;
        }
        let (command, strings) = (self.command.as_ptr(), &self.arguments);
        // SAFETY: `io` and the key are valid while an `Aof` exists; `s` takes a string, and `v` an array
        // of strings with its length.
        unsafe {
            api!(RedisModule_EmitAOF)(
                self.io,
                command,
                c"sv".as_ptr(),
                self.key,
                strings.as_ptr(),
                strings.len(),
            )
        };
        self.arguments.clear();
        self.bytes = 0;
    }
}

//! The commands that stand for a value: in a rewritten AOF, for replicas, or to build its built-in twin.

use std::ffi::CStr;

use crate::host::api::{Arg, Context, OwnedString};
use crate::store::value::Value;

/// Commands that we write ourselves end once they have this many arguments or bytes.
pub const MAX_BATCH_ARGUMENTS: usize = 512;
const MAX_BATCH_BYTES: usize = 1 << 20;

/// Takes a command's name, and its arguments after the key.
type Output<'a> = dyn FnMut(&CStr, &[OwnedString]) + 'a;

/// Takes the commands that rebuild one key.
pub struct Aof<'a> {
    output: &'a mut Output<'a>,
    command: &'static CStr,
    arguments: Vec<OwnedString>,
    bytes: usize,
}

impl<'a> Aof<'a> {
    pub(super) fn fill(output: &'a mut Output<'a>, write: impl FnOnce(&mut Aof)) {
        let mut aof = Aof { output, command: c"", arguments: Vec::new(), bytes: 0 };
        write(&mut aof);
        aof.flush();
    }

    /// Sends the commands to replicas and the AOF, as the effect of the one that is running.
    pub fn replicate(context: Context, key: Arg, write: impl FnOnce(&mut Aof)) {
        Aof::fill(&mut |command, arguments| context.replicate_strings(command, key, arguments), write);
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

    fn flush(&mut self) {
        if self.arguments.is_empty() {
            return;
        }
        (self.output)(self.command, &self.arguments);
        self.arguments.clear();
        self.bytes = 0;
    }
}

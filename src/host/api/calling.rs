//! Running the server's other commands as part of ours.

use std::ffi::{CStr, c_int};
use std::marker::PhantomData;

use redis_module::raw::{self, RedisModuleCallReply};

use super::argument::Arg;
use super::context::Context;
use super::error::{Error, Outcome};
use super::strings::OwnedString;

/// Values of `errno`.
const KEY_IS_ELSEWHERE: i32 = 1;
const NO_SUCH_COMMAND: i32 = 2;
const WRONG_ARITY: i32 = 22;
pub(super) const NO_USER: i32 = if cfg!(target_os = "linux") { 95 } else { 45 };

/// What another command has replied.
pub struct Answer(pub(super) *mut RedisModuleCallReply);

impl Drop for Answer {
    fn drop(&mut self) {
        // SAFETY: the reply is ours, and its parts are borrowed from `self`.
        unsafe { api!(RedisModule_FreeCallReply)(self.0) }
    }
}

/// An answer, or one of its elements.
#[derive(Clone, Copy)]
pub struct Part<'a>(*mut RedisModuleCallReply, PhantomData<&'a Answer>);

impl Answer {
    pub fn whole(&self) -> Part<'_> {
        Part(self.0, PhantomData)
    }

    /// Fails with the text of an error reply.
    pub fn checked(self) -> Outcome<Answer> {
        match self.whole().is(raw::REDISMODULE_REPLY_ERROR) {
            true => Err(Error::Text(String::from_utf8_lossy(self.whole().bytes()).into_owned().into())),
            false => Ok(self),
        }
    }
}

impl<'a> Part<'a> {
    fn is(self, kind: isize) -> bool {
        // SAFETY: the reply lives for `'a`.
        unsafe { api!(RedisModule_CallReplyType)(self.0) == kind as c_int }
    }

    /// Of a string or an error; anything else has none.
    pub fn bytes(self) -> &'a [u8] {
        let mut len = 0;
        // SAFETY: the reply lives for `'a`, and the server returns null or its buffer and length.
        unsafe {
            let start = api!(RedisModule_CallReplyStringPtr)(self.0, &mut len);
            if start.is_null() { &[] } else { std::slice::from_raw_parts(start.cast(), len) }
        }
    }

    pub fn is_null(self) -> bool {
        self.is(raw::REDISMODULE_REPLY_NULL)
    }

    pub fn integer(self) -> Option<i64> {
        // SAFETY: the reply lives for `'a`.
        self.is(raw::REDISMODULE_REPLY_INTEGER).then(|| unsafe { api!(RedisModule_CallReplyInteger)(self.0) })
    }

    /// Of an array; anything else has none.
    pub fn elements(self) -> Vec<Part<'a>> {
        // SAFETY: the reply lives for `'a`, and so do its elements, of which it has `len`.
        unsafe {
            let len = if self.is(raw::REDISMODULE_REPLY_ARRAY) {
                api!(RedisModule_CallReplyLength)(self.0)
            } else {
                0
            };
            (0..len)
                .map(|at| Part(api!(RedisModule_CallReplyArrayElement)(self.0, at), PhantomData))
                .collect()
        }
    }
}

pub fn last_error() -> Option<i32> {
    std::io::Error::last_os_error().raw_os_error()
}

impl Context<'_> {
    /// `format` is the call's flags, which must include `E`, and then `v`. The server does not look at its memory
    /// again unless they ask for it, but it does look at the keys' slot.
    pub(in crate::host) fn call(self, command: &CStr, format: &CStr, args: &[Arg]) -> Outcome<Answer> {
        let refusal =
            || Error::because(format_args!("the server would not run {}", command.to_string_lossy()));
        self.call_raw(command, format, args).ok_or_else(refusal)?
    }

    fn call_raw(self, command: &CStr, format: &CStr, args: &[Arg]) -> Option<Outcome<Answer>> {
        // SAFETY: `v` takes an array of strings with its length, and `Arg` is transparent over a string.
        let reply = unsafe {
            api!(RedisModule_Call)(self.raw, command.as_ptr(), format.as_ptr(), args.as_ptr(), args.len())
        };
        let (error_code, answer) = (last_error(), (!reply.is_null()).then(|| Answer(reply))?);
        // Redis leaves `errno` as it was after a command that did run.
        let is_refused = error_code == Some(KEY_IS_ELSEWHERE)
            && answer.whole().is(raw::REDISMODULE_REPLY_ERROR)
            && answer.whole().bytes().ends_with(b"non local key in a cluster node");
        Some(if is_refused { Err(Error::SlotIsMoving) } else { Ok(answer) })
    }

    /// Runs a command with every permission, and replicates none of what it does. No key may be open.
    pub(in crate::host) fn ask(self, command: &CStr, arguments: &[impl AsRef<[u8]>]) -> Outcome<Answer> {
        let strings: Vec<_> = arguments.iter().map(|bytes| OwnedString::new(bytes.as_ref())).collect();
        self.run(command, &strings.iter().map(OwnedString::as_arg).collect::<Vec<_>>())
    }

    /// As [`Context::ask`], for `command key arguments…`.
    pub fn ask_of(self, command: &CStr, key: Arg, arguments: &[impl AsRef<[u8]>]) -> Outcome<Answer> {
        let arguments = arguments.iter().map(AsRef::as_ref);
        self.ask(command, &[key.bytes()].into_iter().chain(arguments).collect::<Vec<_>>())
    }

    /// As [`Context::ask`], without copying the arguments.
    pub fn run(self, command: &CStr, args: &[Arg]) -> Outcome<Answer> {
        self.call(command, c"Ev", args)?.checked()
    }

    /// As [`Context::run`], and replicates what the command does.
    pub fn run_replicated(self, command: &CStr, args: &[Arg]) -> Outcome<Answer> {
        self.call(command, c"!Ev", args)?.checked()
    }

    /// Runs nothing, and fails if the server would now refuse the command: for its memory, its replicas, its disk or the
    /// slot. Not on Redis 7.0.
    pub(in crate::host) fn try_call(self, command: &CStr, args: &[Arg]) -> Outcome {
        self.call_raw(command, c"DSMEv", args)
            .transpose()?
            .map_or(Ok(()), |answer| answer.checked().map(drop))
    }

    /// The positions of a command's keys, or what the server has against it. `words` start with its name.
    fn key_positions(self, words: &[Arg]) -> Result<Vec<c_int>, i32> {
        let (argv, mut count) = (words.as_ptr().cast_mut().cast(), 0);
        // SAFETY: the strings outlive the call, which runs no command. It sets `errno` if it returns no array for us to free.
        unsafe {
            let keys = api!(RedisModule_GetCommandKeys)(self.raw, argv, words.len() as c_int, &mut count);
            if keys.is_null() {
                return last_error()
                    .filter(|code| [NO_SUCH_COMMAND, WRONG_ARITY].contains(code))
                    .map_or(Ok(Vec::new()), Err);
            }
            let positions = std::slice::from_raw_parts(keys, count as usize).to_vec();
            api!(RedisModule_Free)(keys.cast());
            Ok(positions)
        }
    }

    pub(in crate::host) fn keys_of<'a>(self, words: &[Arg<'a>]) -> Vec<Arg<'a>> {
        self.key_positions(words).into_iter().flatten().map(|at| words[at as usize]).collect()
    }

    /// Where the server does not tell, a command is taken to.
    pub(in crate::host) fn writes(self, command: Arg) -> bool {
        let is_read_only = |answer: Answer| {
            let flags = answer.whole().elements().first()?.elements().get(2)?.elements();
            flags.iter().any(|flag| flag.bytes() == b"readonly").then_some(())
        };
        self.ask(c"COMMAND", &[b"INFO", command.bytes()]).ok().and_then(is_read_only).is_none()
    }

    /// What the server has against a command with so many arguments after its name, if anything.
    fn objection(self, command: &[u8], arguments: usize) -> Option<i32> {
        let (name, filler) = (OwnedString::new(command), OwnedString::new(b"0"));
        let mut words = vec![filler.as_arg(); arguments + 1];
        words[0] = name.as_arg();
        self.key_positions(&words).err()
    }

    pub fn has_command(self, command: &CStr) -> bool {
        self.objection(command.to_bytes(), 0) != Some(NO_SUCH_COMMAND)
    }

    /// Fails unless the server has all these commands, for work that must not stop halfway.
    pub fn require_commands(self, commands: &[&CStr]) -> Outcome {
        let lacking = commands.iter().find(|command| !self.has_command(command));
        lacking.map_or(Ok(()), |command| {
            Err(Error::because(format_args!(
                "this needs {}, which the server lacks",
                command.to_string_lossy()
            )))
        })
    }

    /// The fewest arguments that a command takes after its name, and whether it takes more. None without the command.
    pub(in crate::host) fn arity_of(self, command: &[u8]) -> Option<(usize, bool)> {
        const MOST_REQUIRED: usize = 16;
        let least = (0..MOST_REQUIRED).find(|&arguments| self.objection(command, arguments).is_none())?;
        Some((least, self.objection(command, least + 1).is_none()))
    }

    /// Whether the client has a user. Asking for the name of one that it lacks would crash the server.
    pub(in crate::host) fn has_user(self) -> Outcome<bool> {
        // SAFETY: the format takes no arguments, and no command has the empty name, so nothing runs or is returned.
        unsafe { api!(RedisModule_Call)(self.raw, c"".as_ptr(), c"C".as_ptr()) };
        // The server asks for the user before it looks for the command.
        match last_error() {
            Some(NO_SUCH_COMMAND) => Ok(true),
            Some(NO_USER) => Ok(false),
            _ => Err(Error::fixed("NOPERM the server does not tell whose command this is")),
        }
    }

    /// Whether [`Context::has_user`] can be believed, which it cannot on the first releases of Redis 7.0.
    pub(in crate::host) fn tells_of_users(self) -> bool {
        // SAFETY: the pointer is only read. The function came with the change that we rely on.
        unsafe { optional_api!(RedisModule_SetContextUser).is_some() }
    }
}

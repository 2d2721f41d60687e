//! The one declaration of a command, and the entry point that the server calls for it.

use std::ffi::{CStr, c_int};
use std::ops::Range;
use std::sync::OnceLock;

use redis_module::raw::{self, RedisModuleCtx, RedisModuleString};

use super::adoption;
use super::call::Call;
use crate::host::api::{Arg, Outcome, guarded};

pub(in crate::host) type Entry =
    unsafe extern "C" fn(*mut RedisModuleCtx, *mut *mut RedisModuleString, c_int) -> c_int;

/// What a command does to a key, which decides the ACL permissions that it needs.
#[derive(Clone, Copy, PartialEq)]
pub struct Access(pub(in crate::host) u32);

impl Access {
    /// Tells of the key's size or membership, and returns none of its data.
    pub const INSPECT: Access = Access(raw::REDISMODULE_CMD_KEY_RO);
    pub const READ: Access = Access(raw::REDISMODULE_CMD_KEY_RO | raw::REDISMODULE_CMD_KEY_ACCESS);
    pub const INSERT: Access = Access(raw::REDISMODULE_CMD_KEY_RW | raw::REDISMODULE_CMD_KEY_INSERT);
    pub const UPDATE: Access = Access(raw::REDISMODULE_CMD_KEY_RW | raw::REDISMODULE_CMD_KEY_UPDATE);
    pub const DELETE: Access = Access(raw::REDISMODULE_CMD_KEY_RW | raw::REDISMODULE_CMD_KEY_DELETE);
    pub const OVERWRITE: Access = Access(raw::REDISMODULE_CMD_KEY_OW | raw::REDISMODULE_CMD_KEY_UPDATE);
    /// Changes the key in a way that another command's permissions decide.
    pub const CHANGE: Access = Access(raw::REDISMODULE_CMD_KEY_RW);
    pub const READ_UPDATE: Access = Access(Self::UPDATE.0 | raw::REDISMODULE_CMD_KEY_ACCESS);
    pub const READ_DELETE: Access = Access(Self::DELETE.0 | raw::REDISMODULE_CMD_KEY_ACCESS);

    /// The flags that ACLs look at.
    pub(in crate::host) fn permissions(self) -> c_int {
        (self.0 & !(raw::REDISMODULE_CMD_KEY_RO | raw::REDISMODULE_CMD_KEY_RW | raw::REDISMODULE_CMD_KEY_OW))
            as c_int
    }

    pub(in crate::host) fn writes(self) -> bool {
        self.0 & raw::REDISMODULE_CMD_KEY_RO == 0
    }
}

/// Where keys stand among the arguments, counted from 0 after the command's name.
#[derive(Clone, Copy)]
pub enum KeyPattern {
    At(usize),
    /// From this argument to the last.
    From(usize),
    AllButLast,
    /// A count at this argument, and then that many keys.
    Counted(usize),
    /// After a keyword that other arguments may spell too, so only the function can tell the positions.
    After(&'static CStr, fn(&[Arg]) -> Vec<usize>),
}

impl KeyPattern {
    /// Whether the keys depend on what the arguments say, and not only on how many there are.
    fn is_movable(self) -> bool {
        matches!(self, KeyPattern::Counted(_) | KeyPattern::After(..))
    }

    /// Nothing for the kind that only a function can tell.
    #[inline]
    pub(in crate::host) fn range(self, args: &[Arg]) -> Range<usize> {
        let range = match self {
            KeyPattern::At(at) => at..at + 1,
            KeyPattern::From(at) => at..args.len(),
            KeyPattern::AllButLast => 0..args.len().saturating_sub(1),
            KeyPattern::Counted(at) => {
                let count = args.get(at).and_then(|count| usize::try_from(count.integer().ok()?).ok());
                at + 1..at + 1 + count.unwrap_or(0)
            }
            KeyPattern::After(..) => 0..0,
        };
        if range.end <= args.len() { range } else { 0..0 }
    }

    fn positions(self, args: &[Arg]) -> Vec<usize> {
        if let KeyPattern::After(_, find) = self { find(args) } else { self.range(args).collect() }
    }
}

/// A built-in command that is not a collection's, and that adopted keys concern all the same.
pub struct StandIn {
    /// In lower case.
    pub builtin: &'static str,
    /// Whether they concern a call with these arguments.
    pub applies: fn(&[Arg]) -> bool,
}

pub struct Command {
    pub name: &'static str,
    /// See `syntax.rs`.
    pub syntax: &'static str,
    pub summary: &'static str,
    pub complexity: &'static str,
    /// For a command whose keys are not movable, and for one whose keys are.
    entries: [Entry; 2],
    pub(in crate::host) keys: [Option<(KeyPattern, Access)>; 3],
    pub(in crate::host) grows: bool,
    pub(in crate::host) fast: bool,
    pub(in crate::host) blocks: bool,
    pub(in crate::host) tips: &'static str,
    pub(in crate::host) stand_ins: &'static [StandIn],
}

impl Command {
    /// `handler` gets the arguments after the name; the server has checked their number against `syntax`.
    pub const fn new<H>(name: &'static str, syntax: &'static str, handler: H) -> Self
    where
        H: Fn(&mut Call, &[Arg]) -> Outcome + Copy,
    {
        let _ = handler;
        let entries = [entry::<H>, entry_that_reports_keys::<H>];
        Self {
            name,
            syntax,
            summary: "",
            complexity: "",
            entries,
            keys: [None; 3],
            grows: false,
            fast: false,
            blocks: false,
            tips: "",
            stand_ins: &[],
        }
    }

    pub const fn about(self, complexity: &'static str, summary: &'static str) -> Self {
        Self { summary, complexity, ..self }
    }

    /// The first argument is a key.
    pub const fn key(self, access: Access) -> Self {
        self.keys(KeyPattern::At(0), access)
    }

    pub const fn keys(mut self, pattern: KeyPattern, access: Access) -> Self {
        let mut free = 0;
        while self.keys[free].is_some() {
            free += 1;
        }
        self.keys[free] = Some((pattern, access));
        self
    }

    /// It can take memory, and is refused when the server is over `maxmemory`.
    pub const fn grows(self) -> Self {
        Self { grows: true, ..self }
    }

    /// It takes constant or logarithmic time for each argument.
    pub const fn fast(self) -> Self {
        Self { fast: true, ..self }
    }

    /// It may wait for a key.
    pub const fn blocks(self) -> Self {
        Self { blocks: true, ..self }
    }

    /// Equal data may give different replies.
    pub const fn random(self) -> Self {
        Self { tips: "nondeterministic_output", ..self }
    }

    /// Adoption sends it these built-in commands.
    pub const fn stands_in_for(self, stand_ins: &'static [StandIn]) -> Self {
        Self { stand_ins, ..self }
    }

    pub(in crate::host) fn has_movable_keys(&self) -> bool {
        self.key_specs().any(|(pattern, _)| pattern.is_movable())
    }

    pub(in crate::host) fn entry(&self) -> Entry {
        self.entries[usize::from(self.has_movable_keys())]
    }

    pub(in crate::host) fn key_specs(&self) -> impl Iterator<Item = (KeyPattern, Access)> {
        self.keys.into_iter().flatten()
    }
}

/// Every command of the module, from its load on.
pub static REGISTERED: OnceLock<Vec<&'static Command>> = OnceLock::new();

/// One copy per handler, so that the handler is inlined and nothing is looked up.
#[inline(never)]
unsafe extern "C" fn entry<H>(
    ctx: *mut RedisModuleCtx,
    argv: *mut *mut RedisModuleString,
    argc: c_int,
) -> c_int
where
    H: Fn(&mut Call, &[Arg]) -> Outcome + Copy,
{
    const { assert!(size_of::<H>() == 0, "a handler captures nothing") };
    // SAFETY: the server passes a valid context and at least the name, alive until we return. `H` has no
    // bytes, and is `Copy` with a value that `Command::new` was given, so making another is sound.
    unsafe {
        Call::run(ctx, |call| adoption::around(call, Arg::slice(argv, argc), std::mem::zeroed::<H>()));
    }
    raw::REDISMODULE_OK as c_int
}

/// The server asks for key positions only if a command has the flag `getkeys-api`, so the others need not check.
unsafe extern "C" fn entry_that_reports_keys<H>(
    ctx: *mut RedisModuleCtx,
    argv: *mut *mut RedisModuleString,
    argc: c_int,
) -> c_int
where
    H: Fn(&mut Call, &[Arg]) -> Outcome + Copy,
{
    // SAFETY: the server passes a valid context and at least the name, alive until we return.
    unsafe {
        if api!(RedisModule_IsKeysPositionRequest)(ctx) == 0 {
            return entry::<H>(ctx, argv, argc);
        }
        guarded(|| report_keys(ctx, Arg::slice(argv, argc)));
    }
    raw::REDISMODULE_OK as c_int
}

/// Redis 7.0 routes and tracks movable keys by asking, and not by the key specifications.
///
/// # Safety
/// `ctx` must be the context of a request for key positions.
#[cold]
unsafe fn report_keys(ctx: *mut RedisModuleCtx, args: &[Arg]) {
    let command = REGISTERED.get().into_iter().flatten().copied().find(|command| args[0].is(command.name));
    for (pattern, access) in command.into_iter().flat_map(Command::key_specs) {
        for at in pattern.positions(&args[1..]) {
            // SAFETY: the position lies among the arguments.
            unsafe { api!(RedisModule_KeyAtPosWithFlags)(ctx, at as c_int + 1, access.0 as c_int) };
        }
    }
}

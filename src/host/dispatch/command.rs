//! The one declaration of a command, and the entry point that the server calls for it.

use std::ffi::c_int;
use std::sync::OnceLock;

use redis_module::raw::{self, RedisModuleCtx, RedisModuleString};

use super::call::Call;
use super::key_specs::{Access, KeyPattern, KeySpecs};
use super::route::{Route, StandIn};
use super::{adoption, syntax};
use crate::host::api::{Arg, Outcome, c_line, guarded};
use crate::store::fold::ContentType;

pub(in crate::host) type Entry =
    unsafe extern "C" fn(*mut RedisModuleCtx, *mut *mut RedisModuleString, c_int) -> c_int;

pub struct Command {
    /// A subcommand's is `PARENT|NAME`.
    pub name: &'static str,
    /// See `syntax.rs`.
    pub syntax: &'static str,
    pub summary: &'static str,
    pub complexity: &'static str,
    pub(in crate::host) entry: Entry,
    pub(in crate::host) keys: KeySpecs,
    pub(in crate::host) grows: bool,
    pub(in crate::host) fast: bool,
    pub(in crate::host) blocks: bool,
    pub(in crate::host) is_unseen: bool,
    pub(in crate::host) tips: &'static str,
    insists: fn(&[Arg]) -> bool,
    pub(in crate::host) stand_in: Option<StandIn>,
    pub(super) needed_type: Option<ContentType>,
}

impl Command {
    /// `handler` gets the arguments after the name; the server has checked their number against `syntax`.
    pub const fn new<H>(name: &'static str, syntax: &'static str, handler: H) -> Self
    where
        H: Fn(&mut Call, &[Arg]) -> Outcome + Copy,
    {
        let _ = handler;
        Self::with_entry(name, syntax, entry::<H, false>)
    }

    /// A subcommand that adoption sends the built-in of its name. `handler` gets the arguments after both names.
    pub const fn standing_in<H>(
        name: &'static str,
        syntax: &'static str,
        stand_in: StandIn,
        handler: H,
    ) -> Self
    where
        H: Fn(&mut Call, &[Arg]) -> Outcome + Copy,
    {
        let _ = handler;
        Self { stand_in: Some(stand_in), ..Self::with_entry(name, syntax, entry::<H, true>) }
    }

    const fn with_entry(name: &'static str, syntax: &'static str, entry: Entry) -> Self {
        Self {
            name,
            syntax,
            summary: "",
            complexity: "",
            entry,
            keys: KeySpecs::NONE,
            grows: false,
            fast: false,
            blocks: false,
            is_unseen: false,
            tips: "",
            insists: |_| false,
            stand_in: None,
            needed_type: None,
        }
    }

    pub const fn about(self, complexity: &'static str, summary: &'static str) -> Self {
        Self { summary, complexity, ..self }
    }

    /// The first argument is a key.
    pub const fn key(self, access: Access) -> Self {
        self.keys(KeyPattern::At(0), access)
    }

    pub const fn keys(self, pattern: KeyPattern, access: Access) -> Self {
        Self { keys: self.keys.and(pattern, access), ..self }
    }

    /// It can take memory, and is refused when the server is over `maxmemory`.
    pub const fn grows(self) -> Self {
        Self { grows: true, ..self }
    }

    /// It takes constant or logarithmic time for each argument.
    pub const fn fast(self) -> Self {
        Self { fast: true, ..self }
    }

    /// It may wait for a key, and so be woken by a value of either kind.
    pub const fn blocks(self) -> Self {
        Self { blocks: true, ..self }
    }

    /// A call by its built-in's name with such arguments is ours, even if its keys hold built-in values.
    pub const fn insists_if(self, insists: fn(&[Arg]) -> bool) -> Self {
        Self { insists, ..self }
    }

    /// It reads in place only those folded keys that have this type.
    pub const fn of_folded(self, content_type: ContentType) -> Self {
        Self { needed_type: Some(content_type), ..self }
    }

    /// Neither `MONITOR` nor the slow log shows it.
    pub const fn unseen(self) -> Self {
        Self { is_unseen: true, ..self }
    }

    /// Equal data may give different replies.
    pub const fn random(self) -> Self {
        Self { tips: "nondeterministic_output", ..self }
    }

    /// The way to it from its built-in: a stand-in's, or if it `is_twin`, the one that has its name without the prefix.
    pub(in crate::host) fn route(&self, is_twin: bool) -> Option<Route> {
        let (name, subcommand) =
            self.name.split_once('|').map_or((self.name, None), |(name, sub)| (name, Some(sub)));
        let builtin = match self.stand_in {
            Some(_) => subcommand?.trim_end_matches("_STORE"),
            None => name.split_once('.').filter(|_| is_twin)?.1,
        };
        let Command { keys, insists, blocks, stand_in, .. } = *self;
        let arity = syntax::arity(&syntax::parse(self.syntax));
        Some(Route {
            builtin: c_line(&builtin.to_lowercase()),
            name,
            subcommand,
            keys,
            arity,
            insists,
            may_wait: blocks,
            stand_in,
        })
    }
}

/// Every command of the module, from its load on.
pub static REGISTERED: OnceLock<Vec<&'static Command>> = OnceLock::new();

/// One copy per handler, so that the handler is inlined and nothing is looked up.
unsafe extern "C" fn entry<H, const IS_STAND_IN: bool>(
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
        let (words, handler) = (Arg::slice(argv, argc), std::mem::zeroed::<H>());
        if api!(RedisModule_IsKeysPositionRequest)(ctx) != 0 {
            guarded(|| report_keys(ctx, words));
        } else if IS_STAND_IN {
            Call::run(ctx, |call| adoption::around_stand_in(call, words, handler));
        } else {
            Call::run(ctx, |call| adoption::around(call, words, handler));
        }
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
    for (pattern, access) in command.into_iter().flat_map(|command| command.keys.iter()) {
        for at in pattern.positions(&args[1..]) {
            // SAFETY: the position lies among the arguments.
            unsafe { api!(RedisModule_KeyAtPosWithFlags)(ctx, at as c_int + 1, access.0 as c_int) };
        }
    }
}

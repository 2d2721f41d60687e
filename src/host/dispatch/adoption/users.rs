//! Whether a client may run the built-in command that it asked for.

use std::ffi::{c_int, c_void};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use redis_module::raw::{self, RedisModuleCtx, RedisModuleEvent, RedisModuleString, RedisModuleUser};
use smallvec::SmallVec;

use super::routes::Route;
use crate::host::api::{Arg, Context, Error, Outcome, OwnedString};

/// Redis 7.0 aborts if asked to describe a user who has a rule for a command that is gone.
static MODULE_WAS_UNLOADED: AtomicBool = AtomicBool::new(false);

pub fn watch_for_unloads(context: Context) {
    unsafe extern "C" fn on_change(_: *mut RedisModuleCtx, _: RedisModuleEvent, change: u64, _: *mut c_void) {
        MODULE_WAS_UNLOADED.fetch_or(change == raw::REDISMODULE_SUBEVENT_MODULE_UNLOADED, Relaxed);
    }
    let event = RedisModuleEvent { id: raw::REDISMODULE_EVENT_MODULE_CHANGE, dataver: 1 };
    // SAFETY: the context is valid, and the callback suits the API.
    unsafe { api!(RedisModule_SubscribeToServerEvent)(context.raw, event, Some(on_change)) };
}

fn words_of<'a>(route: &Route, args: &[Arg<'a>]) -> SmallVec<[Arg<'a>; 16]> {
    // SAFETY: a route's names live for ever.
    [unsafe { Arg::new(route.builtin_name.0) }].into_iter().chain(args.iter().copied()).collect()
}

/// A client's user, during one callback.
pub struct User<'a> {
    context: Context<'a>,
    name: *mut RedisModuleString,
    /// Null for a user that another module has made, whose rules we cannot see.
    rules: *mut RedisModuleUser,
}

impl<'a> User<'a> {
    /// # Safety
    /// `name` must be null, or a string that is ours to free.
    unsafe fn named(context: Context<'a>, name: *mut RedisModuleString) -> Option<Self> {
        (!name.is_null()).then(|| User {
            context,
            name,
            // SAFETY: the name is a string.
            rules: unsafe { api!(RedisModule_GetModuleUserFromUserName)(name) },
        })
    }

    /// Of a client with a connection, unless that is a primary's.
    #[inline]
    pub fn of_connection(context: Context<'a>, client_id: u64) -> Option<Self> {
        // SAFETY: the context is valid, and the server returns null or a new string.
        unsafe { User::named(context, api!(RedisModule_GetClientUserNameById)(context.raw, client_id)) }
    }

    /// Of the command's client, which may be a script's or another module's.
    #[inline]
    pub fn of_caller(context: Context<'a>) -> Outcome<Option<Self>> {
        // SAFETY: the context is valid, and its client has a user if it is asked for the name, which is a new string.
        unsafe {
            Ok(match User::of_connection(context, context.client_id()) {
                None if context.has_user()? => {
                    User::named(context, api!(RedisModule_GetCurrentUserName)(context.raw))
                }
                user => user,
            })
        }
    }

    /// `words` start with the built-in's name, and are as many as it takes: with fewer the server would abort.
    #[inline]
    pub fn may_run(&self, words: &[Arg]) -> bool {
        let (argv, argc) = (words.as_ptr().cast_mut().cast(), words.len() as c_int);
        // SAFETY: the user is alive during a callback, and `Arg` is transparent over a string.
        !self.rules.is_null()
            && unsafe { api!(RedisModule_ACLCheckCommandPermissions)(self.rules, argv, argc) == 0 }
    }

    /// Only `~*` and the empty pattern let the empty name through.
    pub fn may_run_on_any_key(&self, route: &Route, args: &[Arg]) -> bool {
        // A stand-in does not know where its built-in's keys are.
        if route.offer.applies.is_some() {
            return false;
        }
        let empty = OwnedString::new(b"");
        let mut words = words_of(route, args);
        for (pattern, _) in route.offer.command.key_specs() {
            words[1..][pattern.range(args)].fill(empty.as_arg());
        }
        self.may_run(&words) && self.surely_lacks_empty_pattern()
    }

    fn surely_lacks_empty_pattern(&self) -> bool {
        if self.rules.is_null() || MODULE_WAS_UNLOADED.load(Relaxed) {
            return false;
        }
        // SAFETY: the user is alive, and the server returns a reference to a string, which is ours to give up.
        unsafe {
            let Some(describe) = optional_api!(RedisModule_GetModuleUserACLString) else { return false };
            let text = describe(self.rules);
            let mut rules = Arg::new(text).bytes().split(|&byte| byte == b' ');
            let has_one = rules.any(|rule| rule.ends_with(b"~") || rule.ends_with(b"~)"));
            api!(RedisModule_FreeString)(null_mut(), text);
            !has_one
        }
    }

    /// Refuses as the server does, in `ACL LOG` too.
    #[inline]
    pub fn check(&self, route: &Route, args: &[Arg]) -> Outcome {
        if self.may_run(&words_of(route, args)) { Ok(()) } else { Err(self.refuse(route)) }
    }

    #[cold]
    fn refuse(&self, route: &Route) -> Error {
        // SAFETY: the context, the user and both names are alive.
        let name = unsafe {
            if !self.rules.is_null() {
                let reason = raw::RedisModuleACLLogEntryReason_REDISMODULE_ACL_LOG_CMD;
                api!(RedisModule_ACLAddLogEntry)(self.context.raw, self.rules, route.builtin_name.0, reason);
            }
            String::from_utf8_lossy(Arg::new(self.name).bytes())
        };
        let command = route.builtin.to_string_lossy();
        Error::Text(format!("NOPERM User {name} has no permissions to run the '{command}' command").into())
    }
}

impl Drop for User<'_> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: both are ours, and are not used again.
        unsafe {
            api!(RedisModule_FreeString)(self.context.raw, self.name);
            if !self.rules.is_null() {
                api!(RedisModule_FreeModuleUser)(self.rules);
            }
        }
    }
}

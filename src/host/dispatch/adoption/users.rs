//! Whether a client may run the built-in command that it asked for.

use std::ffi::{CStr, c_int, c_void};
use std::ptr::null_mut;
use std::sync::LazyLock;

use redis_module::raw::{self, RedisModuleString, RedisModuleUser};
use smallvec::SmallVec;

use crate::host::api::{Arg, Context, Error, Outcome, OwnedString, last_error, later_api};

/// The value of `errno` for a database that does not exist.
const NO_SUCH_DATABASE: i32 = 22;

type CheckInDatabase = unsafe extern "C" fn(
    *mut RedisModuleUser,
    *mut *mut RedisModuleString,
    c_int,
    c_int,
    *mut c_void,
) -> c_int;

/// Valkey's rules can name databases, and its older check refuses a user who has such a rule.
// SAFETY: that is the function's type.
static CHECK_IN_DATABASE: LazyLock<Option<CheckInDatabase>> =
    LazyLock::new(|| unsafe { later_api(c"ValkeyModule_ACLCheckPermissions") });

pub enum Caller<'a> {
    User(User<'a>),
    /// A connection without a user, whose commands must be obeyed.
    Primary,
    /// A script, or another module.
    Unconnected,
}

impl<'a> Caller<'a> {
    pub fn of(context: Context<'a>, client_id: u64) -> Self {
        match context.user_name_of(client_id) {
            Some(Some(name)) => Caller::User(User::named(context, name)),
            Some(None) => Caller::Primary,
            None => Caller::Unconnected,
        }
    }
}

/// Whether a client may run these words, which are as many as their command takes. A script's is not known to.
pub fn is_known_to_permit(context: Context, client_id: u64, words: &[Arg]) -> bool {
    match Caller::of(context, client_id) {
        Caller::User(user) => user.may_run_in_some_database(words),
        Caller::Primary => true,
        Caller::Unconnected => false,
    }
}

/// A client's user, during one callback.
pub struct User<'a> {
    context: Context<'a>,
    name: OwnedString,
    /// Null for a user that another module has made, whose rules we cannot see.
    rules: *mut RedisModuleUser,
}

impl<'a> User<'a> {
    fn named(context: Context<'a>, name: OwnedString) -> Self {
        // SAFETY: the name is alive.
        let rules = unsafe { api!(RedisModule_GetModuleUserFromUserName)(name.as_arg().raw) };
        User { context, name, rules }
    }

    /// Of the command's client, which may be a script's or another module's.
    pub fn of_caller(context: Context<'a>) -> Outcome<Option<Self>> {
        Ok(match Caller::of(context, context.client_id()) {
            Caller::User(user) => Some(user),
            // SAFETY: the context is valid, and its client has a user, whose name is a new string.
            Caller::Unconnected if context.has_user()? => unsafe {
                OwnedString::from_nullable(api!(RedisModule_GetCurrentUserName)(context.raw))
                    .map(|name| User::named(context, name))
            },
            _ => None,
        })
    }

    pub fn has_known_rules(&self) -> bool {
        !self.rules.is_null()
    }

    /// `words` start with the built-in's name, and are as many as it takes: with fewer the server would abort.
    pub fn may_run(&self, words: &[Arg], database: i32) -> bool {
        let (argv, argc) = (words.as_ptr().cast_mut().cast(), words.len() as c_int);
        // SAFETY: the user is alive during a callback, `Arg` is transparent over a string, and the reason may be null.
        !self.rules.is_null()
            && unsafe {
                match *CHECK_IN_DATABASE {
                    Some(check) => check(self.rules, argv, argc, database, null_mut()) == 0,
                    None => api!(RedisModule_ACLCheckCommandPermissions)(self.rules, argv, argc) == 0,
                }
            }
    }

    /// For a command in a transaction, which may have selected any.
    pub fn may_run_in_some_database(&self, words: &[Arg]) -> bool {
        let is_last =
            || self.rules.is_null() || CHECK_IN_DATABASE.is_none() || last_error() == Some(NO_SUCH_DATABASE);
        let verdict =
            |database| if self.may_run(words, database) { Some(true) } else { is_last().then_some(false) };
        (0..).find_map(verdict).unwrap_or(false)
    }

    /// Refuses as the server does, in `ACL LOG` too.
    pub fn check(&self, builtin: &CStr, args: &[Arg], database: impl FnOnce() -> i32) -> Outcome {
        let command = OwnedString::new(builtin.to_bytes());
        let words: SmallVec<[Arg; 16]> = [command.as_arg()].into_iter().chain(args.iter().copied()).collect();
        if self.may_run(&words, if CHECK_IN_DATABASE.is_some() { database() } else { 0 }) {
            return Ok(());
        }
        if !self.rules.is_null() {
            let reason = raw::RedisModuleACLLogEntryReason_REDISMODULE_ACL_LOG_CMD;
            // SAFETY: the context, the user and the command's name are alive.
            unsafe {
                api!(RedisModule_ACLAddLogEntry)(self.context.raw, self.rules, command.as_arg().raw, reason)
            };
        }
        let (name, command) =
            (String::from_utf8_lossy(self.name.as_arg().bytes()), builtin.to_string_lossy());
        Err(Error::Text(
            format!("NOPERM User {name} has no permissions to run the '{command}' command").into(),
        ))
    }
}

impl Drop for User<'_> {
    fn drop(&mut self) {
        if !self.rules.is_null() {
            // SAFETY: the handle is ours, and is not used again.
            unsafe { api!(RedisModule_FreeModuleUser)(self.rules) };
        }
    }
}

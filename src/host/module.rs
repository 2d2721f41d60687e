//! Loading the module.

use std::ffi::{CStr, c_int, c_void};

use redis_module::raw::{self, RedisModuleCtx, RedisModuleString};

use super::command::Command;
use super::config::Setting;
use super::data_type::TypeRegistration;
use super::expiry::Expiry;
use super::{expiry, guard, info, permissions, registration};
use crate::MODULE;

const OK: c_int = raw::REDISMODULE_OK as c_int;
const ERR: c_int = raw::REDISMODULE_ERR as c_int;
/// Valkey's option that allows `CLUSTER MIGRATESLOTS`. On Redis this bit may mean something else.
const VALKEY_ATOMIC_SLOT_MIGRATION: c_int = 1 << 5;

pub struct Module {
    pub name: &'static CStr,
    pub types: &'static [TypeRegistration],
    pub families: &'static [Family],
    pub settings: &'static [&'static Setting],
    pub expiry: Expiry,
}

pub struct Family {
    pub title: &'static str,
    /// The built-in ACL category that its commands join, or nothing.
    pub acl_category: &'static str,
    pub tables: &'static [&'static [Command]],
}

impl Family {
    pub fn commands(&self) -> impl Iterator<Item = &'static Command> {
        self.tables.iter().copied().flatten()
    }
}

/// The version as `MODULE LIST` shows it: 1.2.3 is 10203.
const VERSION_NUMBER: c_int = {
    const fn part(digits: &str) -> c_int {
        match c_int::from_str_radix(digits, 10) {
            Ok(number) => number,
            Err(_) => panic!("a version's parts are numbers"),
        }
    }
    part(env!("CARGO_PKG_VERSION_MAJOR")) * 10_000
        + part(env!("CARGO_PKG_VERSION_MINOR")) * 100
        + part(env!("CARGO_PKG_VERSION_PATCH"))
};

#[unsafe(no_mangle)]
unsafe extern "C" fn RedisModule_OnLoad(
    ctx: *mut RedisModuleCtx,
    _: *mut *mut RedisModuleString,
    argc: c_int,
) -> c_int {
    // SAFETY: the server passes the context of this load. Nothing allocates before the API is set up, nor
    // on a server so old that it lacks the allocator's functions.
    unsafe {
        let api_version = raw::REDISMODULE_APIVER_1 as c_int;
        if raw::Export_RedisModule_Init(ctx, MODULE.name.as_ptr(), VERSION_NUMBER, api_version) != OK {
            return ERR;
        }
        if optional_api!(RedisModule_TryAlloc).is_none()
            || optional_api!(RedisModule_SetCommandInfo).is_none()
        {
            api!(RedisModule_Log)(
                ctx,
                c"warning".as_ptr(),
                c"shardpack needs Redis 7.0 or later, or Valkey".as_ptr(),
            );
            return ERR;
        }
        guard::install();
        let loaded = guard::guarded(|| {
            let outcome =
                if argc > 0 { Err("arguments; use shardpack.* settings".into()) } else { load(ctx) };
            outcome.inspect_err(|what| guard::log_warning(&format!("cannot load with {what}")))
        });
        if loaded == Some(Ok(())) { OK } else { ERR }
    }
}

/// On failure, names what the server refused.
///
/// # Safety
/// `ctx` must be the context of the module's load.
unsafe fn load(ctx: *mut RedisModuleCtx) -> Result<(), String> {
    let check = |accepted: bool, what: &str| if accepted { Ok(()) } else { Err(format!("{what} refused")) };
    // SAFETY: each of these is a call that the API allows during the load.
    unsafe {
        api!(RedisModule_SetModuleOptions)(ctx, options());
        permissions::choose_routing(ctx);
        expiry::watch_imports(ctx);
        for data_type in MODULE.types {
            check(data_type.register(ctx), (data_type.handle)().label)?;
        }
        for family in MODULE.families {
            let register = |command: &Command| registration::register(ctx, command, family.acl_category);
            check(family.commands().all(register), family.title)?;
        }
        for setting in MODULE.settings {
            check(setting.register(ctx) == OK, setting.name)?;
        }
        check(api!(RedisModule_LoadConfigs)(ctx) == OK, "the settings' values")?;
        check(api!(RedisModule_RegisterInfoFunc)(ctx, Some(info::report)) == OK, "the INFO section")
    }
}

/// All options together, because setting them replaces those set before.
fn options() -> c_int {
    let everywhere = raw::REDISMODULE_OPTIONS_HANDLE_IO_ERRORS
        | raw::REDISMODULE_OPTIONS_HANDLE_REPL_ASYNC_LOAD
        | raw::REDISMODULE_OPTION_NO_IMPLICIT_SIGNAL_MODIFIED;
    everywhere as c_int | if is_valkey_9() { VALKEY_ATOMIC_SLOT_MIGRATION } else { 0 }
}

/// Valkey from version 9, known by its offering atomic slot migration.
pub(super) fn is_valkey_9() -> bool {
    // SAFETY: that is the function's type, and it takes no arguments.
    let options = unsafe {
        valkey_api::<unsafe extern "C" fn() -> c_int>(c"ValkeyModule_GetModuleOptionsAll")
            .map_or(0, |all| all())
    };
    options & VALKEY_ATOMIC_SLOT_MIGRATION != 0
}

/// A function that only Valkey has, and that the bindings therefore lack.
///
/// # Safety
/// `F` must be the type of the function's pointer.
pub(super) unsafe fn valkey_api<F>(name: &CStr) -> Option<F> {
    let mut function = None;
    // SAFETY: the server stores a function pointer, if it has one by that name.
    unsafe { api!(RedisModule_GetApi)(name.as_ptr(), (&raw mut function).cast::<c_void>()) };
    function
}

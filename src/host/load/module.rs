//! Loading the module.

use std::ffi::c_int;

use redis_module::raw::{self, RedisModuleCtx};

use super::declaration::{Family, Module};
use super::{events, info, registration};
use crate::host::api::{
    Context, VALKEY_ATOMIC_SLOT_MIGRATION, guarded, is_valkey_9, log_panics, log_warning,
};
use crate::host::dispatch::{Command, REGISTERED, adoption, permissions};
use crate::host::folding;
use crate::host::values::background;

const OK: c_int = raw::REDISMODULE_OK as c_int;
const ERR: c_int = raw::REDISMODULE_ERR as c_int;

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

/// Defines the function that the server calls to load `$module`, a static [`Module`].
macro_rules! entry_point {
    ($module:ident) => {
        #[allow(unsafe_code)]
        #[unsafe(no_mangle)]
        unsafe extern "C" fn RedisModule_OnLoad(
            ctx: *mut redis_module::raw::RedisModuleCtx,
            _: *mut *mut redis_module::raw::RedisModuleString,
            argc: std::ffi::c_int,
        ) -> std::ffi::c_int {
            // SAFETY: the server passes the context of this load.
            unsafe { $crate::host::on_load(&$module, ctx, argc) }
        }
    };
}
pub(crate) use entry_point;

/// # Safety
/// `ctx` must be the context of the module's load.
pub unsafe fn on_load(module: &'static Module, ctx: *mut RedisModuleCtx, argc: c_int) -> c_int {
    // SAFETY: the server passes the context of this load. Nothing allocates before the API is set up, nor
    // on a server so old that it lacks the allocator's functions.
    unsafe {
        let api_version = raw::REDISMODULE_APIVER_1 as c_int;
        if raw::Export_RedisModule_Init(ctx, module.name.as_ptr(), VERSION_NUMBER, api_version) != OK {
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
        log_panics();
        let loaded = guarded(|| {
            let outcome =
                if argc > 0 { Err("arguments; use shardpack.* settings".into()) } else { load(module, ctx) };
            outcome.inspect_err(|what| log_warning(&format!("cannot load with {what}")))
        });
        if loaded == Some(Ok(())) { OK } else { ERR }
    }
}

/// On failure, names what the server refused.
///
/// # Safety
/// `ctx` must be the context of the module's load.
unsafe fn load(module: &'static Module, ctx: *mut RedisModuleCtx) -> Result<(), String> {
    let check = |accepted: bool, what: &str| if accepted { Ok(()) } else { Err(format!("{what} refused")) };
    REGISTERED.get_or_init(|| module.families.iter().flat_map(Family::commands).collect());
    info::MODULE.get_or_init(|| module);
    let families = || module.families.iter();
    adoption::offer(
        families().flat_map(Family::routes).collect(),
        families().filter_map(Family::twin_type).collect(),
    );
    let settings = || module.families.iter().flat_map(|family| family.settings).chain(module.settings);
    // SAFETY: each of these is a call that the API allows during the load.
    unsafe {
        api!(RedisModule_SetModuleOptions)(ctx, options());
        permissions::choose_routing(Context::new(ctx));
        background::start(Context::new(ctx));
        folding::state::start(Context::new(ctx));
        check(folding::persistence::register(ctx), "the fold")?;
        events::subscribe(Context::new(ctx));
        for data_type in module.types() {
            check(data_type.register(ctx), (data_type.handle)().label)?;
        }
        for family in module.families {
            let register = |command: &Command| registration::register(ctx, command, family.acl_category);
            check(family.commands().all(register), family.title)?;
        }
        for setting in settings() {
            check(setting.register(ctx) == OK, setting.name)?;
        }
        check(api!(RedisModule_LoadConfigs)(ctx) == OK, "the settings' values")?;
        check(api!(RedisModule_RegisterInfoFunc)(ctx, Some(info::report)) == OK, "the INFO section")?;
        settings().try_for_each(|it| {
            it.apply(Context::new(ctx)).map_err(|cause| format!("{}: {cause}", it.name))
        })?;
        folding::follow_settings(Context::new(ctx), false);
        events::suit_needs(Context::new(ctx));
        Ok(())
    }
}

/// All options together, because setting them replaces those set before.
fn options() -> c_int {
    let everywhere = raw::REDISMODULE_OPTIONS_HANDLE_IO_ERRORS
        | raw::REDISMODULE_OPTIONS_HANDLE_REPL_ASYNC_LOAD
        | raw::REDISMODULE_OPTION_NO_IMPLICIT_SIGNAL_MODIFIED;
    everywhere as c_int | if is_valkey_9() { VALKEY_ATOMIC_SLOT_MIGRATION } else { 0 }
}

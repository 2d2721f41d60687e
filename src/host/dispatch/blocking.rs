//! Clients that wait for a key. The server queues them, first come first served.

use std::ffi::{c_int, c_void};

use redis_module::raw::{self, RedisModuleCtx, RedisModuleString};

use super::adoption;
use super::call::Call;
use crate::host::api::{Arg, Context, Outcome, OwnedString, guarded};

const RETRY_MILLIS: i64 = 10;

/// A command that can wait.
pub trait Waiter {
    /// Gets the command's arguments and a key that now exists. Replies and returns true, or keeps waiting.
    fn serve(call: &mut Call, args: &[Arg], key: Arg) -> Outcome<bool>;
}

impl Context<'_> {
    /// Makes the client wait until `W` serves it, or answers with a null array after `timeout_millis`
    /// (0 for never). The command must have checked `may_block`, and must not reply.
    pub fn wait_for<W: Waiter>(self, keys: &[Arg], timeout_millis: i64) {
        // SAFETY: `Arg` is transparent over a string, which the server retains; the callbacks suit the API.
        unsafe {
            api!(RedisModule_BlockClientOnKeys)(
                self.raw,
                Some(key_is_ready::<W>),
                Some(timed_out),
                None,
                timeout_millis,
                keys.as_ptr().cast_mut().cast(),
                keys.len() as c_int,
                std::ptr::null_mut(),
            )
        };
    }

    /// Offers a key to the clients that wait for it, once this command has ended.
    pub fn signal_ready(self, key: Arg) {
        // SAFETY: the context and the name are valid.
        unsafe { api!(RedisModule_SignalKeyAsReady)(self.raw, key.raw) };
    }
}

unsafe extern "C" fn key_is_ready<W: Waiter>(
    ctx: *mut RedisModuleCtx,
    argv: *mut *mut RedisModuleString,
    argc: c_int,
) -> c_int {
    // An error is a reply too, and ends the wait.
    let mut served = true;
    // SAFETY: this runs on the main thread, with the waiting command's arguments and the ready key alive.
    unsafe {
        let (args, key) = (Arg::slice(argv, argc), Arg::new(api!(RedisModule_GetBlockedClientReadyKey)(ctx)));
        if Context::new(ctx).is_paused() {
            guarded(|| offer_later(ctx, Box::new(OwnedString::new(key.bytes()))));
            return raw::REDISMODULE_ERR as c_int;
        }
        Call::run(ctx, |call| {
            call.route = adoption::route_of(args[0]);
            W::serve(call, &args[1..], key).map(|done| served = done)
        });
    }
    (if served { raw::REDISMODULE_OK } else { raw::REDISMODULE_ERR }) as c_int
}

/// A transaction can fill a key and then pause writes. The server offers the key all the same, and only once.
///
/// # Safety
/// `ctx` must be valid, and have the key's database selected.
unsafe fn offer_later(ctx: *mut RedisModuleCtx, key: Box<OwnedString>) {
    unsafe extern "C" fn offer(ctx: *mut RedisModuleCtx, key: *mut c_void) {
        // SAFETY: a timer runs once, on the main thread, in the database that it was made in, with our box.
        guarded(|| unsafe {
            Context::new(ctx).signal_ready(Box::from_raw(key.cast::<OwnedString>()).as_arg())
        });
    }
    // SAFETY: the context is valid, and the callback takes over the box.
    unsafe { api!(RedisModule_CreateTimer)(ctx, RETRY_MILLIS, Some(offer), Box::into_raw(key).cast()) };
}

unsafe extern "C" fn timed_out(ctx: *mut RedisModuleCtx, _: *mut *mut RedisModuleString, _: c_int) -> c_int {
    // SAFETY: the context is valid during this callback.
    unsafe { api!(RedisModule_ReplyWithNullArray)(ctx) }
}

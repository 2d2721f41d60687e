//! Clients that wait for a key. The server queues them, first come first served.

use std::cell::Cell;
use std::ffi::{c_int, c_void};

use redis_module::raw::{self, RedisModuleCtx, RedisModuleString};

use super::adoption;
use super::call::{Call, NOT_FOR_CLIENTS};
use super::command::Command;
use crate::host::api::{
    Arg, Context, Error, MainThread, Outcome, OwnedString, c_line, guarded, lookups_need_a_command,
    waiters_are_checked_again,
};

const RETRY_MILLIS: i64 = 10;

/// A command that can wait.
pub trait Waiter {
    /// Gets the command's words, from its name on, and a key that now exists. Replies and returns true, or keeps waiting.
    fn serve(call: &mut Call, words: &[Arg], key: Arg) -> Outcome<bool>;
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

    /// Refuses a woken client's command as the server would if it came now. One that `grows` can take memory.
    pub fn check_still_admissible(self, words: &[Arg], grows: bool) -> Outcome {
        if !waiters_are_checked_again() {
            return Ok(());
        }
        // The dry run goes by the memory before the command that woke the client.
        if grows && self.is_full() {
            return Err(Error::fixed("OOM command not allowed when used memory > 'maxmemory'."));
        }
        let name = c_line(&String::from_utf8_lossy(words[0].bytes()));
        self.try_call(&name, &words[1..])
    }
}

/// The work that [`RESUME`] is to do, while [`within_a_command`] runs.
static RESUMED: MainThread<Cell<Option<*mut dyn FnMut()>>> = MainThread::new(Cell::new(None));

pub const RESUME: Command = Command::new("SHARD.PROXY|RESUME", "[argument...]", resume)
    .about("O(1)", "Serves a woken client, on servers where keys are safe to open only in a command.");

fn resume(call: &mut Call, _: &[Arg]) -> Outcome {
    let work = RESUMED.take().ok_or(NOT_FOR_CLIENTS)?;
    // SAFETY: `within_a_command` is further up the stack, and does not use the closure meanwhile.
    unsafe { (*work)() };
    call.reply.ok();
    Ok(())
}

fn within_a_command(context: Context, work: &mut (dyn FnMut() + '_)) {
    // SAFETY: only the lifetime changes, and the pointer is gone when this returns.
    RESUMED.set(Some(unsafe { std::mem::transmute::<*mut (dyn FnMut() + '_), *mut dyn FnMut()>(work) }));
    _ = context.run_replicated(c"SHARD.PROXY", &[OwnedString::new(b"RESUME").as_arg()]);
    RESUMED.set(None);
}

unsafe extern "C" fn key_is_ready<W: Waiter>(
    ctx: *mut RedisModuleCtx,
    argv: *mut *mut RedisModuleString,
    argc: c_int,
) -> c_int {
    let mut served = false;
    // SAFETY: this runs on the main thread, with the waiting command's words and the ready key alive.
    guarded(|| unsafe {
        let (words, key) =
            (Arg::slice(argv, argc), Arg::new(api!(RedisModule_GetBlockedClientReadyKey)(ctx)));
        let mut serve = || {
            // An error is a reply too, and ends the wait.
            served = true;
            Call::run(ctx, |call| {
                call.route = adoption::route_of(words[0]);
                W::serve(call, words, key).map(|done| served = done)
            });
        };
        match Context::new(ctx) {
            context if context.is_paused() => offer_later(ctx, Box::new(OwnedString::new(key.bytes()))),
            context if lookups_need_a_command() => within_a_command(context, &mut serve),
            _ => serve(),
        }
    });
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

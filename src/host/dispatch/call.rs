//! One run of a command.

use redis_module::raw::RedisModuleCtx;

use super::adoption::Route;
use crate::host::api::{Context, Error, Outcome, Reply, at_one_instant, guarded};
use crate::host::values::Keyspace;

pub(in crate::host) const INTERNAL_ERROR: Error =
    Error::fixed("ERR internal error in shardpack; see the server log");

/// The parts are separate fields so that a command can reply while it holds a key.
pub struct Call<'a> {
    pub context: Context<'a>,
    pub keys: Keyspace<'a>,
    pub reply: Reply,
    /// If the client called the command by a built-in name.
    pub(super) route: Option<&'static Route>,
}

impl Call<'_> {
    /// Runs `body`, and turns its error or panic into the reply.
    ///
    /// # Safety
    /// `ctx` must be the context of a callback that is running on the server's main thread.
    #[inline(always)]
    pub(in crate::host) unsafe fn run(ctx: *mut RedisModuleCtx, body: impl FnOnce(&mut Call) -> Outcome) {
        // SAFETY: the call ends before this function does, and so before the callback.
        let (context, reply) = unsafe { (Context::new(ctx), Reply::new(ctx)) };
        let mut call = Call { context, keys: Keyspace::new(context), reply, route: None };
        if let Err(error) = at_one_instant(|| guarded(|| body(&mut call))).unwrap_or(Err(INTERNAL_ERROR)) {
            guarded(|| call.reply.fail(&error));
        }
    }
}

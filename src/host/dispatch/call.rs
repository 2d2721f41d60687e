//! One run of a command.

use std::ffi::CStr;

use redis_module::raw::RedisModuleCtx;

use super::route::Route;
use crate::host::api::counters::FALLTHROUGH_CALLS;
use crate::host::api::{Answer, Arg, Context, Error, Outcome, Reply, at_one_instant, guarded};
use crate::host::values::{Keyspace, background};

pub(in crate::host) const INTERNAL_ERROR: Error =
    Error::fixed("ERR internal error in shardpack; see the server log");
pub(super) const NOT_FOR_CLIENTS: Error =
    Error::fixed("ERR this command is only reached by a built-in name; see shardpack.adopt");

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
    pub(in crate::host) unsafe fn run(ctx: *mut RedisModuleCtx, body: impl FnOnce(&mut Call) -> Outcome) {
        // SAFETY: the call ends before this function does, and so before the callback.
        let (context, reply) = unsafe { (Context::new(ctx), Reply::new(ctx)) };
        let mut call = Call { context, keys: Keyspace::new(context), reply, route: None };
        if let Err(error) = at_one_instant(|| guarded(|| body(&mut call))).unwrap_or(Err(INTERNAL_ERROR)) {
            guarded(|| call.reply.fail(&error));
        }
        guarded(|| background::after_command(context));
    }

    /// The built-in name that the client called, in lower case, if it did.
    pub fn builtin(&self) -> Option<&'static CStr> {
        self.route.map(|route| &*route.builtin)
    }

    pub fn is_stand_in(&self) -> bool {
        self.route.is_some_and(|route| route.stand_in.is_some())
    }

    /// Runs `work` in a database if that exists, or with `None` in the selected one. `name` is any key, and tells the one to return to.
    pub fn in_database<R>(
        &mut self,
        database: Option<i32>,
        name: Arg,
        work: impl FnOnce(&mut Self) -> R,
    ) -> Option<R> {
        let home = self.keys.database_of(name);
        let result = self.context.select(database.unwrap_or(home)).then(|| guarded(|| work(self))).flatten();
        self.context.select(home);
        result
    }

    /// Runs the built-in that the client called, in the client's protocol. It may not wait, and no key may be open.
    /// Its error is an answer like any other.
    pub fn run_builtin(&self, args: &[Arg], replication: Replication) -> Outcome<Answer> {
        let route = self.route.ok_or(NOT_FOR_CLIENTS)?;
        // `SORT` asks for its user's keys itself.
        let format = match (replication, self.is_stand_in() && self.context.has_user()?) {
            (Replication::AsItRuns, false) => c"!0Ev",
            (Replication::AsItRuns, true) => c"!0ECv",
            (Replication::ByCaller, false) => c"0Ev",
            (Replication::ByCaller, true) => c"0ECv",
        };
        self.context.call(&route.builtin, format, args)
    }

    /// Has the built-in answer the call.
    pub fn fall_through(&mut self, args: &[Arg]) -> Outcome {
        let answer = self.run_builtin(args, Replication::AsItRuns)?;
        FALLTHROUGH_CALLS.add(1);
        self.reply.relay(&answer);
        Ok(())
    }
}

/// How the effects of a built-in that we run reach replicas and the AOF.
#[derive(Clone, Copy)]
pub enum Replication {
    AsItRuns,
    ByCaller,
}

//! A call that came by a built-in name: checking it, and handing it back if its values are built-in.

use std::ffi::CStr;

use super::state::{Clearance, STATE, route_of};
use super::triage;
use super::users::User;
use crate::host::api::counters::ADOPTED_CALLS;
use crate::host::api::{Answer, Arg, Error, Outcome};
use crate::host::dispatch::call::{Call, NOT_FOR_CLIENTS};
use crate::host::dispatch::route::{Concern, Route};
use crate::host::folding::{self, sorting};
use crate::host::values::adopted::has_patterns;

/// Runs a command's handler, with what a built-in name needs before and after it. `words` start with the name.
pub fn around(call: &mut Call, words: &[Arg], handler: impl FnOnce(&mut Call, &[Arg]) -> Outcome) -> Outcome {
    let args = &words[1..];
    if let Some(route) = route_of(words[0])
        && !call.admit(route, args, args)?
    {
        return Ok(());
    }
    handler(call, args).map_err(|error| call.reworded(error))
}

/// As [`around`], for a subcommand that has no use but by a built-in name.
pub fn around_stand_in(
    call: &mut Call,
    words: &[Arg],
    handler: impl FnOnce(&mut Call, &[Arg]) -> Outcome,
) -> Outcome {
    let (route, args) = (route_of(words[0]).ok_or(NOT_FOR_CLIENTS)?, &words[2..]);
    let mut builtin_args = args.to_vec();
    if route.stores() {
        builtin_args.swap(1, 2);
        builtin_args[1..].rotate_left(2);
    }
    if call.admit(route, args, &builtin_args)? { handler(call, &builtin_args) } else { Ok(()) }
}

impl Call<'_> {
    /// Tells whether the call is for our handler. If it is not, the built-in has answered it.
    fn admit(&mut self, route: &'static Route, args: &[Arg], builtin_args: &[Arg]) -> Outcome<bool> {
        self.route = Some(route);
        let (context, database) = (self.context, self.context.selected_database());
        let clearance = args.last().map(|last| Clearance { last_argument: last.raw, database });
        let is_cleared = STATE.clearance.take() == clearance && clearance.is_some();
        let sorts_folded =
            route.sorts() && folding::is_engaged() && !sorting::patterns(builtin_args).is_empty();
        // The stream of a slot that Valkey imports has a user, and a primary's on Redis 7.0 passes the filter unknown.
        if context.valkey_must_obey()
            || (!is_cleared && !self.check_user(route, builtin_args)? && context.is_replaying())
        {
            if sorts_folded {
                sorting::unfold_sorted(context, builtin_args);
            }
            self.reply.relay(&context.call(&route.builtin, c"!0Ev", builtin_args)?);
            return Ok(false);
        }
        ADOPTED_CALLS.add(has_patterns().into());
        if !is_cleared {
            STATE.likely_databases.note(context.client_id(), database);
        }
        if is_cleared
            || sorts_folded
            || (route.insists)(args)
            || triage::concern(route, builtin_args) == Concern::Always
            || triage::meets_ours(&self.keys, route, args)
        {
            return Ok(true);
        }
        match self.fall_through(builtin_args) {
            // The server has let the transaction in, and an earlier command of it has deleted a key since.
            Err(Error::SlotIsMoving) => Ok(true),
            outcome => outcome.map(|()| false),
        }
    }

    /// Fails unless the client's user may run the built-in, and tells whether it has a user.
    fn check_user(&self, route: &Route, args: &[Arg]) -> Outcome<bool> {
        let Some(user) = User::of_caller(self.context)? else { return Ok(false) };
        let database = || {
            route
                .keys
                .first(args)
                .map_or_else(|| self.context.keyless_database(), |key| self.keys.database_of(key))
        };
        user.check(&route.builtin, args, database).map(|()| true)
    }

    /// Runs a built-in that has no keys, for a client that may. It must have as many arguments as that takes.
    pub fn run_if_permitted(&self, builtin: &CStr, args: &[Arg]) -> Outcome<Answer> {
        if let Some(user) = User::of_caller(self.context)? {
            user.check(builtin, args, || self.context.keyless_database())?;
        }
        self.context.run(builtin, args)
    }

    /// The server would name our command in an error of arity.
    #[cold]
    fn reworded(&self, error: Error) -> Error {
        match (self.builtin(), error) {
            (Some(builtin), Error::Arity) => Error::because(format_args!(
                "wrong number of arguments for '{}' command",
                builtin.to_string_lossy()
            )),
            (_, error) => error,
        }
    }

    /// For a client that has waited, during which its permissions may have been taken away.
    pub fn check_builtin_still_permitted(&self, args: &[Arg]) -> Outcome {
        self.route.map_or(Ok(()), |route| self.check_user(route, args).map(drop))
    }
}

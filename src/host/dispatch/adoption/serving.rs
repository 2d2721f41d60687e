//! A call that came by a built-in name: checking it, and handing it back if its values are built-in.

use std::ffi::CStr;
use std::sync::atomic::Ordering::Relaxed;

use super::filter::{self, Passage};
use super::routes::{Route, route_of};
use super::users::User;
use super::{TAKES_NEW_KEYS, streak, takes_new_key};
use crate::host::api::counters::{ADOPTED_CALLS, FALLTHROUGH_CALLS};
use crate::host::api::{Answer, Arg, Error, Outcome};
use crate::host::dispatch::{Access, Call};
use crate::host::values::Kind;

/// Runs a command's handler, with what a built-in name needs before and after it. `words` start with the name.
#[inline(always)]
pub fn around(call: &mut Call, words: &[Arg], handler: impl FnOnce(&mut Call, &[Arg]) -> Outcome) -> Outcome {
    let args = &words[1..];
    if let Some(route) = route_of(words[0])
        && !call.admit(route, args)?
    {
        return Ok(());
    }
    handler(call, args).or_else(|error| call.recover(args, error))
}

impl Call<'_> {
    /// Tells whether the call is for our handler. If it is not, the built-in has answered it.
    fn admit(&mut self, route: &'static Route, args: &[Arg]) -> Outcome<bool> {
        self.route = Some(route);
        let passage = filter::passage_of(args[0]);
        // Our data must be the primary's, whatever our patterns are.
        if passage != Passage::DirectAndPermitted
            && !self.check_user(route, args, passage)?
            && self.context.is_replaying()
        {
            self.reply.relay(&self.context.call(&route.builtin, c"!0Ev", args)?);
            return Ok(false);
        }
        ADOPTED_CALLS.add(1);
        // The usual call takes no look at its key here: if that is built-in, the handler fails on its type.
        let is_usual = route.has_one_key
            && if passage == Passage::Delayed {
                takes_new_key(args[0])
            } else {
                TAKES_NEW_KEYS.load(Relaxed)
            };
        if is_usual || route.offer.command.blocks || route.offer.applies.is_some() {
            return Ok(true);
        }
        let is_or_becomes_ours = |(key, access)| match self.keys.kind(key) {
            Kind::Module => true,
            Kind::Missing if access == Access::INSERT => takes_new_key(key),
            _ => access == Access::OVERWRITE && takes_new_key(key),
        };
        if route.keys(args).any(is_or_becomes_ours) {
            Ok(true)
        } else {
            self.fall_through(args).map(|()| false)
        }
    }

    /// Fails unless the client's user may run the built-in, and tells whether it has a user.
    fn check_user(&self, route: &Route, args: &[Arg], passage: Passage) -> Outcome<bool> {
        let (context, check) = (self.context, |user: &User| user.check(route, args));
        if passage == Passage::Direct
            && let Some(verdict) = streak::check(context, context.client_id(), route, args, check)
        {
            return verdict.map(|()| true);
        }
        User::of_caller(context)?.map_or(Ok(false), |user| check(&user).map(|()| true))
    }

    #[cold]
    fn recover(&mut self, args: &[Arg], error: Error) -> Outcome {
        let Some(route) = self.route else { return Err(error) };
        let is_twin = route.has_one_key && route.offer.applies.is_none();
        match error {
            _ if is_twin && !matches!(self.keys.kind(args[0]), Kind::Missing | Kind::Module) => {
                self.fall_through(args)
            }
            Error::Arity => {
                let command = route.builtin.to_string_lossy();
                Err(Error::because(format_args!("wrong number of arguments for '{command}' command")))
            }
            error => Err(error),
        }
    }

    /// The built-in name that the client called, in lower case, if it did.
    #[inline]
    pub fn builtin(&self) -> Option<&'static CStr> {
        self.route.map(|route| &*route.builtin)
    }

    /// For a client that has waited, during which its permissions may have been taken away.
    pub fn check_builtin_still_permitted(&self, args: &[Arg]) -> Outcome {
        self.route.map_or(Ok(()), |route| self.check_user(route, args, Passage::Delayed).map(drop))
    }

    /// Runs the built-in that the client called, which may not wait. No key may be open.
    pub fn run_builtin(&self, args: &[Arg], answers_client: bool) -> Outcome<Answer> {
        let route = self.route.ok_or(Error::fixed(
            "ERR this command is only reached by a built-in name; see shardpack.adopt",
        ))?;
        // A stand-in has not the flags of each of its built-ins, and `SORT` asks for its user's keys itself.
        let format = match (route.offer.applies.is_some(), answers_client) {
            (_, false) => c"!Ev",
            (false, true) => c"!0Ev",
            (true, true) if self.context.has_user()? => c"!0EMCv",
            (true, true) => c"!0EMv",
        };
        self.context.call(&route.builtin, format, args)
    }

    /// Has the built-in answer the call.
    pub fn fall_through(&mut self, args: &[Arg]) -> Outcome {
        let answer = self.run_builtin(args, true)?;
        FALLTHROUGH_CALLS.add(1);
        self.reply.relay(&answer);
        Ok(())
    }
}

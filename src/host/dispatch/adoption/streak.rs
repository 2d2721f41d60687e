//! Sparing a pipeline the ACL check of each command, which costs as much as a small command does.
//!
//! A streak is adopted commands of one connection, with no other command from anyone between them.
//! Rules and users change by other commands, so what a user may do on every key at its start holds to its end.

use std::ffi::c_void;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use redis_module::raw::RedisModuleCtx;

use super::routes::Route;
use super::users::User;
use crate::host::api::{Arg, Context};

/// No client has this id.
const NOBODY: u64 = 0;
/// A command that a pause has held back runs without passing the filter again, so a permit has to end by itself too.
const PERMIT_MILLIS: i64 = 1;

static CLIENT: AtomicU64 = AtomicU64::new(NOBODY);
static HAS_TIMER: AtomicBool = AtomicBool::new(false);
static NUMBER: AtomicU64 = AtomicU64::new(0);

/// What is known of a route, each by the number of the streak that it holds for.
#[derive(Default)]
pub struct Standing {
    used_in: AtomicU64,
    tried_in: AtomicU64,
    permitted_in: AtomicU64,
}

#[inline(always)]
pub fn end() {
    CLIENT.store(NOBODY, Relaxed);
}

/// Adds a call that has just passed the filter, and has `check` judge its user unless it is known to be permitted.
/// Returns nothing for a client that has no connection.
#[inline(always)]
pub fn check<E>(
    context: Context,
    client_id: u64,
    route: &Route,
    args: &[Arg],
    check: impl FnOnce(&User) -> Result<(), E>,
) -> Option<Result<(), E>> {
    if permits(route, client_id) {
        return Some(Ok(()));
    }
    let user = User::of_connection(context, client_id)?;
    Some(check(&user).map(|()| learn(context, route, &user, args)))
}

#[inline]
fn permits(route: &Route, client_id: u64) -> bool {
    if CLIENT.load(Relaxed) != client_id {
        CLIENT.store(client_id, Relaxed);
        NUMBER.store(NUMBER.load(Relaxed) + 1, Relaxed);
    }
    route.standing.permitted_in.load(Relaxed) == NUMBER.load(Relaxed)
}

/// For a call that has passed its check. A second such call shows that it pays to ask.
fn learn(context: Context, route: &Route, user: &User, args: &[Arg]) {
    let (Standing { used_in, tried_in, permitted_in }, number) = (&route.standing, NUMBER.load(Relaxed));
    if used_in.swap(number, Relaxed) == number
        && tried_in.swap(number, Relaxed) != number
        && user.may_run_on_any_key(route, args)
    {
        permitted_in.store(number, Relaxed);
        // One timer costs less than a look at the clock in each call.
        if !HAS_TIMER.swap(true, Relaxed) {
            context.run_after(PERMIT_MILLIS, on_timer);
        }
    }
}

extern "C" fn on_timer(_: *mut RedisModuleCtx, _: *mut c_void) {
    HAS_TIMER.store(false, Relaxed);
    end();
}

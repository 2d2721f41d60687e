//! Whether a built-in command needs anything of ours.
//!
//! One that is left alone is right in every way, since the server runs it. But it would fail on a value of ours, so it is left
//! alone only if its keys hold none of ours now, and it runs at once or they are pinned to stay so.

use super::ownership::{starts_builtin, takes_new_key};
use super::state::{STATE, live_values};
use super::users::{Caller, User};
use crate::host::api::{Arg, Context, lookups_need_a_command};
use crate::host::dispatch::key_specs::Access;
use crate::host::dispatch::permissions::routes_by_fixed_keys;
use crate::host::dispatch::route::{Concern, Route};
use crate::host::folding::pins::{self, Effect, Pin};
use crate::host::values::adopted::matches;
use crate::host::values::{KeyType, Keyspace};
use crate::store::fold::MAX_ENTRIES;

/// A server with more is not searched for a script's keys.
const MAX_SEARCHED_DATABASES: i32 = 64;

pub struct Request<'a> {
    pub route: &'a Route,
    pub concern: Concern,
    /// Left alone, it would not fail but miss the folded keys.
    pub meets_fold: bool,
    /// As the client sent them, from the name on.
    pub words: &'a [Arg<'a>],
    /// As our handler would get them.
    pub args: &'a [Arg<'a>],
}

pub enum Verdict {
    Leave,
    /// Rename it, and have the handler check the user and the values.
    Take,
    /// Rename it. Both have been checked, for this database.
    Cleared(i32),
}

/// Of the built-in's arguments.
pub fn concern(route: &Route, args: &[Arg]) -> Concern {
    match route.stand_in {
        Some(stand_in) => (stand_in.concern)(args),
        None if !route.keys.any(args, |key, _| matches(key)) => Concern::None,
        None if (route.insists)(args) => Concern::Always,
        None => Concern::ByValues,
    }
}

/// Whether one of the call's keys holds a value of ours or is to get one, or the call may wait for one.
pub fn meets_ours(keys: &Keyspace, route: &Route, args: &[Arg]) -> bool {
    let ends_wait = |key: Arg, access| {
        access == Access::READ_DELETE && starts_builtin(key) && keys.key_type(key) != KeyType::Missing
    };
    (route.may_wait && !route.keys.any(args, ends_wait))
        || route.keys.any(args, |key, access| match keys.key_type(key) {
            KeyType::Module => true,
            KeyType::Missing => access.may_create() && takes_new_key(key),
            _ => access == Access::OVERWRITE && takes_new_key(key),
        })
}

impl Request<'_> {
    fn needs_ours_in(&self, own: Context, database: i32) -> bool {
        self.concern == Concern::Always
            || !own.select(database)
            || meets_ours(&Keyspace::new(own), self.route, self.args)
    }

    /// Whether that is so in no database, as far as can be told without a look at any.
    fn surely_needs_nothing(&self) -> bool {
        self.concern == Concern::ByValues
            && !self.route.may_wait
            && live_values() == 0
            && !self.route.keys.any(self.args, |key, _| takes_new_key(key))
    }

    /// For a queued command. It pins nothing unless every adopted name among the keys is small or missing in every database.
    fn pin_as_builtin(&self, own: Context, client_id: u64) -> bool {
        let (keys, mut pins) = (Keyspace::new(own), Vec::new());
        let is_large =
            |key: Arg| keys.key_type(key) == KeyType::Module || keys.builtin_entries(key) > Some(MAX_ENTRIES);
        let may_be_ours = |key: Arg| !starts_builtin(key) || own.databases_in_use().any(|_| is_large(key));
        // A replica's keys become ours when its primary says so.
        let stays_builtin = self.concern == Concern::ByValues
            && pins::has_only_builtin_commands(client_id)
            && !own.is_replica()
            && !self.route.keys.any(self.args, |key, _| {
                pins.push(Pin::builtin(key.bytes()));
                matches(key) && may_be_ours(key)
            });
        pins.into_iter().filter(|_| stays_builtin).for_each(|pin| pins::pin(client_id, Effect::Blocks, pin));
        stays_builtin
    }

    /// Where the server is told of our command's first key alone, it has to refuse the built-in itself.
    fn crosses_slots(&self, own: Context) -> bool {
        let mut first = None;
        self.route
            .keys
            .any(self.args, |key, _| own.slot_of(key).is_some_and(|slot| *first.get_or_insert(slot) != slot))
    }
}

/// `own` is the filter's context. `database` is known for some clients that are in no transaction.
pub fn judge(own: Context, client_id: u64, database: Option<i32>, request: &Request) -> Verdict {
    let needs_nothing_in = |database| {
        !own.is_paused()
            && (request.surely_needs_nothing()
                || (may_look_for(client_id) && !request.needs_ours_in(own, database)))
    };
    if database.is_some_and(needs_nothing_in) || (routes_by_fixed_keys() && request.crosses_slots(own)) {
        return Verdict::Leave;
    }
    match Caller::of(own, client_id) {
        Caller::Primary if request.meets_fold => Verdict::Take,
        Caller::User(user) if request.meets_fold && !user.has_known_rules() => Verdict::Take,
        // Our data must be the primary's, whatever our patterns are.
        Caller::Primary => Verdict::Leave,
        Caller::User(user) => judge_connection(own, client_id, &user, request),
        Caller::Unconnected if request.surely_needs_nothing() => Verdict::Leave,
        Caller::Unconnected => judge_script(own, client_id, request),
    }
}

/// Whether a filter may, whoever's command it has.
pub fn may_look_at_keys() -> bool {
    !lookups_need_a_command() || STATE.last_untouching_client.get() == 0
}

/// Whether the client may have turned on `CLIENT NO-TOUCH`.
pub fn may_be_untouching(client_id: u64) -> bool {
    client_id <= STATE.last_untouching_client.get()
}

fn may_look_for(client_id: u64) -> bool {
    !lookups_need_a_command() || !may_be_untouching(client_id)
}

fn judge_connection(own: Context, client_id: u64, user: &User, request: &Request) -> Verdict {
    // A command that a pause holds back does not pass the filter again.
    let can_tell = may_look_for(client_id) && !own.is_paused();
    let likely = STATE.likely_databases.of(client_id);
    let is_needed_in_likely = !can_tell || request.needs_ours_in(own, likely);
    // Asking for the client's database takes a system call. The handler knows it, and checks again after a wrong guess.
    if is_needed_in_likely && user.may_run(request.words, likely) {
        return if can_tell { Verdict::Cleared(likely) } else { Verdict::Take };
    }
    let Some(connection) = own.connection(client_id) else { return Verdict::Take };
    let database = connection.database;
    STATE.likely_databases.note(client_id, database);
    // A command that is not permitted is left for the server to refuse, which aborts its transaction too.
    let is_taken = if connection.is_in_transaction {
        !(can_tell && request.pin_as_builtin(own, client_id)) && user.may_run_in_some_database(request.words)
    } else {
        let is_needed = if database == likely || !can_tell {
            is_needed_in_likely
        } else {
            request.needs_ours_in(own, database)
        };
        is_needed && user.may_run(request.words, database)
    };
    if is_taken { Verdict::Take } else { Verdict::Leave }
}

/// For a script or another module, whose command runs at once, in a database that we are not told of.
fn judge_script(own: Context, client_id: u64, request: &Request) -> Verdict {
    // In a cluster the server would look for a key in the slot of the command before.
    let can_tell = !own.is_cluster() && may_look_at_keys() && !own.select(MAX_SEARCHED_DATABASES);
    let likely = STATE.likely_databases.of(client_id);
    let is_needed = !can_tell
        || request.needs_ours_in(own, likely)
        || own.databases_in_use().any(|database| database != likely && request.needs_ours_in(own, database));
    if is_needed { Verdict::Take } else { Verdict::Leave }
}

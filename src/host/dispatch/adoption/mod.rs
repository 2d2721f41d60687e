//! Adopted keys: built-in names, our storage.
//!
//! While there are patterns, the filter has `renaming` give a built-in command on a matching key its twin's name,
//! by the `routes`. It first asks `triage`, which leaves the command alone if it is sure that it needs nothing of ours. It
//! cannot be sure of a command that will run later, so `serving` then looks at the values, and hands the command back if they
//! are built-in. `ownership` says whose value a name is to get. The server checks its ACLs against the new name only, so `users` checks the old one. The `census` weighs our
//! values, and counts those that no pattern covers. What they all know is in `state`.

mod census;
mod ownership;
mod renaming;
mod routes;
mod serving;
mod state;
mod triage;
mod users;

pub(in crate::host) use self::census::{count_again, count_if_due, sizes, unadopted_keys};
pub use self::ownership::{keeps_ours, starts_builtin, takes_new_key, takes_result};
pub(super) use self::renaming::{forget_clearance, prepare, rename};
pub(super) use self::serving::{around, around_stand_in};
pub use self::state::Weigh;
pub(in crate::host) use self::state::{TwinType, offer, route_of};
pub(super) use self::triage::{may_be_untouching, may_look_at_keys};
pub(super) use self::users::{Caller, User, is_known_to_permit};
use crate::host::api::{Setting, Text};
use crate::host::values::adopted;
pub use crate::host::values::adopted::{has_patterns, listed, matches, matches_bytes, may_match_after};

static PATTERNS_TEXT: Text = Text::new(adopted::replace_patterns, |context| {
    count_again();
    renaming::check_server(context)
});

pub static PATTERNS: Setting = Setting::text("adopt", &PATTERNS_TEXT);
pub static NEW_KEYS: Setting = Setting::switch("adopt-new-keys", &adopted::TAKES_NEW_KEYS);

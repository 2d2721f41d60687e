//! Adopted keys: built-in names, our storage.
//!
//! While there are `patterns`, a `filter` gives a built-in command on a matching key its twin's name, by the `routes`.
//! A filter knows no key's type, and runs when a command is queued. So it is `serving` that looks at the values, and
//! hands the command back if they are built-in. The server checks its ACLs against the new name only, so `users`
//! checks the old one, once in a `streak`.

mod filter;
mod patterns;
mod routes;
mod serving;
mod streak;
mod users;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

pub use self::patterns::{listed, matches, may_match_after};
pub(in crate::host) use self::routes::{Offer, offer};
pub(super) use self::routes::{Route, route_of};
pub(super) use self::serving::around;
pub(in crate::host) use self::users::watch_for_unloads;
use crate::host::api::{Arg, Setting, Text};

static PATTERNS_TEXT: Text = Text::new(patterns::replace, filter::suit_patterns);
static TAKES_NEW_KEYS: AtomicBool = AtomicBool::new(true);

pub static PATTERNS: Setting = Setting::text("adopt", &PATTERNS_TEXT);
pub static NEW_KEYS: Setting = Setting::switch("adopt-new-keys", &TAKES_NEW_KEYS);

/// Whether a built-in command that makes this key should make it ours.
#[inline]
pub fn takes_new_key(name: Arg) -> bool {
    TAKES_NEW_KEYS.load(Relaxed) && matches(name)
}

//! What happens to values between commands: `expiry` reclaims expired entries, and `upkeep` has values learn and
//! recode, with the `trainer` thread for the slow part.
//!
//! Each works from a schedule of key names, not values, so nothing in it can dangle. Commands, loading and the events
//! that give a value a new name add to it, as `events` sees to; `chores` is what both ask of a type. Until a key first
//! needs either, nothing here runs on a key's event.

mod chores;
mod events;
mod expiry;
mod trainer;
mod upkeep;

pub use chores::{Chores, Expiring};
pub use events::{load, unlinked, watch_server};
pub use expiry::scheduled_keys;
pub use upkeep::busy_keys;

//! What happens to values between commands: `expiry` reclaims expired entries, and `upkeep` has values learn and
//! recode, with the `trainer` thread for the slow part.
//!
//! Each works from a schedule of key names, not values, so nothing in it can dangle. Commands, loading and the events
//! that give a value a new name add to it, as `events` sees to; `chores` is what both ask of a type. Until a key first
//! needs either, nothing here runs on a key's event. `renames` stands in for the events where they are not safe, and
//! `placing` finds a key whose database is not known.

mod chores;
mod events;
mod expiry;
mod placing;
mod renames;
mod trainer;
mod upkeep;

pub use chores::{Chores, Expiring};
pub use events::{copied_to, load, unlinked, watch_server};

/// The keys that have deadlines, or are yet to be looked at for them.
pub fn scheduled_keys() -> usize {
    expiry::scheduled_keys() + placing::unplaced_keys()
}

/// The keys that have upkeep to do, or are yet to be looked at for it.
pub fn busy_keys() -> usize {
    upkeep::busy_keys() + placing::unplaced_keys()
}

//! The background cycle that reclaims expired entries, and the schedule of the keys that have any deadline.
//!
//! The schedule holds names, not values, so nothing in it can dangle. Commands, loading and the events that
//! give a value a new name add to it; deleting a key takes it out. Replicas keep it too, for the day that
//! they are promoted. Until the first deadline is seen, nothing here runs on a tick or on a key's event.
//!
//! `events` keeps the schedule true, `cycle` works through it, and `reclaimer` is what they ask of a type.

mod cycle;
mod events;
mod reclaimer;

pub use cycle::scheduled_keys;
pub use events::{load, unlinked, watch_loads};
pub use reclaimer::{Expiring, Reclaimer};

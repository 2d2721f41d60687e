//! What happens to values between commands. The `runner` works through the agenda in short rounds: it reclaims expired
//! entries, and has values learn and recode, with the `trainer` thread for the slow part.
//!
//! `chores` is what it asks of a type, and `custody` what it asks before it lets anything expire. `following` keeps the
//! agenda in step as values are loaded or renamed, with `renames` where the server's events are not safe.

mod chores;
mod custody;
mod following;
mod renames;
mod runner;
mod trainer;

pub use chores::{Chores, Expiring};
pub use custody::{Custody, custody};
pub use following::{after_command, copied_to, load, start, unlinked};
pub use runner::{run_in_slices, start_round};
pub use trainer::submit;

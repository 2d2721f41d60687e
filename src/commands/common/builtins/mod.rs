//! Built-in values beside ours, as a call by a built-in name meets them.
//!
//! `twins` reads and writes them, and `sizes` tells what one would take. `operands` lets set algebra read them, and
//! `results` gives a destination the kind of value that its name calls for.

mod operands;
mod results;
mod sizes;
mod twins;

pub use operands::{copy_operands, entries_of};
pub use results::{Side, install, store_by_builtin, store_through, store_twin};
pub use sizes::{Growth, check_room};
pub use twins::{MEMBER_HAS_TTL, Twin, hashes_have_field_expiry, weigh_both_ways};

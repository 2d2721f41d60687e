//! Folding: idle keys leave the keyspace for a `store::fold`, and come back before a command names them.
//!
//! | Part | Does |
//! |---|---|
//! | `moving` | takes a key either way |
//! | `working_set`, `pins` | know when each name was last used, and which names a waiting command will need |
//! | `turn`, `choosing` | end each turn of the event loop by folding what those two allow, if it can be folded whole |
//! | `outgrown` | converts the keys that adoption covers too, once they are large |
//! | `reading` | answers a read from the fold |
//! | `policy`, `eviction` | keep each key's age or frequency, and evict the coldest keys |
//! | `journal` | tells the AOF of every move, since its replay passes no filter |
//! | `persistence`, `carriers`, `replacing` | save and load, rewrite the AOF, and follow flushes and syncs |
//! | `background`, `sweep` | expire, recode and unfold between commands, and find the keys that no command has named |
//! | `cluster` | keeps the server right about its slots |
//! | `sorting`, `listing` | serve `SORT`'s patterns, and the commands over all keys |
//! | `state`, `engaging`, `report` | hold the settings, follow them, and show it all in `INFO` |
//!
//! It uses `values` and `api`. The filter that feeds it is in `dispatch`.

mod background;
pub(in crate::host) mod carriers;
mod choosing;
pub(in crate::host) mod cluster;
mod engaging;
pub(in crate::host) mod eviction;
pub(in crate::host) mod journal;
pub(in crate::host) mod listing;
pub(in crate::host) mod moving;
mod outgrown;
pub(in crate::host) mod persistence;
pub(in crate::host) mod pins;
mod policy;
pub(in crate::host) mod reading;
pub(in crate::host) mod replacing;
pub(in crate::host) mod report;
pub(in crate::host) mod sorting;
pub(in crate::host) mod state;
mod sweep;
pub(in crate::host) mod turn;
pub(in crate::host) mod working_set;

pub(in crate::host) use self::engaging::{follow_settings, on_cron};
pub use self::listing::{begin_scan_step, end_scan_step, forget_trace, with_fold, with_folds};
pub use self::moving::{replay, unfold_derived};
pub use self::outgrown::is_converting;
pub use self::reading::{Found, take_found};
pub use self::sorting::{SortPattern, before_nul, unfold_sorted};
pub use self::state::{SETTINGS, is_cluster, is_engaged, will_fold};
pub use super::api::tag_of_slot;

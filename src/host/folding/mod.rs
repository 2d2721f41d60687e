//! Folding: idle keys leave the keyspace for a `store::fold`, and come back before a command names them.
//!
//! `moving` takes a key either way. The `working_set` knows when each name was last used, `pins` which names a waiting
//! command will need, and each `turn` of the event loop ends by folding what both allow. The `journal` tells the AOF of
//! every move, since its replay passes no filter. `persistence` saves and loads, and follows flushes and syncs. The
//! `background` expires keys and unfolds on request, and a `sweep` finds older keys. `sorting` has the names that `SORT` derives, and
//! `listing` what the commands over all keys need. What they all know is in `state`, and `report` shows it.
//!
//! It uses `values` and `api`. The filter that feeds it is in `dispatch`.

mod background;
pub(in crate::host) mod journal;
mod listing;
pub(in crate::host) mod moving;
pub(in crate::host) mod persistence;
pub(in crate::host) mod pins;
pub(in crate::host) mod report;
pub(in crate::host) mod sorting;
pub(in crate::host) mod state;
mod sweep;
pub(in crate::host) mod turn;
mod working_set;

pub(in crate::host) use self::background::{follow_settings, on_cron};
pub use self::listing::{forget_trace, note_scan, with_fold, with_folds};
pub use self::moving::{replay, unfold_derived};
pub use self::sorting::{SortPattern, before_nul};
pub use self::state::{SETTINGS, is_engaged, will_fold};

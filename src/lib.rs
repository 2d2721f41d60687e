//! shardpack: very many small records in very little memory, inside Redis or Valkey.

mod commands;
mod host;
pub mod store;

/// For this project's own fuzzers. It is no interface, and may change or go in any release.
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing {
    pub use crate::store::fold::fuzzing::{Payloads, check_stored_fold, stored_fold};
    pub use crate::store::simulated_host::SimulatedHost;
}

/// For this project's own tool. It is no interface either.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod for_the_tool {
    pub use crate::store::fold::trial::{Trial, TriedKind};
    pub use crate::store::fold::{Content, ContentType, MAX_BYTES, MAX_ENTRIES, convertible_bytes};
    pub use crate::store::prefixes::groups;
    pub use crate::store::slots::slot_of;
}

/// Everything that the module registers.
static MODULE: host::Module =
    host::Module { name: c"shardpack", families: commands::FAMILIES, settings: commands::SETTINGS };

host::entry_point!(MODULE);

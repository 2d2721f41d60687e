//! What several families share: limits, scans, ranks, operands, random picks, deadlines, waiting, the hash
//! commands, and the built-in values that adopted keys meet.
//!
//! It uses `host` and `store`, and no family.

pub mod builtins;
mod cursors;
pub mod deadlines;
pub mod expiry;
pub mod expiry_options;
pub mod fields;
mod increments;
pub mod info;
pub mod limits;
pub mod operands;
pub mod places;
pub mod random;
pub mod ranks;
pub mod removal;
pub mod scan;
pub mod storing;
pub mod waiting;

//! The data structures. Nothing here knows about a server.
//!
//! Imports run one way: the collections use `coding` and `field`, which use `forms`, `text` and `engine`.

pub mod algebra;
pub mod bitmap;
pub mod bits;
pub mod bloom;
pub(crate) mod coding;
pub mod collection;
pub mod cursor;
mod deadline;
mod deprecated;
pub mod engine;
pub mod field;
pub(crate) mod fold;
pub mod format;
pub(crate) mod forms;
pub mod glob;
pub mod hash;
pub mod list;
pub mod memory;
pub mod packed;
pub mod partition;
pub(crate) mod prefixes;
pub mod record;
#[cfg(test)]
mod samples;
pub mod sampling;
pub mod schedule;
pub mod set;
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) mod simulated_host;
pub(crate) mod slots;
pub mod sorted_set;
pub mod sparse_map;
pub mod text;
pub mod value;

//! The commands, in safe code: a folder for each family, whose `mod.rs` is its table of contents.
//!
//! A family uses `common`, `host` and `store`, and no other family.

mod adoption;
mod bitmap;
mod bloom;
mod common;
mod folding;
mod hash;
mod list;
mod packed;
mod record;
#[cfg(test)]
mod reference;
mod set;
mod shard;
mod sorted_set;

pub use common::limits::SETTINGS;

use crate::host::Family;

/// In the order of the reference.
pub const FAMILIES: &[Family] = &[
    hash::FAMILY,
    hash::EXPIRY,
    set::FAMILY,
    set::EXPIRY,
    sorted_set::FAMILY,
    list::FAMILY,
    shard::FAMILY,
    adoption::FAMILY,
    folding::FAMILY,
    record::FAMILY,
    bitmap::FAMILY,
    bloom::FAMILY,
    packed::FAMILY,
    adoption::STAND_INS,
    folding::STAND_INS,
    folding::READS,
];

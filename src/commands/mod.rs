//! The commands: a file per family, each with the table that declares its commands.

mod bitmap;
mod bitmap_algebra;
mod bloom;
mod bloom_options;
mod deadlines;
mod expiry_options;
mod hash;
mod hash_expiry;
mod limits;
mod list;
mod list_waiting;
mod operands;
mod packed_bytes;
mod packed_queries;
mod packed_records;
mod random;
mod ranks;
#[cfg(test)]
mod reference;
mod scan;
mod set;
mod set_algebra;
mod shard;
mod sorted_set;
mod sorted_set_ranges;

use crate::host::{Family, TypeRegistration};
use crate::store;

pub use limits::SETTINGS;

#[rustfmt::skip]
pub const TYPES: &[TypeRegistration] = &[
    TypeRegistration::expiring::<store::hash::Hash>(),
    TypeRegistration::of::<store::set::Set>(),
    TypeRegistration::of::<store::sorted_set::SortedSet>(),
    TypeRegistration::of::<store::list::List>(),
    TypeRegistration::of::<store::bitmap::Bitmap>(),
    TypeRegistration::of::<store::bloom::Bloom>(),
    TypeRegistration::of::<store::packed::Packed>(),
];

#[rustfmt::skip]
pub const FAMILIES: &[Family] = &[
    Family { title: "Hashes", acl_category: "hash", tables: &[hash::COMMANDS] },
    Family { title: "Field expiry", acl_category: "hash", tables: &[hash_expiry::COMMANDS] },
    Family { title: "Sets", acl_category: "set", tables: &[set::COMMANDS, set_algebra::COMMANDS] },
    Family { title: "Sorted sets", acl_category: "sortedset", tables: &[sorted_set::COMMANDS, sorted_set_ranges::COMMANDS] },
    Family { title: "Lists", acl_category: "list", tables: &[list::COMMANDS, list_waiting::COMMANDS] },
    Family { title: "Any SHARD type", acl_category: "", tables: &[shard::COMMANDS] },
    Family { title: "BITMAP", acl_category: "bitmap", tables: &[bitmap::COMMANDS, bitmap_algebra::COMMANDS] },
    Family { title: "BLOOM", acl_category: "", tables: &[bloom::COMMANDS] },
    Family { title: "PACKED", acl_category: "string", tables: &[packed_bytes::COMMANDS, packed_records::COMMANDS, packed_queries::COMMANDS] },
];

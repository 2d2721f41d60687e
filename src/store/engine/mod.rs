//! The shard engine: a counted B+tree over compressed shards. See docs/design.md.
//!
//! A `Table` is `flat` while it is small, then one `leaf`, then a tree of `node`s over many. It knows bytes and
//! numbers, and nothing of what they stand for.

mod builder;
mod due;
mod fences;
mod flat;
mod item;
mod key;
mod leaf;
mod node;
mod rows;
mod table;
#[cfg(test)]
mod tests;

pub use builder::Builder;
pub(crate) use flat::names;
pub(crate) use key::head;
pub use key::{INTEGER_TAG, Key, common_prefix_len, integer_key, key_integer, separator};
pub use node::Footprint;
pub(crate) use rows::{CODING_BITS, CodedCell, Coding, OldRow, PLAIN, Pairs};
pub use rows::{Cell, Deadline, NEVER, Rows};
pub use table::{Direction, Table};

/// The longest key or text: lengths inside a shard are 32-bit.
pub const MAX_ITEM_BYTES: usize = 1 << 30;

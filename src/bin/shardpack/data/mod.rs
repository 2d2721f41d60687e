//! What keys hold: entries, the forms that spread them over keys, and the commands for each type.
//!
//! A new type or form starts here. It may use `server`, and knows of no subcommand.

pub mod collection;
pub mod compactness;
pub mod entry;
pub mod form;
pub mod hashes;
pub mod lookup;
pub mod per_key;
pub mod records;
pub mod small_keys;
pub mod strings;

//! Our values in the server's keyspace: typed access to keys, and everything that the server calls on a value
//! (saving, loading, defragmenting, freeing), and the work that values get between commands.
//!
//! It uses `api` and `store`, and knows nothing of commands.

mod aof;
pub mod background;
mod builtin_hash;
mod callbacks;
mod data_type;
mod defrag;
mod keyspace;
mod persistence;

pub use aof::{Aof, MAX_BATCH_ARGUMENTS};
pub use background::Expiring;
pub use builtin_hash::BuiltinHash;
pub use callbacks::TypeRegistration;
pub use data_type::{DataType, EventClass, TypeHandle};
pub use keyspace::{Event, Keyspace, Kind, Slot};

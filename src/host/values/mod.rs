//! Our values in the server's keyspace: typed access to keys, and everything that the server calls on a value
//! (saving, loading, defragmenting, freeing), with the cycle that reclaims expired entries.
//!
//! It uses `api` and `store`, and knows nothing of commands.

mod aof;
mod callbacks;
mod data_type;
mod defrag;
pub mod expiry;
mod keyspace;
mod persistence;

pub use aof::{Aof, MAX_BATCH_ARGUMENTS};
pub use callbacks::TypeRegistration;
pub use data_type::{DataType, EventClass, TypeHandle};
pub use expiry::Expiring;
pub use keyspace::{Keyspace, Slot};

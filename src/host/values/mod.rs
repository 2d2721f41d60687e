//! Our values in the server's keyspace: typed access to keys, and everything that the server calls on a value
//! (saving, loading, defragmenting, freeing), the built-in values beside them, and the work that they get between commands.
//!
//! It uses `api` and `store`, and knows nothing of commands.

pub mod adopted;
pub mod agenda;
mod aof;
pub mod background;
mod builtin;
mod builtin_writer;
mod callbacks;
mod content;
mod data_type;
mod defrag;
mod eviction;
mod key;
mod keyspace;
mod notify;
mod patterns;
mod persistence;
mod scanning;
mod slot;

pub use aof::{Aof, MAX_BATCH_ARGUMENTS};
pub use background::Expiring;
pub use builtin::Builtin;
pub use callbacks::TypeRegistration;
pub use data_type::{DataType, EventClass, TypeHandle};
pub use defrag::Defragmenter;
pub use key::KeyType;
pub use keyspace::Keyspace;
pub use notify::Event;
pub use patterns::Patterns;
pub use persistence::{emit_command, load_chunk, save_chunk};
pub use scanning::{KeyWalk, ScanCursor};
pub use slot::Slot;

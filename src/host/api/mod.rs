//! One wrapper for each facility of the server: its allocator, strings, replies, settings and log.
//!
//! Nothing here knows of keys, types or commands, and nothing imports from the rest of `host`.

mod allocator;
mod argument;
mod calling;
mod clock;
mod config;
mod context;
pub mod counters;
mod error;
mod flavor;
mod guard;
mod long_double;
mod replication;
mod reply;
mod strings;
mod threads;

pub use allocator::NATURAL_ALIGNMENT;
pub use argument::Arg;
pub use calling::{Answer, Part};
pub use clock::{at_one_instant, now_millis};
pub use config::{Setting, Text};
pub use context::Context;
pub use error::{Error, Outcome};
pub use flavor::{
    VALKEY_ATOMIC_SLOT_MIGRATION, asks_on_io_threads, is_valkey_9, key_events_are_safe,
    pipelines_survive_blocking,
};
pub use guard::{guarded, guarded_snapshot, log_panics, log_warning};
pub use long_double::LongDouble;
pub use reply::Reply;
pub use strings::{OwnedString, c_line};
pub use threads::yield_to_the_server;

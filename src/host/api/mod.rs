//! One wrapper for each facility of the server: its allocator, strings, replies, settings and log.
//!
//! Nothing here knows of keys, types or commands, and nothing imports from the rest of `host`.

mod allocator;
mod argument;
mod calling;
mod clients;
mod clock;
mod cluster;
mod collation;
mod config;
mod context;
pub mod counters;
mod error;
mod events;
mod flavor;
mod guard;
mod long_double;
mod main_thread;
mod replication;
mod reply;
mod server_settings;
mod strings;
mod threads;

pub use allocator::NATURAL_ALIGNMENT;
pub use argument::Arg;
pub use calling::{Answer, Part, last_error};
pub use clock::{at_one_instant, now_millis};
pub use cluster::{IS_STREAMING_SLOTS, tag_of_slot};
pub use collation::collate;
pub use config::{Setting, Text};
pub use context::Context;
pub use error::{Error, Outcome};
pub use flavor::{
    VALKEY_ATOMIC_SLOT_MIGRATION, VALKEY_COMMAND_SUCCEEDED, asks_on_io_threads, filters_know_clients,
    is_valkey_9, key_events_are_safe, later_api, lookups_need_a_command, pipelines_survive_blocking,
    tells_of_finished_commands, waiters_are_checked_again,
};
pub use guard::{guarded, guarded_snapshot, log_notice, log_panics, log_warning};
pub use long_double::LongDouble;
pub use main_thread::MainThread;
pub use reply::Reply;
pub use server_settings::{CompactLimit, forget_server_settings};
pub use strings::{OwnedString, c_line};
pub use threads::yield_to_the_server;

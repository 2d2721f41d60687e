//! A command's declaration and its call, with the ways in which a call can outlast its handler: waiting for a
//! key, or for a worker. `adoption` brings it the calls of built-in names.
//!
//! It uses `values` and `api`, and knows no command by name.

pub mod adoption;
mod blocking;
mod call;
mod command;
pub mod permissions;
pub mod syntax;
mod workers;

pub use blocking::Waiter;
pub use call::Call;
pub use command::{Access, Command, KeyPattern, REGISTERED, StandIn};
pub(crate) use workers::recruit_idle_workers;
pub use workers::{MAX_QUEUED_JOBS, WORKER_THREADS};

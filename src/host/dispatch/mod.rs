//! A command's declaration and its call, with the ways in which a call can outlast its handler: waiting for a
//! key, or for a worker. The `filter` has `unfolding` prepare a command's keys by its `roles`, `shortcuts` take the reads
//! of folded keys, and `adoption` bring us the calls of built-in names.
//!
//! Imports run `filter` → `unfolding` → `roles` → `shortcuts` → `command`, and `blocking` → `command` → `adoption` → `call` → `route` →
//! `key_specs`. It uses `folding`, `values` and `api`.

pub mod adoption;
mod blocking;
mod call;
pub mod clustering;
mod command;
pub mod filter;
mod incoming;
mod key_specs;
mod names;
pub mod permissions;
mod roles;
mod route;
pub mod shortcuts;
pub mod syntax;
mod unfolding;
mod workers;

pub use blocking::{RESUME, Waiter};
pub use call::{Call, Replication};
pub use command::{Command, REGISTERED};
pub use key_specs::{Access, KeyPattern};
pub use route::{Concern, Route, StandIn};
pub(crate) use workers::recruit_idle_workers;
pub use workers::{MAX_QUEUED_JOBS, WORKER_THREADS};

//! Registration, the server's events and `INFO`: the only part of `host` that sees the whole module.
//!
//! It uses `dispatch`, `values` and `api`. Nothing in `host` uses it.

mod declaration;
mod events;
mod info;
mod migrations;
mod module;
mod registration;

pub use declaration::{Family, Module};
pub(crate) use module::entry_point;
pub use module::on_load;

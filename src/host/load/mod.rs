//! Registration and `INFO`: the only part of `host` that sees the whole module.
//!
//! It uses `dispatch`, `values` and `api`. Nothing in `host` uses it.

mod info;
mod module;
mod registration;

pub(crate) use module::entry_point;
pub use module::{Family, Module, on_load};

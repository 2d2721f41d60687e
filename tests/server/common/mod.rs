//! Behaviour that several families share.

pub mod compression;
mod limits;
mod random_picks;
mod small_keys;
mod waiting;

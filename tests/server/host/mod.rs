//! The module as a part of a server or a cluster.

mod cluster;
mod effects;
pub mod examples;
pub mod module;
mod resharding;
mod soak;
mod workers;

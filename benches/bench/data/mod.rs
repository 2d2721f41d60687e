//! What gets stored: generated workloads, and real data from files.
//!
//! Nothing here starts a server, or imports from the other folders.

pub mod collections;
mod crates;
pub mod entries;
pub mod everyday;
pub mod keyspaces;
pub mod locations;
pub mod random;
pub mod real;
mod tsv;
pub mod workloads;

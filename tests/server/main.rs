//! Black-box tests against a real server. `REDIS_SERVER` picks which.
//!
//! The folders follow `src/commands`. A family describes its type to the suite in `every_type`, and compares its commands
//! with the built-in ones through `support::oracle`.
//!
//! Ignored tests need something from outside the repository, or much memory; each says what.

mod every_type;
mod support;

mod adoption;
mod bitmap;
mod bloom;
mod common;
mod folding;
mod hash;
mod host;
mod list;
mod packed;
mod record;
mod set;
mod shard;
mod sorted_set;

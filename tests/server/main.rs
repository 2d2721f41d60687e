//! Black-box tests against a real server. `REDIS_SERVER` picks which.
//!
//! A data type has one file, which describes it to the suite in `every_type` and compares its commands
//! with the built-in ones through `oracle`.
//!
//! Ignored tests need something from outside the repository, or much memory; each says what.

mod every_type;
mod oracle;
mod samples;
mod scanning;

mod adoption;
mod bitmap;
mod bloom;
mod cluster;
mod compression;
mod effects;
mod examples;
mod expiry;
mod expiry_cycle;
mod hash;
mod limits;
mod list;
mod member_expiry;
mod module;
mod packed;
mod partition_key;
mod random_picks;
mod record;
mod record_comparison;
mod record_import;
mod resharding;
mod set;
mod small_keys;
mod soak;
mod sorted_set;
mod sorted_set_algebra;
mod waiting;
mod workers;

//! `import`, `verify` and `export`: passes over a source, each of which does one thing with its entries.
//!
//! `plan` finds the two sides and picks the passes: `copy`, `compare` and `delete`. Each takes batches from
//! `walk`, which reads the source `ahead`, and `route`, which says where in the target an entry goes; each counts in
//! a `tally`, which `report` prints. Only `copy` and `key_ttl` write to the target, and only `delete` to the source;
//! `copy` and `delete` each have a `shortcut` that does so for them. It uses `data` and `server`.

mod ahead;
mod compare;
mod copy;
mod delete;
mod key_ttl;
mod overlap;
mod plan;
mod report;
mod route;
mod shortcut;
mod side;
mod tally;
mod walk;

pub use plan::{export, import, verify};

//! `import`, `verify` and `export`: passes over a source, each of which does one thing with its entries.
//!
//! It uses `data` and `server`.

mod pass;
mod plan;
mod side;
mod tally;

pub use plan::{export, import, verify};

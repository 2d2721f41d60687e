//! The means of measuring: servers, prepared commands, duels, tables, the chart and the page.
//!
//! It may use `data`. It knows no section, and imports nothing from `suites`.

pub mod batch;
pub mod callgrind;
pub mod chart;
pub mod duel;
pub mod folded;
pub mod layout;
pub mod page;
pub mod probe;
pub mod program;
pub mod report;
pub mod settings;
pub mod stalls;
pub mod table;
pub mod tool;
pub mod trial;

//! The means of measuring: servers, workloads, trials, tables and the chart.
//!
//! Nothing here knows which sections exist, or imports from `suites`.

pub mod batch;
pub mod chart;
pub mod duel;
pub mod layout;
pub mod options;
pub mod probe;
pub mod stalls;
pub mod table;
pub mod trial;
pub mod tsv;
pub mod workloads;

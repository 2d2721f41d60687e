//! The sections of the report: what is measured, and against what.
//!
//! A section uses `measure`, and never another section.

mod bitmap;
mod bloom;
mod collections;
mod expiry;
mod moving;
mod ordered;
mod packed;
mod scale;
mod set_algebra;

use crate::measure::options::Options;
use crate::measure::table::Report;

/// One table of the report. A family of commands lists its sections in its own file.
pub struct Section {
    /// The word that selects it on the command line.
    pub name: &'static str,
    /// Slow sections run only when named, or under `all`.
    pub slow: bool,
    pub run: fn(&Options, &mut Report),
}

pub fn all() -> Vec<&'static Section> {
    [
        collections::SECTIONS,
        set_algebra::SECTIONS,
        expiry::SECTIONS,
        ordered::SECTIONS,
        bitmap::SECTIONS,
        bloom::SECTIONS,
        packed::SECTIONS,
        moving::SECTIONS,
        scale::SECTIONS,
    ]
    .into_iter()
    .flatten()
    .collect()
}

//! What one section found.

use std::collections::BTreeSet;

use super::program::Program;
use super::settings::Settings;
use super::table::Table;

pub const CITIES: &str = "cities.tsv.gz in the folder SHARDPACK_DATA";

#[derive(Default)]
pub struct Report {
    pub markdown: String,
    pub chart: Option<String>,
    /// The inputs for want of which it left out or changed some figures.
    pub missing: BTreeSet<&'static str>,
}

impl Report {
    /// The newest server, if it can fold.
    pub fn folding_server<'s>(&mut self, settings: &'s Settings) -> Option<&'s Program> {
        self.needs("a server that can fold", Some(settings.newest_server()).filter(|it| it.can_fold()))
    }

    /// Prints the table at once, as the next may be minutes away. One without rows is left out.
    pub fn add(&mut self, table: Table) {
        if !table.is_empty() {
            println!("{table}");
            self.markdown += &format!("{table}\n");
        }
    }

    /// Passes an optional input on, and notes its absence.
    pub fn needs<T>(&mut self, what: &'static str, input: Option<T>) -> Option<T> {
        if input.is_none() {
            self.missing.insert(what);
        }
        input
    }
}

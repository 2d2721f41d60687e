//! What a section is to measure, and on what.

use std::path::PathBuf;

use super::probe::Probe;
use super::program::Program;
use crate::data::real::RealData;

pub struct Settings {
    /// The servers of the section that is running, the newest last.
    pub servers: Vec<Program>,
    pub module: PathBuf,
    pub tool: PathBuf,
    pub redisbloom: Option<PathBuf>,
    pub real: RealData,
    pub entries: usize,
    pub runs: usize,
    /// Whether to measure what ours is compared with.
    pub baseline: bool,
    /// The rows named on the command line.
    pub rows: Vec<String>,
}

impl Settings {
    pub fn newest_server(&self) -> &Program {
        self.servers.last().expect("a section that uses a server")
    }

    /// A fresh server with the module.
    pub fn start_ours(&self, server: &Program) -> Probe {
        Probe::start(server, Some(&self.module), &[])
    }

    /// A fresh server without it, unless only ours is measured.
    pub fn start_baseline(&self, server: &Program) -> Option<Probe> {
        self.baseline.then(|| Probe::start(server, None, &[]))
    }

    /// Whether to measure this row: the named rows if there are any, or else the `usual` ones.
    pub fn wants_row(&self, name: &str, usual: bool) -> bool {
        if self.rows.is_empty() { usual } else { self.rows.iter().any(|row| row == name) }
    }
}

//! The sections of the report, a file each: what is measured, and against what.
//!
//! A section uses `measure` and `data`, and never another section. A new one takes a line in `ALL` and a pair
//! of markers in docs/benchmarks.md.

mod adoption;
mod algebra;
mod bitmap;
mod bloom;
mod bloom_rates;
mod cached;
mod cliffs;
mod deletes;
mod everyday;
mod expiring;
mod folding;
mod folding_cache;
mod folding_cluster;
mod folding_scale;
mod folding_speed;
mod import;
mod inline;
mod instructions;
mod key_for_key;
mod leaderboard;
mod long_counts;
mod memory;
mod migrate;
mod own_stalls;
mod packed;
mod packed_750m;
mod queue;
mod recipes;
mod reclaiming;
mod recoding;
mod records;
mod records_10m;
mod reload;
mod scale;
mod scored_ranges;
mod speed;
mod tenfold;
mod whole_server;

use Servers::{Every, Newest, NoServer};

use crate::data::workloads;
use crate::measure::program::Program;
use crate::measure::report::Report;
use crate::measure::settings::Settings;

pub const RECIPES: Section = section("recipes", Newest, recipes::run).rows(workloads::names);

/// In the order of running. `speed` comes first, so that `memory`, `recipes` and `tenfold` reuse its figures.
pub const ALL: &[Section] = &[
    section("speed", Every, speed::run).rows(workloads::names),
    section("memory", Every, memory::run).rows(workloads::names),
    RECIPES,
    section("deletes", Newest, deletes::run),
    section("everyday", Every, everyday::run).rows(crate::data::everyday::names),
    section("cliffs", Newest, cliffs::run),
    section("key-for-key", Every, key_for_key::run).rows(key_for_key::names),
    section("cached", Every, cached::run).rows(cached::names),
    section("folding", Newest, folding::run).rows(crate::data::keyspaces::names),
    section("whole-server", Newest, whole_server::run).rows(whole_server::names),
    section("folding-speed", Newest, folding_speed::run),
    section("folding-cache", Newest, folding_cache::run),
    section("folding-cluster", Newest, folding_cluster::run),
    section("adoption", Every, adoption::run),
    section("records", Every, records::run),
    section("algebra", Every, algebra::run),
    section("expiring", Every, expiring::run),
    section("leaderboard", Every, leaderboard::run),
    section("scored-ranges", Every, scored_ranges::run),
    section("queue", Every, queue::run),
    section("bitmap", Every, bitmap::run),
    section("bloom", Every, bloom::run),
    section("packed", Every, packed::run),
    section("reload", Every, reload::run),
    section("migrate", Newest, migrate::run),
    section("import", Newest, import::run),
    section("inline", Newest, inline::run),
    section("reclaiming", Newest, reclaiming::run),
    section("recoding", Newest, recoding::run),
    section("instructions", Newest, instructions::run),
    section("scale", Newest, scale::run).slow(),
    section("folding-scale", Newest, folding_scale::run).slow(),
    section("records-10m", Newest, records_10m::run).slow(),
    section("long-counts", Newest, long_counts::run).slow(),
    section("packed-750m", Newest, packed_750m::run).slow(),
    section("own-stalls", NoServer, own_stalls::run).slow(),
    section("bloom-rates", NoServer, bloom_rates::run).slow(),
    section("tenfold", Newest, tenfold::run).slow(),
];

pub struct Section {
    /// The word that selects it on the command line, and names its block in the page.
    pub name: &'static str,
    pub servers: Servers,
    pub run: fn(&Settings, &mut Report),
    /// The rows that select it when no section is named.
    pub rows: fn() -> Vec<&'static str>,
    /// Slow sections run only when named, or under `all`.
    pub slow: bool,
}

const fn section(name: &'static str, servers: Servers, run: fn(&Settings, &mut Report)) -> Section {
    Section { name, servers, run, rows: Vec::new, slow: false }
}

impl Section {
    const fn rows(self, rows: fn() -> Vec<&'static str>) -> Self {
        Self { rows, ..self }
    }

    const fn slow(self) -> Self {
        Self { slow: true, ..self }
    }
}

/// Where a section runs.
#[derive(Clone, Copy)]
pub enum Servers {
    Every,
    /// For what is slow to measure, or has no built-in to compare with.
    Newest,
    /// It calls the store in this process, whatever `--module` says.
    NoServer,
}

impl Servers {
    pub fn among(self, all: &[Program]) -> &[Program] {
        match self {
            Every => all,
            Newest => &all[all.len() - 1..],
            NoServer => &[],
        }
    }
}

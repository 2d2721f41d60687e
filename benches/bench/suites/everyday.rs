//! Memory and speed on the shapes that applications write every day.

use std::collections::BTreeSet;

use testkit::cmd;

use crate::data::entries::Entries;
use crate::data::everyday::{self, CRATE_JSON};
use crate::data::random::seeded;
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel::{Duel, Script};
use crate::measure::report::{CITIES, Report};
use crate::measure::settings::Settings;
use crate::measure::table::{Table, figure};
use crate::measure::trial;

pub fn run(settings: &Settings, report: &mut Report) {
    let mut legend = Table::of_text("The workloads", &["Name", "Data"]);
    let mut memory = Table::versus("Bytes per entry", &settings.servers);
    let mut speed = Table::versus("The server's CPU per command, µs", &settings.servers);
    let mut zstd = Table::new("Bytes per document", &["", "As written", "zstd", "Ours", "Ours ÷ zstd"]);
    let count = settings.entries * 3 / 10;
    for workload in trial::selected_from(everyday::ALL, settings, report, |_| true) {
        let duel = trial::against_built_in(settings, &workload, count, settings.runs);
        legend.row(workload.name, [workload.about.into()]);
        duel.add_memory_row(&mut memory, workload.name);
        duel.add_speed_rows(&mut speed, workload.name);
        if workload.name == CRATE_JSON.name {
            let [written, compressed] = by_zstd(&workload.entries(&settings.real, count));
            let ours = duel.outcomes[0].bytes().ours;
            zstd.row(workload.name, [written, compressed, ours, ours / compressed].map(figure));
        }
    }
    let mut rng = seeded();
    let mut sorted_set = |name: &str, about: &str, members: Vec<(String, String)>| {
        let adds =
            Batch::of(&members, |(score, member)| (cmd!["ZADD", "data", score, member], Expect::Integer(1)));
        legend.row(name, [about.into()]);
        let duel = Duel::twins(settings, "SHARD.", Script::default().step("ZADD", adds).weigh(members.len()));
        duel.add_memory_row(&mut memory, name);
        duel.add_speed_rows(&mut speed, name);
    };
    if settings.wants_row("priced-members", true) {
        let members = (0..count).map(|id| (everyday::price(&mut rng), id.to_string())).collect();
        sorted_set("priced-members", "a sorted set of ids, each scored by a price", members);
    }
    if settings.wants_row("named-members", true)
        && let Some(cities) = report.needs(CITIES, settings.real.cities())
    {
        let mut seen = BTreeSet::new();
        let names = cities.iter().map(|city| city.name()).filter(|name| seen.insert(*name));
        let members = names.map(|name| (rng.u32(..1_000_000).to_string(), name.into())).collect();
        sorted_set("named-members", "a sorted set of the cities' names, scored below 10^6", members);
    }
    [legend, memory, zstd, speed].into_iter().for_each(|table| report.add(table));
}

/// The mean bytes of a document, as written and at level 3 with a 64 KB dictionary trained on 2,000.
fn by_zstd(entries: &Entries) -> [f64; 2] {
    let documents: Vec<&[u8]> = entries.iter().map(|(_, document)| document).collect();
    let dictionary =
        zstd::dict::from_samples(&documents[..documents.len().min(2000)], 64 << 10).expect("a dictionary");
    let mut compressor = zstd::bulk::Compressor::with_dictionary(3, &dictionary).expect("a compressor");
    let compressed: usize = documents.iter().map(|it| compressor.compress(it).expect("a frame").len()).sum();
    [documents.iter().map(|it| it.len()).sum(), compressed]
        .map(|bytes: usize| bytes as f64 / documents.len() as f64)
}

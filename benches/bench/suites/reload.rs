//! Saving and loading a snapshot.

use crate::data::everyday::{CITY_JSON, CRATE_JSON};
use crate::data::real::CITY_FIELDS;
use crate::data::workloads::PHOTOS;
use crate::measure::batch::{Batch, Expect};
use crate::measure::layout::{Layout, Operation};
use crate::measure::probe::{Probe, median};
use crate::measure::report::{CITIES, Report};
use crate::measure::settings::Settings;
use crate::measure::table::{Pair, Table};
use crate::measure::trial;

pub fn run(settings: &Settings, report: &mut Report) {
    let mut table = Table::versus("`DEBUG RELOAD`, wall time in ms", &settings.servers);
    let reload = Batch::single(&["DEBUG", "RELOAD"], Expect::Ok);
    // The first batch fills the server, and any others check it afterwards.
    let measure = |probe: Probe, batches: &[Batch]| {
        probe.send(&batches[0]);
        let millis = median((0..settings.runs).map(|_| probe.wall_millis(&reload)));
        batches[1..].iter().for_each(|reads| probe.send(reads));
        millis
    };
    let mut add_row = |label: &str, built_in: &[Batch], ours: &[Batch]| {
        let pair = |server| Pair {
            baseline: settings.start_baseline(server).map(|probe| measure(probe, built_in)),
            ours: measure(settings.start_ours(server), ours),
        };
        table.versus_row(label, settings.servers.iter().map(pair));
    };
    for workload in trial::selected_from(&[PHOTOS, CITY_JSON, CRATE_JSON], settings, report, |_| true) {
        eprintln!("measuring save and load of {}", workload.name);
        let entries = workload.entries(&settings.real, settings.entries);
        let batches = |layout: Layout| {
            [Operation::Write, Operation::Read]
                .map(|it| layout.batch(it, workload.shape, &entries, 0..entries.len()))
        };
        let (built_in, ours) = (batches(Layout::BuiltIn), batches(Layout::Ours));
        add_row(workload.name, &built_in, &ours);
    }
    if let Some(cities) = report.needs(CITIES, settings.real.cities()) {
        let written = Expect::Integer(CITY_FIELDS.len());
        let hashes = Batch::of(cities, |city| (city.hset(), written));
        let records = Batch::of(cities, |city| (city.record_hset(&city.id), written));
        add_row("city records, against a hash each", &[hashes], &[records]);
    }
    report.add(table);
}

//! Every workload and three applications under both `shardpack.fold` and `shardpack.adopt`, and what `analyze` foresees of each.

use testkit::{APPLICATIONS, Libraries, cmd};

use super::key_for_key;
use crate::data::{collections, everyday, keyspaces, workloads};
use crate::measure::batch::{Batch, Expect};
use crate::measure::folded::{EVERYTHING, writes};
use crate::measure::layout::{Layout, Operation};
use crate::measure::probe::{AT_EVERY_CHANCE, Probe};
use crate::measure::program::Program;
use crate::measure::report::{CITIES, Report};
use crate::measure::settings::Settings;
use crate::measure::table::{Table, figure};
use crate::measure::tool::run_tool;

const TWO_LINES: [(&str, &str); 2] = [EVERYTHING, ("shardpack.adopt", "*")];
/// An idle server would take minutes to finish resizing its table of millions of keys.
const QUICK_TO_REHASH: (&str, &str) = ("hz", "500");
const FORECAST_COLUMNS: [&str; 2] = ["Forecast ÷ outcome", "After `convert`"];
/// For each item of an application, a run has so many entries. RQ takes longest.
const ENTRIES_PER_ITEM: [usize; 3] = [25, 25, 50];

pub fn names() -> Vec<&'static str> {
    collections::ALL.iter().map(|it| it.name).chain(APPLICATIONS.map(|(name, _)| name)).collect()
}

/// In bytes of `used_memory`.
struct Outcome {
    /// Of a server without the module, and of one that had the two lines from the start: empty, and filled.
    plain: [f64; 2],
    packed: [f64; 2],
    /// Over what the plain server came to with the two lines, and after `convert --allow-large`.
    forecasts: [f64; 2],
}

/// Keys from before are found in the background, so it looks until nothing changes.
fn memory_once_packed(probe: &Probe) -> f64 {
    let mut last = 0.0;
    loop {
        probe.wait_for_folding();
        let memory = probe.settled_memory();
        if (std::mem::replace(&mut last, memory) - memory).abs() < memory / 1000.0 {
            return memory;
        }
    }
}

fn set(probe: &Probe, settings: &[(&str, &str)]) {
    let words = settings.iter().flat_map(|&(name, value)| [name, value]);
    probe.client().must(&["CONFIG", "SET"].into_iter().chain(words).collect::<Vec<_>>());
}

/// `fill` returns what the client saw.
fn measure(
    settings: &Settings,
    server: &Program,
    is_cluster: bool,
    fill: impl Fn(&Probe) -> String,
) -> Outcome {
    let start = |module, configs: &[_]| match is_cluster {
        true => Probe::start_cluster(server, module, configs, 1).remove(0),
        false => Probe::start(server, module, configs),
    };
    let probe = start(Some(&settings.module), &[&TWO_LINES[..], &[QUICK_TO_REHASH]].concat());
    let (empty, seen) = (probe.settled_memory(), fill(&probe));
    set(&probe, &[AT_EVERY_CHANCE]);
    let packed = [empty, memory_once_packed(&probe)];

    let probe = start(None, &[QUICK_TO_REHASH]);
    let empty = probe.settled_memory();
    assert_eq!(fill(&probe), seen, "a client can tell");
    let (plain, analysis) = ([empty, probe.settled_memory()], run_tool(settings, &probe, "analyze").report);
    probe.client().must(&cmd!["MODULE", "LOAD", settings.module.to_str().expect("a printable path")]);
    set(&probe, &[&TWO_LINES[..], &[AT_EVERY_CHANCE]].concat());
    let share =
        |name: &str| analysis["server"][name].as_f64().expect("a forecast") / memory_once_packed(&probe);
    let by_lines = share("bytes_after");
    run_tool(settings, &probe, "convert * --allow-large");
    Outcome { plain, packed, forecasts: [by_lines, share("bytes_after_converting")] }
}

fn add_workloads(settings: &Settings, server: &Program, report: &mut Report) {
    let columns = [&["", "Plain", "Two lines", "Ratio"][..], &FORECAST_COLUMNS].concat();
    let mut table =
        Table::new("Bytes per key, or per entry where the workload is a few large collections", &columns);
    let mut add_row = |name: &str, is_cluster: bool, batch: &Batch, count: usize| {
        let label = if is_cluster { format!("{name}, on a cluster's node") } else { name.into() };
        eprintln!("measuring {label}, with the two lines");
        let Outcome { plain, packed, forecasts } = measure(settings, server, is_cluster, |probe| {
            probe.send(batch);
            String::new()
        });
        let [plain, packed] = [plain, packed].map(|[empty, filled]| (filled - empty) / count as f64);
        table.row(&label, [plain, packed, packed / plain].into_iter().chain(forecasts).map(figure));
    };
    let on_a_node_too = [
        keyspaces::PHOTOS.name,
        keyspaces::SESSIONS.name,
        keyspaces::CITY_HASHES.name,
        collections::FOLLOWERS.name,
    ];
    let mut add_rows = |name: &str, batch: Batch, count: usize| {
        add_row(name, false, &batch, count);
        if on_a_node_too.contains(&name) {
            add_row(name, true, &batch, count);
        }
    };
    for keyspace in keyspaces::ALL.iter().filter(|it| settings.wants_row(it.name, true)) {
        if let Some(keys) = report.needs(CITIES, (keyspace.keys)(&settings.real, settings.entries)) {
            add_rows(keyspace.name, writes(&keys), keys.len());
        }
    }
    for workload in workloads::ALL.iter().chain(everyday::ALL).filter(|it| settings.wants_row(it.name, true))
    {
        let entries = Some(workload.entries(&settings.real, settings.entries)).filter(|it| !it.is_empty());
        if let Some(entries) = report.needs(CITIES, entries) {
            add_rows(
                workload.name,
                Layout::BuiltIn.batch(Operation::Write, workload.shape, &entries, 0..entries.len()),
                entries.len(),
            );
        }
    }
    for row in key_for_key::ROWS.iter().filter(|it| settings.wants_row(it.name, true)) {
        if let Some((batch, count)) = report.needs(CITIES, (row.load)(settings)) {
            add_rows(row.name, batch, count);
        }
    }
    let mut legend = Table::of_text("The workloads that no other section has", &["Name", "Data"]);
    for row in collections::ALL.iter().filter(|it| settings.wants_row(it.name, true)) {
        let batch =
            Batch::of(row.load(settings.entries), |(command, reply)| (command, Expect::Integer(reply)));
        let count = batch.commands();
        legend.row(row.name, [row.about.into()]);
        add_rows(row.name, batch, count);
    }
    report.add(legend);
    report.add(table);
}

fn add_applications(settings: &Settings, server: &Program, report: &mut Report) {
    let columns = [&["", "Items", "Plain", "Two lines", "Ratio"][..], &FORECAST_COLUMNS].concat();
    let mut table = Table::new("Whole applications, in MB of `used_memory` with the server's own", &columns);
    for ((name, program), entries_each) in
        APPLICATIONS.into_iter().zip(ENTRIES_PER_ITEM).filter(|it| settings.wants_row(it.0.0, true))
    {
        let Some(libraries) = report.needs("pip and npm", Libraries::under(env!("CARGO_TARGET_TMPDIR")).ok())
        else {
            return;
        };
        eprintln!("measuring {name}");
        let items = (settings.entries / entries_each).to_string();
        let Outcome { plain: [_, plain], packed: [_, packed], forecasts } =
            measure(settings, server, false, |probe| libraries.run(program, probe.port(), &[&items]));
        let figures = [plain / 1e6, packed / 1e6, packed / plain].into_iter().chain(forecasts).map(figure);
        table.row(name, [items].into_iter().chain(figures));
    }
    report.add(table);
}

pub fn run(settings: &Settings, report: &mut Report) {
    if let Some(server) = report.folding_server(settings) {
        add_applications(settings, server, report);
        add_workloads(settings, server, report);
    }
}

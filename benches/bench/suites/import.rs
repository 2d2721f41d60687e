//! The command-line tool's speed, and how close its estimates come.

use testkit::cmd;

use crate::data::real::CITY_FIELDS;
use crate::data::workloads::PHOTOS;
use crate::measure::batch::{Batch, Expect};
use crate::measure::probe::Probe;
use crate::measure::report::{CITIES, Report};
use crate::measure::settings::Settings;
use crate::measure::table::{Table, figure};
use crate::measure::tool::{ToolRun, run_tool};
use crate::measure::trial;

pub fn run(settings: &Settings, report: &mut Report) {
    let mut speeds = Table::new("`shardpack import`", &["", "Keys a second", "The tool's peak memory, MB"]);
    let mut estimates = Table::new("`shardpack analyze`", &["", "Estimate, MB", "Outcome, MB", "Error, %"]);
    for workload in trial::selected(settings, report, |it| ["photos", "named", "cities"].contains(&it.name)) {
        eprintln!("measuring the import of {}", workload.name);
        let entries = workload.entries(&settings.real, settings.entries);
        let probe = settings.start_ours(settings.newest_server());
        let key = |field: &[u8]| [b"old:", field].concat();
        probe.send(&Batch::of(entries.iter(), |(field, value)| (cmd!["SET", key(field), value], Expect::Ok)));
        let analysis = run_tool(settings, &probe, "analyze").report;

        let mut import =
            |label: &str| timed_import(settings, &probe, "--strings old:", entries.len(), label, &mut speeds);
        estimates.row(workload.name, estimate_cells(&analysis, &import(workload.name)));
        if workload.name == PHOTOS.name {
            probe.send(&Batch::of(entries.iter().zip(3_600_000..), |((field, _), ttl): (_, u64)| {
                (cmd!["PEXPIRE", key(field), ttl], Expect::Integer(1))
            }));
            import("photos with TTLs");
        }
    }
    if settings.wants_row("cities", true)
        && let Some(cities) = report.needs(CITIES, settings.real.cities())
    {
        eprintln!("measuring the import of a hash for each city");
        let (probe, label) = (settings.start_ours(settings.newest_server()), "cities, `--hashes`");
        probe.send(&Batch::of(cities, |city| (city.hset(), Expect::Integer(CITY_FIELDS.len()))));
        let analysis = run_tool(settings, &probe, "analyze").report;
        let imported = timed_import(settings, &probe, "--hashes city:", cities.len(), label, &mut speeds);
        estimates.row(label, estimate_cells(&analysis, &imported));
        for (label, arguments) in [
            ("then `verify`, once", "verify new --hashes city:"),
            ("then `--delete-only`, once", "import new --hashes city: --delete-only"),
            ("then `export`, once", "export new --hashes city:"),
        ] {
            run_tool(settings, &probe, arguments).add_row(&mut speeds, label, cities.len());
        }
        let moved = run_tool(settings, &probe, "import another --hashes city: --delete");
        moved.add_row(&mut speeds, "then `import --delete` into a new key, both passes, once", cities.len());
    }
    report.add(speeds);
    report.add(estimates);
}

/// Adds a row for the median run, and returns what the tool reported in it.
fn timed_import(
    settings: &Settings,
    probe: &Probe,
    source: &str,
    keys: usize,
    label: &str,
    speeds: &mut Table,
) -> serde_json::Value {
    let afresh = |_| {
        probe.delete("new");
        run_tool(settings, probe, &format!("import new {source}"))
    };
    let mut runs: Vec<ToolRun> = (0..settings.runs).map(afresh).collect();
    runs.sort_by(|left, right| left.seconds.total_cmp(&right.seconds));
    runs.swap_remove(settings.runs / 2).add_row(speeds, label, keys)
}

fn estimate_cells(analysis: &serde_json::Value, imported: &serde_json::Value) -> [String; 3] {
    let [estimate, outcome] = [&analysis["patterns"][0]["bytes_after"], &imported["shardpack_bytes"]]
        .map(|bytes| bytes.as_f64().expect("bytes") / 1e6);
    [estimate, outcome, 100.0 * (estimate / outcome - 1.0).abs()].map(figure)
}

impl ToolRun {
    /// Returns the tool's report.
    fn add_row(self, speeds: &mut Table, label: &str, keys: usize) -> serde_json::Value {
        assert_eq!(self.report["entries"], keys);
        speeds.row(label, [figure(keys as f64 / self.seconds), figure(self.peak_megabytes)]);
        self.report
    }
}

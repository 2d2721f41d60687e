//! The command-line tool's speed and estimates, and how long `MIGRATE` blocks.

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use testkit::cmd;

use super::Section;
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel;
use crate::measure::layout::{Layout, Operation};
use crate::measure::options::Options;
use crate::measure::probe::{Probe, median};
use crate::measure::table::{Report, Table, Target, figure};
use crate::measure::workloads::{Shape, Workload};

pub const SECTIONS: &[Section] = &[
    Section { name: "import", slow: false, run: import },
    Section { name: "migrate", slow: false, run: migrate },
];

fn workloads<'a>(options: &'a Options, usual: &'a [&str]) -> impl Iterator<Item = Workload> {
    Workload::selected(options)
        .filter(|it| it.shape != Shape::TinyHashes && (options.names_rows() || usual.contains(&it.name)))
}

/// The tool's report, its seconds, and its peak resident megabytes where `/proc` tells them.
fn run_tool(probe: &Probe, arguments: &str) -> (serde_json::Value, f64, Option<f64>) {
    let (start, url) = (Instant::now(), format!("redis://127.0.0.1:{}", probe.port()));
    let mut command = Command::new(env!("CARGO_BIN_EXE_shardpack"));
    let mut tool = command
        .args(arguments.split(' '))
        .args(["--json", "--url", &url])
        .stdout(Stdio::piped())
        .spawn()
        .expect("the tool");
    let mut peak = None;
    while tool.try_wait().expect("its status").is_none() {
        let status = std::fs::read_to_string(format!("/proc/{}/status", tool.id())).unwrap_or_default();
        let kilobytes = status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse().ok());
        peak = kilobytes.map(|kilobytes: f64| kilobytes / 1e3).or(peak);
        std::thread::sleep(Duration::from_millis(10));
    }
    let output = tool.wait_with_output().expect("its output");
    assert!(output.status.success(), "shardpack {arguments} failed");
    (serde_json::from_slice(&output.stdout).expect("JSON"), start.elapsed().as_secs_f64(), peak)
}

fn import(options: &Options, report: &mut Report) {
    let mut speeds = Table::judged(&["Workload", "Keys a second", "Client MB", "µs per key"]);
    let mut estimates = Table::judged(&["Workload", "Estimate, MB", "Outcome, MB", "Error, %"]);
    for workload in workloads(options, &["photos", "named", "cities"]) {
        eprintln!("measuring the import of {}", workload.name);
        let (entries, probe) = (workload.entries(options, options.entries), Layout::Ours.start(options));
        let strings = (0..entries.len()).map(|at| entries.get(at));
        probe.send(&Batch::of(strings, |(field, value)| {
            (cmd!["SET", [b"old:", field].concat(), value], Expect::Ok)
        }));
        let (analysis, ..) = run_tool(&probe, "analyze");
        let mut speed_row =
            |label: &str, (report, seconds, peak): (serde_json::Value, f64, Option<f64>), target| {
                assert_eq!(report["entries"], entries.len());
                let micros = seconds * 1e6 / entries.len() as f64;
                speeds.judged_row(
                    vec![label.into(), figure(1e6 / micros, 0), figure(peak, 1), figure(micros, 2)],
                    Some(micros),
                    target,
                );
            };
        let import_afresh = |_| {
            probe.delete("new");
            run_tool(&probe, "import new --strings old:")
        };
        let mut runs: Vec<_> = (0..options.runs).map(import_afresh).collect();
        runs.sort_by(|left, right| left.1.total_cmp(&right.1));
        speed_row(workload.name, runs[options.runs / 2].clone(), Target::must(5.0));
        let [estimate, outcome] = [&analysis["patterns"][0]["bytes_after"], &runs[0].0["shardpack_bytes"]]
            .map(|bytes| bytes.as_f64().expect("bytes") / 1e6);
        let error = 100.0 * (estimate / outcome - 1.0).abs();
        if workload.name == "photos" {
            let expire = |at| {
                (cmd!["PEXPIRE", [b"old:", entries.get(at).0].concat(), 3_600_000 + at], Expect::Integer(1))
            };
            probe.send(&Batch::of(0..entries.len(), expire));
            speed_row("photos with TTLs", run_tool(&probe, "import timed --strings old:"), None);
        }
        estimates.judged_row(
            vec![workload.name.into(), figure(estimate, 2), figure(outcome, 2), figure(error, 1)],
            Some(error),
            Target::must(25.0),
        );
    }
    report.add("shardpack import --strings", speeds);
    report.add("shardpack analyze", estimates);
}

fn migrate(options: &Options, report: &mut Report) {
    let mut table = duel::new_table();
    for workload in workloads(options, &["photos", "named", "tokens"]) {
        eprintln!("measuring MIGRATE of {}", workload.name);
        let (entries, mut probes) =
            (workload.entries(options, options.entries), [(); 2].map(|()| Layout::Ours.start(options)));
        probes[0].send(&Layout::Ours.batch(Operation::Write, workload.shape, &entries, 0..entries.len()));
        let megabytes = probes[0].memory_growth() / 1e6;
        let millis = median((0..options.runs).map(|_| {
            probes.reverse();
            let port = probes[0].port().to_string();
            probes[1].wall_millis(&Batch::single(
                &["MIGRATE", "127.0.0.1", &port, "data", "0", "600000"],
                Expect::Ok,
            ))
        }));
        duel::absolute_row(&mut table, &format!("{}, ms for the key", workload.name), None, millis, None);
        duel::absolute_row(
            &mut table,
            &format!("{}, ms per MB", workload.name),
            None,
            millis / megabytes,
            None,
        );
    }
    report.add("MIGRATE on loopback: how long the source blocks", table);
}

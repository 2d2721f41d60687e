//! The tables for SHARD hashes and sets.

use super::Section;
use crate::measure::batch::{Batch, Expect};
use crate::measure::layout::{Layout, Operation};
use crate::measure::options::Options;
use crate::measure::probe::{median, repeat};
use crate::measure::table::{Report, Table, Target, figure};
use crate::measure::trial::{Comparison, Cost, Trial, recipes};
use crate::measure::workloads::{PHOTOS, Shape, Workload};

pub const SECTIONS: &[Section] = &[
    Section { name: "memory", slow: false, run: memory },
    Section { name: "speed", slow: false, run: speed },
    Section { name: "deletes", slow: false, run: after_deletes },
    Section { name: "reload", slow: false, run: save_and_load },
    Section { name: "tenfold", slow: true, run: tenfold },
];

const TIMED: [Operation; 2] = [Operation::Write, Operation::Read];

fn big_workloads(options: &Options) -> impl Iterator<Item = Workload> {
    Workload::selected(options).filter(|workload| workload.shape != Shape::TinyHashes)
}

fn command_label(workload: &Workload, operation: Operation) -> String {
    format!("{} {}", workload.name, operation.built_in_command(workload.shape))
}

fn memory(options: &Options, report: &mut Report) {
    let mut table = Table::judged(&["Workload", "Strings", "Built-in", "Buckets", "Ours"]);
    for workload in Workload::selected(options) {
        let Comparison { ours, built_in } = Comparison::of(options, &workload, options.entries);
        let [strings, buckets] = recipes(options, &workload);
        let unit = if workload.shape == Shape::TinyHashes { ", per key" } else { "" };
        let mut cells = vec![format!("{}{unit}", workload.name)];
        cells.extend([strings, built_in, buckets].map(|cost| figure(cost.map(|cost| cost.bytes), 1)));
        cells.push(figure(ours.bytes, 2));
        table.judged_row(cells, Some(ours.bytes), workload.memory);
    }
    report.add("Hashes and sets: bytes per entry", table);
    if options.real_data.is_none() && options.wants_row("cities") {
        println!("\nSkipped the cities row: it needs a file, as in `make bench TSV=path`.");
    }
}

fn speed(options: &Options, report: &mut Report) {
    let mut table = Table::judged(&["Command", "Strings", "Built-in", "Buckets", "Ours", "Ours ÷ built-in"]);
    for workload in Workload::selected(options) {
        let comparison = Comparison::of(options, &workload, options.entries);
        let [strings, buckets] = recipes(options, &workload);
        for operation in TIMED {
            let micros = |cost: Option<Cost>| figure(cost.map(|cost| cost.micros(operation)), 2);
            let ratio = comparison.ratio(operation);
            let mut cells = vec![command_label(&workload, operation)];
            cells.extend([strings, comparison.built_in, buckets, Some(comparison.ours)].map(micros));
            cells.push(figure(ratio, 2));
            table.judged_row(cells, ratio, workload.speed);
        }
    }
    report.add("Hashes and sets: server CPU per command, µs", table);
}

/// One run each, as memory does not vary.
fn after_deletes(options: &Options, report: &mut Report) {
    let mut table = Table::judged(&["Workload", "After deletes", "Fresh load", "Ratio"]);
    for workload in big_workloads(options) {
        eprintln!("measuring {} after deletes", workload.name);
        let entries = workload.entries(options, options.entries);
        let batch = |operation, indexes: &[usize]| {
            Layout::Ours.batch(operation, workload.shape, &entries, indexes.iter().copied())
        };
        let everything: Vec<usize> = (0..entries.len()).collect();
        let mut order = entries.random_order();
        let (kept, deleted) = order.split_at_mut(entries.len().div_ceil(10));
        // The fresh load keeps the workload's order of writing.
        kept.sort_unstable();

        let bytes_after = |changes: &[Batch]| {
            let probe = Layout::Ours.start(options);
            changes.iter().for_each(|changes| probe.send(changes));
            probe.send(&batch(Operation::Read, kept));
            probe.memory_growth() / kept.len() as f64
        };
        let thinned = bytes_after(&[batch(Operation::Write, &everything), batch(Operation::Delete, deleted)]);
        let fresh = bytes_after(&[batch(Operation::Write, kept)]);
        let ratio = thinned / fresh;
        let cells = vec![workload.name.into(), figure(thinned, 2), figure(fresh, 2), figure(ratio, 2)];
        table.judged_row(cells, Some(ratio), Target::must(2.0));
    }
    report.add("After 90% are deleted at random: bytes per remaining entry", table);
}

/// Photos, unless other rows are named.
fn save_and_load(options: &Options, report: &mut Report) {
    let mut table = Table::judged(&["Workload", "Built-in", "Ours", "Ours ÷ built-in"]);
    let reload = Batch::single(&["DEBUG", "RELOAD"], Expect::Ok);
    for workload in Workload::selected(options).filter(|it| options.names_rows() || it.name == PHOTOS.name) {
        eprintln!("measuring save and load of {}", workload.name);
        let entries = workload.entries(options, options.entries);
        let prepare = |&layout| (layout, Trial::prepare(layout, workload.shape, &entries));
        let trials: Vec<_> = Layout::rivals(options).iter().map(prepare).collect();
        let measure = |(layout, trial): &(Layout, Trial)| {
            let probe = layout.start(options);
            probe.send(&trial.writes);
            let millis = probe.wall_millis(&reload);
            probe.send(&trial.reads);
            millis
        };
        let (built_in, ours) = repeat(options.runs, || trials.iter().map(measure).collect());
        let (built_in, ours) = (built_in.map(median), median(ours));
        let ratio = built_in.map(|built_in| ours / built_in);
        let cells = vec![workload.name.into(), figure(built_in, 1), figure(ours, 1), figure(ratio, 3)];
        table.judged_row(cells, ratio, Target::new(0.25, 0.05).filter(|_| workload.name == PHOTOS.name));
    }
    report.add("Save and load (DEBUG RELOAD): wall time, ms", table);
}

fn tenfold(options: &Options, report: &mut Report) {
    let mut memory = Table::judged(&["Workload", "At 1×", "At 10×", "Growth"]);
    let mut speed = Table::judged(&["Command", "Ours at 10×, µs", "Ratio at 1×", "Ratio at 10×", "Growth"]);
    for workload in big_workloads(options).filter(|workload| !workload.is_from_file()) {
        let [small, large] = [1, 10].map(|scale| Comparison::of(options, &workload, scale * options.entries));
        let (before, after) = (small.ours.bytes, large.ours.bytes);
        let cells =
            vec![workload.name.into(), figure(before, 2), figure(after, 2), figure(after / before, 3)];
        memory.judged_row(cells, Some(after / before), Target::must(1.0));
        for operation in TIMED {
            let (before, after) = (small.ratio(operation), large.ratio(operation));
            let growth = before.zip(after).map(|(before, after)| after / before);
            let mut cells = vec![command_label(&workload, operation)];
            cells.extend([Some(large.ours.micros(operation)), before, after, growth].map(|it| figure(it, 2)));
            speed.judged_row(cells, growth, workload.speed.and(Target::must(1.25)));
        }
    }
    report.add("Ten times the entries: bytes per entry", memory);
    report.add("Ten times the entries: our CPU ÷ the built-in's", speed);
}

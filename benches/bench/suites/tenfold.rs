//! Whether memory and speed hold at ten times the entries.

use crate::measure::report::Report;
use crate::measure::settings::Settings;
use crate::measure::table::{Table, figure};
use crate::measure::trial;

pub fn run(settings: &Settings, report: &mut Report) {
    let sizes = [settings.entries, 10 * settings.entries];
    let [small, large] = sizes.map(|size| format!("{size} entries"));
    let columns = ["", &small, &large, "Growth"];
    let mut memory = Table::new("Our bytes per entry", &columns);
    let mut speed = Table::new("Our CPU per command ÷ the built-in's", &columns);
    let cells = |[before, after]: [Option<f64>; 2]| {
        [before, after, before.zip(after).map(|(before, after)| after / before)].map(figure)
    };
    // Real data has only the one size.
    for workload in trial::selected(settings, report, |it| it.timed && !it.is_real()) {
        let small = trial::against_built_in(settings, &workload, sizes[0], settings.runs);
        // One run: it is as long as ten of the others, and the rivals take turns all through it.
        let large = trial::against_built_in(settings, &workload, sizes[1], 1);
        let outcomes = [&small.outcomes[0], &large.outcomes[0]];
        memory.row(workload.name, cells(outcomes.map(|it| it.ours.bytes)));
        for (step, label) in small.steps.iter().enumerate() {
            speed.row(
                &format!("{}: {label}", workload.name),
                cells(outcomes.map(|it| it.micros(step).ratio())),
            );
        }
    }
    report.add(memory);
    report.add(speed);
}

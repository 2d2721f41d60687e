//! What a client can do without the module, a string per entry or buckets, and the chart of all four ways.

use crate::measure::chart::{self, Point};
use crate::measure::duel::Cost;
use crate::measure::layout::Layout;
use crate::measure::report::Report;
use crate::measure::settings::Settings;
use crate::measure::table::{Table, figure};
use crate::measure::trial;

pub fn run(settings: &Settings, report: &mut Report) {
    let columns = [&[""], Layout::ALL.map(Layout::label).as_slice()].concat();
    let mut memory = Table::new("Bytes per entry", &columns);
    let mut speed = Table::new("The server's CPU per command, µs", &columns);
    let mut points = Vec::new();
    for workload in trial::selected(settings, report, |it| it.timed) {
        let duel = trial::against_built_in(settings, &workload, settings.entries, settings.runs);
        eprintln!("measuring {} as strings and in buckets", workload.name);
        let entries = workload.entries(&settings.real, settings.entries);
        let costs = Layout::ALL.map(|layout| match layout {
            Layout::BuiltIn => duel.outcomes[0].baseline.clone(),
            Layout::Ours => Some(duel.outcomes[0].ours.clone()),
            // One run each: their memory does not vary, and no ratio uses their speed.
            _ => Some(layout.side(settings, workload.shape, &entries).cost(settings.newest_server())),
        });
        memory.row(workload.name, costs.iter().map(|cost| figure(cost.as_ref().and_then(|it| it.bytes))));
        for (step, label) in duel.steps.iter().enumerate() {
            let cells = costs.iter().map(|cost| figure(cost.as_ref().map(|it| it.micros[step])));
            speed.row(&format!("{}: {label}", workload.name), cells);
        }
        points.extend(Layout::ALL.into_iter().zip(costs).filter_map(|(layout, cost)| {
            let Cost { bytes, micros } = cost?;
            Some(Point {
                workload: workload.name,
                layout,
                bytes: bytes?,
                micros: micros[0].midpoint(micros[1]),
            })
        }));
    }
    report.add(memory);
    report.add(speed);
    report.chart = Some(chart::draw(&points).expect("a String takes every write"));
}

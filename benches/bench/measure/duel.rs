//! Ours against one baseline, each on fresh servers: the rows of every family but hashes and sets.

use std::path::PathBuf;

use super::batch::Batch;
use super::options::Options;
use super::probe::{Probe, cpu_in_turns, median, repeat};
use super::table::{Table, Target, figure};

pub struct Side {
    pub module: Option<PathBuf>,
    /// Not timed.
    pub setup: Batch,
    /// Timed one after another.
    pub steps: Vec<Batch>,
    /// Memory is read after this many steps.
    pub full_after: usize,
}

impl Side {
    pub fn built_in(steps: Vec<Batch>) -> Side {
        Side { module: None, setup: Batch::default(), full_after: steps.len(), steps }
    }

    pub fn ours(options: &Options, steps: Vec<Batch>) -> Side {
        Side { module: Some(options.module.clone()), ..Side::built_in(steps) }
    }

    /// For each side, the growth in bytes and then each step's microseconds per command.
    fn run_all(sides: &[Side]) -> Vec<Vec<f64>> {
        let probes: Vec<Probe> = sides.iter().map(|side| Probe::start(side.module.as_deref(), &[])).collect();
        let rivals = || probes.iter().zip(sides);
        rivals().for_each(|(probe, side)| probe.send(&side.setup));
        let mut figures = vec![vec![0.0]; sides.len()];
        for step in 0..sides[0].steps.len() {
            let micros = cpu_in_turns(rivals().map(|(probe, side)| (probe, &side.steps[step])));
            for ((figures, micros), (probe, side)) in figures.iter_mut().zip(micros).zip(rivals()) {
                figures.push(micros);
                if step + 1 == side.full_after {
                    figures[0] = probe.memory_growth();
                }
            }
        }
        figures
    }
}

/// Medians of what [`Side::run_all`] returns.
pub struct Duel {
    baseline: Option<Vec<f64>>,
    ours: Vec<f64>,
}

pub fn new_table() -> Table {
    Table::judged(&["Figure", "Baseline", "Ours", "Ours ÷ baseline"])
}

/// A row whose target is on our own figure.
pub fn absolute_row(
    table: &mut Table,
    label: &str,
    baseline: Option<f64>,
    ours: f64,
    target: Option<Target>,
) {
    let cells = vec![label.into(), figure(baseline, 2), figure(ours, 2), figure(None, 0)];
    table.judged_row(cells, Some(ours), target);
}

/// A row whose target is on the ratio.
pub fn ratio_row(table: &mut Table, label: &str, baseline: Option<f64>, ours: f64, target: Option<Target>) {
    let ratio = baseline.map(|baseline| ours / baseline);
    let decimals = if ratio.is_some_and(|ratio| ratio < 0.1) { 5 } else { 2 };
    table.judged_row(
        vec![label.into(), figure(baseline, 2), figure(ours, 2), figure(ratio, decimals)],
        ratio,
        target,
    );
}

impl Duel {
    pub fn run(options: &Options, baseline: Option<Side>, ours: Side) -> Duel {
        let sides: Vec<Side> = baseline.filter(|_| options.baseline).into_iter().chain([ours]).collect();
        let medians = |runs: Vec<Vec<f64>>| {
            (0..runs[0].len()).map(|at| median(runs.iter().map(|run| run[at]))).collect()
        };
        let (baseline, ours) = repeat(options.runs, || Side::run_all(&sides));
        Duel { baseline: baseline.map(medians), ours: medians(ours) }
    }

    /// Memory, divided by `units`.
    pub fn memory_row(&self, table: &mut Table, label: &str, units: f64, target: Option<Target>) {
        absolute_row(
            table,
            label,
            self.baseline.as_ref().map(|figures| figures[0] / units),
            self.ours[0] / units,
            target,
        );
    }

    /// One row per step, from the first.
    pub fn speed_rows(&self, table: &mut Table, labels: &[&str], target: Option<Target>) {
        for (at, label) in (1..).zip(labels) {
            let baseline = self.baseline.as_ref().map(|figures| figures[at]);
            ratio_row(table, &format!("{label}, µs"), baseline, self.ours[at], target);
        }
    }
}

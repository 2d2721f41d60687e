//! Prepared commands against others, each side on fresh servers of every kind. Most rows are one such duel:
//!
//! ```text
//! let script = Script::after(load).step("HGET", reads).weigh(entries);
//! Duel::twins(settings, "SHARD.", script).add_rows(&mut table, "photos");
//! ```

use std::path::PathBuf;

use super::batch::Batch;
use super::probe::{Probe, cpu_in_turns};
use super::program::Program;
use super::settings::Settings;
use super::table::{Pair, Table};

#[derive(Default)]
pub struct Script {
    /// Not timed.
    setup: Batch,
    /// Timed one after another, each under its label.
    steps: Vec<(String, Batch)>,
    /// After how many steps memory is read, and what it is divided by.
    weighing: Option<(usize, usize)>,
}

impl Script {
    pub fn after(setup: Batch) -> Self {
        Self { setup, ..Self::default() }
    }

    pub fn step(mut self, label: &str, batch: Batch) -> Self {
        self.steps.push((label.into(), batch));
        self
    }

    /// Reads the growth of memory at this point, for each of `units`.
    pub fn weigh(self, units: usize) -> Self {
        Self { weighing: Some((self.steps.len(), units)), ..self }
    }

    /// The same, with `prefix` before each command's name.
    pub fn prefixed(&self, prefix: &str) -> Self {
        let steps = self.steps.iter().map(|(label, batch)| (label.clone(), batch.prefixed(prefix))).collect();
        Self { setup: self.setup.prefixed(prefix), steps, weighing: self.weighing }
    }
}

pub struct Side {
    pub module: Option<PathBuf>,
    pub configs: &'static [(&'static str, &'static str)],
    /// A baseline is left out on a server that lacks this command.
    pub needs: Option<&'static str>,
    pub script: Script,
}

#[derive(Clone, Default)]
pub struct Cost {
    /// For each unit, if the script weighs.
    pub bytes: Option<f64>,
    /// The server's CPU per command, in each step.
    pub micros: Vec<f64>,
}

impl Side {
    pub fn built_in(script: Script) -> Self {
        Self { module: None, configs: &[], needs: None, script }
    }

    pub fn ours(settings: &Settings, script: Script) -> Self {
        Self { module: Some(settings.module.clone()), ..Self::built_in(script) }
    }

    /// From a single run, with no rival.
    pub fn cost(&self, server: &Program) -> Cost {
        run_once(server, &[self], true).remove(0)
    }
}

/// The sides have as many steps as each other, and take turns within each.
fn run_once(server: &Program, sides: &[&Side], weigh: bool) -> Vec<Cost> {
    let probes: Vec<Probe> =
        sides.iter().map(|side| Probe::start(server, side.module.as_deref(), side.configs)).collect();
    let rivals = || probes.iter().zip(sides.iter().map(|side| &side.script));
    let empty: Vec<Option<f64>> = rivals()
        .map(|(probe, script)| (weigh && script.weighing.is_some()).then(|| probe.settled_memory()))
        .collect();
    let mut costs = vec![Cost::default(); sides.len()];
    rivals().for_each(|(probe, script)| probe.send(&script.setup));
    for done in 0..=sides[0].script.steps.len() {
        if let Some(step) = done.checked_sub(1) {
            let micros = cpu_in_turns(rivals().map(|(probe, script)| (probe, &script.steps[step].1)));
            costs.iter_mut().zip(micros).for_each(|(cost, micros)| cost.micros.push(micros));
        }
        for (((probe, script), cost), empty) in rivals().zip(&mut costs).zip(&empty) {
            if let (Some((after, units)), Some(empty)) = (script.weighing, empty)
                && after == done
            {
                cost.bytes = Some((probe.settled_memory() - empty) / units as f64);
            }
        }
    }
    costs
}

/// By the last side's time in this step, against that of the first if there are two. Of two in the middle, the slower.
fn median_run(runs: &[Vec<Cost>], step: usize) -> &[Cost] {
    let figure =
        |costs: &[Cost]| costs.iter().rev().map(|cost| cost.micros[step]).reduce(|ours, other| ours / other);
    let mut sorted: Vec<&Vec<Cost>> = runs.iter().collect();
    sorted.sort_by(|left, right| figure(left).partial_cmp(&figure(right)).expect("times"));
    sorted[sorted.len() / 2]
}

/// A duel's result on one server.
#[derive(Clone)]
pub struct Outcome {
    server: String,
    pub baseline: Option<Cost>,
    pub ours: Cost,
}

impl Outcome {
    /// A step's times are those of the run with the median ratio, since times of different runs are of a machine at
    /// different speeds. Memory is from the first run: it does not vary, and takes a while to settle.
    fn measure(server: &Program, runs: usize, baseline: Option<&Side>, ours: &Side) -> Self {
        let baseline = baseline.filter(|side| side.needs.is_none_or(|command| server.has_command(command)));
        let sides: Vec<&Side> = baseline.into_iter().chain([ours]).collect();
        let runs: Vec<Vec<Cost>> = (0..runs).map(|run| run_once(server, &sides, run == 0)).collect();
        let cost = |side: usize| {
            let micros = |step: usize| median_run(&runs, step)[side].micros[step];
            Cost { bytes: runs[0][side].bytes, micros: (0..ours.script.steps.len()).map(micros).collect() }
        };
        Self {
            server: server.description.clone(),
            baseline: baseline.map(|_| cost(0)),
            ours: cost(sides.len() - 1),
        }
    }

    fn pair(&self, figure: impl Fn(&Cost) -> f64) -> Pair {
        Pair { baseline: self.baseline.as_ref().map(&figure), ours: figure(&self.ours) }
    }

    pub fn bytes(&self) -> Pair {
        self.pair(|cost| cost.bytes.expect("a script that weighs"))
    }

    pub fn micros(&self, step: usize) -> Pair {
        self.pair(|cost| cost.micros[step])
    }
}

#[derive(Clone)]
pub struct Duel {
    /// The labels of our side's steps.
    pub steps: Vec<String>,
    /// One for each server.
    pub outcomes: Vec<Outcome>,
}

impl Duel {
    pub fn run(settings: &Settings, baseline: Option<Side>, ours: Side) -> Self {
        let runs = if ours.script.steps.is_empty() { 1 } else { settings.runs };
        Self::with_runs(settings, runs, baseline, ours)
    }

    pub fn with_runs(settings: &Settings, runs: usize, baseline: Option<Side>, ours: Side) -> Self {
        let baseline = baseline.as_ref().filter(|_| settings.baseline);
        Self {
            steps: ours.script.steps.iter().map(|(label, _)| label.clone()).collect(),
            outcomes: settings
                .servers
                .iter()
                .map(|server| Outcome::measure(server, runs, baseline, &ours))
                .collect(),
        }
    }

    /// A script of built-in commands, against the same with `prefix` before each name.
    pub fn twins(settings: &Settings, prefix: &str, script: Script) -> Self {
        let ours = Side::ours(settings, script.prefixed(prefix));
        Self::run(settings, Some(Side::built_in(script)), ours)
    }

    /// The part that was measured on these servers, if all of them took part.
    pub fn on(&self, servers: &[Program]) -> Option<Self> {
        let outcome =
            |server: &Program| self.outcomes.iter().find(|it| it.server == server.description).cloned();
        Some(Self {
            steps: self.steps.clone(),
            outcomes: servers.iter().map(outcome).collect::<Option<_>>()?,
        })
    }

    pub fn add_memory_row(&self, table: &mut Table, label: &str) {
        table.versus_row(label, self.outcomes.iter().map(Outcome::bytes));
    }

    /// A row for each step.
    pub fn add_speed_rows(&self, table: &mut Table, subject: &str) {
        for (step, label) in self.steps.iter().enumerate() {
            table.versus_row(&format!("{subject}: {label}"), self.outcomes.iter().map(|it| it.micros(step)));
        }
    }

    /// Memory and then speed, for a table from [`mixed_table`].
    pub fn add_rows(&self, table: &mut Table, subject: &str) {
        self.add_memory_row(table, &format!("{subject}: bytes"));
        self.add_speed_rows(table, subject);
    }
}

pub fn mixed_table(settings: &Settings) -> Table {
    Table::versus("Bytes per entry, and the server's CPU per command in µs", &settings.servers)
}

//! Loading a hash or set workload into fresh servers, and what that costs.

use std::collections::BTreeMap;
use std::sync::Mutex;

use super::batch::Batch;
use super::layout::{Layout, Operation};
use super::options::Options;
use super::probe::{cpu_in_turns, median, repeat};
use super::workloads::{Entries, Shape, TINY_FIELDS, Workload};

#[derive(Clone, Copy)]
pub struct Cost {
    /// Per entry; per key for tiny hashes.
    pub bytes: f64,
    pub write_micros: f64,
    pub read_micros: f64,
}

impl Cost {
    pub fn micros(self, operation: Operation) -> f64 {
        if matches!(operation, Operation::Read) { self.read_micros } else { self.write_micros }
    }

    fn median(runs: &[Self]) -> Self {
        Self {
            bytes: median(runs.iter().map(|run| run.bytes)),
            write_micros: median(runs.iter().map(|run| run.write_micros)),
            read_micros: median(runs.iter().map(|run| run.read_micros)),
        }
    }
}

/// The commands that write a workload in its order and read it back in random order.
pub struct Trial {
    layout: Layout,
    pub writes: Batch,
    pub reads: Batch,
    /// What the bytes are divided by.
    units: usize,
}

impl Trial {
    pub fn prepare(layout: Layout, shape: Shape, entries: &Entries) -> Self {
        Self {
            layout,
            writes: layout.batch(Operation::Write, shape, entries, 0..entries.len()),
            reads: layout.batch(Operation::Read, shape, entries, entries.random_order()),
            units: entries.len() / if shape == Shape::TinyHashes { TINY_FIELDS } else { 1 },
        }
    }

    pub fn run(&self, options: &Options) -> Cost {
        Trial::run_all(std::slice::from_ref(self), options)[0]
    }

    fn run_all(trials: &[Trial], options: &Options) -> Vec<Cost> {
        let probes: Vec<_> = trials.iter().map(|trial| trial.layout.start(options)).collect();
        let writes = cpu_in_turns(probes.iter().zip(trials.iter().map(|trial| &trial.writes)));
        let reads = cpu_in_turns(probes.iter().zip(trials.iter().map(|trial| &trial.reads)));
        // After the reads, which finish a built-in table's pending rehash and so free its old half.
        let bytes = |at: usize| probes[at].memory_growth() / trials[at].units as f64;
        (0..trials.len())
            .map(|at| Cost { bytes: bytes(at), write_micros: writes[at], read_micros: reads[at] })
            .collect()
    }
}

/// Medians over the runs.
#[derive(Clone, Copy)]
pub struct Comparison {
    pub ours: Cost,
    pub built_in: Option<Cost>,
}

impl Comparison {
    /// Measures once for each workload and size, however many tables ask.
    pub fn of(options: &Options, workload: &Workload, count: usize) -> Self {
        static MEASURED: Mutex<BTreeMap<(&str, usize), Comparison>> = Mutex::new(BTreeMap::new());
        let mut measured = MEASURED.lock().expect("no earlier panic");
        *measured.entry((workload.name, count)).or_insert_with(|| Self::measure(options, workload, count))
    }

    fn measure(options: &Options, workload: &Workload, count: usize) -> Self {
        let entries = workload.entries(options, count);
        eprintln!("measuring {}, {} entries", workload.name, entries.len());
        let prepare = |&layout| Trial::prepare(layout, workload.shape, &entries);
        let trials: Vec<Trial> = Layout::rivals(options).iter().map(prepare).collect();
        let (built_in, ours) = repeat(options.runs, || Trial::run_all(&trials, options));
        Self { ours: Cost::median(&ours), built_in: built_in.as_deref().map(Cost::median) }
    }

    pub fn ratio(self, operation: Operation) -> Option<f64> {
        self.built_in.map(|built_in| self.ours.micros(operation) / built_in.micros(operation))
    }
}

/// Strings and buckets, from one run each: their memory does not vary, and no ratio uses their speed.
pub fn recipes(options: &Options, workload: &Workload) -> [Option<Cost>; 2] {
    static MEASURED: Mutex<BTreeMap<&str, [Option<Cost>; 2]>> = Mutex::new(BTreeMap::new());
    if !options.recipes || workload.shape == Shape::TinyHashes {
        return [None; 2];
    }
    *MEASURED.lock().expect("no earlier panic").entry(workload.name).or_insert_with(|| {
        let entries = workload.entries(options, options.entries);
        [Layout::Strings, Layout::Buckets]
            .map(|layout| Some(Trial::prepare(layout, workload.shape, &entries).run(options)))
    })
}

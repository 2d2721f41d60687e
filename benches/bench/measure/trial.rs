//! The hash and set workloads against one big built-in key, measured once however many sections ask.

use std::collections::BTreeMap;
use std::sync::Mutex;

use super::batch::SLICE_COMMANDS;
use super::duel::Duel;
use super::layout::Layout;
use super::report::{CITIES, Report};
use super::settings::Settings;
use crate::data::workloads::{self, Workload};

/// The workloads that are named, or else the `usual` ones. Those without their data are left out.
pub fn selected(
    settings: &Settings,
    report: &mut Report,
    usual: impl Fn(&Workload) -> bool,
) -> Vec<Workload> {
    selected_from(workloads::ALL, settings, report, usual)
}

pub fn selected_from(
    all: &[Workload],
    settings: &Settings,
    report: &mut Report,
    usual: impl Fn(&Workload) -> bool,
) -> Vec<Workload> {
    let wanted = all.iter().filter(|it| settings.wants_row(it.name, usual(it)));
    wanted.filter_map(|&it| report.needs(CITIES, it.has_data(&settings.real).then_some(it))).collect()
}

/// A workload that fits in one turn has no others to even out the machine's speed, so it takes more runs.
const SINGLE_TURN_REPEATS: usize = 5;

/// Has at least this many runs behind it.
pub fn against_built_in(settings: &Settings, workload: &Workload, count: usize, runs: usize) -> Duel {
    /// The number of runs and their result, by workload and count.
    type Results = BTreeMap<(&'static str, usize), (usize, Duel)>;
    static MEASURED: Mutex<Results> = Mutex::new(BTreeMap::new());
    let mut measured = MEASURED.lock().expect("no earlier panic");
    let earlier = measured.get(&(workload.name, count)).filter(|(earlier_runs, _)| *earlier_runs >= runs);
    earlier.and_then(|(_, duel)| duel.on(&settings.servers)).unwrap_or_else(|| {
        let entries = workload.entries(&settings.real, count);
        eprintln!("measuring {}, {} entries", workload.name, entries.len());
        let side = |layout: Layout| layout.side(settings, workload.shape, &entries);
        let duel = Duel::with_runs(
            settings,
            if entries.len() < SLICE_COMMANDS { SINGLE_TURN_REPEATS * runs } else { runs },
            settings.baseline.then(|| side(Layout::BuiltIn)),
            side(Layout::Ours),
        );
        measured.insert((workload.name, count), (runs, duel.clone()));
        duel
    })
}

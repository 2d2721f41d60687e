//! Whether memory comes back when most entries are deleted. One run each, as memory does not vary.

use crate::measure::batch::Batch;
use crate::measure::layout::{Layout, Operation};
use crate::measure::report::Report;
use crate::measure::settings::Settings;
use crate::measure::table::{Table, figure};
use crate::measure::trial;

pub fn run(settings: &Settings, report: &mut Report) {
    let title = "Bytes per remaining entry, after 90% are deleted at random";
    let mut table = Table::new(title, &["", "After the deletes", "The rest, loaded afresh", "Ratio"]);
    for workload in trial::selected(settings, report, |_| true) {
        eprintln!("measuring {} after deletes", workload.name);
        let entries = workload.entries(&settings.real, settings.entries);
        let batch = |operation, indexes: &[usize]| {
            Layout::Ours.batch(operation, workload.shape, &entries, indexes.iter().copied())
        };
        let everything: Vec<usize> = (0..entries.len()).collect();
        let mut order = entries.random_order();
        let (kept, deleted) = order.split_at_mut(entries.len().div_ceil(10));
        // The fresh load keeps the workload's order of writing.
        kept.sort_unstable();

        let bytes_after = |changes: &[Batch]| {
            let probe = settings.start_ours(settings.newest_server());
            let bytes = probe.memory_growth(|| changes.iter().for_each(|changes| probe.send(changes)));
            probe.send(&batch(Operation::Read, kept));
            bytes / kept.len() as f64
        };
        let thinned = bytes_after(&[batch(Operation::Write, &everything), batch(Operation::Delete, deleted)]);
        let fresh = bytes_after(&[batch(Operation::Write, kept)]);
        table.row(workload.name, [thinned, fresh, thinned / fresh].map(figure));
    }
    report.add(table);
}

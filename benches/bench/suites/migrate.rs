//! How long `MIGRATE` blocks the server that a key leaves.

use crate::measure::batch::{Batch, Expect};
use crate::measure::layout::{Layout, Operation};
use crate::measure::probe::median;
use crate::measure::report::Report;
use crate::measure::settings::Settings;
use crate::measure::table::{Table, figure};
use crate::measure::trial;

pub fn run(settings: &Settings, report: &mut Report) {
    let columns = ["", "Entries", "MB", "Blocks for, ms", "ms per 1,000 entries"];
    let mut table = Table::new("One key, between two servers on loopback", &columns);
    for workload in trial::selected(settings, report, |it| ["photos", "named", "tokens"].contains(&it.name)) {
        eprintln!("measuring MIGRATE of {}", workload.name);
        let entries = workload.entries(&settings.real, settings.entries);
        let mut probes = [(); 2].map(|()| settings.start_ours(settings.newest_server()));
        let writes = Layout::Ours.batch(Operation::Write, workload.shape, &entries, 0..entries.len());
        let megabytes = probes[0].memory_growth(|| probes[0].send(&writes)) / 1e6;
        // The key goes back and forth.
        let millis = median((0..settings.runs).map(|_| {
            probes.reverse();
            let port = probes[0].port().to_string();
            probes[1].wall_millis(&Batch::single(
                &["MIGRATE", "127.0.0.1", &port, "data", "0", "600000"],
                Expect::Ok,
            ))
        }));
        let count = entries.len() as f64;
        table.row(workload.name, [count, megabytes, millis, 1e3 * millis / count].map(figure));
    }
    report.add(table);
}

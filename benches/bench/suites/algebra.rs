//! Commands over two large sets.

use std::collections::HashSet;

use testkit::cmd;

use crate::data::random::{distinct, seeded};
use crate::measure::batch::{Batch, Expect};
use crate::measure::probe::{Probe, median};
use crate::measure::report::Report;
use crate::measure::settings::Settings;
use crate::measure::table::{Pair, Table};

const FAMILIES: [&str; 2] = ["SHARD.", "BITMAP."];
/// The result's size is checked, and one in so many of its members.
const CHECK_STRIDE: usize = 25;

pub fn run(settings: &Settings, report: &mut Report) {
    let (size, limit) = (5 * settings.entries, 10 * settings.entries as u64);
    eprintln!("measuring set algebra, two sets of {size}");
    let mut rng = seeded();
    let [a, b] = [(); 2].map(|()| distinct(size, 0..limit, &mut rng).collect::<Vec<u64>>());
    let in_b: HashSet<u64> = b.iter().copied().collect();
    let difference: Vec<u64> = a.iter().copied().filter(|member| !in_b.contains(member)).collect();
    let commands = [("SINTERCARD", "2", size - difference.len()), ("SDIFFSTORE", "result", difference.len())];

    // Each command's milliseconds.
    let measure = |probe: Probe, prefix: &str| {
        for (key, members) in [("a", &a), ("b", &b)] {
            probe.add_all(&format!("{prefix}SADD {key}"), size, |at| cmd![members[at as usize]]);
        }
        let millis = commands.map(|(command, first, count)| {
            let batch =
                Batch::single(&[&format!("{prefix}{command}"), first, "a", "b"], Expect::Integer(count));
            median((0..settings.runs).map(|_| {
                // Freeing the previous run's result is no part of the command.
                probe.delete("result");
                probe.cpu_micros_per_command(&batch) / 1e3
            }))
        });
        probe.send(&Batch::of(difference.iter().step_by(CHECK_STRIDE), |member| {
            (cmd![format!("{prefix}SISMEMBER"), "result", *member], Expect::Integer(1))
        }));
        millis
    };
    let on_server = |server| {
        let built_in = settings.start_baseline(server).map(|probe| measure(probe, ""));
        (built_in, FAMILIES.map(|prefix| measure(settings.start_ours(server), prefix)))
    };
    let results: Vec<_> = settings.servers.iter().map(on_server).collect();

    let title = format!("The server's CPU in ms, for two sets of {size} integers below {limit}");
    let mut table = Table::versus(&title, &settings.servers);
    for (family, prefix) in FAMILIES.iter().enumerate() {
        for (at, (command, ..)) in commands.iter().enumerate() {
            let pairs = results
                .iter()
                .map(|(built_in, ours)| Pair { baseline: built_in.map(|it| it[at]), ours: ours[family][at] });
            table.versus_row(&format!("{prefix}{command}"), pairs);
        }
    }
    report.add(table);
}

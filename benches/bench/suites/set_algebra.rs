//! The table for commands over two big sets.

use std::collections::HashSet;

use fastrand::Rng;
use testkit::cmd;

use super::Section;
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel;
use crate::measure::layout::Layout;
use crate::measure::options::Options;
use crate::measure::probe::{Probe, median};
use crate::measure::table::{Report, Target};
use crate::measure::workloads::distinct;

pub const SECTIONS: &[Section] = &[Section { name: "algebra", slow: false, run }];

/// Filling the sets is not timed, so it need not go one member at a time.
const MEMBERS_PER_COMMAND: usize = 1000;

fn run(options: &Options, report: &mut Report) {
    let (size, limit) = (5 * options.entries, 10 * options.entries as u64);
    eprintln!("measuring set algebra, two sets of {size}");
    let mut rng = Rng::with_seed(1);
    let [a, b] = [(); 2].map(|()| distinct(size, 0..limit, &mut rng).collect::<Vec<u64>>());
    let in_b: HashSet<u64> = b.iter().copied().collect();
    let difference: Vec<u64> = a.iter().copied().filter(|member| !in_b.contains(member)).collect();

    let load = |layout: Layout, prefixes: &[&str]| {
        let probe = layout.start(options);
        for prefix in prefixes {
            probe.send(&fill(prefix, "a", &a));
            probe.send(&fill(prefix, "b", &b));
        }
        probe
    };
    let built_in = options.baseline.then(|| load(Layout::BuiltIn, &[""]));
    let ours = load(Layout::Ours, &["SHARD.", "BITMAP."]);

    let mut table = duel::new_table();
    for (command, first, count) in
        [("SINTERCARD", "2", size - difference.len()), ("SDIFFSTORE", "result", difference.len())]
    {
        let measure = |probe: &Probe, prefix: &str| {
            let [command, a, b] = [command, "a", "b"].map(|name| format!("{prefix}{name}"));
            let batch = Batch::single(&[&command, first, &a, &b], Expect::Integer(count));
            median((0..options.runs).map(|_| {
                // Freeing the previous run's result is no part of the command.
                probe.delete("result");
                probe.cpu_micros_per_command(&batch) / 1000.0
            }))
        };
        let baseline = built_in.as_ref().map(|probe| measure(probe, ""));
        for (prefix, target) in [("SHARD.", Target::new(0.05, 0.01)), ("BITMAP.", Target::new(0.002, 0.0005))]
        {
            duel::ratio_row(
                &mut table,
                &format!("{prefix}{command}"),
                baseline,
                measure(&ours, prefix),
                target,
            );
            if first == "result" {
                let is_member = format!("{prefix}SISMEMBER");
                ours.send(&Batch::of(&difference, |member| {
                    (cmd![&is_member, first, *member], Expect::Integer(1))
                }));
            }
        }
    }
    report.add(&format!("Two sets of {size} integers below {limit}: server CPU, ms"), table);
}

fn fill(prefix: &str, key: &str, members: &[u64]) -> Batch {
    let mut batch = Batch::default();
    for members in members.chunks(MEMBERS_PER_COMMAND) {
        let mut command = vec![format!("{prefix}SADD"), format!("{prefix}{key}")];
        command.extend(members.iter().map(u64::to_string));
        batch.push(&command, Expect::Integer(members.len()));
    }
    batch
}

//! The table for commands over two big sets.

use std::collections::HashSet;

use fastrand::Rng;

use crate::Section;
use crate::batch::{Batch, Expect};
use crate::layout::Layout;
use crate::options::Options;
use crate::probe::{Probe, interleave, median};
use crate::table::{Report, Table, Target, figure};
use crate::workloads::distinct;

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

    let load = |&layout: &Layout| {
        let probe = layout.start(options);
        probe.send(&fill(layout, "a", &a));
        probe.send(&fill(layout, "b", &b));
        (layout, probe)
    };
    let servers: Vec<(Layout, Probe)> = Layout::rivals(options).iter().map(load).collect();

    let mut table = Table::judged(&["Command", "Built-in", "Ours", "Ours ÷ built-in"]);
    let mut measure = |command: &str, arguments: &[&str], count: usize| {
        let (built_in, ours) = interleave(options.runs, &servers, |(layout, probe)| {
            // Freeing the previous run's result is no part of the command.
            probe.delete("result");
            let command = layout.command(command);
            let batch = Batch::single(&[&[command.as_str()], arguments].concat(), Expect::Integer(count));
            probe.cpu_micros_per_command(&batch) / 1000.0
        });
        let (built_in, ours) = (built_in.map(median), median(ours));
        let ratio = built_in.map(|built_in| ours / built_in);
        let cells = vec![command.into(), figure(built_in, 1), figure(ours, 1), figure(ratio, 4)];
        table.judged_row(cells, ratio, Target::new(0.05, 0.01));
    };
    measure("SINTERCARD", &["2", "a", "b"], size - difference.len());
    measure("SDIFFSTORE", &["result", "a", "b"], difference.len());

    let (layout, probe) = servers.last().expect("ours is always measured");
    probe.send(&contains_all(*layout, "result", &difference));
    report.add(&format!("Two sets of {size} integers below {limit}: server CPU, ms"), table);
}

fn fill(layout: Layout, key: &str, members: &[u64]) -> Batch {
    let mut batch = Batch::default();
    for members in members.chunks(MEMBERS_PER_COMMAND) {
        let mut command = vec![layout.command("SADD"), key.into()];
        command.extend(members.iter().map(u64::to_string));
        batch.push(&command, Expect::Integer(members.len()));
    }
    batch
}

fn contains_all(layout: Layout, key: &str, members: &[u64]) -> Batch {
    let command = layout.command("SISMEMBER");
    let mut batch = Batch::default();
    members.iter().for_each(|member| batch.push(&[&command, key, &member.to_string()], Expect::Integer(1)));
    batch
}

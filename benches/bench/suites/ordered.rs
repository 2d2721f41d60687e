//! Sorted sets and lists.

use fastrand::Rng;
use testkit::cmd;

use super::Section;
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel::{self, Duel, Side};
use crate::measure::options::Options;
use crate::measure::table::{Report, Target};
use crate::measure::workloads::{TEN_DIGITS, distinct};

pub const SECTIONS: &[Section] = &[
    Section { name: "leaderboard", slow: false, run: leaderboard },
    Section { name: "queue", slow: false, run: queue },
];

fn leaderboard(options: &Options, report: &mut Report) {
    let mut table = duel::new_table();
    for (name, scores, memory) in [("leaderboard", 1_000_000, Target::new(14.0, 8.0)), ("one score", 1, None)]
    {
        eprintln!("measuring {name}");
        let mut rng = Rng::with_seed(1);
        let members = distinct(options.entries, 0..10 * options.entries as u64, &mut rng);
        let entries: Vec<(u32, String)> =
            members.map(|member| (rng.u32(..scores), member.to_string())).collect();
        let mut ranked: Vec<_> = entries.iter().collect();
        ranked.sort();
        let mut ranked: Vec<_> = ranked.into_iter().enumerate().collect();
        rng.shuffle(&mut ranked);
        let steps = |prefix: &str| {
            let (add, rank) = (format!("{prefix}ZADD"), format!("{prefix}ZRANK"));
            vec![
                Batch::of(&entries, |(score, member)| (cmd![add, "data", score, member], Expect::Integer(1))),
                Batch::of(&ranked, |(at, (_, member))| (cmd![rank, "data", member], Expect::Integer(*at))),
            ]
        };
        let duel = Duel::run(options, Some(Side::built_in(steps(""))), Side::ours(options, steps("SHARD.")));
        duel.memory_row(&mut table, &format!("{name}, bytes per entry"), entries.len() as f64, memory);
        duel.speed_rows(
            &mut table,
            &[&format!("{name} ZADD"), &format!("{name} ZRANK")],
            Target::new(0.8, 0.45),
        );
    }
    report.add("Sorted sets", table);
}

fn queue(options: &Options, report: &mut Report) {
    eprintln!("measuring queue");
    let mut rng = Rng::with_seed(1);
    let ids: Vec<String> = (0..options.entries).map(|_| rng.u64(TEN_DIGITS).to_string()).collect();
    let steps = |prefix: &str| {
        let (push, pop) = (format!("{prefix}RPUSH"), format!("{prefix}LPOP"));
        vec![
            Batch::of(ids.iter().zip(1..), |(id, len)| (cmd![push, "data", id], Expect::Integer(len))),
            Batch::of(&ids, |id| (cmd![pop, "data"], Expect::Bulk(id.as_bytes()))),
        ]
    };
    let baseline = Side { full_after: 1, ..Side::built_in(steps("")) };
    let duel =
        Duel::run(options, Some(baseline), Side { full_after: 1, ..Side::ours(options, steps("SHARD.")) });
    let mut table = duel::new_table();
    duel.memory_row(&mut table, "queue, bytes per entry", ids.len() as f64, Target::new(5.0, 4.4));
    duel.speed_rows(&mut table, &["RPUSH", "LPOP"], Target::new(1.25, 1.0));
    report.add("Lists", table);
}

//! One large sorted set.

use testkit::{Command, cmd, words};

use crate::data::random::{distinct, seeded};
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel::{Duel, Script, mixed_table};
use crate::measure::report::Report;
use crate::measure::settings::Settings;

pub fn run(settings: &Settings, report: &mut Report) {
    let mut table = mixed_table(settings);
    for (name, scores) in [("leaderboard", 1_000_000), ("one score", 1)] {
        eprintln!("measuring {name}");
        Duel::twins(settings, "SHARD.", script(settings.entries, scores)).add_rows(&mut table, name);
    }
    report.add(table);
}

fn script(count: usize, scores: u32) -> Script {
    let mut rng = seeded();
    let members = distinct(count, 0..10 * count as u64, &mut rng);
    let entries: Vec<(u32, String)> = members.map(|member| (rng.u32(..scores), member.to_string())).collect();
    let adds =
        Batch::of(&entries, |(score, member)| (cmd!["ZADD", "data", score, member], Expect::Integer(1)));

    let mut ranked: Vec<_> = entries.iter().collect();
    ranked.sort();
    let top: Command = ranked.iter().rev().take(10).flat_map(|(score, member)| cmd![member, score]).collect();
    let top: Vec<&[u8]> = top.iter().map(Vec::as_slice).collect();
    let pages = Batch::of(0..count / 10, |_| (words("ZREVRANGE data 0 9 WITHSCORES"), Expect::Bulks(&top)));

    let mut ranked: Vec<_> = ranked.into_iter().enumerate().collect();
    rng.shuffle(&mut ranked);
    let ranks = Batch::of(ranked, |(at, (_, member))| (cmd!["ZRANK", "data", member], Expect::Integer(at)));
    Script::default()
        .step("ZADD", adds)
        .step("ZRANK", ranks)
        .weigh(count)
        .step("ZREVRANGE 0 9 WITHSCORES", pages)
}

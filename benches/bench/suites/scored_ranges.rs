//! Commands over many members of sorted sets.

use std::collections::HashSet;

use testkit::cmd;

use crate::data::random::{distinct, seeded};
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel::{Duel, Script};
use crate::measure::report::Report;
use crate::measure::settings::Settings;
use crate::measure::table::Table;

const MEMBERS_PER_ADD: usize = 500;

pub fn run(settings: &Settings, report: &mut Report) {
    eprintln!("measuring commands over many members");
    let (size, mut rng) = (settings.entries / 4, seeded());
    let [a, b] = [(); 2].map(|()| distinct(size, 0..4 * size as u64, &mut rng).collect::<Vec<u64>>());
    let mut load = Batch::default();
    // A member's score is its place in the order of arrival, as a time would be.
    for (key, members) in [("a", &a), ("b", &b)] {
        for (part, first) in members.chunks(MEMBERS_PER_ADD).zip((0..).step_by(MEMBERS_PER_ADD)) {
            let pairs = part.iter().zip(first..).flat_map(|(member, score): (_, usize)| cmd![score, *member]);
            load.push(
                &cmd!["ZADD", key].into_iter().chain(pairs).collect::<Vec<_>>(),
                Expect::Integer(part.len()),
            );
        }
    }
    let united = a.iter().chain(&b).collect::<HashSet<_>>().len();
    let store = |name, len| Batch::single(&[name, name, "2", "a", "b"], Expect::Integer(len));
    let slide = |key: &str, first: usize, step: usize, times: usize| {
        Batch::of(1..=times, |time| {
            (
                cmd!["ZREMRANGEBYSCORE", key, "-inf", format!("({}", first + time * step)],
                Expect::Integer(step),
            )
        })
    };
    let script = Script::after(load)
        .step("ZUNIONSTORE", store("ZUNIONSTORE", united))
        .step("ZINTERSTORE", store("ZINTERSTORE", 2 * size - united))
        .step("ZREMRANGEBYSCORE, the oldest member", slide("a", 0, 1, size / 4))
        .step(
            "ZREMRANGEBYSCORE, the oldest 1/2,500",
            slide("a", size / 4, size.div_ceil(2500), size.min(2500) / 4),
        )
        .step("ZREMRANGEBYSCORE, the older half", slide("b", 0, size / 2, 1));
    let mut table = Table::versus("The server's CPU per command in µs", &settings.servers);
    Duel::twins(settings, "SHARD.", script).add_speed_rows(&mut table, &format!("sets of {size}"));
    report.add(table);
}

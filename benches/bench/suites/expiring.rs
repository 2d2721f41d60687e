//! Fields and members with a time to live.

use testkit::{Command, cmd};

use crate::data::random::seeded;
use crate::data::workloads::PHOTOS;
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel::{Duel, Script, Side, mixed_table};
use crate::measure::report::Report;
use crate::measure::settings::Settings;

const HOUR_MILLIS: u64 = 3_600_000;

pub fn run(settings: &Settings, report: &mut Report) {
    eprintln!("measuring expiring photos");
    let (entries, mut rng) = (PHOTOS.entries(&settings.real, settings.entries), seeded());
    let writes = Batch::of(entries.iter(), |(field, value)| {
        let ttl = rng.u64(HOUR_MILLIS..24 * HOUR_MILLIS);
        (cmd!["HSETEX", "data", "PX", ttl, "FIELDS", 1, field, value], Expect::Integer(1))
    });
    let script = |writes| Script::default().step("HSETEX", writes).weigh(entries.len());
    let ours = Side::ours(settings, script(writes.prefixed("SHARD.")));
    let baseline = Side { needs: Some("HSETEX"), ..Side::built_in(script(writes)) };
    let mut table = mixed_table(settings);
    Duel::run(settings, Some(baseline), ours).add_rows(&mut table, "expiring");
    members(settings).add_rows(&mut table, "expiring members");
    report.add(table);
}

/// Against the usual stand-in: a sorted set whose scores are the deadlines.
fn members(settings: &Settings) -> Duel {
    const NOW_MILLIS: u64 = 1_800_000_000_000;
    eprintln!("measuring expiring members");
    let mut rng = seeded();
    let entries: Vec<_> = (0..3 * settings.entries / 10)
        .map(|_| (rng.u64(..1 << 60), rng.u64(HOUR_MILLIS..24 * HOUR_MILLIS)))
        .collect();
    let script = |write: fn(u64, u64) -> Command| {
        let writes = Batch::of(&entries, |&(member, ttl)| (write(member, ttl), Expect::Integer(1)));
        Script::default().step("SADDEX", writes).weigh(entries.len())
    };
    let baseline = Side::built_in(script(|member, ttl| cmd!["ZADD", "data", NOW_MILLIS + ttl, member]));
    let ours = script(|member, ttl| cmd!["SHARD.SADDEX", "data", "PX", ttl, "MEMBERS", 1, member]);
    Duel::run(settings, Some(baseline), Side::ours(settings, ours))
}

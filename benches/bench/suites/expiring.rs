//! Fields with a time to live.

use testkit::cmd;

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
    report.add(table);
}

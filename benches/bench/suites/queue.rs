//! One long list.

use testkit::cmd;

use crate::data::random::{TEN_DIGITS, seeded};
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel::{Duel, Script, mixed_table};
use crate::measure::report::Report;
use crate::measure::settings::Settings;

pub fn run(settings: &Settings, report: &mut Report) {
    let mut rng = seeded();
    let ids: Vec<String> = (0..settings.entries).map(|_| rng.u64(TEN_DIGITS).to_string()).collect();
    let pushes =
        Batch::of(ids.iter().zip(1..), |(id, len)| (cmd!["RPUSH", "data", id], Expect::Integer(len)));
    let pops = Batch::of(&ids, |id| (cmd!["LPOP", "data"], Expect::Bulk(id.as_bytes())));
    let script = Script::default().step("RPUSH", pushes).weigh(ids.len()).step("LPOP", pops);
    let mut table = mixed_table(settings);
    Duel::twins(settings, "SHARD.", script).add_rows(&mut table, "queue");
    report.add(table);
}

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
    Duel::twins(settings, "SHARD.", middle_edits(&ids)).add_rows(&mut table, "at one spot");
    report.add(table);
}

/// Every id goes in after the same pivot, and then comes out again, the latest first.
fn middle_edits(ids: &[String]) -> Script {
    let start = Batch::single(&["RPUSH", "data", "first", "pivot", "last"], Expect::Integer(3));
    let inserts = Batch::of(ids.iter().zip(4..), |(id, len)| {
        (cmd!["LINSERT", "data", "AFTER", "pivot", id], Expect::Integer(len))
    });
    let removals = Batch::of(ids.iter().rev(), |id| (cmd!["LREM", "data", 1, id], Expect::Integer(1)));
    Script::after(start).step("LINSERT", inserts).weigh(ids.len()).step("LREM", removals)
}

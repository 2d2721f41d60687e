//! BITMAP's memory and single-member speed. Its algebra is measured with the other sets'.

use testkit::cmd;

use crate::data::random::{distinct, seeded};
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel::{Duel, Script, Side, mixed_table};
use crate::measure::report::Report;
use crate::measure::settings::Settings;

pub fn run(settings: &Settings, report: &mut Report) {
    let mut table = mixed_table(settings);
    if let Some(sets) =
        report.needs("census1881.zip in the folder SHARDPACK_DATA", settings.real.integer_sets())
    {
        census(settings, &sets).add_memory_row(&mut table, "census: bytes");
    }
    scattered_members(settings).add_rows(&mut table, "scattered");
    report.add(table);
}

/// A key for each set, against built-in sets.
fn census(settings: &Settings, sets: &[String]) -> Duel {
    eprintln!("measuring census");
    let members =
        sets.iter().enumerate().flat_map(|(key, set)| set.trim().split(',').map(move |it| (key, it)));
    let adds = Batch::of(members, |(key, member)| (cmd!["SADD", key, member], Expect::Integer(1)));
    let count = adds.commands();
    Duel::twins(settings, "BITMAP.", Script::after(adds).weigh(count))
}

/// Against the bits of one string.
fn scattered_members(settings: &Settings) -> Duel {
    eprintln!("measuring scattered");
    let mut rng = seeded();
    let members: Vec<u64> = distinct(settings.entries, 0..100 * settings.entries as u64, &mut rng).collect();
    let mut shuffled = members.clone();
    rng.shuffle(&mut shuffled);
    let reads = |name: &str| Batch::of(&shuffled, |member| (cmd![name, "data", *member], Expect::Integer(1)));
    let set_bits = Batch::of(&members, |member| (cmd!["SETBIT", "data", *member, 1], Expect::Integer(0)));
    let adds = Batch::of(&members, |member| (cmd!["BITMAP.SADD", "data", *member], Expect::Integer(1)));
    let script = |adds, reads| {
        Script::default()
            .step("SADD against SETBIT", adds)
            .step("SISMEMBER against GETBIT", reads)
            .weigh(members.len())
    };
    let baseline = Side::built_in(script(set_bits, reads("GETBIT")));
    Duel::run(settings, Some(baseline), Side::ours(settings, script(adds, reads("BITMAP.SISMEMBER"))))
}

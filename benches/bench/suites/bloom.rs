//! BLOOM against RedisBloom, and its measured error rates.

use shardpack::store::bloom::{Bloom, Parameters};
use testkit::cmd;

use super::Section;
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel::{self, Duel, Side};
use crate::measure::options::Options;
use crate::measure::table::{Report, Target};

pub const SECTIONS: &[Section] = &[
    Section { name: "bloom", slow: false, run },
    Section { name: "bloom-rates", slow: true, run: error_rates },
];

fn run(options: &Options, report: &mut Report) {
    let redisbloom = std::env::var_os("REDISBLOOM_MODULE");
    if redisbloom.is_none() {
        println!("\nBLOOM has no baseline: set REDISBLOOM_MODULE to the path of redisbloom.so.");
    }
    let mut items: Vec<String> = (0..options.entries).map(|n| format!("item:{n}")).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut items);
    let mut table = duel::new_table();
    for (name, reserved, memory) in
        [("reserved", true, Target::new(10.2, 9.7)), ("grown", false, Target::new(32.0, 20.0))]
    {
        eprintln!("measuring a {name} filter");
        let side = |prefix: &str| {
            let (add, exists) = (format!("{prefix}.ADD"), format!("{prefix}.EXISTS"));
            let adds = Batch::of(&items, |item| (cmd![&add, "data", item], Expect::Flag));
            let reads =
                Batch::of(items.iter().rev(), |item| (cmd![&exists, "data", item], Expect::Integer(1)));
            let reserve = cmd![format!("{prefix}.RESERVE"), "data", "0.01", items.len(), "NONSCALING"];
            let setup = Batch::of(reserved.then_some(reserve), |command| (command, Expect::Ok));
            Side { setup, ..Side::ours(options, vec![adds, reads]) }
        };
        let baseline = redisbloom.clone().map(|path| Side { module: Some(path.into()), ..side("BF") });
        let duel = Duel::run(options, baseline, side("BLOOM"));
        duel.memory_row(&mut table, &format!("{name}, bits per item"), items.len() as f64 / 8.0, memory);
        duel.speed_rows(
            &mut table,
            &[&format!("{name} ADD"), &format!("{name} EXISTS")],
            Target::new(1.0, 0.7),
        );
    }
    report.add("BLOOM, against RedisBloom", table);
}

/// In this process, because hundreds of millions of items would take many minutes to send.
fn error_rates(_: &Options, report: &mut Report) {
    const PROBES: u64 = 10_000_000;
    let mut table = duel::new_table();
    for (label, capacity, expansion, items) in [
        ("at capacity", 1_000_000, 0, 1_000_000),
        ("after ten expansions", 1000, 2, 2_047_000),
        ("at capacity, over 2^32 bits", 450_000_000, 0, 450_000_000u64),
    ] {
        eprintln!("measuring the error rate {label}");
        let mut bloom = Bloom::new(Parameters { error_rate: 0.01, capacity, expansion }).expect("a filter");
        for item in 0..items {
            bloom.insert::<()>(&item.to_le_bytes(), |_, _| Ok(())).expect("room for the item");
        }
        let false_positives =
            (items..items + PROBES).filter(|item| bloom.contains(&item.to_le_bytes())).count();
        let label = format!("{label} ({} bits), %", bloom.full_bytes() * 8);
        duel::absolute_row(
            &mut table,
            &label,
            None,
            100.0 * false_positives as f64 / PROBES as f64,
            Target::must(1.1),
        );
    }
    report.add("BLOOM: false positives when 1% was asked for", table);
}

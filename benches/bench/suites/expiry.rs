//! Fields with a time to live.

use std::time::{Duration, Instant, SystemTime};

use fastrand::Rng;
use testkit::{Server, cmd, wait_until};

use super::Section;
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel::{self, Duel, Side};
use crate::measure::options::Options;
use crate::measure::probe::Probe;
use crate::measure::stalls;
use crate::measure::table::{Report, Table, Target};
use crate::measure::workloads::{Entries, PHOTOS};

pub const SECTIONS: &[Section] = &[Section { name: "expiring", slow: false, run }];

const HOUR_MILLIS: u64 = 3_600_000;

fn writes(name: &str, entries: &Entries, option: &str, millis: std::ops::Range<u64>) -> Batch {
    let mut rng = Rng::with_seed(1);
    Batch::of((0..entries.len()).map(|at| entries.get(at)), |(field, value)| {
        (cmd![name, "data", option, rng.u64(millis.clone()), "FIELDS", 1, field, value], Expect::Integer(1))
    })
}

fn run(options: &Options, report: &mut Report) {
    eprintln!("measuring expiring photos");
    let (entries, mut table) = (PHOTOS.entries(options, options.entries), duel::new_table());
    let has_baseline =
        !Server::builder().without_module().start().client().line("COMMAND INFO HSETEX").array()[0].is_nil();
    if !has_baseline {
        println!("\nHSETEX has no baseline on this server: set REDIS_SERVER to Redis 8.");
    }
    let steps = |name| vec![writes(name, &entries, "PX", HOUR_MILLIS..24 * HOUR_MILLIS)];
    let baseline = has_baseline.then(|| Side::built_in(steps("HSETEX")));
    let duel = Duel::run(options, baseline, Side::ours(options, steps("SHARD.HSETEX")));
    duel.memory_row(&mut table, "expiring, bytes per entry", entries.len() as f64, Target::new(10.0, 8.2));
    duel.speed_rows(&mut table, &["HSETEX"], Target::new(0.8, 0.4));
    all_due_in_one_second(options, &entries, &mut table);
    report.add("Field expiry", table);
}

fn all_due_in_one_second(options: &Options, entries: &Entries, table: &mut Table) {
    let probe = Probe::start(Some(&options.module), &[]);
    let lead = Duration::from_micros(4 * entries.len() as u64);
    let (due, since_epoch) =
        (Instant::now() + lead, SystemTime::UNIX_EPOCH.elapsed().expect("a sane clock") + lead);
    let first = since_epoch.as_millis() as u64;
    probe.send(&writes("SHARD.HSETEX", entries, "PXAT", first..first + 1000));
    std::thread::sleep(due.saturating_duration_since(Instant::now()));
    let mut client = probe.client();
    let worst = stalls::worst_ping_during(&probe, || {
        wait_until("the hash is gone", || client.line("DBSIZE").int() == 0)
    });
    let elapsed = due.elapsed();
    let idle = stalls::worst_ping_during(&probe, || std::thread::sleep(elapsed));
    duel::absolute_row(
        table,
        "all due within a second: gone after, s",
        None,
        elapsed.as_secs_f64(),
        Target::must(5.0),
    );
    duel::absolute_row(
        table,
        "worst PING meanwhile (idle server), ms",
        Some(idle),
        worst,
        Target::must(10.0),
    );
}

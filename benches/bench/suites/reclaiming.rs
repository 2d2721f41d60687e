//! What other clients notice while a whole hash expires.

use std::time::{Duration, Instant, SystemTime};

use testkit::{cmd, wait_until};

use crate::data::random::seeded;
use crate::data::workloads::PHOTOS;
use crate::measure::batch::{Batch, Expect};
use crate::measure::report::Report;
use crate::measure::settings::Settings;
use crate::measure::stalls::{ping_row, ping_table};

/// Time to prepare and send one write, with room to spare, so that none is due before all are stored.
const LEAD_PER_ENTRY: Duration = Duration::from_micros(4);

pub fn run(settings: &Settings, report: &mut Report) {
    let (entries, mut rng) = (PHOTOS.entries(&settings.real, settings.entries), seeded());
    let probe = settings.start_ours(settings.newest_server());
    let lead = LEAD_PER_ENTRY * entries.len() as u32;
    let due = Instant::now() + lead;
    let first = (SystemTime::UNIX_EPOCH.elapsed().expect("a sane clock") + lead).as_millis() as u64;
    probe.send(&Batch::of(entries.iter(), |(field, value)| {
        let deadline = first + rng.u64(..1000);
        (cmd!["SHARD.HSETEX", "data", "PXAT", deadline, "FIELDS", 1, field, value], Expect::Integer(1))
    }));
    std::thread::sleep(due.saturating_duration_since(Instant::now()));

    let mut table = ping_table(&format!("{} fields, all due within one second", entries.len()));
    ping_row(&mut table, &probe, "reclaiming, from the first deadline until the key is gone", || {
        let mut client = probe.client();
        wait_until("the hash is gone", || client.line("DBSIZE").int() == 0);
        due.elapsed().as_secs_f64() * 1e3
    });
    report.add(table);
}

//! Counts over very large sets, and what other clients notice meanwhile.

use testkit::{cmd, words};

use crate::data::random::seeded;
use crate::measure::report::Report;
use crate::measure::settings::Settings;
use crate::measure::stalls::{long_read_row, ping_table};

pub fn run(settings: &Settings, report: &mut Report) {
    let (probe, total) = (settings.start_ours(settings.newest_server()), 100 * settings.entries);
    let (mut client, mut rng) = (probe.client(), seeded());
    let mut table = ping_table(&format!("Two equal sets of {total} integers"));
    for family in ["SHARD", "BITMAP"] {
        eprintln!("measuring counts over {family} sets of {total}");
        probe.add_all(&format!("{family}.SADD a"), total, |n| cmd![8 * n + rng.u64(..8)]);
        client.must(&words("COPY a b"));
        for (command, expected) in [("SINTERCARD", total), ("SUNIONCARD", total), ("SDIFFCARD", 0)] {
            let reply = long_read_row(&mut table, &probe, &format!("{family}.{command} 2 a b"));
            assert_eq!(reply.int(), expected as i64);
        }
        client.must(&words("FLUSHALL"));
    }
    report.add(table);
}

//! Aggregates over the locations of a very large site, and what other clients notice meanwhile.

use testkit::cmd;

use crate::data::locations;
use crate::data::random::seeded;
use crate::measure::report::{CITIES, Report};
use crate::measure::settings::Settings;
use crate::measure::stalls::{long_read_row, ping_table};
use crate::measure::table::figure;

const PIECES: usize = 750;

pub fn run(settings: &Settings, report: &mut Report) {
    let (places, mut rng) = (locations::places(report.needs(CITIES, settings.real.pairs())), seeded());
    let (records, probe) = (PIECES * settings.entries, settings.start_ours(settings.newest_server()));
    let megabytes = probe.memory_growth(|| {
        probe.client().must_all(&locations::declaration());
        for piece in 0..PIECES {
            let bytes = locations::draw(&places, settings.entries, &mut rng);
            probe.client().must(&cmd!["PACKED.SETRANGE", "data", piece * bytes.len(), bytes]);
        }
    }) / 1e6;
    let selected = 100 * settings.entries;
    probe.client().must(&cmd!["BITMAP.ADDRANGE", "ids", 0, selected - 1]);

    let mut table = ping_table(&format!(
        "{records} two-byte records in {} MB; `ids` selects {selected} of them",
        figure(megabytes)
    ));
    let counts = locations::counts_in(&long_read_row(&mut table, &probe, locations::COUNT));
    assert_eq!(counts.iter().sum::<i64>(), records as i64);
    for line in ["PACKED.COUNTBY data 1 country IN ids", "PACKED.BITCOUNT data"] {
        long_read_row(&mut table, &probe, line);
    }
    report.add(table);
}

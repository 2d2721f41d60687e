//! BLOOM's measured error rates. In this process, because so many items would take many minutes to send.

use shardpack::store::bloom::{Bloom, Parameters};

use crate::measure::report::Report;
use crate::measure::settings::Settings;
use crate::measure::table::{Table, figure};

pub fn run(settings: &Settings, report: &mut Report) {
    let (unit, probes) = (settings.entries as u64, 10 * settings.entries as u64);
    let mut table =
        Table::new("False positives when 1% was asked for", &["Filter", "Items", "Bits", "Found, %"]);
    for (label, capacity, expansion, items) in [
        ("at capacity", unit, 0, unit),
        ("after ten expansions", 1000, 2, 2_047_000),
        // At the usual size, this one's positions do not fit in 32 bits.
        ("very large, at capacity", 450 * unit, 0, 450 * unit),
    ] {
        eprintln!("measuring the error rate {label}");
        let mut bloom = Bloom::new(Parameters { error_rate: 0.01, capacity, expansion }).expect("a filter");
        for item in 0..items {
            bloom.insert::<()>(&item.to_le_bytes(), |_, _| Ok(())).expect("room for the item");
        }
        let false_positives =
            (items..items + probes).filter(|item| bloom.contains(&item.to_le_bytes())).count();
        let percent = 100.0 * false_positives as f64 / probes as f64;
        table.row(label, [items.to_string(), (bloom.full_bytes() * 8).to_string(), figure(percent)]);
    }
    report.add(table);
}

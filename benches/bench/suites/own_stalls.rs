//! The pauses of the structure itself. The slow log also counts the time in which the machine ran something
//! else. Here the same writes run twice in this process, and each counts with the shorter of its two times.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use shardpack::store::engine::Cell;
use shardpack::store::hash::Hash;
use shardpack::store::value::Value;

use crate::data::random::{TEN_DIGITS, scattered, seeded};
use crate::data::workloads::FIRST_PHOTO;
use crate::measure::report::Report;
use crate::measure::settings::Settings;
use crate::measure::table::{Table, figure};

/// Shorter times are not kept.
const NOTED: Duration = Duration::from_micros(10);

pub fn run(settings: &Settings, report: &mut Report) {
    let total = 100 * settings.entries as u64;
    let slow_steps = || {
        let (mut hash, mut rng, mut slow) = (Hash::default(), seeded(), HashMap::new());
        let mut digits = itoa::Buffer::new();
        for step in 0..2 * total {
            let field = digits
                .format(FIRST_PHOTO + if step < total { step } else { scattered(step, total) })
                .as_bytes();
            let (cell, start) = (Cell::lasting(Value::Number(rng.u64(TEN_DIGITS) as i64)), Instant::now());
            let _ = if step < total { hash.put(field, cell) } else { hash.remove(field) };
            slow.extend(Some((step, start.elapsed())).filter(|(_, time)| *time > NOTED));
        }
        assert!(hash.is_empty());
        slow
    };
    let (first, second) = std::thread::scope(|scope| {
        let other = scope.spawn(slow_steps);
        (slow_steps(), other.join().expect("the other run"))
    });
    let mut table = Table::new(&format!("A hash of up to {total} photos"), &["While", "Slowest write, ms"]);
    for (label, steps) in [("growing", 0..total), ("deleting all", total..2 * total)] {
        let in_both = first
            .iter()
            .filter(|(step, _)| steps.contains(step))
            .filter_map(|(step, time)| Some(*time.min(second.get(step)?)));
        table.row(label, [figure(in_both.max().unwrap_or(NOTED).as_secs_f64() * 1e3)]);
    }
    report.add(table);
}

//! `make demo`: the photo workload, stored each way once.

use crate::measure::layout::Layout;
use crate::measure::options::Options;
use crate::measure::probe::describe_server;
use crate::measure::table::{Table, figure};
use crate::measure::trial::Trial;
use crate::measure::workloads::PHOTOS;

pub fn run(options: &Options) {
    let entries = PHOTOS.entries(options, options.entries);
    let (photo, owner) = entries.get(0);
    println!("Storing {} photo ids with their owners' ids on {}, as in", entries.len(), describe_server());
    println!("\n    SHARD.HSET data {} {}\n", photo.escape_ascii(), owner.escape_ascii());

    let costs = [Layout::Strings, Layout::BuiltIn, Layout::Buckets, Layout::Ours].map(|layout| {
        let cost = Trial::prepare(layout, PHOTOS.shape, &entries).run(options);
        println!("{}: written, read back and checked", layout.label());
        (layout, cost)
    });
    let [.., (_, ours)] = costs;

    let mut table =
        Table::new(&["Stored as", "MB", "Bytes per entry", "× shardpack", "Write, µs", "Read, µs"]);
    for (layout, cost) in costs {
        table.row(vec![
            layout.label().into(),
            figure(cost.bytes * entries.len() as f64 / 1e6, 1),
            figure(cost.bytes, 1),
            figure(cost.bytes / ours.bytes, 1),
            figure(cost.write_micros, 2),
            figure(cost.read_micros, 2),
        ]);
    }
    println!();
    table.print();
    println!("\nMemory is the growth of used_memory in a fresh server; times are its CPU per command.");
    println!("To try the commands yourself: `make run`, then `redis-cli` in another terminal.");
}

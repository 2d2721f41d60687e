//! `make demo`: the photo workload, stored each way once.

use crate::data::workloads::PHOTOS;
use crate::measure::layout::Layout;
use crate::measure::settings::Settings;
use crate::measure::table::{Table, figure};

pub fn run(settings: &Settings) {
    let (server, entries) = (settings.newest_server(), PHOTOS.entries(&settings.real, settings.entries));
    let (photo, owner) = entries.get(0);
    println!("Storing {} photo ids with their owners' ids on {}, as in", entries.len(), server.description);
    println!("\n    SHARD.HSET data {} {}\n", photo.escape_ascii(), owner.escape_ascii());

    let costs = Layout::ALL.map(|layout| {
        let cost = layout.side(settings, PHOTOS.shape, &entries).cost(server);
        println!("{}: written, read back and checked", layout.label());
        (layout, cost.bytes.expect("a layout weighs"), cost.micros)
    });
    let [.., (_, our_bytes, _)] = costs;

    let columns = ["Stored as", "MB", "Bytes per entry", "× shardpack", "Write, µs", "Read, µs"];
    let mut table = Table::new("What each way costs", &columns);
    for (layout, bytes, micros) in costs {
        let memory = [bytes * entries.len() as f64 / 1e6, bytes, bytes / our_bytes];
        table.row(layout.label(), memory.into_iter().chain(micros).map(figure));
    }
    println!("\n{table}");
    println!("Memory is the growth of used_memory in a fresh server; times are its CPU per command.");
    println!("To try the commands yourself: `make run`, then `redis-cli` in another terminal.");
}

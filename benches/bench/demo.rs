//! `make demo`: objects and then the photo workload, stored each way once.

use testkit::cmd;

use crate::data::random::seeded;
use crate::data::workloads::PHOTOS;
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel::{Script, Side};
use crate::measure::layout::Layout;
use crate::measure::settings::Settings;
use crate::measure::table::{Table, figure};

pub fn run(settings: &Settings) {
    objects(settings);
    photos(settings);
    println!("Memory is the growth of used_memory in a fresh server; times are its CPU per command.");
    println!("To try the commands yourself: `make run`, then `redis-cli` in another terminal.");
}

fn objects(settings: &Settings) {
    let (count, server, mut rng) = (settings.entries.div_ceil(5), settings.newest_server(), seeded());
    println!("Storing {count} made-up users on {}, as in", server.description);
    println!("\n    RECORD.HSET user 42 email user42@example.com plan pro balance 12.50 joined 1700000000\n");
    let (mut hashes, mut records) = (Batch::default(), Batch::default());
    for id in 0..count {
        let (email, plan) = (format!("user{id}@example.com"), ["free", "pro", "team"][rng.usize(..3)]);
        let (balance, joined) =
            (format!("{}.{:02}", rng.u32(..500), rng.u32(..100)), 1_700_000_000 + 60 * id + rng.usize(..60));
        let fields = cmd!["email", email, "plan", plan, "balance", balance, "joined", joined];
        hashes.push(&[cmd!["HSET", format!("user:{id}")], fields.clone()].concat(), Expect::Integer(4));
        records.push(&[cmd!["RECORD.HSET", "user", id], fields].concat(), Expect::Integer(4));
    }
    let script = |writes| Script::default().step("HSET", writes).weigh(count);
    let mut table = Table::new("What each way costs", &["Stored as", "MB", "Bytes per user", "Write, µs"]);
    let adopted =
        Side { configs: &[("shardpack.adopt", "user:*")], ..Side::ours(settings, script(hashes.clone())) };
    for (label, side) in [
        ("a hash each", Side::built_in(script(hashes))),
        ("the same commands, with shardpack.adopt user:*", adopted),
        ("records", Side::ours(settings, script(records))),
    ] {
        let cost = side.cost(server);
        let bytes = cost.bytes.expect("the script weighs");
        table.row(label, [bytes * count as f64 / 1e6, bytes, cost.micros[0]].map(figure));
    }
    println!("{table}");
}

fn photos(settings: &Settings) {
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
}

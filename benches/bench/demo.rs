//! `make demo`: plain commands on a plain server and on one that folds, and then the photos stored each way once.

use crate::data::keyspaces::{self, Key, Keyspace};
use crate::data::workloads::PHOTOS;
use crate::measure::duel::{Script, Side};
use crate::measure::folded::{folding, reads, writes};
use crate::measure::layout::Layout;
use crate::measure::settings::Settings;
use crate::measure::table::{Table, figure};

pub fn run(settings: &Settings) {
    if settings.newest_server().can_fold() {
        unchanged(settings);
    } else {
        println!(
            "{} cannot fold keys. To see that, install Redis 7.2 or later or valkey-server, or micromamba to fetch one.\n",
            settings.newest_server().name
        );
    }
    photos(settings);
    println!("Memory is the growth of used_memory in a fresh server; times are its CPU per command.");
    println!("To try the commands yourself: `make run`, then `redis-cli` in another terminal.");
}

fn unchanged(settings: &Settings) {
    let server = settings.newest_server();
    println!("The same commands go to {}, once as it comes and once with\n", server.description);
    println!("    shardpack.fold \"*\"\n");
    let mut table = Table::new(
        "With no change to the application",
        &["", "Keys", "Plain, MB", "Folded, MB", "Times less"],
    );
    for Keyspace { name, about, keys } in [keyspaces::PHOTOS, keyspaces::SESSIONS, keyspaces::USERS] {
        let keys: Vec<Key> = keys(&settings.real, settings.entries).expect("it needs no data");
        let script = || Script::default().step("write", writes(&keys)).weigh(1).step("read", reads(&keys));
        let [plain, folded] = [Side::built_in(script()), folding(settings, script())]
            .map(|side| side.cost(server).bytes.expect("the script weighs") / 1e6);
        println!("{name}: written, read back and checked: {about}");
        table.row(name, [keys.len().to_string(), figure(plain), figure(folded), figure(plain / folded)]);
    }
    println!("\n{table}");
}

fn photos(settings: &Settings) {
    let (server, entries) = (settings.newest_server(), PHOTOS.entries(&settings.real, settings.entries));
    let (photo, owner) = entries.get(0);
    println!(
        "With a change of code, here are {} photo ids with their owners' ids on {}, as in",
        entries.len(),
        server.description
    );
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

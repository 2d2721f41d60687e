//! The server can account for, limit, free and move the module's memory.

use fastrand::Rng;
use testkit::{Client, Server, cmd, wait_until, words};

use super::DataType;

/// Without clients' buffers and a review's samples, which come and go.
fn used_memory(client: &mut Client) -> i64 {
    client.wait_for_recoding();
    wait_until("other clients are gone", || client.info_number("clients", "connected_clients") == 1);
    client.info_number("memory", "used_memory")
}

fn quiet_server() -> Server {
    // Latency histograms are allocated at a command's first use.
    Server::builder().config("latency-tracking", "no").config("slowlog-log-slower-than", -1).start()
}

pub fn usage_tracks_used_memory(ty: &DataType) {
    let server = quiet_server();
    let mut client = server.client();
    let empty = used_memory(&mut client);
    ty.fill(&mut server.client(), "key", 100_000);
    let growth = used_memory(&mut client) - empty;
    let usage = client.must(&["MEMORY", "USAGE", "key"]).int();
    // The module counts in jemalloc's size classes, and other allocators round less.
    let percent = if client.info_field("memory", "mem_allocator").starts_with("jemalloc") { 10 } else { 15 };
    assert!(
        (usage - growth).abs() <= growth * percent / 100,
        "MEMORY USAGE is {usage}; used_memory grew by {growth}"
    );

    client.must(&["DEL", "key"]);
    wait_until("the memory is returned", || used_memory(&mut client) - empty < growth / 10);
}

pub fn maxmemory_refuses_growth(ty: &DataType) {
    let (_server, mut client) = ty.serve("key");
    let content = (ty.read_back)(&mut client, "key");
    client.must(&words("CONFIG SET maxmemory-policy noeviction maxmemory 1"));
    client.call(&(ty.write)("key")).assert_error("OOM");
    client.call(&(ty.write)("new")).assert_error("OOM");
    ty.assert_content(&mut client, "key", &content);
    client.must_all(&ty.removals("key", 99..100));
    client.must(&words("CONFIG SET maxmemory 0"));
    client.must(&(ty.write)("key"));
}

pub fn eviction_takes_keys(ty: &DataType) {
    const KEYS: i64 = 150;
    let server = quiet_server();
    let mut client = server.client();
    ty.fill(&mut server.client(), "model", 1000);
    let content = (ty.read_back)(&mut server.client(), "model");
    let payload = server.client().must(&["DUMP", "model"]);
    let room = client.must(&["MEMORY", "USAGE", "model"]).int() * KEYS / 4;
    // Eviction on another thread may lag, and the server refuses writes while it does.
    client.must(&words("CONFIG SET lazyfree-lazy-eviction no"));
    let limit = used_memory(&mut client) + room;
    client.must(&cmd!["CONFIG", "SET", "maxmemory-policy", "allkeys-lru", "maxmemory", limit]);

    for n in 0..KEYS {
        client.must(&cmd!["RESTORE", n, 0, payload.bytes()]);
    }
    client.must(&words("CONFIG SET maxmemory 0"));
    assert!(client.info_number("stats", "evicted_keys") > KEYS / 3);
    let survivor = client.must(&["RANDOMKEY"]);
    ty.assert_content(&mut client, survivor.text(), &content);
}

pub fn unlink_frees_in_the_background(ty: &DataType) {
    let server = quiet_server();
    let mut client = server.client();
    let empty = used_memory(&mut client);
    ty.fill(&mut server.client(), "key", 50_000);
    let growth = used_memory(&mut client) - empty;
    assert_eq!(client.must(&["UNLINK", "key"]).int(), 1);
    wait_until("the other thread frees it", || client.info_number("memory", "lazyfreed_objects") == 1);
    wait_until("the memory is returned", || used_memory(&mut client) - empty < growth / 4);
}

pub fn active_defrag_keeps_the_content(ty: &DataType) {
    const SETTINGS: &str = "CONFIG SET hz 100 active-defrag-ignore-bytes 1 active-defrag-threshold-lower 0 \
        active-defrag-cycle-min 40 active-defrag-cycle-max 50 active-defrag-max-scan-fields 10";
    // More than the values' own boxes could account for. A compressed list has only some dozens of shards.
    const MOVED_ALLOCATIONS: i64 = 12;
    let server = Server::start();
    let mut client = server.client();
    if let Some(error) = client.call(&words("CONFIG SET activedefrag yes")).error() {
        eprintln!("skipped: {error}");
        return;
    }
    client.must_all(&[words("CONFIG SET activedefrag no"), words(SETTINGS)]);
    let control_server = Server::start();
    let mut control = control_server.client();
    ty.populate(&mut control);
    ty.populate(&mut client);

    // Keys that grow side by side share pages, so deleting most of them leaves holes around the rest.
    let growth = |keys: &[&str]| -> Vec<_> {
        (5000..25_000).flat_map(|n| keys.iter().map(move |key| (ty.add)(key, n))).collect()
    };
    control.must_all(&growth(&["large"]));
    client.must_all(&growth(&["large", "a", "b", "c"]));
    client.must_all(&[words("DEL a b c"), words("CONFIG SET activedefrag yes")]);

    // The value changes between the steps of an incremental pass.
    let mut rng = Rng::with_seed(1);
    wait_until("allocations have moved", || {
        let n = rng.u64(25_000..50_000);
        let changes =
            [vec![(ty.add)("large", n), (ty.add)("large", n + 1)], ty.removals("large", n + 1..n + 2)]
                .concat();
        client.must_all(&changes);
        control.must_all(&changes);
        let moves = client.info_number("shardpack", "shardpack_defrag_moves");
        let [moved_keys, unmoved_keys] = ["key_hits", "key_misses"]
            .map(|name| client.info_number("stats", &format!("active_defrag_{name}")));
        let passes_ran = moved_keys + unmoved_keys >= 3 * super::KEYS.len() as i64;
        if ty.quirks.is_never_fragmented { passes_ran } else { moves >= MOVED_ALLOCATIONS && moved_keys > 0 }
    });
    ty.assert_snapshot(&mut client, &ty.snapshot(&mut control));
}

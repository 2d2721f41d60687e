//! Every form goes in and comes back out the same.

use testkit::{Client, Cluster, Command, Server, cmd, words};

use crate::{changes, fill, run};

const FAR_MILLIS: u64 = 9_000_000_000_000;

/// Imports with `--delete`, checks the result, exports, and expects the data as it was.
fn round_trip(form: &str, export_flags: &str, count: u64, make: fn(u64) -> Command, checks: &[(&str, &str)]) {
    let server = Server::builder().config("slowlog-log-slower-than", -1).start();
    let mut client = server.client();
    fill(&mut client, count, make);
    let (digest, keys, before) =
        (client.line("DEBUG DIGEST"), client.line("DBSIZE").int(), changes(&mut client));

    let rehearsal = run(&server, &format!("import dest {form} --dry-run --delete"), true);
    run(&server, &format!("verify dest {form}"), false);
    assert_eq!(changes(&mut client), before);
    for _ in 0..2 {
        assert_eq!(run(&server, &format!("import dest {form}"), true)["entries"], rehearsal["entries"]);
    }
    assert_eq!(run(&server, &format!("verify dest {form}"), true)["keys"], keys);
    assert_eq!(run(&server, &format!("import dest {form} --delete"), true)["deleted_keys"], keys);
    assert_eq!(run(&server, &format!("import dest {form} --delete"), true)["entries"], 0);
    client.expect(checks);

    let before = changes(&mut client);
    run(&server, &format!("export dest {form}{export_flags} --dry-run"), true);
    assert_eq!(changes(&mut client), before);
    for _ in 0..2 {
        run(&server, &format!("export dest {form}{export_flags}"), true);
    }
    let statistics = client.line("INFO commandstats");
    let whole_reads = ["keys", "hgetall", "smembers", "hkeys"].map(|name| format!("{name}:"));
    assert!(!whole_reads.iter().any(|name| statistics.text().contains(name)));
    client.line("KEYS dest*").array().iter().for_each(|key| drop(client.must(&cmd!["DEL", key.bytes()])));
    assert_eq!(client.line("DEBUG DIGEST"), digest, "{form}");
}

#[test]
fn strings() {
    let make = |n: u64| match n % 3 {
        0 => cmd!["SET", format!("p[*]:{n}"), n, "PXAT", FAR_MILLIS + n],
        1 => cmd!["SET", [b"p[*]:\xff\n", &n.to_be_bytes()[..]].concat(), vec![0; n as usize % 50]],
        _ => cmd!["SET", format!("p[*]:00{n}"), "007"],
    };
    let checks =
        [("SHARD.HLEN dest", ":4000"), ("SHARD.HPEXPIRETIME dest FIELDS 2 3 002", "[:9000000000003 :-1]")];
    round_trip("--strings p[*]:", "", 4000, make, &checks);
    let checks = [("SHARD.HGET dest:{2} 2345", "2345"), ("DBSIZE", ":4")];
    round_trip("--strings p --partition 4000 1000", "", 4000, |n| cmd!["SET", format!("p{n}"), n], &checks);
}

#[test]
fn single_keys() {
    let hash =
        |n: u64| if n < 3000 { cmd!["HSET", "k", n, n * n] } else { cmd!["PEXPIREAT", "k", FAR_MILLIS] };
    round_trip(
        "--key k",
        "",
        3001,
        hash,
        &[("SHARD.HGET dest 9", "81"), ("PEXPIRETIME dest", ":9000000000000")],
    );
    round_trip("--key k --partition 3000 500", "", 3001, hash, &[("PEXPIRETIME dest:{5}", ":9000000000000")]);
    round_trip("--key k", "", 3000, |n| cmd!["SADD", "k", format!("m{n}")], &[("SHARD.SCARD dest", ":3000")]);
    let scored = |n: u64| cmd!["ZADD", "k", ((n as f64).ln() / 3.0).to_string(), n];
    round_trip("--key k", "", 3000, scored, &[("SHARD.ZRANGE dest 0 0 WITHSCORES", "[0 -inf]")]);
    round_trip("--key k", "", 3000, |n| cmd!["RPUSH", "k", n % 7], &[("SHARD.LLEN dest", ":3000")]);
}

#[test]
fn bitmaps_and_bytes() {
    let sparse_bits = |n: u64| cmd!["SETBIT", "k", n * n, 1];
    round_trip("--key k --as bitmap", "", 900, sparse_bits, &[("BITMAP.MAX dest", "808201")]);
    let pieces =
        |n: u64| cmd!["SETRANGE", format!("loc:{}", n * n * n * 1000), 0, vec![n as u8 + 1; 100_000]];
    round_trip(
        "--packed loc: --bytes-per-key 100000",
        "",
        4,
        pieces,
        &[("PACKED.STRLEN dest", ":2700100000")],
    );

    let server = Server::start();
    let mut client = server.client();
    client.must(&words("SADD k 5 18446744073709551615 007 x"));
    assert_eq!(run(&server, "import dest --key k --as bitmap --delete", false)["problems"][0]["count"], 2);
    run(&server, "export dest --key back", true);
    client.expect(&[("SCARD k", ":4"), ("SMISMEMBER back 5 18446744073709551615 7", "[:1 :1 :0]")]);
    run(&server, "export dest --key bits --as bitmap", false);
}

#[test]
fn buckets() {
    let padded = |n: u64| cmd!["HSET", format!("b{}", 1_101_000 + n / 1000), format!("{:03}", n % 1000), n];
    round_trip("--buckets b --split-digits 3", "", 3500, padded, &[("SHARD.HGET dest 1101000060", "60")]);
    let unpadded = |n: u64| cmd!["SADD", format!("b{}", n / 100), n % 100];
    round_trip(
        "--buckets b --split-digits 2",
        " --unpadded",
        3500,
        unpadded,
        &[("SHARD.SMISMEMBER dest 7 207", "[:1 :1]")],
    );
    let whole = |n: u64| cmd!["HSET", format!("b:{}", n / 500), n, "v"];
    round_trip("--buckets b:", " --bucket-size 500", 3500, whole, &[("SHARD.HLEN dest", ":3500")]);
}

#[test]
fn a_buckets_ttl_goes_to_its_fields_and_other_data_is_not_put_at_risk() {
    let server = Server::start();
    let mut client = server.client();
    let lines = [
        "HSET b1 1 a",
        "HSET b2 2 b",
        "PEXPIREAT b2 9000000000000",
        "SADD s m",
        "EXPIRE s 9000",
        "SHARD.SADD old x",
    ];
    client.must_all(&lines.map(words));
    run(&server, "import dest --buckets b --delete", true);
    run(&server, "import old --key s --delete", false);
    client.expect(&[
        ("SHARD.HPEXPIRETIME dest FIELDS 2 1 2", "[:-1 :9000000000000]"),
        ("TTL old", ":-1"),
        ("EXISTS s", ":1"),
    ]);
}

#[test]
fn a_cluster_is_detected_and_followed_through_a_moving_slot() {
    let cluster = Cluster::start(3);
    let mut clients: Vec<Client> = cluster.nodes.iter().map(Server::client).collect();
    let writes: Vec<_> =
        (0..3000).map(|n| cmd!["SET", format!("photo:{n}"), n, "PXAT", FAR_MILLIS]).collect();
    // Each node takes its own keys, and redirects the rest.
    clients.iter_mut().for_each(|client| drop(client.pipeline(&writes)));
    let slot = clients[0].line("CLUSTER KEYSLOT 3").int();
    clients[1].must(&cmd!["CLUSTER", "SETSLOT", slot, "IMPORTING", cluster.id(0)]);
    clients[0].must(&cmd!["CLUSTER", "SETSLOT", slot, "MIGRATING", cluster.id(1)]);

    let form = "photos --strings photo: --partition 3000 100";
    assert_eq!(run(&cluster.nodes[2], &format!("import {form}"), true)["entries"], 3000);
    cluster.move_slot(slot, 0, 1);
    clients[1].expect(&[("SHARD.HLEN photos:{3}", ":100")]);
    run(&cluster.nodes[0], &format!("verify {form}"), true);
    assert_eq!(run(&cluster.nodes[1], "analyze", true)["patterns"][0]["keys"], 3000);
    assert_eq!(run(&cluster.nodes[1], &format!("import {form} --delete"), true)["deleted_keys"], 3000);
    let mut keys = || clients.iter_mut().map(|client| client.line("DBSIZE").int()).sum::<i64>();
    assert_eq!(keys(), 30);
    run(&cluster.nodes[0], &format!("export {form}"), true);
    assert_eq!(keys(), 3030);
    run(&cluster.nodes[0], "export photos --partition 3000 100 --strings copy:", true);
    run(&cluster.nodes[0], "verify photos --partition 3000 100 --strings copy:", true);
}

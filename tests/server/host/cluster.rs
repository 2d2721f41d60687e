//! Commands route by their declared keys.

use testkit::{Cluster, Server, cmd, words};

#[test]
fn keys_are_filed_and_checked_by_slot() {
    let cluster = Cluster::start(1);
    let mut client = cluster.nodes[0].client();

    let [a, b, result] = ["a", "b", "result"]
        .map(|base| client.must(&cmd!["SHARD.KEY", base, 1234, 10_000, 100, "TAGGED"]).text().to_owned());
    client.must_all(&[cmd!["SHARD.SADD", a, 1234, 1235], cmd!["SHARD.SADD", b, 1234]]);
    assert_eq!(client.must(&["SHARD.SDIFFSTORE", &result, &a, &b]).int(), 1);
    let slot = client.must(&["CLUSTER", "KEYSLOT", &a]).int();
    assert_eq!(client.must(&cmd!["CLUSTER", "COUNTKEYSINSLOT", slot]).int(), 3);

    for line in [
        "SHARD.SMOVE x y m",
        "SHARD.SUNIONSTORE x y",
        "SHARD.SINTER x y",
        "SHARD.SDIFFCARD 2 x y",
        "SHARD.BLPOP x y 0",
        "PACKED.STATS x f IN y",
    ] {
        client.call(&words(line)).assert_error("CROSSSLOT");
    }
}

#[test]
fn keys_among_the_arguments_are_checked_with_io_threads_too() {
    let cluster =
        Cluster::start_with(Server::builder().config("io-threads", 2).config("appendonly", "yes"), 2);
    let mut client = cluster.nodes[0].client();
    // Only Valkey has it.
    client.line("CONFIG SET io-threads-always-active yes");
    client.must_all(&["SHARD.SADD {b}1 m", "PACKED.CREATE {b}2 f u8"].map(words));
    std::thread::scope(|scope| {
        for line in ["SHARD.SINTERCARD 1 {b}1", "INCR {b}n", "PACKED.STATS {b}2 f IN {b}3", "INCR {b}n"] {
            let mut client = cluster.nodes[0].client();
            scope.spawn(move || (0..30).for_each(|_| client.must_all(&vec![words(line); 200])));
        }
    });
    client.expect(&[
        ("SHARD.SINTERCARD 1 {a}1", "-MOVED"),
        ("SHARD.SINTERCARD 2 {b}1 {c}1", "-CROSSSLOT"),
        ("PACKED.STATS {b}2 f IN {c}1", "-CROSSSLOT"),
        ("PACKED.STATS {a}2 f IN {a}3", "-MOVED"),
        ("PACKED.SELECT {b}1 {c}2 IN {c}3", "-CROSSSLOT"),
        ("ACL SETUSER default resetkeys ~{b}1 ~{b}2 ~{b}4", "OK"),
        ("SHARD.SINTERCARD 2 {b}1 {b}1", ":1"),
        ("SHARD.SINTERCARD 2 {b}1 {b}3", "-NOPERM"),
        ("PACKED.STATS {b}2 f IN {b}3", "-NOPERM"),
        ("PACKED.STATS {b}3 f IN {b}2", "-NOPERM"),
        ("PACKED.SELECT {b}3 {b}2 IN {b}4", "-NOPERM"),
        ("PACKED.SELECT {b}1 {b}3 IN {b}4", "-NOPERM"),
    ]);
}

#[test]
fn routing_by_fixed_keys_is_announced_with_its_reason() {
    for (name, value, reason) in [
        ("io-threads", "1", None),
        ("io-threads", "2", Some("io-threads is above 1")),
        ("rename-command", "CONFIG \"\"", Some("io-threads cannot be read without CONFIG GET")),
    ] {
        let server = Server::builder().config("cluster-enabled", "yes").config(name, value).start();
        let mut client = server.client();
        // Redis 7 never asks on its I/O threads.
        let version = client.line("HELLO").get("version").unwrap().text().to_owned();
        let reason = reason.filter(|_| !version.starts_with("7."));
        let routing = client.info_field("shardpack", "shardpack_routing");
        assert_eq!(routing, if reason.is_some() { "fixed-keys" } else { "all-keys" }, "{name} {value}");
        assert_eq!(server.log().contains("routing by fixed keys"), reason.is_some());
        if let Some(reason) = reason {
            assert_eq!(client.info_field("shardpack", "shardpack_routing_reason"), reason);
            assert!(server.log().contains(reason));
        }
    }
}

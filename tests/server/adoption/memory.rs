//! A value may be a hundred times smaller than its built-in twin, so the ways to the one or the other must not evict.

use testkit::{Client, Command, Server, cmd, document, words};

use super::{adopting, adopting_with, is_ours};

fn used(client: &mut Client) -> i64 {
    client.wait_for_recoding();
    client.info_number("memory", "used_memory")
}

fn fill(client: &mut Client, head: &str, entries: usize, entry: impl Fn(usize) -> Command) {
    let ranks: Vec<usize> = (0..entries).collect();
    let batch =
        |ranks: &[usize]| words(head).into_iter().chain(ranks.iter().flat_map(|&n| entry(n))).collect();
    client.must_all(&ranks.chunks(100).map(batch).collect::<Vec<_>>());
}

fn status(n: usize) -> Command {
    cmd![n, ["active", "suspended", "waiting"][n % 3]]
}

#[test]
fn a_replay_of_the_aof_needs_little_more_than_the_data_does() {
    for (lists, items) in [(4, 60_000), (100, 1000)] {
        let mut server = adopting_with(
            Server::builder().config("appendonly", "yes").config("auto-aof-rewrite-percentage", 0),
        );
        let mut client = server.client();
        (0..lists).for_each(|list| {
            fill(&mut client, &format!("RPUSH a:{list}"), items, |n| {
                cmd![document((list * items + n) as u64, 2)]
            })
        });
        let digest = client.line("DEBUG DIGEST");
        drop(client);
        let running = used(&mut server.client());
        server.shut_down();
        server.restart();
        let mut client = server.client();
        let peak = client.info_number("memory", "used_memory_peak");
        assert!(2 * peak < 3 * running, "{lists} lists: {peak} against {running}");
        assert_eq!(client.line("DEBUG DIGEST"), digest);
    }
}

#[test]
fn the_estimate_of_a_builtin_value_is_high_and_not_far_off() {
    let server = adopting();
    let mut client = server.client();
    let shapes: [(&str, &dyn Fn(usize) -> Command); 6] = [
        ("HSET a:k", &status),
        ("HSET a:k", &|n| cmd![format!("field:{n}"), document(n as u64, 4)]),
        ("SADD a:k", &|n| cmd![n * 1000]),
        ("SADD a:k", &|n| cmd![format!("member:{n}")]),
        ("ZADD a:k", &|n| cmd![n, format!("member:{n}")]),
        ("RPUSH a:k", &|n| cmd![document(n as u64, 1 + n % 3)]),
    ];
    for ((head, entry), entries) in shapes.into_iter().flat_map(|shape| [(shape, 100), (shape, 35_000)]) {
        client.must(&["FLUSHALL"]);
        fill(&mut client, head, entries, entry);
        let estimate = client.line("SHARD.BUILTINSIZE a:k").array()[1].int();
        client.expect(&[("SHARD.CONVERT a:k BUILTIN", ":1"), ("SHARD.BUILTINSIZE a:k", "-WRONGTYPE")]);
        let actual = client.line("MEMORY USAGE a:k SAMPLES 0").int();
        assert!(
            actual <= estimate + 100 && estimate < 3 * actual,
            "{head} of {entries}: {estimate} for {actual}"
        );
    }
    client.expect(&[("SHARD.BUILTINSIZE missing", "-ERR no such key")]);
}

#[test]
fn a_builtin_value_that_would_not_fit_is_refused_and_a_small_one_is_not() {
    for policy in ["allkeys-lru", "noeviction"] {
        let server = adopting_with(Server::builder().config("maxmemory-policy", policy));
        let mut client = server.client();
        fill(&mut client, "HSET a:h", 200_000, status);
        fill(&mut client, "SADD a:s", 200_000, |n| cmd![n]);
        client.must_all(&["HSET a:small f v", "HSET a:other f v"].map(words));
        let limit = used(&mut client) + (4 << 20);
        client.must(&cmd!["CONFIG", "SET", "maxmemory", limit]);
        for line in [
            "SHARD.CONVERT a:h BUILTIN",
            "RENAME a:h out",
            "RENAMENX a:h out",
            "COPY a:h out",
            "SUNIONSTORE out a:s",
        ] {
            client.line(line).assert_error("OOM");
        }
        client.expect(&[
            ("RENAME a:h a:renamed", "OK"),
            ("SHARD.CONVERT a:other BUILTIN", ":1"),
            ("DBSIZE", ":4"),
        ]);
        client.must_all(
            &["CONFIG SET maxmemory-policy noeviction maxmemory 1", "RENAME a:small out"].map(words),
        );
        assert!(!is_ours(&mut client, "out"));
        assert_eq!(client.info_number("stats", "evicted_keys"), 0);
    }
}

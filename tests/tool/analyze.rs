//! `analyze` and `recompact`.

use fastrand::Rng;
use testkit::{Server, cmd, words};

use crate::{changes, fill, only_problem, run};

#[test]
fn the_suggested_commands_run_and_the_estimates_hold() {
    let mut rng = Rng::with_seed(1);
    let server = Server::start();
    let mut client = server.client();
    let mut owner = || rng.u64(1_000_000_000..10_000_000_000);
    fill(&mut client, 60_000, |n| cmd!["SET", format!("photo:{}", 1_101_000_000 + n), owner()]);
    fill(&mut client, 40_000, |n| cmd!["SET", format!("user:{}", n * 10 + owner() % 10), owner() % 100_000]);
    let report = run(&server, "analyze --samples 9000", true);
    let sampled = report["patterns"].as_array().unwrap().clone();
    assert_eq!((&sampled[0]["pattern"], &sampled[1]["pattern"]), (&"photo:*".into(), &"user:*".into()));

    client.must(&words("SELECT 1"));
    fill(&mut client, 20_000, |n| {
        cmd!["HSET", format!("media:{}", n / 1000), format!("{:03}", n % 1000), owner()]
    });
    fill(&mut client, 20_000, |n| cmd!["SADD", format!("seen:{}", n % 50), owner()]);
    fill(&mut client, 50_000, |n| cmd!["ZADD", "board", owner() % 1_000_000, n * 9]);
    fill(&mut client, 20_000, |_| cmd!["RPUSH", "queue", owner()]);
    // Growing leaves a string with room to spare, which is what PACKED saves.
    fill(&mut client, 6, |n| cmd!["APPEND", format!("loc:{}", n / 2), vec![1; 500_000]]);
    let assert_estimates = |rows: &[serde_json::Value]| {
        for row in rows {
            let command = row["command"].as_str().unwrap().strip_prefix("shardpack ").unwrap();
            let ratio = row["bytes_after"].as_f64().unwrap()
                / run(&server, command, true)["shardpack_bytes"].as_f64().unwrap();
            assert!((0.75..1.25).contains(&ratio), "{row}: {ratio}");
        }
    };
    assert_estimates(&sampled);
    client.must(&words("SWAPDB 0 1"));
    let before = changes(&mut client);
    let rows = run(&server, "analyze", true)["patterns"].as_array().unwrap().clone();
    assert_eq!((rows.len(), changes(&mut client)), (5, before));
    assert_estimates(&rows);
}

#[test]
fn loose_keys_are_explained_and_shrunken_ones_recompacted() {
    let server = Server::builder().without_module().config("hash-max-listpack-entries", 128).start();
    let mut client = server.client();
    fill(&mut client, 2000, |n| cmd!["HSET", "wide", n, n]);
    client.must(&cmd!["HSET", "long", "f", [b'v'; 100]]);
    for (key, add, remove) in
        [("was:1", "HSET @ # #", "HDEL"), ("was:2", "SADD @ #", "SREM"), ("was:3", "ZADD @ # #", "ZREM")]
    {
        fill(&mut client, 600, |n| words(&add.replace('@', key).replace('#', &n.to_string())));
        fill(&mut client, 590, |n| cmd![remove, key, n]);
    }
    client.must(&words("PEXPIREAT was:1 9000000000001"));

    let report = run(&server, "analyze", true);
    let row = |pattern: &str| {
        report["not_compact"]
            .as_array()
            .unwrap()
            .iter()
            .find(|row| row["pattern"] == pattern)
            .unwrap()
            .clone()
    };
    let facts = |pattern| ["setting", "limit", "needed"].map(|name| row(pattern)[name].to_string()).join(" ");
    assert_eq!(facts("wide"), "\"hash-max-listpack-entries\" 128 2000");
    assert_eq!(facts("long"), "\"hash-max-listpack-value\" 64 100");
    assert!(row("wide")["warning"].is_string() && row("long")["warning"].is_null());
    assert!(row("was:2")["advice"].as_str().unwrap().contains("shardpack recompact"));

    let (digest, before) = (client.line("DEBUG DIGEST"), changes(&mut client));
    assert_eq!(run(&server, "recompact * --dry-run", true)["recompacted"], 3);
    assert_eq!(changes(&mut client), before);
    let report = run(&server, "recompact *", true);
    assert!(
        report["recompacted"] == 3 && report["over_limits"] == 2 && report["bytes_saved"].as_u64() > Some(0)
    );
    client.expect(&[
        ("OBJECT ENCODING was:1", "listpack"),
        ("OBJECT ENCODING was:2", "intset"),
        ("OBJECT ENCODING was:3", "listpack"),
        ("PEXPIRETIME was:1", ":9000000000001"),
        ("PEXPIRETIME was:2", ":-1"),
    ]);
    assert_eq!(client.line("DEBUG DIGEST"), digest);
}

#[test]
fn keys_that_only_look_alike_are_not_merged() {
    let server = Server::builder().without_module().start();
    let mut client = server.client();
    fill(&mut client, 3000, |n| cmd!["SADD", format!("orders:{}", n % 500), 90_000 + n]);
    fill(&mut client, 3000, |n| cmd!["HSET", format!("range:{}", n / 10), n, n]);
    fill(&mut client, 20, |n| {
        cmd!["SET", format!("page:{}", 37 * n), vec![b'x'; 70_000 + 1000 * n as usize]]
    });
    fill(&mut client, 600, |n| cmd!["SETBIT", format!("day:{}", 20_260_101 + n % 3), n * 9000, 1]);
    fill(&mut client, 300, |n| cmd!["PFADD", format!("distinct:{n}"), n]);
    fill(&mut client, 300, |n| cmd!["SET", n, n]);
    let report = run(&server, "analyze", true);
    let flags = |pattern: &str| {
        let row =
            report["patterns"].as_array().unwrap().iter().find(|row| row["pattern"] == pattern).unwrap();
        row["command"]
            .as_str()
            .unwrap_or_default()
            .split(' ')
            .filter(|word| word.starts_with("--") && *word != "--url")
            .collect::<String>()
    };
    assert!(!flags("orders:*").contains("--buckets") && !flags("page:*").contains("--packed"));
    assert_eq!(["range:*", "day:*", "distinct:*", "*"].map(flags), ["--buckets", "--key--as", "", ""]);
}

#[test]
fn recompact_keeps_any_deadline_and_a_second_run_finds_nothing() {
    let server = Server::builder().without_module().config("set-max-intset-entries", 4).start();
    let mut client = server.client();
    let deadlines = [("last", i64::MAX), ("odd", (1 << 53) + 1), ("fields", 9_000_000_000_000)];
    for (key, deadline) in deadlines {
        client.must_all(&[
            cmd!["HSET", key, "f", 1, "long", [b'v'; 100]],
            cmd!["HDEL", key, "long"],
            cmd!["PEXPIREAT", key, deadline],
        ]);
    }
    // Not every server has these two.
    client.line("HPEXPIREAT fields 8000000000000 FIELDS 1 f");
    client.line("CONFIG SET set-max-listpack-entries 128");
    client.must_all(&[
        cmd!["SADD", "set", "a", "b", "c", "d", "e", [b'v'; 100]],
        cmd!["SREM", "set", [b'v'; 100]],
    ]);
    let field_deadline = client.line("HPEXPIRETIME fields FIELDS 1 f");

    client.must(&words("ACL SETUSER default -restore"));
    let promised = run(&server, "recompact * --dry-run", true)["recompacted"].as_u64().unwrap();
    assert_eq!(only_problem(&run(&server, "recompact *", false), "the server says", "last"), promised);
    client.must(&words("ACL SETUSER default +restore"));
    assert_eq!(run(&server, "recompact *", true)["recompacted"], promised);
    let compact = ["last", "odd", "fields", "set"]
        .map(|key| client.line(&format!("OBJECT ENCODING {key}")).text().starts_with("listpack"));
    assert!(compact[0] && compact[1] && compact.iter().filter(|it| **it).count() as u64 == promised);
    for (key, deadline) in deadlines {
        assert_eq!(client.must(&cmd!["PEXPIRETIME", key]).int(), deadline);
    }
    assert_eq!(client.line("HPEXPIRETIME fields FIELDS 1 f"), field_deadline);
    let before = changes(&mut client);
    assert_eq!(run(&server, "recompact *", true)["recompacted"], 0);
    assert_eq!(changes(&mut client), before);
}

/// The id and the value of string number `n`.
type Draw = fn(n: u64, &mut Rng) -> [String; 2];

#[test]
fn everyday_shapes_are_estimated_within_fifteen_percent() {
    let (server, mut rng) = (Server::start(), Rng::with_seed(2));
    let mut client = server.client();
    let shapes: [(&str, u64, Draw); 8] = [
        // More keys than the tool sorts at a time.
        ("many", 200_000, |n, rng| [n.to_string(), rng.u32(..).to_string()]),
        ("price", 60_000, |n, rng| [n.to_string(), format!("{}.{:02}", rng.u32(1..999), rng.u32(..100))]),
        ("status", 60_000, |n, rng| [n.to_string(), ["active", "idle", "gone"][rng.usize(..3)].into()]),
        ("count", 60_000, |n, rng| [n.to_string(), (rng.f64().powf(-1.25) as u32).to_string()]),
        ("ip", 40_000, |_, rng| {
            [std::net::Ipv4Addr::from(rng.u32(..)).to_string(), rng.u32(..100).to_string()]
        }),
        ("token", 40_000, |_, rng| [(0..22).map(|_| rng.alphanumeric()).collect(), "1".into()]),
        ("short", 40_000, |n, rng| [(3 * n).to_string(), testkit::document(rng.u64(..), 1)]),
        ("long", 9000, |n, rng| [n.to_string(), testkit::document(rng.u64(..), 12)]),
    ];
    for (name, count, draw) in shapes {
        client.must(&["FLUSHALL"]);
        fill(&mut client, count, |n| {
            let [id, value] = draw(n, &mut rng);
            cmd!["SET", format!("{name}:{id}"), value]
        });
        let report = run(&server, &format!("analyze --samples {}", count.min(60_000) / 2), true);
        let row = &report["patterns"][0];
        run(&server, row["command"].as_str().unwrap().strip_prefix("shardpack ").unwrap(), true);
        client.wait_for_recoding();
        let taken = client.must(&["MEMORY", "USAGE", &format!("sp:{name}")]).int();
        let ratio = row["bytes_after"].as_f64().unwrap() / taken as f64;
        assert!((0.85..1.15).contains(&ratio), "{row}: {taken}");
    }
}

//! `--hashes`: a hash for each object, to RECORD and back.

use std::process::Stdio;

use fastrand::Rng;
use testkit::{Cluster, Server, cmd, words};

use crate::{command, fill, only_problem, rehearsed, run, text, url_of};

fn user(n: u64) -> testkit::Command {
    cmd!["HSET", format!("user:{n}"), "name", format!("user {n}"), "age", n % 90, format!("tag{}", n % 7), ""]
}

#[test]
fn hashes_go_there_and_back_with_their_ttls() {
    let mut server = Server::start();
    let mut client = server.client();
    fill(&mut client, 3000, user);
    fill(&mut client, 1000, |n| cmd!["PEXPIREAT", format!("user:{}", 3 * n), 9_000_000_000_000 + n]);
    client.must_all(&[
        cmd!["HSET", "user:007", "", "empty name", b"\0\xff", b"\xfe\0"],
        cmd!["HSET", b"user:\0\xff", "number", "007"],
        cmd!["PEXPIREAT", "user:1", i64::MAX],
        cmd!["PEXPIREAT", "user:2", (1u64 << 53) + 1],
    ]);
    let digest = client.line("DEBUG DIGEST");
    for form in ["users --hashes user:", "user:all --hashes user: --partition 3000 500"] {
        let report = rehearsed(&server, &format!("import {form}"), true);
        assert!(report["entries"] == 3002 && report["family"] == "RECORD", "{report}");
        assert_eq!(run(&server, &format!("verify {form}"), true)["entries"], 3002);
        let report = rehearsed(&server, &format!("import {form} --delete"), true);
        assert!(report["deleted_keys"] == 3002 && report["skipped_keys"] == 0, "{report}");
        server.client().must(&["SAVE"]);
        server.restart();
        assert_eq!(rehearsed(&server, &format!("export {form}"), true)["entries"], 3002);
        let mut client = server.client();
        client.expect(&[
            ("PEXPIRETIME user:1", ":9223372036854775807"),
            ("PEXPIRETIME user:3", ":9000000000001"),
        ]);
        for key in client.line("KEYS user:all*").array() {
            client.must(&cmd!["DEL", key.bytes()]);
        }
        client.must(&words("DEL users"));
        assert_eq!(client.line("DEBUG DIGEST"), digest, "{form}");
    }
}

#[test]
fn wide_hashes_and_huge_values_travel_in_bounded_commands() {
    let server = Server::builder().config("client-query-buffer-limit", "3mb").start();
    let mut client = server.client();
    fill(&mut client, 10, user);
    fill(&mut client, 20_000, |n| cmd!["HSET", "user:wide", n, format!("{n:0200}")]);
    fill(&mut client, 900, |n| cmd!["HSET", "user:middling", n, n]);
    fill(&mut client, 4, |n| cmd!["HSET", "user:huge", n, vec![b'a' + n as u8; 1_200_000]]);
    client.must(&words("PEXPIREAT user:wide 9000000000000"));
    let digest = client.line("DEBUG DIGEST");
    run(&server, "import users --hashes user:", true);
    client.expect(&[("RECORD.HLEN users wide", ":20000"), ("RECORD.HSET users wide more 1", ":1")]);
    only_problem(&run(&server, "verify users --hashes user:", false), "source lacks", "wide");
    client.must(&words("RECORD.HDEL users wide more 19999"));
    let report = run(&server, "import users --hashes user: --delete-only", false);
    only_problem(&report, "fields missing", "wide");
    assert_eq!(report["deleted_keys"], 12);
    assert_eq!(run(&server, "import users --hashes user: --delete", true)["deleted_keys"], 1);
    run(&server, "export users --hashes user:", true);
    client.must(&words("DEL users"));
    assert_eq!(client.line("DEBUG DIGEST"), digest);
}

#[test]
fn what_a_record_cannot_hold_is_named_and_stays() {
    let server = Server::start();
    let mut client = server.client();
    fill(&mut client, 10, user);
    let lines = ["SET user:text x", "HSET user: f bare", "HSET user:old:1 f v"];
    client.must_all(&lines.map(words));
    client.must_all(&[
        cmd!["HSET", "user:5", "photo", vec![0; 1_500_000]],
        words("CONFIG SET proto-max-bulk-len 1mb"),
    ]);
    let line = "import users --hashes user: --except user:old: --delete";
    let report = rehearsed(&server, line, false);
    only_problem(&report, "proto-max-bulk-len", "user:5");
    assert!(report["deleted_keys"] == 9 && report["skipped_keys"] == 2, "{report}");
    client.expect(&[("RECORD.COUNT users", ":9"), ("EXISTS user:5 user:text user: user:old:1", ":4")]);

    if client.has_field_ttls() {
        fill(&mut client, 2000, |n| cmd!["HSET", "user:wide", n, n]);
        let lines =
            ["HDEL user:5 photo", "HEXPIRE user:5 9000 FIELDS 1 age", "HEXPIRE user:wide 9000 FIELDS 1 1234"];
        client.must_all(&lines.map(words));
        let report = rehearsed(&server, line, false);
        assert_eq!(only_problem(&report, "its own TTL", "age in user:5"), 2);
        only_problem(&report, "its own TTL", "1234 in user:wide");
        client.expect(&[("RECORD.COUNT users", ":9"), ("EXISTS user:5 user:wide", ":2")]);
    }
}

#[test]
fn a_ttl_in_an_adopted_hash_is_named_and_stays() {
    let server = Server::start();
    let mut client = server.client();
    fill(&mut client, 8, user);
    client.must(&words("CONFIG SET shardpack.adopt user:*"));
    fill(&mut client, 16, user);
    client.must(&words("SHARD.HEXPIRE user:12 9000 FIELDS 1 age"));
    let report = rehearsed(&server, "import users --hashes user: --delete", false);
    assert_eq!(only_problem(&report, "its own TTL", "age in user:12"), 1);
    client.expect(&[("RECORD.COUNT users", ":15"), ("EXISTS user:12", ":1"), ("DBSIZE", ":2")]);
}

#[test]
fn an_existing_record_is_merged_and_the_report_says_how() {
    let server = Server::start();
    let mut client = server.client();
    let ids = ["same", "other", "narrow", "wider", "timed"];
    ids.iter().for_each(|id| drop(client.must(&cmd!["HSET", format!("u:{id}"), "a", 1, "b", 2])));
    for key in ["replaced", "kept"] {
        let lines = [
            "RECORD.HSET @ same a 1 b 2",
            "RECORD.HSET @ other a 9",
            "RECORD.HSET @ narrow a 1",
            "RECORD.HSET @ wider a 1 b 2 c 3",
            "RECORD.HSET @ timed a 1 b 2",
            "RECORD.PEXPIREAT @ timed 9000000000000",
        ];
        client.must_all(&lines.map(|line| words(&line.replace('@', key))));
    }
    let said = text(&server, "import replaced --hashes u: --dry-run");
    for part in
        ["1 records that held another value", "1 records that had another TTL", "source lacks, such as wider"]
    {
        assert!(said.contains(part), "{said}");
    }
    assert_eq!(rehearsed(&server, "import replaced --hashes u:", true)["replaced_entries"], 1);
    only_problem(&run(&server, "verify replaced --hashes u:", false), "source lacks", "wider");
    run(&server, "verify replaced --hashes u: --allow-extra", true);
    assert_eq!(rehearsed(&server, "import kept --hashes u: --keep-existing", true)["kept_entries"], 1);
    client.expect(&[
        ("RECORD.MGET replaced 2 other wider FIELDS 3 a b c", "[[1 2 nil] [1 2 3]]"),
        ("RECORD.TTL replaced timed", ":-1"),
        ("RECORD.MGET kept 2 other narrow FIELDS 2 a b", "[[9 2] [1 2]]"),
        ("RECORD.PEXPIRETIME kept timed", ":9000000000000"),
    ]);

    client.must(&words("EXPIRE u:wider 9000"));
    only_problem(&rehearsed(&server, "import replaced --hashes u:", false), "TTL would affect", "wider");
    client.expect(&[("RECORD.TTL replaced wider", ":-1")]);
    let report = run(&server, "import kept --hashes u: --keep-existing --delete", false);
    assert_eq!(only_problem(&report, "different", "other"), 3);
    client.expect(&[("EXISTS u:other u:timed u:wider", ":3"), ("EXISTS u:same u:narrow", ":0")]);
}

#[test]
fn export_writes_only_keys_that_import_would_read_and_removes_no_field() {
    let server = Server::start();
    let mut client = server.client();
    for id in ["", "1", "2", "3", "4", "x:1"] {
        client.must(&cmd!["RECORD.HSET", "r", id, "a", "new"]);
    }
    let lines = [
        "HSET u: a bare",
        "SET u:1 text",
        "HSET u:2 a old",
        "EXPIRE u:2 9000",
        "HSET u:3 b mine",
        "HSET u:4 b mine",
        "RECORD.EXPIRE r 4 9000",
    ];
    client.must_all(&lines.map(words));
    let report = rehearsed(&server, "export r --hashes u: --except u:x", false);
    let problems = report["problems"].as_array().unwrap();
    let named = |cause: &str| {
        let problem = problems.iter().find(|problem| problem["cause"].as_str().unwrap().contains(cause));
        problem.map(|problem| problem["count"].clone())
    };
    let counts = ["bare prefix", "another type", "source lacks", "TTL would affect"].map(named);
    assert_eq!(counts, [2, 1, 1, 1].map(|count| Some(count.into())), "{report}");
    assert_eq!(report["replaced_entries"], 1);
    client.expect(&[
        ("HGET u: a", "bare"),
        ("GET u:1", "text"),
        ("HGET u:2 a", "new"),
        ("TTL u:2", ":-1"),
        ("HMGET u:3 a b", "[new mine]"),
        ("TTL u:4", ":-1"),
        ("EXISTS u:x:1", ":0"),
    ]);

    // The key's own TTL bounds each record's.
    client.must_all(&["RECORD.HSET s 1 a 1", "PEXPIREAT s 9000000000000"].map(words));
    run(&server, "export s --hashes v:", true);
    client.expect(&[("PEXPIRETIME v:1", ":9000000000000")]);
}

#[test]
fn other_families_are_not_mistaken_for_records() {
    let server = Server::start();
    let mut client = server.client();
    client.must_all(&["HSET u:1 a 1", "SET s:1 x", "SHARD.HSET h f v", "RECORD.HSET r 1 a 1"].map(words));
    let digest = client.line("DEBUG DIGEST");
    for (line, cause) in [
        ("import h --hashes u:", "not a RECORD"),
        ("import r --strings s:", "shrd-recs"),
        ("import r --buckets u:", "shrd-recs"),
        ("import d --hashes s:", "found nothing"),
        ("export h --hashes u:", "in this form"),
        ("export r --key k", "in this form"),
        ("export r --strings s:", "in this form"),
    ] {
        let report = run(&server, line, false);
        assert!(report["error"].as_str().unwrap().contains(cause), "{line}: {report}");
    }
    for more in ["--as set", "--split-digits 3", "--strings s:"] {
        let output = command(&url_of(&server), &format!("import d --hashes u: {more}")).output().unwrap();
        assert_eq!(output.status.code(), Some(2), "{more}");
    }
    assert_eq!(client.line("DEBUG DIGEST"), digest);
}

#[test]
fn a_record_that_cannot_be_read_gets_no_ttl() {
    let server = Server::start();
    let mut client = server.client();
    let lines = ["HSET u:1 a 1", "HSET u:2 a 1", "EXPIRE u:2 9000", "RECORD.HSET r 2 b mine"];
    client.must_all(&lines.map(words));
    client.must(&words("ACL SETUSER default -record.mget"));
    only_problem(&rehearsed(&server, "import r --hashes u:", false), "cannot be read", "2");
    client.expect(&[("RECORD.HGET r 1 a", "1"), ("RECORD.TTL r 2", ":-1")]);
}

#[test]
fn a_hash_that_changes_before_its_delete_stays() {
    // A script for many keys asks `INFO` whether anything has a TTL, so each kind of TTL also comes alone.
    let others = ["HSET user:0 age 91", "HSET user:1 more 1", "HDEL user:2 age", "SET user:4 x"];
    let ttls = ["EXPIRE user:3 9000", "HEXPIRE user:5 9000 FIELDS 1 age"];
    for (keys, ttls) in [(8, &ttls[..]), (16, &ttls[..1]), (16, &ttls[1..]), (16, &[])] {
        changed_hashes_stay(Server::start(), keys, [&others[..], ttls].concat());
    }
    let adopting = Server::builder().config("shardpack.adopt", "user:*").start();
    changed_hashes_stay(adopting, 16, vec![others[0], "SHARD.HEXPIRE user:5 9000 FIELDS 1 age"]);
}

fn changed_hashes_stay(server: Server, keys: u64, mut changes: Vec<&str>) {
    let mut client = server.client();
    // The server's own comparison leaves no moment between a read and a delete.
    client.must(&words("ACL SETUSER default -record.compare"));
    changes.retain(|change| !change.starts_with("HEXPIRE") || client.has_field_ttls());
    fill(&mut client, keys, user);
    run(&server, "import users --hashes user:", true);
    // Paused clients go on in the order in which they came, so the changes land between the read and the delete.
    client.must(&words("CLIENT PAUSE 600000 WRITE"));
    let mut writer = server.client();
    changes.iter().for_each(|change| writer.send(&words(change)));
    writer.flush();
    testkit::wait_until("the writer waits", || client.info_number("clients", "blocked_clients") == 1);
    let line = "import users --hashes user: --delete-only --json";
    let tool = command(&url_of(&server), line).stdout(Stdio::piped()).spawn().unwrap();
    testkit::wait_until("the tool waits", || client.info_number("clients", "blocked_clients") == 2);
    client.must(&words("CLIENT UNPAUSE"));
    let report = serde_json::from_slice(&tool.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(only_problem(&report, "changed meanwhile", "user:0"), changes.len() as u64);
    assert_eq!(client.line("KEYS user:*").array().len(), changes.len());
}

#[test]
fn new_hashes_are_copied_unread_to_the_same_effect() {
    for form in ["users --hashes user:", "users --hashes user: --partition 3000 500"] {
        let outcomes = ["+record.import", "-record.import"].map(|permission| {
            let server = Server::start();
            let mut client = server.client();
            fill(&mut client, 1, user);
            run(&server, &format!("import {form}"), true);
            fill(&mut client, 3000, user);
            // Together more than one call copies, and one that is too wide for any.
            fill(&mut client, 9000, |n| cmd!["HSET", format!("user:{}", 1 + n / 300), n, n]);
            fill(&mut client, 2500, |n| cmd!["HSET", "user:2999", n, n]);
            let lines = ["HSET user:0 age 91", "PEXPIREAT user:78 9000000000000", "SET user:79 x"];
            client.must_all(&lines.map(words));
            client.must_all(&[cmd!["ACL", "SETUSER", "default", permission], words("CONFIG RESETSTAT")]);
            let report = run(&server, &format!("import {form}"), true);
            let scans = client.info_field("commandstats", "cmdstat_hscan");
            let scans: u64 = scans.split(['=', ',']).nth(1).unwrap().parse().unwrap();
            assert_eq!(scans < 100, permission.starts_with('+'), "{form}: {scans}");
            let counts = ["keys", "entries", "replaced_entries", "skipped"].map(|name| report[name].clone());
            assert!(counts[1] == 2999 && counts[2] == 1, "{report}");
            (counts, client.line("DEBUG DIGEST"))
        });
        assert_eq!(outcomes[0], outcomes[1]);
    }
}

#[test]
fn equal_hashes_are_deleted_unread_and_the_rest_are_explained() {
    for form in ["users --hashes user:", "users --hashes user: --partition 3000 500"] {
        let server = Server::start();
        let mut client = server.client();
        fill(&mut client, 3000, user);
        // Together more than one call compares.
        fill(&mut client, 9000, |n| cmd!["HSET", format!("user:{}", n / 300), n, n]);
        run(&server, &format!("import {form}"), true);
        client.must_all(&["HSET user:77 age 91", "EXPIRE user:78 9000", "CONFIG RESETSTAT"].map(words));
        let report = run(&server, &format!("import {form} --delete-only"), false);
        assert_eq!(only_problem(&report, "different", "77"), 2);
        assert!(
            report["keys"] == 3000 && report["entries"] == 3000 && report["deleted_keys"] == 2998,
            "{report}"
        );
        assert!(client.info_field("commandstats", "cmdstat_hscan").starts_with("calls=2,"), "{form}");
        assert_eq!(client.line("KEYS user:*").array().len(), 2);
    }
}

#[test]
fn hashes_stay_while_the_key_of_their_records_has_a_ttl() {
    let server = Server::start();
    let mut client = server.client();
    fill(&mut client, 10, user);
    run(&server, "import users --hashes user:", true);
    client.must(&words("EXPIRE users 9000"));
    let report = rehearsed(&server, "import users --hashes user: --delete-only", false);
    assert_eq!(only_problem(&report, "a different TTL", "0"), 10);
    client.expect(&[("DBSIZE", ":11")]);
}

#[test]
fn one_delete_takes_hashes_whose_fields_differ_from_key_to_key() {
    let server = Server::start();
    let mut client = server.client();
    let shapes = ["a", "a", "b", "a b", "a b", "a c", "a b c", "a"];
    fill(&mut client, 64, |n| {
        let fields =
            shapes[n as usize % shapes.len()].split(' ').flat_map(|name| cmd![name, format!("{name}{n}")]);
        cmd!["HSET", format!("row:{n}")].into_iter().chain(fields).collect()
    });
    client.must(&words("ACL SETUSER default -record.compare"));
    run(&server, "import rows --hashes row: --delete", true);
    assert_eq!(client.line("KEYS row:*").array().len(), 0);
    assert_eq!(client.line("RECORD.HGET rows 61 c").text(), "c61");
}

#[test]
fn a_delete_sends_no_argument_that_the_server_would_refuse() {
    let server = Server::start();
    let mut client = server.client();
    client.must_all(&["CONFIG SET proto-max-bulk-len 1mb", "ACL SETUSER default -record.compare"].map(words));
    fill(&mut client, 12, |n| cmd!["HSET", format!("page:{n}"), "body", vec![n as u8; 300_000]]);
    run(&server, "import pages --hashes page: --delete", true);
    assert_eq!(client.line("KEYS page:*").array().len(), 0);
    assert_eq!(client.line("RECORD.HSTRLEN pages 11 body").int(), 300_000);
}

#[test]
fn records_are_spread_over_a_cluster_and_come_back() {
    let cluster = Cluster::start(3);
    let (seed, form) = (&cluster.nodes[0], "users --hashes u --partition 600 50");
    // One tag for each node.
    for (node, tag) in cluster.nodes.iter().zip(["b", "c", "a"]) {
        fill(&mut node.client(), 200, |n| cmd!["HSET", format!("u{{{tag}}}{n}"), "n", n, "tag", tag]);
        node.client().must(&cmd!["PEXPIREAT", format!("u{{{tag}}}7"), 9_000_000_000_000u64]);
    }
    assert_eq!(run(seed, &format!("import {form} --delete"), true)["deleted_keys"], 600);
    assert_eq!(run(seed, &format!("export {form}"), true)["entries"], 600);
    assert_eq!(run(seed, &format!("verify {form}"), true)["entries"], 600);
    cluster.nodes[2]
        .client()
        .expect(&[("HMGET u{a}7 n tag", "[7 a]"), ("PEXPIRETIME u{a}7", ":9000000000000")]);
}

#[test]
fn analyze_finds_objects_and_its_lines_run_together() {
    let (server, mut rng) = (Server::start(), Rng::with_seed(3));
    let mut client = server.client();
    fill(&mut client, 20_000, |n| {
        let (plan, price) =
            (["free", "team", "pro"][rng.usize(..3)], format!("{}.{:02}", rng.u32(..500), rng.u32(..100)));
        let mail = format!("{}@example.com", (0..8).map(|_| rng.lowercase()).collect::<String>());
        cmd![
            "HSET",
            format!("user:{}", 5000 + n),
            "mail",
            mail,
            "plan",
            plan,
            "spent",
            price,
            "seen",
            rng.u32(..)
        ]
    });
    fill(&mut client, 5000, |n| cmd!["HSET", format!("user:old:{}", rng.u64(..)), "left", n, "why", n % 5]);
    fill(&mut client, 3000, |n| {
        cmd!["HSET", [b"\xac\0user:", n.to_string().as_bytes()].concat(), "visits", rng.u32(..)]
    });
    fill(&mut client, 900, |n| cmd!["HSET", format!("own:{}", n / 3), format!("item{}", rng.u64(..)), n]);
    let report = run(&server, "analyze --samples 15000", true);
    let rows: Vec<_> =
        report["patterns"].as_array().unwrap().iter().filter(|row| row["family"] == "RECORD").collect();
    let mut deleted = Vec::new();
    for row in rows {
        let line = row["command"].as_str().unwrap().strip_prefix("shardpack ").unwrap().replace('\'', "");
        let import = run(&server, &format!("{line} --delete"), true);
        let ratio = row["bytes_after"].as_f64().unwrap() / import["shardpack_bytes"].as_f64().unwrap();
        assert!((0.85..1.15).contains(&ratio), "{row}: {import}");
        deleted.push(import["deleted_keys"].as_u64().unwrap());
    }
    assert_eq!(deleted, [20_000, 5000, 3000], "{report}");
}

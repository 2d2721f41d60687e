//! Clusters that are resharded, and servers that close idle connections.

use std::process::Stdio;

use serde_json::Value;
use testkit::{Client, Cluster, Server, cmd, wait_until, words};

use crate::{command, fill, printed, run, url_of};

/// Slots: `{b}` is the first of three nodes', `{c}` the second's, and `{a}` the third's.
const SLOT_OF_B: i64 = 3300;

fn migrate(source: &mut Client, target: &Server, keys: impl IntoIterator<Item = String>) {
    keys.into_iter()
        .for_each(|key| drop(source.must(&cmd!["MIGRATE", "127.0.0.1", target.port(), key, 0, 60_000])));
}

/// Runs the tool, and holds up its first write to `server` until `meanwhile` has returned.
#[track_caller]
fn held_up(server: &Server, line: &str, succeeds: bool, meanwhile: impl FnOnce()) -> Value {
    server.client().must(&words("CLIENT PAUSE 600000 WRITE"));
    let tool = command(&url_of(server), line)
        .arg("--json")
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    wait_until("it writes", || server.client().info_number("clients", "blocked_clients") == 1);
    meanwhile();
    server.client().must(&words("CLIENT UNPAUSE"));
    let output = tool.wait_with_output().unwrap();
    assert_eq!(output.status.success(), succeeds, "{line}: {}", printed(&output));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn keys_on_a_primary_without_slots_are_found() {
    for (is_source_told, denied) in [(true, "-client|list"), (false, "-hello"), (true, "-cluster|nodes")] {
        let mut cluster = Cluster::start(1);
        let new = cluster.join();
        let [mut source, mut target] = [0, new].map(|node| cluster.nodes[node].client());
        fill(&mut source, 10, |n| cmd!["SET", format!("p{{b}}{n}"), n]);
        fill(&mut source, 10, |n| cmd!["HSET", format!("h{{b}}{n}"), n, n]);
        fill(&mut source, 10, |n| cmd!["SHARD.HSET", format!("m{{b}}:{{{n}}}"), n, n]);
        source.must_all(&["RPUSH queue a b", "SHARD.RPUSH list{b} a"].map(words));
        target.must(&cmd!["CLUSTER", "SETSLOT", SLOT_OF_B, "IMPORTING", cluster.id(0)]);
        if is_source_told {
            source.must(&cmd!["CLUSTER", "SETSLOT", SLOT_OF_B, "MIGRATING", cluster.id(new)]);
        }
        let moved = |n| [format!("p{{b}}{n}"), format!("h{{b}}{n}"), format!("m{{b}}:{{{n}}}")];
        migrate(&mut source, &cluster.nodes[new], (0..6).flat_map(moved).chain(["list{b}".into()]));
        for client in [&mut source, &mut target] {
            client.must(&cmd!["ACL", "SETUSER", "default", denied]);
        }

        let seed = &cluster.nodes[0];
        assert_eq!(run(seed, "analyze", true)["total_keys"], 32);
        assert_eq!(run(seed, "export m{b} --partition 10 1 --key out", true)["entries"], 10);
        // A destination that has left its slot's owner is written where it is, and only there.
        run(seed, "import list{b} --key queue", true);
        assert_eq!(source.must(&cmd!["CLUSTER", "COUNTKEYSINSLOT", SLOT_OF_B]).int(), 12);
        assert_eq!(run(seed, "verify list{b} --key queue", true)["entries"], 2);
        for form in ["d --strings p{b}", "e --buckets h{b}"] {
            assert_eq!(run(seed, &format!("import {form}"), true)["entries"], 10);
            assert_eq!(run(seed, &format!("verify {form}"), true)["entries"], 10);
            assert_eq!(run(seed, &format!("import {form} --delete-only"), true)["deleted_keys"], 10);
        }
    }
}

#[test]
fn a_run_fails_if_keys_moved_meanwhile() {
    let cluster = Cluster::start(3);
    let [mut source, mut target] = [0, 1].map(|node| cluster.nodes[node].client());
    fill(&mut source, 10, |n| cmd!["SET", format!("p{{b}}{n}"), n]);
    let (seed, line) = (&cluster.nodes[2], "import {a} --strings p");
    let assert_resharded =
        |report: Value| assert!(report["problems"].to_string().contains("slots moved"), "{report}");
    target.must(&cmd!["CLUSTER", "SETSLOT", SLOT_OF_B, "IMPORTING", cluster.id(0)]);
    source.must(&cmd!["CLUSTER", "SETSLOT", SLOT_OF_B, "MIGRATING", cluster.id(1)]);
    assert_resharded(held_up(seed, line, false, || {
        migrate(&mut source, &cluster.nodes[1], ["p{b}3".into()])
    }));
    assert_resharded(held_up(seed, line, false, || cluster.move_slot(SLOT_OF_B, 0, 1)));
    assert_eq!(run(seed, line, true)["entries"], 10);
}

#[test]
fn connections_closed_as_idle_are_opened_again() {
    let cluster = Cluster::start_with(Server::builder().config("timeout", 1), 3);
    let [first, second, third] = &cluster.nodes[..] else { unreachable!() };
    fill(&mut first.client(), 9000, |n| cmd!["SET", format!("p{{b}}{n}"), n]);
    fill(&mut second.client(), 3000, |n| cmd!["RPUSH", "list{c}", n]);
    third
        .client()
        .must_all(&[cmd!["ZADD", "z{a}", 1, "m", 2, [b'v'; 100]], cmd!["ZREM", "z{a}", [b'v'; 100]]]);
    let until_closed = || {
        for node in [first, second] {
            wait_until("idle connections are closed", || {
                node.client().info_number("clients", "connected_clients") == 1
            });
        }
    };
    for (line, figure, expected) in [
        ("import d{a} --strings p --delete", "deleted_keys", 9000),
        ("import q{a} --key list{c} --delete", "deleted_keys", 1),
        ("export d{a} --strings p{a}", "entries", 9000),
        ("recompact *", "recompacted", 1),
    ] {
        assert_eq!(held_up(third, line, true, until_closed)[figure], expected, "{line}");
    }
    third.client().expect(&[("SHARD.LLEN q{a}", ":3000")]);
}

#[test]
fn a_scan_does_not_go_on_in_a_restarted_server() {
    let mut cluster = Cluster::start(3);
    fill(&mut cluster.nodes[0].client(), 10, |n| cmd!["SET", format!("p{{b}}{n}"), n]);
    let [first, _, third] = &mut cluster.nodes[..] else { unreachable!() };
    let report = held_up(third, "import {a} --strings p", false, || first.restart());
    assert!(report["error"].as_str().unwrap().contains("restarted"), "{report}");
}

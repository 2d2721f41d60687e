//! `convert`, and what `analyze` advises for it.

use serde_json::json;
use testkit::{Cluster, Server, cmd, server_can_fold, wait_until, words};

use crate::{fill, only_problem, rehearsed, run, text};

fn user(n: u64) -> testkit::Command {
    let (email, plan) = (format!("user{n}@example.com"), ["free", "pro"][n as usize % 2]);
    cmd![
        "HSET",
        format!("user:{n}"),
        "email_address",
        email,
        "subscription_plan",
        plan,
        "account_balance",
        "12.50",
        "preferred_language",
        "en",
        "wants_newsletter",
        1,
        "signed_up_at",
        "2026-03-01T12:30:59Z"
    ]
}

#[test]
fn the_advised_line_saves_what_it_says_and_there_is_a_way_back() {
    let mut server = Server::builder().config("shardpack.adopt", "old:*").start();
    let mut client = server.client();
    fill(&mut client, 3000, user);
    fill(&mut client, 3000, |n| cmd!["SADD", format!("tiny:{n}"), 1]);
    fill(&mut client, 5000, |n| cmd!["ZADD", "top [10]", n, n * 7]);
    client.must(&words("EXPIREAT user:1 9000000000"));
    let (digest, advice) = (client.line("DEBUG DIGEST"), run(&server, "analyze", true)["adopt"].clone());
    assert_eq!(advice["config"], r#"shardpack.adopt "old:* top?\\[10\\] user:*""#);
    // Where the server can fold, the report has the two lines instead.
    assert_ne!(text(&server, "analyze").contains(advice["config"].as_str().unwrap()), server_can_fold());

    assert_eq!(only_problem(&rehearsed(&server, "convert user:1", false), "shardpack.adopt", "user:1"), 1);
    client.must(&["CONFIG", "SET", "shardpack.adopt", r"user:* top?\[10\]"]);
    assert_eq!(run(&server, "convert [ut][so]* --dry-run", true)["converted"], 3001);
    let report = rehearsed(&server, "convert [ut][so]*", true);
    let [saved, expected] = [&report, &advice].map(|it| it["bytes_saved"].as_f64().unwrap());
    assert!((0.8 * expected..1.4 * expected).contains(&saved), "{saved} against {expected}");
    client.expect(&[("HGET user:7 subscription_plan", "pro"), ("SHARD.HLEN user:7", ":6")]);
    // The tool is not deceived by `TYPE`.
    assert_eq!(run(&server, "convert user:*", true)["converted"], 0);
    assert!(run(&server, "analyze", true)["adopt"].is_null());

    assert_eq!(rehearsed(&server, "convert * --back", true)["converted"], 3001);
    client.must(&["SAVE"]);
    server.kill();
    let mut plain = Server::builder().without_module().start();
    std::fs::copy(server.dir().join("dump.rdb"), plain.dir().join("dump.rdb")).unwrap();
    plain.restart();
    assert_eq!(plain.client().line("DEBUG DIGEST"), digest);
}

#[test]
fn the_promise_holds_for_jobs_that_memory_usage_overstates() {
    let server = Server::builder().config("latency-tracking", "no").start();
    let mut client = server.client();
    fill(&mut client, 4000, |n| {
        let fields = (0..40).flat_map(|field| cmd![format!("field{field}"), n * field]);
        cmd!["HSET", format!("job:{n}"), "data", "x".repeat(100)].into_iter().chain(fields).collect()
    });
    let used = || server.client().info_field("memory", "used_memory").parse::<f64>().unwrap();
    // Before the analysis, whose reads let the hashes finish growing and free their old buckets.
    let before = used();
    let promised = run(&server, "analyze", true)["adopt"]["bytes_saved"].as_f64().unwrap();
    client.must(&words("CONFIG SET shardpack.adopt job:*"));
    run(&server, "convert job:*", true);
    let saved = before - used();
    assert!(promised < 1.12 * saved, "{promised} against {saved}");
}

#[test]
fn a_key_that_would_stall_the_server_or_has_no_twin_is_named_and_left() {
    let server = Server::start();
    let mut client = server.client();
    fill(&mut client, 20_001, |n| cmd!["RPUSH", "long", n]);
    client.must_all(
        &["CONFIG SET shardpack.adopt *", "BITMAP.SADD bits 1", "SHARD.SADDEX seen EX 900 MEMBERS 1 m"]
            .map(words),
    );
    assert!(text(&server, "convert *").contains("WARNING: 1 keys left because converting them would stall"));
    assert_eq!(run(&server, "convert * --allow-large", true)["converted"], 1);
    assert_eq!(run(&server, "convert long --back", false)["too_large"][0]["examples"][0], "long");
    assert_eq!(only_problem(&run(&server, "convert bits --back", false), "no built-in twin", "bits"), 1);
    assert_eq!(only_problem(&run(&server, "convert seen --back", false), "has a TTL", "seen"), 1);
}

#[test]
fn the_way_back_is_found_on_a_server_without_object() {
    let server =
        Server::builder().config("shardpack.adopt", "user:*").config("rename-command", "OBJECT \"\"").start();
    let mut client = server.client();
    fill(&mut client, 5, user);
    client.must(&words("HSET other f v"));
    assert_eq!(run(&server, "convert * --back", true)["converted"], 5);
    client.must(&["CONFIG", "SET", "shardpack.adopt", ""]);
    client.expect(&[("TYPE user:1", "hash"), ("HGET user:1 subscription_plan", "pro")]);
}

#[test]
fn a_cluster_is_converted_beside_a_writer() {
    let cluster = Cluster::start_with(Server::builder().config("shardpack.adopt-new-keys", "no"), 3);
    let on_every_node = |commands: &[testkit::Command]| -> Vec<testkit::Reply> {
        let replies = cluster.nodes.iter().flat_map(|node| node.client().pipeline(commands));
        replies.filter(|reply| reply.error().is_none()).collect()
    };
    let increments: Vec<_> = (0..1500).map(|n| cmd!["HINCRBY", format!("user:{n}"), "visits", 1]).collect();
    on_every_node(&[increments.clone(), vec![words("CONFIG SET shardpack.adopt user:*")]].concat());
    std::thread::scope(|scope| {
        scope.spawn(|| (0..8).for_each(|_| drop(on_every_node(&increments))));
        assert_eq!(run(&cluster.nodes[0], "convert user:*", true)["converted"], 1500);
    });
    let visits = on_every_node(
        &(0..1500).map(|n| cmd!["SHARD.HGET", format!("user:{n}"), "visits"]).collect::<Vec<_>>(),
    );
    assert_eq!(visits, vec![testkit::Reply::bulk("9"); 1500]);
}

#[test]
fn going_back_is_refused_whole_where_it_would_evict() {
    let server = Server::builder()
        .config("shardpack.adopt", "user:*")
        .config("maxmemory-policy", "allkeys-lru")
        .start();
    let mut client = server.client();
    fill(&mut client, 200_000, |n| {
        cmd!["HSET", format!("user:{}", n % 200), n / 200, ["active", "suspended"][n as usize % 7 / 6]]
    });
    client.wait_for_recoding();
    let before = client.info_number("memory", "used_memory");
    let needed = run(&server, "convert * --back --dry-run", true)["bytes_needed"].as_i64().unwrap();
    client.must(&cmd!["CONFIG", "SET", "maxmemory", before + needed / 4]);
    let report = rehearsed(&server, "convert * --back", false);
    assert_eq!(only_problem(&report, "maxmemory leaves", &format!("127.0.0.1:{}", server.port())), 1);
    assert_eq!(
        (report["converted"].as_u64(), client.info_number("shardpack", "shardpack_hash_keys")),
        (Some(0), 200)
    );

    client.must(&cmd!["CONFIG", "SET", "maxmemory", before + needed + (1 << 20)]);
    assert_eq!(run(&server, "convert * --back", true)["converted"], 200);
    let grown = client.info_number("memory", "used_memory") - before;
    assert!((needed / 3..needed).contains(&grown), "{grown} against {needed}");
    assert_eq!(client.info_number("stats", "evicted_keys"), 0);
}

#[test]
fn a_prefix_is_judged_by_its_net_saving_and_one_that_is_left_out_says_why() {
    let server = Server::start();
    let mut client = server.client();
    fill(&mut client, 3000, user);
    fill(&mut client, 3, |n| cmd!["RPUSH", format!("user:{n}:logs"), "started"]);
    let report = run(&server, "analyze", true);
    assert_eq!((&report["adopt"]["patterns"], &report["not_adopted"]), (&json!(["user:*"]), &json!([])));
    assert!(text(&server, "analyze").contains("needs a change of code"));

    fill(&mut client, 9000, |n| cmd!["SADD", format!("user:{n}:tags"), 1]);
    let report = run(&server, "analyze", true);
    let cause = report["not_adopted"][0]["cause"].as_str().unwrap();
    assert!(report["adopt"].is_null() && cause.contains("covers user:* (set) too"), "{report}");
    assert_ne!(text(&server, "analyze").contains(cause), server_can_fold());
}

#[test]
fn the_promised_saving_leaves_out_large_keys_and_waiting_clients() {
    let server = Server::start();
    let mut client = server.client();
    fill(&mut client, 3000, user);
    let alone = run(&server, "analyze", true)["adopt"]["bytes_saved"].as_i64().unwrap();
    fill(&mut client, 30_000, |n| cmd!["ZADD", "board", n, n]);
    let mut waiter = server.client();
    waiter.send(&words("BLPOP user:jobs 0"));
    waiter.flush();
    wait_until("it waits", || client.info_number("clients", "blocked_clients") == 1);
    let advice = &run(&server, "analyze", true)["adopt"];
    assert!(
        (alone - advice["bytes_saved"].as_i64().unwrap() - (35 << 10)).abs() < 2000,
        "{alone}, then {advice}"
    );
    assert!(
        advice["bytes_saved_in_large_keys"].as_u64() > Some(1 << 20)
            && text(&server, "analyze").contains("--allow-large")
    );
}

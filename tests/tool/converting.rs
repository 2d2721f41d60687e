//! `convert`, and what `analyze` advises for it.

use testkit::{Cluster, Server, cmd, words};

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
    assert!(text(&server, "analyze").contains(advice["config"].as_str().unwrap()));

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

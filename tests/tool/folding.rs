//! What `analyze` says of a whole server, and every subcommand on one that folds.

use fastrand::Rng;
use serde_json::{Value, json};
use testkit::{
    Builder, Client, Cluster, Command, Server, cmd, figure, module_path, server_can_fold, wait_until, words,
};

use crate::{fill, run, text};

const BOTH: [&str; 8] =
    ["CONFIG", "SET", "shardpack.fold", "*", "shardpack.adopt", "*", "shardpack.fold-idle-seconds", "0"];

fn plain() -> Builder {
    Server::builder().without_module()
}

/// So many keys are left as they are.
fn wait_for_packing(server: &Server, unfolded: i64) {
    let mut client = server.client();
    wait_until("the keys are folded", || {
        client.line("DBSIZE").int() - figure(&mut client, "folded_keys") <= unfolded
            && figure(&mut client, "fold_working_keys") == 0
    });
    client.wait_for_recoding();
}

/// Strings, objects, small sets and streams that stay, and sorted sets that are converted, of which the last is too large for the background.
fn mixed_keys() -> Vec<Command> {
    let mut rng = Rng::with_seed(1);
    let mut commands = Vec::new();
    for n in 0..30_000 {
        commands.push(cmd![
            "SET",
            format!("sess:{:032x}", rng.u128(..)),
            testkit::document(n, 3),
            "EX",
            rng.u32(9000..90_000)
        ]);
        commands.push(cmd!["HSET", format!("stat:{n}"), "a", rng.u32(..100), "b", rng.u32(..1000)]);
        commands.push(cmd!["ZADD", format!("top:{}", n % 100), rng.u32(..), rng.u32(..)]);
        commands.push(cmd!["ZADD", "board", rng.u32(..), n]);
        commands.extend(n.is_multiple_of(10).then(|| cmd!["SADD", format!("tags:{n}"), n]));
        commands.extend(n.is_multiple_of(50).then(|| cmd!["XADD", format!("log:{n}"), "*", "n", n]));
    }
    commands
}

#[test]
fn the_forecast_holds_for_a_server_and_for_a_cluster() {
    let server = plain().start();
    if !server_can_fold() {
        return;
    }
    let cluster = Cluster::start_with(plain(), 2);
    for nodes in [std::slice::from_ref(&server), &cluster.nodes] {
        nodes.iter().for_each(|node| _ = node.client().pipeline(&mixed_keys()));
        // Some servers count the megabytes that this takes in Lua, and they stay.
        let script = format!("return {{{}}}", (0..20_000).map(|n| format!("'s{n}',")).collect::<String>());
        nodes[0].client().must(&["SCRIPT", "LOAD", &script]);
        let forecast = run(&nodes[0], "analyze --samples 20000", true)["server"].clone();
        assert_eq!(
            forecast["config"].as_array().unwrap()[1..],
            [r#"shardpack.fold "*""#, r#"shardpack.adopt "*""#]
        );
        assert_eq!(forecast["large_keys"], json!([{ "db": 0, "key": "board" }]));
        for node in nodes {
            node.client().must_all(&[
                cmd!["MODULE", "LOAD", module_path().to_str().unwrap()],
                BOTH.map(Vec::from).into(),
            ]);
        }
        let assert_holds = |promised: &Value| {
            nodes.iter().for_each(|node| wait_for_packing(node, 3701));
            let used =
                || nodes.iter().map(|node| node.client().info_number("memory", "used_memory")).sum::<i64>();
            let is_close = (0..200).any(|_| {
                std::thread::sleep(std::time::Duration::from_millis(50));
                (0.85..1.15).contains(&(promised.as_f64().unwrap() / used() as f64))
            });
            assert!(is_close, "{promised} against {} on {} nodes", used(), nodes.len());
        };
        assert_holds(&forecast["bytes_after"]);
        let unfolds = figure(&mut nodes[0].client(), "unfolds");
        assert_eq!(run(&nodes[0], "convert * --allow-large", true)["converted"], 1);
        assert_eq!(figure(&mut nodes[0].client(), "unfolds"), unfolds);
        assert_holds(&forecast["bytes_after_converting"]);

        let report = run(&nodes[0], "analyze --samples 5000", true);
        assert!(report["server"]["config"].is_null() && report["adopt"].is_null());
        for pattern in ["sess:*", "stat:*"] {
            let row =
                report["patterns"].as_array().unwrap().iter().find(|row| row["pattern"] == pattern).unwrap();
            assert!((26_000..34_000).contains(&row["keys"].as_u64().unwrap()), "{row}");
        }
        assert_holds(&report["server"]["bytes_after"]);
    }
}

fn checks(server: &Server) -> Vec<String> {
    let report = run(server, "analyze", true);
    report["server"]["checks"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["check"].as_str().unwrap().into())
        .collect()
}

#[test]
fn the_report_leads_with_the_lines_only_where_they_can_be_set_and_pay() {
    let server = plain().start();
    let mut client = server.client();
    assert!(!text(&server, "analyze").contains("shardpack.fold"));
    client.must(&words("SELECT 3"));
    fill(&mut client, 30_000, |n| cmd!["SET", format!("photo:{n}"), n]);
    let report = text(&server, "analyze");
    let lines: Vec<_> = report.lines().collect();
    assert!(
        lines[0].starts_with("This server takes") && report.contains("WITH A CHANGE OF CODE"),
        "{report}"
    );
    if !server_can_fold() {
        assert!(checks(&server) == ["version"] && !report.contains("shardpack.fold"), "{report}");
        return;
    }
    assert!(lines[2].trim().starts_with("loadmodule ") && checks(&server).is_empty(), "{report}");
    let pasted = lines[3..5].iter().filter_map(|line| line.trim().split_once(' '));
    let configured =
        pasted.fold(Server::builder(), |settings, (name, value)| settings.config(name, value)).start();
    assert_eq!(
        ["fold", "adopt"]
            .map(|name| configured.client().info_field("shardpack", &format!("shardpack_{name}"))),
        ["*"; 2]
    );

    client.must(&words("CONFIG SET maxmemory 1gb maxmemory-policy allkeys-lru"));
    assert_eq!(checks(&server), ["eviction"]);
    let module = testkit::other_module(server.dir());
    client.must(&["MODULE", "LOAD", module.to_str().unwrap()]);
    client.must(&["FT.CREATE"]);
    assert!(checks(&server)[0] == "search-index" && !text(&server, "analyze").contains("shardpack.fold"));
}

#[test]
fn the_rules_that_it_names_are_the_ones_that_users_lack() {
    let server = Server::start();
    let mut client = server.client();
    if !server_can_fold() {
        return;
    }
    let users = [
        "named on nopass ~* +hset +hlen +get +dbsize +type",
        "wide on nopass ~* +@all -hdel",
        "plain on nopass ~* +@read +@write",
    ];
    client.must_all(&users.map(|rules| words(&format!("ACL SETUSER {rules}"))));
    let commands = run(&server, "analyze", true)["server"]["checks"][0]["commands"].clone();
    let commands: Vec<_> = commands
        .as_array()
        .unwrap()
        .iter()
        .map(|line| words(&line.as_str().unwrap().replace('"', "")))
        .collect();
    assert_eq!(commands.len(), 2);
    client.must_all(&[commands, vec![BOTH.map(Vec::from).into(), words("SET k 1")]].concat());
    fill(&mut client, 1000, |n| cmd!["HSET", "h", n, n]);
    wait_until("it is converted", || figure(&mut client, "hash_keys") == 1);
    assert!(checks(&server).is_empty());
    client.expect(&[
        ("AUTH named x", "OK"),
        ("HSET h f v", ":1"),
        ("TYPE h", "hash"),
        ("DBSIZE", ":2"),
        ("AUTH wide x", "OK"),
        ("SHARD.HDEL h f", "-NOPERM"),
    ]);
}

#[test]
fn writes_to_idle_keys_are_warned_of_and_writes_to_busy_ones_are_not() {
    for is_cold in [true, false] {
        let server = plain().start();
        let mut client = server.client();
        // Smaller numbers are shared on Redis 7, and so is their idle time.
        client.must(&words("SET model 1000000"));
        let payload = client.line("DUMP model");
        // As after a while of writes that go round all the keys, or that keep to a few.
        fill(&mut client, 40_000, |n| {
            cmd![
                "RESTORE",
                format!("count:{n}"),
                0,
                payload.bytes(),
                "IDLETIME",
                if is_cold { n % 20 } else { 100 }
            ]
        });
        client.must(&words("CONFIG RESETSTAT"));
        let found = std::thread::scope(|scope| {
            let analysis = scope.spawn(|| checks(&server));
            while !analysis.is_finished() {
                client.must_all(&vec![words("INCR count:0"); 20]);
                std::thread::sleep(std::time::Duration::from_millis(10));
            }
            analysis.join().unwrap()
        });
        assert_eq!(found.contains(&"cold-writes".into()), is_cold, "{found:?}");
    }
}

#[test]
fn folded_keys_move_with_their_ttls_and_come_back() {
    let server = Server::start();
    let mut client = server.client();
    if !server_can_fold() {
        return;
    }
    client.must(&BOTH);
    let deadline = |n| 9_000_000_000_000 + n;
    fill(&mut client, 2000, |n| cmd!["SET", format!("token:{n}"), n, "PXAT", deadline(n)]);
    fill(&mut client, 2000, |n| cmd!["HSET", format!("user:{n}"), "name", "Ada", "n", n]);
    fill(&mut client, 2000, |n| cmd!["PEXPIREAT", format!("user:{n}"), deadline(n)]);
    let forms = ["tokens --strings token:", "users --hashes user:"];
    // With this, the tool compares and deletes the hashes itself.
    for rule in ["+@all", "-record.import -record.compare"] {
        client.must(&words(&format!("ACL SETUSER default {rule}")));
        for (action, field) in [
            ("import #", "entries"),
            ("verify #", "entries"),
            ("import # --delete-only", "deleted_keys"),
            ("export #", "entries"),
        ] {
            for form in forms {
                wait_for_packing(&server, 2);
                assert_eq!(run(&server, &action.replace('#', form), true)[field], 2000, "{action}: {form}");
            }
        }
        client.expect(&[
            ("PEXPIRETIME token:7", ":9000000000007"),
            ("PEXPIRETIME user:8", ":9000000000008"),
            ("DEL tokens users", ":2"),
        ]);
    }
}

#[test]
fn a_server_goes_from_plain_to_packed_and_back_under_a_live_client() {
    let mut server = plain().start();
    let mut client = server.client();
    if !server_can_fold() {
        return;
    }
    fill(&mut client, 3000, |n| cmd!["HSET", format!("user:{n}"), "name", "Ada", "visits", 0]);
    fill(&mut client, 30_000, |n| cmd!["ZADD", "board", 0, n]);
    fill(&mut client, 3000, |n| cmd!["HSET", format!("days:{}", n % 3), n, 0]);
    let (port, mut rounds) = (server.port(), 0);
    std::thread::scope(|scope| {
        let operator = scope.spawn(|| {
            client.must_all(&[
                cmd!["MODULE", "LOAD", module_path().to_str().unwrap()],
                BOTH.map(Vec::from).into(),
            ]);
            wait_until("keys are packed", || {
                figure(&mut client, "folded_keys") > 2900 && figure(&mut client, "hash_keys") == 3
            });
            // A transaction that has just been queued may keep it for a moment.
            wait_until("the large one is converted", || {
                text(&server, "convert * --allow-large").contains("Converted 1 of")
            });
            let rehearsal = run(&server, "convert * --back --dry-run --allow-large", true);
            assert!(rehearsal["bytes_needed"].as_u64() > Some(1_000_000), "{rehearsal}");
            assert!(text(&server, "convert * --back").contains("adopt-new-keys"));
            client.must(&[
                "CONFIG",
                "SET",
                "shardpack.adopt-new-keys",
                "no",
                "shardpack.fold",
                "",
                "shardpack.unfold",
                "yes",
            ]);
            assert_eq!(run(&server, "convert * --back --allow-large", true)["converted"], 4);
            wait_until("all are unfolded", || figure(&mut client, "folded_keys") == 0);
            client.must(&["CONFIG", "SET", "shardpack.adopt", ""]);
        });
        let mut live = Client::connect(port).unwrap();
        while !operator.is_finished() {
            let (n, count) = (rounds % 3000, rounds / 3000 + 1);
            let writes = [
                cmd!["HINCRBY", format!("user:{n}"), "visits", 1],
                cmd!["ZINCRBY", "board", 1, n],
                cmd!["HINCRBY", format!("days:{}", n % 3), n, 1],
            ];
            let mut replies = match rounds % 2 {
                0 => live.pipeline(&writes),
                _ => live.pipeline(&[&[words("MULTI")][..], &writes, &[words("EXEC")]].concat())[4]
                    .array()
                    .into(),
            };
            assert_eq!(
                [replies.remove(0).int(), replies.remove(0).text().parse().unwrap(), replies[0].int()],
                [count; 3]
            );
            rounds += 1;
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
    });
    let digest = client.line("DEBUG DIGEST");
    client.must(&["SAVE"]);
    server.restart();
    assert_eq!(server.client().line("DEBUG DIGEST"), digest);
}

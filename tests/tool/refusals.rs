//! Servers that are full, read-only, or lack commands.

use testkit::{Client, Server, cmd, free_port, words};

use crate::{fill, only_problem, run};

/// Each with one of its keys.
const FORMS: [(&str, &str); 4] = [
    ("records --hashes u:", "u:1"),
    ("strings --strings p:", "p:1"),
    ("buckets --buckets b:", "b:1"),
    ("queue --key list", "list"),
];

fn with_sources(server: &Server) -> Client {
    let mut client = server.client();
    fill(&mut client, 20, |n| cmd!["SET", format!("p:{n}"), n, "EX", 9000]);
    fill(&mut client, 10, |n| cmd!["HSET", format!("u:{n}"), "name", n, "age", n]);
    fill(&mut client, 2000, |n| cmd!["HSET", format!("b:{}", n / 1000), n, n]);
    fill(&mut client, 2000, |n| cmd!["RPUSH", "list", n]);
    client
}

fn imported() -> (Server, Client) {
    let server = Server::start();
    let client = with_sources(&server);
    FORMS.iter().for_each(|(form, _)| drop(run(&server, &format!("import {form}"), true)));
    (server, client)
}

#[test]
fn a_refused_delete_gives_the_servers_reason() {
    let (server, mut client) = imported();
    let follow = format!("REPLICAOF 127.0.0.1 {}", free_port());
    for (forbid, allow, reason, forms) in [
        (&follow[..], "REPLICAOF NO ONE", "READONLY", &FORMS[..]),
        ("CONFIG SET min-replicas-to-write 1", "CONFIG SET min-replicas-to-write 0", "NOREPLICAS", &FORMS),
        ("ACL SETUSER default -unlink", "ACL SETUSER default +@all", "unlink", &FORMS),
        ("ACL SETUSER default -eval", "ACL SETUSER default +@all", "eval", &FORMS[..2]),
        ("ACL SETUSER default -hmget -record.compare", "ACL SETUSER default +@all", "hmget", &FORMS[..1]),
        ("ACL SETUSER default -get", "ACL SETUSER default +@all", "get", &FORMS[1..2]),
        ("ACL SETUSER default -watch", "ACL SETUSER default +@all", "watch", &FORMS[2..]),
        ("ACL SETUSER default -multi", "ACL SETUSER default +@all", "multi", &FORMS[2..]),
        ("ACL SETUSER default -exec", "ACL SETUSER default +@all", "exec", &FORMS[2..]),
    ] {
        client.must(&words(forbid));
        for (form, key) in forms {
            let report = run(&server, &format!("import {form} --delete-only"), false);
            assert_eq!(only_problem(&report, "the server says", key), report["keys"]);
            let cause = report["problems"][0]["cause"].as_str().unwrap().to_lowercase();
            assert!(cause.contains(&reason.to_lowercase()), "{forbid}: {report}");
        }
        client.must(&words(allow));
        client.expect(&[("DBSIZE", ":37")]);
    }
    client.must(&words("ACL SETUSER default resetkeys %R~* ~p:1*"));
    assert_eq!(run(&server, "import strings --strings p: --delete-only", false)["deleted_keys"], 11);
}

#[test]
fn delete_only_works_on_a_full_server() {
    let (server, mut client) = imported();
    client.must_all(&["HSET b:1 1000 newer", "CONFIG SET maxmemory 1"].map(words));
    client.expect(&[("SET more 1", "-OOM")]);
    for ((form, _), (succeeds, keys, deleted)) in
        FORMS.iter().zip([(true, 10, 10), (true, 20, 20), (false, 2, 1), (true, 1, 1)])
    {
        let report = run(&server, &format!("import {form} --delete-only"), succeeds);
        assert!(report["keys"] == keys && report["deleted_keys"] == deleted, "{report}");
    }
    client.expect(&[("DBSIZE", ":5"), ("HGET b:1 1000", "newer")]);
}

#[test]
fn no_optional_command_fails_a_run() {
    const OPTIONAL: [&str; 8] = ["MEMORY", "INFO", "CONFIG", "OBJECT", "DBSIZE", "TIME", "HELLO", "MGET"];
    // The test's own check of a server needs INFO, so that one is denied and not renamed.
    let renaming = OPTIONAL.iter().filter(|name| **name != "INFO");
    let renaming = renaming
        .fold(Server::builder(), |builder, name| builder.config("rename-command", format!("{name} \"\"")));
    for (builder, denied) in [(renaming, &["INFO"][..]), (Server::builder(), &OPTIONAL)] {
        let server = builder.start();
        let mut client = with_sources(&server);
        denied
            .iter()
            .for_each(|name| drop(client.must(&cmd!["ACL", "SETUSER", "default", format!("-{name}")])));
        let analysis = run(&server, "analyze", true);
        let rows = analysis["patterns"].as_array().unwrap();
        assert!(analysis["total_keys"] == 33 && rows.len() == 4, "{analysis}");
        assert!(
            rows.iter().all(|row| row["bytes_now"].is_null() && row["command"].is_string()),
            "{analysis}"
        );
        for (form, _) in FORMS {
            assert!(run(&server, &format!("import {form} --delete"), true)["shardpack_bytes"].is_null());
            run(&server, &format!("export {form}"), true);
            run(&server, &format!("verify {form}"), true);
        }
        client.must(&words("ACL SETUSER default +@all"));
    }
}

#[test]
fn figures_that_a_user_may_not_read_are_unknown() {
    let (server, mut client) = imported();
    client.must_all(&[cmd!["HSET", "h", "f", 1, "long", [b'v'; 100]], words("HDEL h long")]);
    client.must(&words("ACL SETUSER default -memory -shard.hmget"));
    let report = run(&server, "recompact h", true);
    assert!(report["recompacted"] == 1 && report["bytes_saved"].is_null(), "{report}");
    assert!(run(&server, "import strings --strings p:", true)["replaced_entries"].is_null());
}

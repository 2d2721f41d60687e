//! Interruptions, live writers, strangers among the keys, and mistakes.

use std::process::Stdio;

use testkit::{Server, cmd, wait_until, words};

use crate::{command, fill, printed, run, url_of};

#[test]
fn an_interrupted_import_is_finished_by_the_next() {
    const ENTRIES: u64 = 20_000;
    let server = Server::start();
    let mut client = server.client();
    fill(&mut client, ENTRIES, |n| cmd!["SET", format!("p:{n}"), n]);
    fill(&mut client, ENTRIES, |n| cmd!["RPUSH", "list", n]);
    let digest = client.line("DEBUG DIGEST");
    for form in ["hash --strings p:", "queue --key list"] {
        for commands in [5, 15, 40, 200, 25_000] {
            let enough = client.info_number("stats", "total_commands_processed") + commands;
            let line = format!("import {form} --delete");
            let mut tool = command(&url_of(&server), &line).stdout(Stdio::null()).spawn().unwrap();
            while tool.try_wait().unwrap().is_none()
                && client.info_number("stats", "total_commands_processed") < enough
            {
                std::thread::sleep(std::time::Duration::from_millis(2));
            }
            let _ = tool.kill();
            tool.wait().unwrap();
            wait_until("its connection is gone", || client.info_number("clients", "connected_clients") == 1);
        }
        run(&server, &format!("import {form} --delete"), true);
    }
    client.expect(&[("DBSIZE", ":2"), ("SHARD.HLEN hash", ":20000"), ("SHARD.LLEN queue", ":20000")]);
    run(&server, "export hash --strings p:", true);
    run(&server, "export queue --key list", true);
    client.must(&words("DEL hash queue"));
    assert_eq!(client.line("DEBUG DIGEST"), digest);
}

#[test]
fn keys_that_go_by_themselves_are_no_problem() {
    let server = Server::start();
    let mut client = server.client();
    fill(&mut client, 20_000, |n| cmd!["SET", format!("p:{n}"), n]);
    let mut tool =
        command(&url_of(&server), "import d --strings p: --delete").stdout(Stdio::null()).spawn().unwrap();
    wait_until("it has begun to delete", || {
        client.line("SHARD.HLEN d").int() == 20_000 && client.line("DBSIZE").int() <= 20_000
    });
    fill(&mut client, 20_000, |n| cmd!["DEL", format!("p:{n}")]);
    assert!(tool.wait().unwrap().success());
}

/// Writers count up in the source. Whatever is deleted must have reached the destination with its last count.
#[test]
fn a_key_that_changes_is_never_deleted_with_its_change() {
    const COUNT_UP: &str = "for n = 0, 49 do local key = 'k' .. n \
        if redis.call('EXISTS', key) == 1 then \
        redis.call('HSET', 'truth', n, ARGV[1] == 'INCR' and redis.call('INCR', key) or redis.call('HINCRBY', key, n, 1)) end end";
    for (form, write) in [("--strings k", "INCR"), ("--buckets k", "HINCRBY")] {
        let server = Server::start();
        let mut client = server.client();
        fill(&mut client, 50, |n| {
            if write == "INCR" {
                cmd!["SET", format!("k{n}"), 0]
            } else {
                cmd!["HSET", format!("k{n}"), n, 0]
            }
        });
        let line = format!("import dest {form} --delete");
        for pause_micros in [0, 100, 500, 2000, 10_000] {
            let mut tool = command(&url_of(&server), &line).stdout(Stdio::null()).spawn().unwrap();
            while tool.try_wait().unwrap().is_none() {
                client.must(&cmd!["EVAL", COUNT_UP, 0, write]);
                std::thread::sleep(std::time::Duration::from_micros(pause_micros));
            }
        }
        run(&server, &line, true);
        assert_eq!(run(&server, "verify dest --key truth", true)["entries"], 50);
    }
}

#[test]
fn strangers_and_conflicts_are_reported_and_kept() {
    let server = Server::start();
    let mut client = server.client();
    let lines = [
        "HSET b:1 060 a 60 b",
        "HSET b:2 5 c",
        "HSET b:3 name d",
        "SET b:4 x",
        "HSET b:\x1b[2Jx 1 1",
        "SET s:1 x",
        "SADD s:2 m",
    ];
    client.must_all(&lines.map(words));
    let report = run(&server, "import b:all --buckets b: --split-digits 3 --delete", false);
    assert_eq!((&report["skipped_keys"], &report["deleted_keys"]), (&2.into(), &1.into()));
    client.expect(&[("EXISTS b:1 b:3 b:4", ":3"), ("SHARD.HGET b:all 2005", "c")]);
    let text =
        printed(&command(&url_of(&server), "import b:all --buckets b: --split-digits 3").output().unwrap());
    assert!(
        text.contains("1 keys with an unexpected name, such as b:\\x1b[2Jx") && !text.contains('\x1b'),
        "{text}"
    );
    assert_eq!(run(&server, "import all --strings s: --delete", true)["skipped"][0]["examples"][0], "s:2");
}

#[test]
fn verify_finds_every_kind_of_difference() {
    let server = Server::start();
    let mut client = server.client();
    client.must(&words("MSET p1 a p2 b"));
    for change in [
        "SHARD.HDEL d 1",
        "SHARD.HSET d 1 z",
        "SHARD.HEXPIRE d 900 FIELDS 1 2",
        "EXPIRE d 900",
        "SHARD.HSET d 3 c",
    ] {
        client.must(&words("DEL d"));
        run(&server, "import d --strings p", true);
        client.must(&words(change));
        assert_eq!(run(&server, "verify d --strings p", false)["equal"], false, "{change}");
    }
    run(&server, "verify d --strings p --allow-extra", true);
    client.must(&words("SHARD.HSET d 1 newer"));
    run(&server, "import d --strings p --keep-existing --delete", false);
    client.expect(&[("SHARD.HGET d 1", "newer"), ("MGET p1 p2", "[a nil]")]);
}

#[test]
fn mistakes_fail_and_write_nothing() {
    let server = Server::start();
    let mut client = server.client();
    client.must_all(
        &["SET text x", "RPUSH list a b", "SHARD.RPUSH other z", "SHARD.HSET ours list v"].map(words),
    );
    let digest = client.line("DEBUG DIGEST");
    for (line, cause) in [
        ("import d --key missing", "found nothing"),
        ("import d --strings missing:", "found nothing"),
        ("import d --key text", "--as bitmap"),
        ("import text --key list", "is of type string"),
        ("import list --key list", "the same key"),
        ("import other --key list --delete", "other elements"),
        ("import d --key list --partition 9 3", "do not apply"),
        ("import d --key list --as bitmap", "cannot be imported"),
        ("export list --key d", "cannot be exported"),
        ("export other --strings p", "in this form"),
        ("export ours --strings=", "WRONGTYPE"),
    ] {
        let report = run(&server, line, false);
        assert!(report["error"].as_str().unwrap().contains(cause), "{line}: {report}");
    }
    for line in [
        "import d",
        "import d --key a --strings b",
        "import d --packed p",
        "import d --key a --partition 0 0",
    ] {
        assert_eq!(command(&url_of(&server), line).output().unwrap().status.code(), Some(2), "{line}");
    }
    assert_eq!(client.line("DEBUG DIGEST"), digest);
    let bare = Server::builder().without_module().start();
    assert!(run(&bare, "import d --strings p", false)["error"].as_str().unwrap().contains("module"));
}

#[test]
fn leftovers_and_collisions_fail_the_command() {
    let server = Server::start();
    let mut client = server.client();
    client.must_all(&["MSET p0 AAAA p1 BBBB p2 CCCC s1 a s2 b", "HSET b1 f a", "HSET b2 f b"].map(words));
    run(&server, "import merged --buckets b", false);
    for (form, change) in [
        ("bytes --packed p --bytes-per-key 4", "PACKED.SETRANGE bytes 4 \0\0\0\0"),
        ("hash --strings s", "SHARD.HDEL hash 1"),
    ] {
        run(&server, &format!("import {form}"), true);
        client.must(&words(change));
        run(&server, &format!("export {form}"), false);
        run(&server, &format!("export {form} --allow-extra"), true);
    }
    run(&server, "import hash --strings mistyped", false);

    client.must(&words("EXPIRE bytes 9000"));
    run(&server, "export bytes --packed p --bytes-per-key 4 --allow-extra", false);
    run(&server, "import bytes --packed p --bytes-per-key 4", true);
    client.expect(&[("TTL p1", ":-1"), ("TTL bytes", ":-1"), ("PACKED.SETRANGE bytes 100 x", ":101")]);
    run(&server, "verify bytes --packed p --bytes-per-key 4", false);

    client.must(&words("PACKED.SETRANGE bytes 0 new"));
    run(&server, "import bytes --packed p --bytes-per-key 4 --delete-only", false);
    client.expect(&[("MGET p0 p1 p2", "[AAAA nil nil]"), ("PACKED.GETRANGE bytes 0 3", "newA")]);
}

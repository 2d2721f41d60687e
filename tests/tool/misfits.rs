//! Entries that cannot be carried, and entries that are written over: a dry run tells what the real one does.

use testkit::{Server, cmd, words};

use crate::{fill, only_problem, rehearsed, run, text};

#[test]
fn an_entry_that_cannot_be_imported_is_named_and_the_rest_arrive() {
    let server = Server::start();
    let mut client = server.client();
    fill(&mut client, 3000, |n| cmd!["SET", format!("tok:{n}"), n]);
    let lines = [
        "EXPIREAT tok:77 1800000000000",
        "PEXPIREAT tok:78 70368744177663",
        "HSET b1 f a",
        "HSET b2 g b",
        "PEXPIREAT b2 9223372036854775807",
        "MSET p0 ab p576460752303423488 cd p18446744073709551615 ef",
        "CONFIG SET proto-max-bulk-len 2mb",
        "SET s1 small",
        "SETRANGE s2 1500000 x",
        "CONFIG SET proto-max-bulk-len 1mb",
    ];
    client.must_all(&lines.map(words));
    for (form, cause, example, count) in [
        ("tokens --strings tok:", "4199", "tok:77", 1),
        ("buckets --buckets b", "4199", "g in b2", 1),
        ("bytes --packed p --bytes-per-key 2", "2^60", "p576460752303423488", 2),
        ("long --strings s", "proto-max-bulk-len", "s2", 1),
    ] {
        assert_eq!(
            only_problem(&rehearsed(&server, &format!("import {form} --delete"), false), cause, example),
            count
        );
    }
    client.expect(&[
        ("SHARD.HLEN tokens", ":2999"),
        ("KEYS tok:*", "[tok:77]"),
        ("SHARD.HGETALL buckets", "[f a]"),
        ("PACKED.GETRANGE bytes 0 -1", "ab"),
        ("SHARD.HKEYS long", "[1]"),
        ("EXISTS b2 s2 p576460752303423488", ":3"),
    ]);
}

#[test]
fn a_members_ttl_is_never_dropped_or_inherited_in_silence() {
    let server = Server::start();
    let mut client = server.client();
    client.must_all(&["SHARD.SADD s 1 2", "SHARD.SADDEX s EX 9000 MEMBERS 1 brief"].map(words));
    assert_eq!(only_problem(&rehearsed(&server, "export s --key plain", false), "TTL", "brief"), 1);
    client.expect(&[("SMEMBERS plain", "[1 2]"), ("SADD plain brief", ":1")]);
    assert_eq!(only_problem(&run(&server, "verify s --key plain", false), "different", "brief"), 1);
    rehearsed(&server, "import s --key plain --delete", true);
    client.expect(&[("SHARD.STTL s MEMBERS 1 brief", "[:-1]"), ("EXISTS plain", ":0")]);
}

#[test]
fn export_writes_only_keys_that_import_would_read() {
    let server = Server::start();
    let mut client = server.client();
    client.must_all(&[
        cmd!["SHARD.HSET", "d", "", "empty", 1, "a", "x:1", "b"],
        words("MSET photo: unrelated photo:x:1 other"),
        words("SADD set:1 m"),
        words("PACKED.SETRANGE far 600000000 x"),
        words("SHARD.HSET e 1 a 2 b"),
    ]);
    assert_eq!(
        only_problem(
            &rehearsed(&server, "export d --strings photo: --except photo:x", false),
            "bare prefix",
            "x:1"
        ),
        2
    );
    only_problem(&rehearsed(&server, "export e --strings set:", false), "another type", "set:1");
    only_problem(&rehearsed(&server, "export e --key set:1", false), "another type", "set:1");
    assert_eq!(rehearsed(&server, "export far --key string", false)["entries"], 0);
    client.expect(&[
        ("MGET photo: photo:1 photo:x:1 set:2", "[unrelated a other b]"),
        ("SMEMBERS set:1", "[m]"),
    ]);
}

#[test]
fn entries_that_held_another_value_are_counted() {
    let server = Server::start();
    let mut client = server.client();
    let lines = [
        "MSET p1 same p2 new p3 new p4 fresh",
        "SHARD.HSET hash 1 same 2 old 3 old 9 other",
        "SHARD.HSET kept 2 old",
        "SHARD.HSET parts:{1} 2 old",
        "ZADD z 1 a 2 b",
        "SHARD.ZADD scores 1.0 a 3 b",
        "SET s abcd",
        "PACKED.SETRANGE bytes 1 bXY",
        "HSET h 1 old 2 new",
        "MSET q1 old q2 new",
        "SHARD.HSET timed 1 same",
        "SHARD.HEXPIRE timed 9000 FIELDS 1 1",
        "RPUSH list a b",
        "SHARD.RPUSH queue z",
        "EXPIRE h 9000",
    ];
    client.must_all(&lines.map(words));
    assert!(
        text(&server, "import hash --strings p --dry-run")
            .contains("Would replace: 2 entries that held another value")
    );
    assert!(text(&server, "import timed --strings p").contains("Replaced: 1 entries that had another TTL"));
    assert_eq!(rehearsed(&server, "import kept --strings p --keep-existing", true)["kept_entries"], 1);
    only_problem(&rehearsed(&server, "import hash --key h --keep-existing", false), "TTL not carried", "h");
    for (line, replaced) in [
        ("import hash --strings p", 2),
        ("import hash --strings p", 0),
        ("import parts --strings p --partition 4 2", 1),
        ("import scores --key z", 1),
        ("import bytes --key s --as packed", 2),
        ("export hash --key h", 1),
        ("export hash --strings q", 1),
    ] {
        assert_eq!(rehearsed(&server, line, true)["replaced_entries"], replaced, "{line}");
    }
    rehearsed(&server, "import queue --key list", false);
}

#[test]
fn a_dry_run_of_delete_only_compares() {
    let server = Server::start();
    server.client().must_all(&["MSET p1 a p2 b p3 c", "SHARD.HSET d 1 a 2 b 3 newer"].map(words));
    let said = text(&server, "import d --strings p --delete-only --dry-run");
    assert!(said.contains("Would delete 2 source keys") && !said.contains("import"), "{said}");
    only_problem(&rehearsed(&server, "import d --strings p --delete-only", false), "different", "3");
}

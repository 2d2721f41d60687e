//! `RECORD.IMPORT`, by which the tool has the server copy hashes.

use fastrand::Rng;
use testkit::{Reply, Server, cmd, wait_until, words};

use crate::every_type::replication::catch_up;
use crate::support::oracle::sorted_pairs;
use crate::support::samples::Shape;

#[test]
fn records_equal_their_hashes_on_a_replica_and_after_a_restart() {
    let (mut server, replica_server) = (
        Server::builder().config("appendonly", "yes").config("repl-diskless-sync-delay", 0).start(),
        Server::start(),
    );
    let (mut client, mut replica, mut rng) = (server.client(), replica_server.client(), Rng::with_seed(6));
    replica.must(&cmd!["REPLICAOF", "127.0.0.1", server.port()]);
    catch_up(&mut client, &mut replica);
    for round in 0..600 {
        let id = [Shape::Mixed.sample(round), format!("-{round}").into()][usize::from(rng.bool())].clone();
        let hash = [b"u:", &id[..]].concat();
        // Both of the server's encodings.
        let fields = if round % 50 == 0 { 700 } else { rng.u32(1..9) };
        let mut pair = |_| {
            cmd![
                Shape::Mixed.sample(rng.u64(..2 * u64::from(fields))),
                Shape::Mixed.sample(rng.u64(..1 << 20))
            ]
        };
        let set = cmd!["HSET", hash].into_iter().chain((0..fields).flat_map(&mut pair)).collect();
        client.must_all(&[cmd!["DEL", hash], cmd!["RECORD.DEL", "k", id], set]);
        if rng.bool() {
            client.must(&cmd!["PEXPIREAT", hash, 9_000_000_000_000 + round]);
        }
        assert_eq!(client.must(&cmd!["RECORD.IMPORT", "k", "u:", hash]), Reply::Array(vec![Reply::Int(1)]));
        let [fields, time] = ["HGETALL", "PEXPIRETIME"].map(|name| client.must(&cmd![name, hash]));
        assert_eq!(sorted_pairs(client.must(&cmd!["RECORD.HGETALL", "k", id])), sorted_pairs(fields));
        assert_eq!(client.must(&cmd!["RECORD.PEXPIRETIME", "k", id]), time);
    }
    let digest = client.line("DEBUG DIGEST");
    catch_up(&mut client, &mut replica);
    assert_eq!(replica.line("DEBUG DIGEST"), digest);
    server.shut_down();
    server.restart();
    assert_eq!(server.client().line("DEBUG DIGEST"), digest);
}

#[test]
fn it_takes_only_builtin_hashes_that_a_new_record_can_hold() {
    let server = Server::start();
    let mut client = server.client();
    let lines =
        ["HSET u:1 a 07", "HSET u:2 a 7", "RECORD.HSET k 2 b mine", "SET u:3 7", "SHARD.HSET u:4 a 7"];
    client.must_all(&lines.map(words));
    client.expect(&[
        ("RECORD.IMPORT k u: u:1 v:1", "-ERR each hash's name"),
        ("RECORD.IMPORT u:3 u: u:1", "-WRONGTYPE"),
        ("RECORD.IMPORT u:1 u: u:1", "-WRONGTYPE"),
        ("RECORD.IMPORT none u: u:3 u:5", "[:0 :0]"),
        ("EXISTS none", ":0"),
        ("RECORD.IMPORT k u: u:1 u:2 u:3 u:4 u:5 u:1", "[:1 :0 :0 :0 :0 :0]"),
        ("RECORD.MGET k 2 1 2", "[[a 07] [b mine]]"),
        ("RECORD.COUNT k", ":2"),
        ("HGETALL u:1", "[a 07]"),
    ]);
    if client.has_field_ttls() {
        client.expect(&[
            ("HSET u:6 a 1 b 2", ":2"),
            ("HEXPIRE u:6 9000 FIELDS 1 b", "[:1]"),
            ("RECORD.IMPORT k u: u:6", "[:0]"),
            ("HPERSIST u:6 FIELDS 1 b", "[:1]"),
            ("RECORD.IMPORT k u: u:6", "[:1]"),
        ]);
    }
    client.must(&words("ACL SETUSER default resetkeys ~k %W~u:*"));
    client.expect(&[("RECORD.IMPORT k u: u:1", "-NOPERM")]);
}

#[test]
fn a_field_with_a_ttl_is_seen_among_many_hashes_however_it_came() {
    let server = Server::start();
    let mut client = server.client();
    if !client.has_field_ttls() {
        return;
    }
    let names: Vec<_> = (0..12).flat_map(|id| cmd![format!("u:{id}")]).collect();
    for arrival in [
        &["HSET u:0 a 1", "HEXPIRE u:0 9000 FIELDS 1 a"][..],
        &["HSET x a 1", "HEXPIRE x 9000 FIELDS 1 a", "RENAME x u:0"],
        &["HSET x a 1", "HEXPIRE x 9000 FIELDS 1 a", "COPY x u:0", "DEL x"],
        &["SELECT 5", "HSET u:0 a 1", "HEXPIRE u:0 9000 FIELDS 1 a", "MOVE u:0 3", "SELECT 3"],
        &["HSET u:0 a 1", "HEXPIRE u:0 9000 FIELDS 1 a", "DEBUG RELOAD"],
    ] {
        client.must_all(&["FLUSHALL", "SELECT 3"].map(words));
        arrival.iter().for_each(|line| _ = client.must(&words(line)));
        names[1..].iter().for_each(|name| _ = client.must(&cmd!["HSET", name, "a", 1]));
        for command in ["RECORD.IMPORT", "RECORD.COMPARE"] {
            // A later `SELECT` misleads Valkey about which database the command is in.
            let call = [cmd![command, "k", "u:"], names.clone()].concat();
            client.must_all(&[words("MULTI"), call, words("SELECT 0")]);
            let verdicts = client.line("EXEC").array()[0].outline();
            assert_eq!(verdicts, format!("[:0{}]", " :1".repeat(11)), "{command} {arrival:?}");
            client.must_all(&["SELECT 3", "RECORD.HSET k 0 a 1"].map(words));
        }
    }
}

#[test]
fn an_expired_record_gives_way_and_an_imported_one_expires_unasked() {
    let server = Server::start();
    let mut client = server.client();
    // In one script, so that the background has no turn to reclaim the old record.
    let script = "redis.call('RECORD.HSET', 'k', 1, 'old', 1) redis.call('RECORD.PEXPIRE', 'k', 1, 1) \
        redis.call('HSET', 'u:1', 'new', 1) \
        for _ = 1, 1e7 do if redis.call('RECORD.EXISTS', 'k', 1) == 0 then break end end \
        return redis.call('RECORD.IMPORT', 'k', 'u:', 'u:1')";
    assert_eq!(client.must(&cmd!["EVAL", script, 2, "k", "u:1"]).outline(), "[:1]");
    client.expect(&[("RECORD.HGETALL k 1", "[new 1]"), ("RECORD.TTL k 1", ":-1")]);

    let lines = ["MULTI", "HSET u:2 a 1", "PEXPIRE u:2 300", "RECORD.IMPORT brief u: u:2", "EXEC"];
    assert_eq!(lines.map(|line| client.line(line))[4].outline(), "[:1 :1 [:1]]");
    wait_until("the record is reclaimed", || client.line("EXISTS brief").int() == 0);
}

#[test]
fn one_call_copies_only_so_much() {
    let server = Server::start();
    let mut client = server.client();
    for (id, fields, bytes) in [("narrow", 1, 1), ("wide", 1500, 1), ("wider", 2001, 1), ("long", 2, 80_000)]
    {
        let pairs = (0..fields).flat_map(|field| cmd![field, vec![b'v'; bytes]]);
        client.must(&cmd!["HSET", format!("u:{id}")].into_iter().chain(pairs).collect::<Vec<_>>());
    }
    client.expect(&[
        ("RECORD.IMPORT k u: u:wider u:wide u:wide u:narrow", "[nil :1 nil :1]"),
        ("RECORD.IMPORT other u: u:long u:long u:narrow", "[:1 nil nil]"),
        ("RECORD.COUNT k", ":2"),
        ("RECORD.COUNT other", ":1"),
    ]);
}

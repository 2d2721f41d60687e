//! `RECORD.COMPARE`, on whose word the tool deletes hashes.

use fastrand::Rng;
use testkit::{Reply, Server, cmd, words};

use crate::support::oracle::sorted_pairs;
use crate::support::samples::Shape;

#[test]
fn it_agrees_with_reading_both_sides() {
    let (server, mut rng) = (Server::start(), Rng::with_seed(5));
    let mut client = server.client();
    let mut verdicts = [0; 2];
    for round in 0..3000 {
        let id = Shape::Mixed.sample(round / 6);
        let hash = [b"u:", &id[..]].concat();
        let (field, value) = (Shape::Mixed.sample(rng.u64(..5)), Shape::Mixed.sample(rng.u64(..40)));
        let (name, arguments) = match rng.u32(..8) {
            0 => ("HDEL", cmd![field]),
            1 => ("PEXPIREAT", cmd![9_000_000_000_000 + rng.u64(..2)]),
            2 => ("PERSIST", cmd![]),
            _ => ("HSET", cmd![field, value]),
        };
        let sides = [cmd![name, hash], cmd![format!("RECORD.{name}"), "k", id]];
        for lead in sides.into_iter().filter(|_| rng.u32(..10) > 0) {
            client.must(&[lead, arguments.clone()].concat());
        }
        let theirs = (client.must(&cmd!["HGETALL", hash]), client.must(&cmd!["PEXPIRETIME", hash]));
        let ours = ["RECORD.HGETALL", "RECORD.PEXPIRETIME"].map(|name| client.must(&cmd![name, "k", id]));
        let [fields, time] = ours;
        let is_equal = time.int() != -2 && time == theirs.1 && sorted_pairs(fields) == sorted_pairs(theirs.0);
        let verdict = client.must(&cmd!["RECORD.COMPARE", "k", "u:", hash]);
        assert_eq!(verdict, Reply::Array(vec![Reply::Int(is_equal.into())]), "round {round}");
        verdicts[usize::from(is_equal)] += 1;
    }
    assert!(verdicts.iter().all(|&count| count > 500), "{verdicts:?}");
}

#[test]
fn only_a_builtin_hash_that_lasts_as_its_record_does_is_equal() {
    let server = Server::start();
    let mut client = server.client();
    for id in 1..=5 {
        client.must(&cmd!["RECORD.HSET", "k", id, "a", 7]);
    }
    let lines = ["HSET u:1 a 7", "HSET u:2 a 07", "SET u:3 7", "SHARD.HSET u:4 a 7", "HSET u:6 a 7"];
    client.must_all(&lines.map(words));
    client.expect(&[
        ("RECORD.COMPARE k u: u:1 u:2 u:3 u:4 u:5 u:6 u:1", "[:1 :0 :0 :0 :0 :0 :1]"),
        ("RECORD.COMPARE missing u: u:1", "[:0]"),
        ("RECORD.COMPARE k k k", "[:0]"),
        ("RECORD.COMPARE k u: u:1 v:1", "-ERR each hash's name"),
        ("EXPIRE k 9000", ":1"),
        ("RECORD.COMPARE k u: u:1", "[:0]"),
        ("PERSIST k", ":1"),
    ]);
    if client.has_field_ttls() {
        client.expect(&[
            ("HEXPIRE u:1 9000 FIELDS 1 a", "[:1]"),
            ("RECORD.COMPARE k u: u:1", "[:0]"),
            ("HPERSIST u:1 FIELDS 1 a", "[:1]"),
            ("RECORD.COMPARE k u: u:1", "[:1]"),
        ]);
    }
    client.must(&words("ACL SETUSER default resetkeys ~k %W~u:*"));
    client.expect(&[("RECORD.COMPARE k u: u:1", "-NOPERM")]);
}

#[test]
fn one_call_compares_only_so_much() {
    let server = Server::start();
    let mut client = server.client();
    for (id, fields, bytes) in [("narrow", 1, 1), ("wide", 1500, 1), ("wider", 2001, 1), ("long", 1, 600_000)]
    {
        let pairs: Vec<_> = (0..fields).flat_map(|field| cmd![field, vec![b'v'; bytes]]).collect();
        for lead in [cmd!["HSET", format!("u:{id}")], cmd!["RECORD.HSET", "k", id]] {
            client.must(&[lead, pairs.clone()].concat());
        }
    }
    client.must(&cmd!["RECORD.HSET", "k", "empty", "", ""]);
    client.must(&cmd!["HSET", "u:empty", "", vec![b'v'; 2 << 20]]);
    client.expect(&[
        ("RECORD.COMPARE k u: u:empty u:empty", "[:0 nil]"),
        ("RECORD.COMPARE k u: u:wider u:wide u:wide u:narrow", "[nil :1 nil :1]"),
        ("RECORD.COMPARE k u: u:long u:long u:narrow", "[:1 nil :1]"),
    ]);
}

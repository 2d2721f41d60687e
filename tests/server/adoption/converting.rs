//! `SHARD.CONVERT`, and values that leave the patterns.

use testkit::{Server, cmd, wait_until, words};

use super::{adopting, is_ours};
use crate::every_type::digest_of;
use crate::every_type::replication::catch_up;

#[test]
fn every_type_goes_there_and_back_with_its_ttl() {
    // A listpack forgets the sign of a zero.
    let settings =
        Server::builder().config("zset-max-listpack-entries", 0).config("repl-diskless-sync-delay", 0);
    let (server, replica) = (settings.clone().start(), settings.start());
    let mut client = server.client();
    replica.client().must(&cmd!["REPLICAOF", "127.0.0.1", server.port()]);
    catch_up(&mut client, &mut replica.client());
    for ty in [&crate::hash::HASH, &crate::set::SET, &crate::sorted_set::SORTED_SET, &crate::list::LIST] {
        for entries in [1, 500, 2300] {
            client.must(&["FLUSHALL"]);
            for n in 0..entries {
                let ours = (ty.add)("ours", n);
                let builtin = [cmd![ours[0]["SHARD.".len()..], "k"], ours[2..].into()].concat();
                client.must_all(&[ours, builtin]);
            }
            client.must_all(&["PEXPIREAT k 9000000000001", "PEXPIREAT ours 9000000000001"].map(words));
            let [builtin, ours] = ["k", "ours"].map(|key| digest_of(&mut client, key));
            for (line, digest) in [("SHARD.CONVERT k", ours), ("SHARD.CONVERT k builtin", builtin)] {
                client.expect(&[(line, ":1"), (line, ":0"), ("PEXPIRETIME k", ":9000000000001")]);
                assert_eq!(digest_of(&mut client, "k"), digest, "{} {entries}", ty.name);
                catch_up(&mut client, &mut replica.client());
                assert_eq!(replica.client().line("DEBUG DIGEST"), client.line("DEBUG DIGEST"));
            }
        }
    }
    client.must_all(&["SET text x", "RECORD.HSET records 1 f v"].map(words));
    client.expect(&[("SHARD.CONVERT missing", ":0"), ("SHARD.CONVERT k back", "-ERR syntax error")]);
    ["SHARD.CONVERT text", "SHARD.CONVERT records BUILTIN"]
        .into_iter()
        .for_each(|line| client.line(line).assert_error("WRONGTYPE"));
}

#[test]
fn deadlines_are_carried_or_refused() {
    let server = adopting();
    let mut client = server.client();
    client.must_all(
        &[
            "SHARD.SADDEX a:s EX 9000 MEMBERS 1 m",
            "SHARD.HSETEX a:h PXAT 9000000000001 FIELDS 1 f v",
            "HSET a:h g w",
        ]
        .map(words),
    );
    let digest = client.line("DEBUG DIGEST");
    for line in ["SHARD.CONVERT a:s BUILTIN", "RENAME a:s b", "COPY a:s b", "SMOVE a:s b m"] {
        client.line(line).assert_error("ERR a member has a TTL");
    }
    if client.line("COMMAND INFO HPEXPIREAT").array()[0].is_nil() {
        client.line("SHARD.CONVERT a:h BUILTIN").assert_error("ERR a field has a TTL");
        return assert_eq!(client.line("DEBUG DIGEST"), digest);
    }
    for line in ["SHARD.CONVERT a:h BUILTIN", "SHARD.CONVERT a:h"] {
        client.expect(&[(line, ":1"), ("HPEXPIRETIME a:h FIELDS 2 f g", "[:9000000000001 :-1]")]);
    }
    assert_eq!(client.line("DEBUG DIGEST"), digest);
    client.must_all(&["HSET brief f v", "HPEXPIRE brief 200 FIELDS 1 f", "SHARD.CONVERT brief"].map(words));
    wait_until("the field is reclaimed", || client.line("EXISTS brief").int() == 0);
}

#[test]
fn a_copy_into_another_database_arrives_built_in() {
    let server = adopting();
    let mut client = server.client();
    client.expect(&[
        ("RPUSH a:l x", ":1"),
        ("COPY a:l b DB 2", ":1"),
        ("COPY a:l a:m DB 2", ":1"),
        ("COPY a:l b DB 99", "-ERR DB index is out of range"),
        ("KEYS *", "[a:l]"),
        ("SELECT 2", "OK"),
        ("LRANGE b 0 -1", "[x]"),
    ]);
    assert!(is_ours(&mut client, "a:m"));
}

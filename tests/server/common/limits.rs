//! The limits on the size of a reply.

use testkit::{Server, cmd, words};

use crate::hash::HASH;
use crate::set::SET;

const LIMIT: &str = "shardpack.max-reply-entries";

#[test]
fn replies_above_the_limit_are_refused() {
    let server = Server::builder().config(LIMIT, 2000).start();
    let mut client = server.client();
    assert_eq!(client.must(&["CONFIG", "GET", LIMIT]).get(LIMIT).unwrap().text(), "2000");
    HASH.fill(&mut client, "hash", 2001);
    SET.fill(&mut client, "set", 2001);
    let too_large = [
        "SHARD.HGETALL hash",
        "SHARD.HKEYS hash",
        "SHARD.HVALS hash",
        "SHARD.HRANDFIELD hash 2001",
        "SHARD.HRANDFIELD hash -2001 WITHVALUES",
        "SHARD.SMEMBERS set",
        "SHARD.SUNION set missing",
        "SHARD.SINTER set set",
        "SHARD.SDIFF set missing",
        "SHARD.SRANDMEMBER set 2001",
        "SHARD.SRANDMEMBER set -2001",
        "SHARD.SPOP set 2001",
    ];
    let digest = client.must(&["DEBUG", "DIGEST"]);
    for line in too_large {
        let reply = client.call(&words(line));
        assert!(reply.error().is_some_and(|error| error.starts_with("ERR")), "{line}: {reply:?}");
    }
    assert_eq!(client.must(&["DEBUG", "DIGEST"]), digest);

    // The limit is on what is sent, not on what is read or stored.
    assert_eq!(client.must(&words("SHARD.SUNIONSTORE copy set")).int(), 2001);
    assert_eq!(client.must(&words("SHARD.SUNIONCARD 2 copy set")).int(), 2001);
    assert_eq!(client.must(&words("SHARD.SDIFF copy set")).array(), []);

    client.must(&cmd!["CONFIG", "SET", LIMIT, 2001]);
    client.must_all(&too_large.map(words));
}

#[test]
fn a_huge_negative_count_is_refused_by_default() {
    let server = Server::start();
    let mut client = server.client();
    HASH.fill(&mut client, "hash", 3);
    SET.fill(&mut client, "set", 3);
    for count in [-1_000_000_000_000, -i64::MAX] {
        client.call(&cmd!["SHARD.HRANDFIELD", "hash", count]).assert_error("ERR");
        client.call(&cmd!["SHARD.SRANDMEMBER", "set", count]).assert_error("ERR");
    }
}

#[test]
fn the_limit_does_not_apply_to_a_replayed_aof() {
    let settings = Server::builder().config("appendonly", "yes").config("appendfsync", "always");
    let mut server = settings.config(LIMIT, 1000).start();
    let mut client = server.client();
    SET.fill(&mut client, "set", 3000);
    client.must_all(&[cmd!["CONFIG", "SET", LIMIT, 3000], words("SHARD.SPOP set 2000")]);
    let digest = client.must(&["DEBUG", "DIGEST"]);
    server.restart();
    assert_eq!(server.client().must(&["DEBUG", "DIGEST"]), digest);
}

#[test]
fn the_limit_must_be_a_count() {
    let server = Server::start();
    for value in ["-1", "many", ""] {
        server.client().call(&["CONFIG", "SET", LIMIT, value]).assert_error("ERR CONFIG SET failed");
    }
}

#[test]
fn repeating_a_value_has_a_limit() {
    let server = Server::builder().config("shardpack.max-repeated-reply-bytes", 25).start();
    let mut client = server.client();
    let setup = [
        "SHARD.HSET h f ten-bytes!",
        "PACKED.CREATE p e enum8 n u8",
        "PACKED.SET p 0 e ten-bytes!",
        "PACKED.SET p 1 n 1",
        "PACKED.SET p 2 n 2",
    ];
    client.must_all(&setup.map(words));
    for line in [
        "SHARD.HMGET h f f f",
        "SHARD.HGETEX h FIELDS 3 f f f",
        "SHARD.HRANDFIELD h -3 WITHVALUES",
        "PACKED.MGET p e 0 0 0",
        "PACKED.GET p 0 e e e",
        "PACKED.COUNTBY p 2 e n",
    ] {
        client.line(line).assert_error("ERR the reply would exceed shardpack.max-repeated-reply-bytes");
    }
    client.must_all(&["SHARD.HMGET h f f", "PACKED.MGET p e 0 0"].map(words));
}

//! Small keys share their field names, and take no more than the built-ins do.

use testkit::{Client, Command, Server, cmd, wait_until, words};

use crate::common::compression::encodings;
use crate::support::samples::Shape;

fn figure(client: &mut Client, name: &str) -> i64 {
    client.info_number("shardpack", &format!("shardpack_shared_name_{name}"))
}

fn object(id: u64, last_name: &str) -> Command {
    cmd!["SHARD.HSET", id, "first name", "Ada", "population", id, "latitude", "1.50", last_name, "x"]
}

#[test]
fn objects_of_one_kind_share_their_names_until_the_last_goes() {
    let server = Server::start();
    let mut client = server.client();
    for flush in ["FLUSHALL SYNC", "FLUSHALL ASYNC"] {
        client.must_all(&(0..100).map(|id| object(id, "remark")).collect::<Vec<_>>());
        client.must_all(
            &["COPY 99 copy", "DEBUG RELOAD", "SHARD.HDEL 98 remark", "SHARD.HSET 97 new 1"].map(words),
        );
        assert!(
            encodings(&mut client, "50").contains(&"shared-names".into())
                || encodings(&mut client, "51").contains(&"shared-names".into())
        );
        client.expect(&[
            ("SHARD.HMGET copy population latitude remark", "[99 1.50 x]"),
            ("SHARD.HMGET 98 population remark", "[98 nil]"),
            ("SHARD.HLEN 97", ":5"),
        ]);
        assert!(figure(&mut client, "lists") > 0);
        client.must(&words(flush));
        wait_until("the names are gone", || figure(&mut client, "lists") + figure(&mut client, "bytes") == 0);
    }
}

#[test]
fn names_that_do_not_repeat_stay_out_and_the_table_is_bounded() {
    let server = Server::start();
    let mut client = server.client();
    client.must_all(&(0..20_000).map(|id| object(id, &format!("only in {id}"))).collect::<Vec<_>>());
    assert!(figure(&mut client, "lists") < 10);
    client.must_all(&(20_000..80_000).map(|id| object(id, &format!("kind {}", id / 5))).collect::<Vec<_>>());
    assert!(figure(&mut client, "lists") <= 8192 && figure(&mut client, "bytes") < 3 << 20);
    client.expect(&[("SHARD.HLEN 79999", ":4"), ("SHARD.HGET 79999 population", "79999")]);
}

/// `used_memory` tells what a key really takes. Its name and its place in the keyspace are the same on both sides.
#[test]
fn no_small_key_takes_more_than_the_builtin_and_a_modules_fixed_cost() {
    const FIXED_BYTES: i64 = 94;
    const KEYS: u64 = 8;
    let server = Server::builder().config("latency-tracking", "no").config("slowlog-max-len", 0).start();
    let mut client = server.client();
    // Size classes are jemalloc's.
    if !client.info_field("memory", "mem_allocator").starts_with("jemalloc") {
        return;
    }
    let shapes = [
        Shape::Consecutive,
        Shape::Scattered,
        Shape::Text,
        Shape::Binary,
        Shape::Named,
        Shape::Uuid,
        Shape::Price,
    ];
    for (shape, len) in shapes.into_iter().flat_map(|shape| [1, 4, 12, 30, 70, 128].map(|len| (shape, len))) {
        for name in ["SADD", "RPUSH", "ZADD", "HSET"] {
            let [builtin, ours] = ["", "SHARD."].map(|prefix| {
                let add = |n: u64| {
                    let before = if matches!(name, "ZADD" | "HSET") { cmd![n * 7 % 1000] } else { cmd![] };
                    [cmd![format!("{prefix}{name}"), n % KEYS], before, cmd![shape.sample(n)]].concat()
                };
                client.must_all(&(0..KEYS * len).map(add).collect::<Vec<_>>());
                client.wait_for_recoding();
                // In one transaction, so that no buffer changes in between.
                let delete = [cmd!["DEL"], (0..KEYS).flat_map(|key| cmd![key]).collect()].concat();
                client.must_all(&[words("MULTI"), words("MEMORY STATS"), delete, words("MEMORY STATS")]);
                let replies = client.must(&["EXEC"]);
                let [before, after] =
                    [0, 2].map(|at| replies.array()[at].get("total.allocated").unwrap().int());
                (before - after) / KEYS as i64
            });
            assert!(ours <= builtin + FIXED_BYTES, "{name} of {len} {shape:?}: {ours} against {builtin}");
        }
    }
}

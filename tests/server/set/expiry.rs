//! Set members that expire, against a model and against a hash with the same deadlines.

use std::collections::BTreeMap;

use fastrand::Rng;
use testkit::{Client, Command, Reply, Server, cmd, wait_until, words};

use crate::every_type::persistence::aof_server;
use crate::every_type::replication::catch_up;
use crate::every_type::{DataType, Quirks, suite};
use crate::hash::expiry::FAR_MILLIS;
use crate::hash::expiry_cycle::follow;
use crate::set::SET;
use crate::support::oracle::drain_events;
use crate::support::samples::{Pool, Shape, one_of, scramble};

pub const EXPIRING_SET: DataType = DataType {
    add: |key, n| match n % 5 {
        4 => (SET.add)(key, n),
        _ => cmd![
            "SHARD.SADDEX",
            key,
            "PXAT",
            FAR_MILLIS + scramble(n) % 86_400_000,
            "MEMBERS",
            1,
            Shape::Mixed.sample(n)
        ],
    },
    mutate,
    read_back: |client, key| {
        let members = (0..700).map(|n| Shape::Mixed.sample(n));
        let ask: Command =
            cmd!["SHARD.SPEXPIRETIME", key, "MEMBERS", 700].into_iter().chain(members).collect();
        Reply::Array(vec![client.must(&ask), (SET.read_back)(client, key)])
    },
    no_op_write: |key| cmd!["SHARD.SADDEX", key, "NX", "EX", 9, "MEMBERS", 1, 7],
    examples: &[
        "SHARD.SADDEX key NX EX 9000 MEMBERS 2 7 m",
        "SHARD.SEXPIRE key 9000 GT MEMBERS 2 7 m",
        "SHARD.SPEXPIRE key 9000000 MEMBERS 1 7",
        "SHARD.SEXPIREAT key 9000000000 MEMBERS 1 7",
        "SHARD.SPEXPIREAT key 9000000000000 MEMBERS 1 7",
        "SHARD.STTL key MEMBERS 1 7",
        "SHARD.SPTTL key MEMBERS 1 7",
        "SHARD.SEXPIRETIME key MEMBERS 1 7",
        "SHARD.SPEXPIRETIME key MEMBERS 1 7",
        "SHARD.SPERSIST key MEMBERS 1 7",
    ],
    quirks: Quirks { fixture_name: Some("set-expiring"), formats: &["v2"], ..Quirks::NONE },
    ..SET
};
suite!(EXPIRING_SET);

fn mutate(key: &str, other: &str, rng: &mut Rng) -> Command {
    let (member, seconds) = (Pool { shape: Shape::Mixed, size: 900 }.pick(rng), rng.u32(..4) * 9000);
    match rng.u32(..7) {
        0 => {
            cmd!["SHARD.SEXPIRE", key, seconds, one_of(&["NX", "XX", "GT", "LT"], rng), "MEMBERS", 1, member]
        }
        1 => cmd!["SHARD.SADDEX", key, "NX", "EX", seconds, "MEMBERS", 2, member, "other"],
        2 => cmd!["SHARD.SADDEX", key, "EX", seconds, "MEMBERS", 1, member],
        3 => cmd!["SHARD.SPERSIST", key, "MEMBERS", 1, member],
        _ => (SET.mutate)(key, other, rng),
    }
}

#[test]
fn random_commands_match_a_model() {
    const NEVER: u64 = u64::MAX;
    let server = Server::start();
    let (mut client, mut rng) = (server.client(), Rng::with_seed(1 + crate::support::samples::seed()));
    let mut model = BTreeMap::<(&str, u32), u64>::new();
    for _ in 0..8000 {
        let ((key, other), member) = (one_of(&[("a", "b"), ("b", "a")], &mut rng), rng.u32(..700));
        let time = if rng.u32(..9) == 0 { 5 } else { FAR_MILLIS + rng.u64(..9000) };
        let old = model.remove(&(key, member));
        let (line, counts, new) = match rng.u32(..7) {
            0 | 1 => (format!("SADDEX {key} PXAT {time} MEMBERS 1 {member}"), old.is_none(), Some(time)),
            2 | 3 => {
                (format!("SADDEX {key} NX PXAT {time} MEMBERS 1 {member}"), old.is_none(), old.or(Some(time)))
            }
            4 => (format!("SADD {key} {member}"), old.is_none(), old.or(Some(NEVER))),
            5 => (format!("SREM {key} {member}"), old.is_some(), None),
            _ => {
                old.inspect(|&deadline| _ = model.entry((other, member)).or_insert(deadline));
                (format!("SMOVE {key} {other} {member}"), old.is_some(), None)
            }
        };
        model
            .extend(new.filter(|&deadline| deadline >= FAR_MILLIS).map(|deadline| ((key, member), deadline)));
        assert_eq!(client.line(&format!("SHARD.{line}")).int(), i64::from(counts), "{line}");
        for key in [key, other] {
            let time = client.must(&cmd!["SHARD.SPEXPIRETIME", key, "MEMBERS", 1, member]).array()[0].int();
            assert_eq!(time, model.get(&(key, member)).map_or(-2, |&deadline| deadline as i64), "{line}");
        }
    }
    assert_eq!(client.line("SHARD.SCARD a").int() + client.line("SHARD.SCARD b").int(), model.len() as i64);
}

#[test]
fn random_commands_match_a_hash() {
    let server = Server::start();
    let (mut client, mut rng) = (server.client(), Rng::with_seed(2 + crate::support::samples::seed()));
    for _ in 0..4000 {
        let (name, list) = (
            rng.u32(..60),
            format!("@ {} {} {}", one_of(&[2, 2, 2, 2, 0, 3], &mut rng), rng.u32(..60), rng.u32(..60)),
        );
        let time = one_of(
            &[-1, 5, 1 << 46, FAR_MILLIS as i64, FAR_MILLIS as i64 + 1500, FAR_MILLIS as i64 - 1],
            &mut rng,
        );
        let line = match rng.u32(..6) {
            0 | 1 => format!(
                "PEXPIREAT # {time} {}{list}",
                one_of(&["", "NX ", "XX ", "GT ", "LT ", "? "], &mut rng)
            ),
            2 => format!("EXPIREAT # {} {list}", time / 1000),
            _ => format!("{} # {list}", one_of(&["PERSIST", "EXPIRETIME", "PEXPIRETIME"], &mut rng)),
        };
        client.must_all(&[cmd!["SHARD.HSETNX", "H", name, 1], cmd!["SHARD.SADD", "S", name]]);
        let [of_hash, of_set] = [("H", "FIELDS"), ("S", "MEMBERS")].map(|(letter, keyword)| {
            let line = format!("SHARD.{letter}{}", line.replace('#', letter).replace('@', keyword));
            client.call(&words(&line)).outline().to_lowercase()
        });
        assert_eq!(of_set, of_hash.replace("field", "member").replace("'h", "'s"), "{line}");
    }
}

#[test]
fn bad_arguments_change_nothing() {
    Server::start().client().expect(&[
        ("SHARD.SADDEX k NX MEMBERS 2 a b", "-ERR Exactly one of EX, PX, EXAT or PXAT must be specified"),
        (
            "SHARD.SADDEX k EX 1 PX 1 MEMBERS 1 a",
            "-ERR Exactly one of EX, PX, EXAT or PXAT must be specified",
        ),
        ("SHARD.SADDEX k XX EX 1 MEMBERS 1 a", "-ERR unknown argument: XX"),
        ("SHARD.SADDEX k EX -1 MEMBERS 1 a", "-ERR invalid expire time, must be >= 0"),
        ("SHARD.SADDEX k EX 999999999999 MEMBERS 1 a", "-ERR invalid expire time in 'saddex' command"),
        (
            "SHARD.SADDEX k EX 1 MEMBERS 2 a",
            "-ERR The `nummembers` parameter must match the number of arguments",
        ),
        ("SHARD.SADDEX k EX 1 MEMBERS 0 a", "-ERR Number of members must be a positive integer"),
        ("EXISTS k", ":0"),
    ]);
}

/// Members 0 to 2,999 of `k` expire after so many milliseconds, and `stays` does not.
fn fill(client: &mut Client, millis: u32, then: &[&str]) -> Vec<Reply> {
    let expiring =
        [cmd!["SHARD.SADDEX", "k", "PX", millis, "MEMBERS", 3000], (0..3000).flat_map(|n| cmd![n]).collect()];
    let others =
        ["SHARD.SADD k stays", "SHARD.SADD plain 5 stays"].iter().chain(then).map(|line| words(line));
    // One write to the socket, so that the cycle cannot get in between.
    client.pipeline(&[words("FLUSHALL"), expiring.concat()].into_iter().chain(others).collect::<Vec<_>>())
}

#[test]
fn no_read_sees_an_expired_member_and_only_the_primary_reclaims() {
    let server = Server::builder().config("notify-keyspace-events", "Es").start();
    let replica_server = follow(&server);
    let (mut client, mut replica, mut listener) = (server.client(), replica_server.client(), server.client());
    listener.must(&words("PSUBSCRIBE __keyevent@0__:s*[edt]"));
    fill(
        &mut client,
        300,
        &["SHARD.SPERSIST k MEMBERS 1 0", "SHARD.SEXPIRE k 0 MEMBERS 1 0", "CLIENT PAUSE 60000 WRITE"],
    );
    catch_up(&mut client, &mut replica);
    for client in [&mut client, &mut replica] {
        wait_until("they expire", || client.line("SHARD.SISMEMBER k 5").int() == 0);
        client.expect(&[
            ("SHARD.SMISMEMBER k 5 stays", "[:0 :1]"),
            ("SHARD.SPTTL k MEMBERS 2 5 stays", "[:-2 :-1]"),
            ("SHARD.SMEMBERS k", "[stays]"),
            ("SHARD.SSCAN k 0 COUNT 9000", "[0 [stays]]"),
            ("SHARD.SRANDMEMBER k", "stays"),
            ("SHARD.SRANDMEMBER k 99", "[stays]"),
            ("SHARD.SRANDMEMBER k -2", "[stays stays]"),
            ("SHARD.SUNION k k", "[stays]"),
            ("SHARD.SINTER plain k", "[stays]"),
            ("SHARD.SDIFF plain k", "[5]"),
            ("SHARD.SUNIONCARD 2 k plain", ":2"),
            ("SHARD.ZUNION 2 k plain WITHSCORES", "[5 1 stays 2]"),
            ("SHARD.ZINTERCARD 2 plain k", ":1"),
            ("SHARD.SCARD k", ":3000"),
        ]);
    }
    client.must(&words("CLIENT UNPAUSE"));
    wait_until("the replica hears of the deletes", || replica.line("SHARD.SCARD k").int() == 1);
    let counts = [client, replica].map(|mut it| it.info_number("shardpack", "shardpack_expired_members"));
    assert_eq!(counts, [2999, 0]);
    let mut events = drain_events(&mut listener);
    events.dedup();
    let expected = "[sadd k sexpire k sadd k sadd plain spersist k sexpired k]";
    assert_eq!(Reply::Array(events).outline(), expected);
}

#[test]
fn writes_see_an_expired_member_as_missing_and_replay_alike() {
    let mut server = aof_server("no");
    let replica_server = follow(&server);
    for (line, reply) in [
        ("SADD k 5 stays", ":1"),
        ("SADDEX k NX EX 9000 MEMBERS 2 5 stays", ":1"),
        ("SREM k 5", ":0"),
        ("SMOVE k plain 6", ":0"),
        ("SMOVE plain k 5", ":1"),
        ("SPOP k", "stays"),
        ("SPOP k 9000", "[stays]"),
        ("SPERSIST k MEMBERS 1 5", "[:-2]"),
        ("SUNIONSTORE result k plain", ":2"),
        ("SDIFFSTORE plain plain k", ":1"),
        ("ZINTERSTORE result 2 k plain", ":1"),
    ] {
        let mut client = server.client();
        let replies = fill(&mut client, 20, &["DEBUG SLEEP 0.05", &format!("SHARD.{line}")]);
        assert_eq!(replies[5].outline(), reply, "{line}");
        wait_until("the rest is reclaimed", || client.line("SHARD.SCARD k").int() <= 2);
        catch_up(&mut client, &mut replica_server.client());
        assert_eq!(replica_server.client().line("DEBUG DIGEST"), client.line("DEBUG DIGEST"), "{line}");
    }
    // The result was made from members that have expired by the time that this is replayed, and has no deadlines.
    let mut client = server.client();
    fill(&mut client, 1000, &["SHARD.SUNIONSTORE result k"]);
    wait_until("they are reclaimed", || client.line("SHARD.SCARD k").int() == 1);
    server.restart();
    server.client().expect(&[("SHARD.SCARD result", ":3001"), ("SHARD.STTL result MEMBERS 1 5", "[:-1]")]);
}

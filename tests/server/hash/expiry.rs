//! The field expiry commands, against a model everywhere and the built-ins where the server has them.

use std::collections::BTreeMap;

use fastrand::Rng;
use testkit::{Command, Server, cmd, words};

use crate::every_type::{DataType, Quirks, suite};
use crate::hash::HASH;
use crate::support::oracle::Step::{Exact, Generic, UnorderedPairs};
use crate::support::oracle::{Oracle, PROTOCOLS, STRING_KEY, is_redis};
use crate::support::samples::{Pool, Shape, one_of, scramble};

/// In the year 2255.
pub const FAR_MILLIS: u64 = 9_000_000_000_000;

pub const EXPIRING: DataType = DataType {
    add: |key, n| match n % 5 {
        4 => (HASH.add)(key, n),
        _ => cmd![
            "SHARD.HSETEX",
            key,
            "PXAT",
            FAR_MILLIS + scramble(n) % 86_400_000,
            "FIELDS",
            1,
            Shape::Mixed.sample(n),
            n
        ],
    },
    mutate,
    read_back: |client, key| {
        let fields = (0..700).map(|n| Shape::Mixed.sample(n));
        let times = client.must(
            &cmd!["SHARD.HPEXPIRETIME", key, "FIELDS", 700].into_iter().chain(fields).collect::<Command>(),
        );
        testkit::Reply::Array(vec![(HASH.read_back)(client, key), times])
    },
    write: |key| cmd!["SHARD.HSETEX", key, "FIELDS", 1, "written", 1],
    no_op_write: |key| cmd!["SHARD.HEXPIRE", key, 9, "NX", "FIELDS", 2, 7, "missing"],
    examples: &[
        "SHARD.HEXPIRE key 9000 GT FIELDS 2 7 f",
        "SHARD.HPEXPIRE key 9000000 FIELDS 1 7",
        "SHARD.HEXPIREAT key 9000000000 FIELDS 1 7",
        "SHARD.HPEXPIREAT key 9000000000000 FIELDS 1 7",
        "SHARD.HTTL key FIELDS 1 7",
        "SHARD.HPTTL key FIELDS 1 7",
        "SHARD.HEXPIRETIME key FIELDS 1 7",
        "SHARD.HPEXPIRETIME key FIELDS 1 7",
        "SHARD.HPERSIST key FIELDS 1 7",
        "SHARD.HSETEX key FNX EX 9000 FIELDS 2 f 1 g 2",
        "SHARD.HGETEX key PERSIST FIELDS 1 7",
        "SHARD.HGETDEL key FIELDS 1 7",
    ],
    quirks: Quirks { fixture_name: Some("hash-expiring"), ..Quirks::NONE },
    ..HASH
};
suite!(EXPIRING);

fn mutate(key: &str, other: &str, rng: &mut Rng) -> Command {
    let (field, seconds) = (Pool { shape: Shape::Mixed, size: 700 }.pick(rng), rng.u32(..4) * 9000);
    match rng.u32(..7) {
        0 => cmd![
            "SHARD.HEXPIRE",
            key,
            seconds,
            one_of(&["NX", "XX", "GT", "LT"], rng),
            "FIELDS",
            2,
            field,
            "real:1"
        ],
        1 => cmd!["SHARD.HSETEX", key, one_of(&["FNX", "FXX"], rng), "EX", seconds, "FIELDS", 1, field, "v"],
        2 => cmd!["SHARD.HGETEX", key, "EX", seconds, "FIELDS", 1, field],
        3 => cmd![one_of(&["SHARD.HPERSIST", "SHARD.HGETDEL"], rng), key, "FIELDS", 1, field],
        _ => (HASH.mutate)(key, other, rng),
    }
}

#[test]
fn random_commands_match_a_model() {
    let server = Server::start();
    let mut client = server.client();
    let mut rng = Rng::with_seed(1 + crate::support::samples::seed());
    // A value, and a deadline that is `u64::MAX` for none.
    let mut model = BTreeMap::<u32, (i64, u64)>::new();
    for _ in 0..12_000 {
        let (field, time) = (rng.u32(..900), if rng.u32(..9) == 0 { 5 } else { FAR_MILLIS + rng.u64(..9) });
        let old = model.get(&field).copied();
        let (value, deadline) = old.unwrap_or((0, u64::MAX));
        let (line, expected, new) = match (rng.u32(..8), old.is_some()) {
            (0, exists) => {
                (format!("HSET k {field} 1"), format!(":{}", u8::from(!exists)), Some((1, u64::MAX)))
            }
            (1, _) => {
                (format!("HINCRBY k {field} 2"), format!(":{}", value + 2), Some((value + 2, deadline)))
            }
            (2, _) => {
                (format!("HINCRBYFLOAT k {field} 1"), format!("{}", value + 1), Some((value + 1, deadline)))
            }
            (3, _) => (format!("HSETEX k PXAT {time} FIELDS 1 {field} 3"), ":1".into(), Some((3, time))),
            (4, _) => (format!("HSETEX k KEEPTTL FIELDS 1 {field} 4"), ":1".into(), Some((4, deadline))),
            (5, true) => {
                let conditions = [
                    ("NX", deadline == u64::MAX),
                    ("XX", deadline != u64::MAX),
                    ("GT", time > deadline),
                    ("LT", time < deadline),
                ];
                let (flag, holds) = one_of(&conditions, &mut rng);
                let code = u8::from(holds) * if time == 5 { 2 } else { 1 };
                (
                    format!("HPEXPIREAT k {time} {flag} FIELDS 1 {field}"),
                    format!("[:{code}]"),
                    Some((value, if holds { time } else { deadline })),
                )
            }
            (6, true) => {
                (format!("HGETEX k PERSIST FIELDS 1 {field}"), format!("[{value}]"), Some((value, u64::MAX)))
            }
            (_, true) => (format!("HGETDEL k FIELDS 2 {field} {field}"), format!("[{value} nil]"), None),
            (_, false) => (format!("HPERSIST k FIELDS 1 {field}"), "[:-2]".into(), None),
        };
        let new = new.filter(|(_, deadline)| *deadline >= FAR_MILLIS);
        model.remove(&field);
        model.extend(new.map(|entry| (field, entry)));
        let time = format!("[:{}]", new.map_or(-2, |(_, deadline)| deadline as i64));
        client.expect(&[
            (&format!("SHARD.{line}"), &expected),
            (&format!("SHARD.HPEXPIRETIME k FIELDS 1 {field}"), &time),
        ]);
    }
    assert_eq!(client.line("SHARD.HLEN k").int(), model.len() as i64);
    client.expect(&[
        ("SHARD.HSETEX t PXAT 9000000000001 FIELDS 1 a 1", ":1"),
        ("SHARD.HEXPIRETIME t FIELDS 1 a", "[:9000000001]"),
        ("SHARD.HGETEX t EX 5000 FIELDS 1 a", "[1]"),
        ("SHARD.HEXPIRE t -1 FIELDS 1 a", "-ERR invalid expire time, must be >= 0"),
        ("SHARD.HPEXPIREAT t 70368744177664 FIELDS 1 a", "-ERR invalid expire time in 'hpexpireat' command"),
    ]);
    assert!((4900..=5000).contains(&client.line("SHARD.HTTL t FIELDS 1 a").array()[0].int()));
}

/// None on a server without Redis 8's field expiry.
fn oracles() -> impl Iterator<Item = Oracle> {
    let server = Server::start();
    let mut client = server.client();
    let has_builtins = is_redis(&mut client) && !client.line("COMMAND INFO HSETEX").array()[0].is_nil();
    PROTOCOLS.into_iter().filter(move |_| has_builtins).map(|protocol| Oracle::start("SHARD.", protocol))
}

#[test]
fn random_commands_match_redis_8() {
    for (mut oracle, seed) in oracles().zip(1..) {
        let mut rng = Rng::with_seed(seed + crate::support::samples::seed());
        for size in [3, 40, 3000] {
            let step = |_| {
                let rng = &mut rng;
                let key = one_of(&["a", "a", "a", "a", "a", "b", STRING_KEY], rng);
                let fields = Pool { shape: Shape::Mixed, size }.pick_up_to(1 + size as usize / 20, rng);
                let list = [cmd!["FIELDS", fields.len()], fields.clone()].concat();
                let time = if rng.u32(..6) == 0 { rng.u64(..2) } else { FAR_MILLIS + 500 * rng.u64(..5) };
                let at = if rng.bool() { cmd!["PXAT", time] } else { cmd!["exat", time / 1000] };
                let maybe = |choices: &[&str], rng: &mut Rng| {
                    if rng.bool() { cmd![one_of(choices, rng)] } else { cmd![] }
                };
                Exact(match rng.u32(..12) {
                    0..3 => {
                        let pairs = fields.iter().flat_map(|field| cmd![field, 5]).collect();
                        let time = if rng.bool() { at } else { maybe(&["KEEPTTL"], rng) };
                        [cmd!["HSETEX", key], maybe(&["FNX", "FXX"], rng), time, list[..2].into(), pairs]
                            .concat()
                    }
                    3 | 4 => {
                        [cmd!["HPEXPIREAT", key, time], maybe(&["NX", "XX", "GT", "LT"], rng), list].concat()
                    }
                    5 => [cmd!["HGETEX", key], if rng.bool() { at } else { maybe(&["PERSIST"], rng) }, list]
                        .concat(),
                    6 => [cmd![one_of(&["HPERSIST", "HGETDEL"], rng), key], list].concat(),
                    7 => cmd![one_of(&["HSET", "HINCRBY", "HINCRBYFLOAT", "HSETNX"], rng), key, fields[0], 2],
                    _ => [cmd![one_of(&["HPEXPIRETIME", "HEXPIRETIME"], rng), key], list].concat(),
                })
            };
            oracle.check(&(0..1200).map(step).collect::<Vec<_>>());
            oracle.check(&[UnorderedPairs(words("HGETALL a")), Generic(words("DEL a b"))]);
        }
    }
}

#[test]
fn bad_arguments_get_redis_8s_errors() {
    let calls = "HSETEX @ EX -1 FIELDS 1 a 1|HSETEX @ EX x FIELDS 1 a 1|HSETEX @ EX 999999999999 FIELDS 1 a 1|\
        HSETEX @ EX 1 KEEPTTL FIELDS 1 a 1|HSETEX @ FNX FNX FIELDS 1 a 1|HSETEX @ FIELDS 0 a 1|HSETEX @ FIELDS 2 a 1|\
        HSETEX @ FIELDS 1 a 1 PXAT 9000000000000|HSETEX @ PERSIST FIELDS 1 a 1|HSETEX @ FIELDS 1 a 1 FIELDS 1 b 1|HSETEX @ foo FIELDS 1 a 1|HSETEX @ FNX EX 5 FIELDS|HSETEX @ EX 5 FIELDS 1|\
        HGETEX @ EX 5 PERSIST FIELDS 1 a|HGETEX @ foo FIELDS 1 a|HGETEX @ EX x FIELDS 2 a|HGETEX @ EX 1 FIELDS|\
        HGETEX @ PERSIST FIELDS 1|HGETEX @ EX 1 FIELDS 0|HGETEX @ EX 999999999999 FIELDS 1 a|HGETDEL @ x 1 a|\
        HGETDEL @ FIELDS 0 a|HGETDEL @ FIELDS 2 a|HEXPIRE @ 1 FIELDS 0 a|HEXPIRE @ 1 FIELDS 1 a b|HEXPIRE @ 1 NX FIELDS 1|\
        HEXPIRE @ 1 NX XX FIELDS 1 a|HPEXPIRE @ -1 FIELDS 1 a|HPEXPIREAT @ 70368744177664 FIELDS 1 a|\
        HEXPIREAT @ 9223372036854775807 FIELDS 1 a|HTTL @ FIELDS 0 a|HPTTL @ FIELDS 2 a|HPERSIST @ x 1 a|\
        HGETEX @ FIELDS 1 a FNX|HGETEX @ FIELDS 1 a KEEPTTL|HEXPIRE @ 1 NX NX NX NX|HEXPIRE @ 1 FIELDS 2 a|\
        HGETEX @ FIELDS 1 a PERSIST|HEXPIRE @ 9000 FIELDS 1 a XX XX|HPTTL @ FIELDS 2 a z|HEXPIRE @ 9000 FIELDS 2 a z|HEXPIRE @ 0 FIELDS 1 a";
    for mut oracle in oracles() {
        oracle.check_lines(&["HSET h a 1"]);
        oracle.check_on_keys(&calls.split('|').collect::<Vec<_>>(), &["h", "missing", STRING_KEY]);
    }
}

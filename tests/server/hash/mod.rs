//! `SHARD.H*`, against the built-in hash.

pub mod expiry;
pub mod expiry_cycle;

use std::collections::BTreeSet;

use fastrand::Rng;
use testkit::{Command, Reply, Server, cmd, words};

use crate::every_type::{DataType, Quirks, suite};
use crate::support::oracle::Step::{self, Exact, Generic, Random, Unordered, UnorderedPairs};
use crate::support::oracle::{
    Oracle, PROTOCOLS, Phase, Protocol, STRING_KEY, bulk_orders, pools, sorted_pairs,
};
use crate::support::samples::{EDGES, Pool, Shape, one_of};
use crate::support::scanning::{self, Scannable};

pub const HASH: DataType = DataType {
    name: "hash",
    info_command: Some("SHARD.INFO"),
    add: |key, n| cmd!["SHARD.HSET", key, Shape::Mixed.sample(n), value(n)],
    remove: Some(|key, n| cmd!["SHARD.HDEL", key, Shape::Mixed.sample(n)]),
    mutate,
    read_back: |client, key| sorted_pairs(client.must(&["SHARD.HGETALL", key])),
    read: |key| cmd!["SHARD.HGET", key, 7],
    write: |key| cmd!["SHARD.HSET", key, "written", 1],
    event: "hset",
    no_op_write: |key| cmd!["SHARD.HSETNX", key, 7, "ignored"],
    examples: &[
        "SHARD.HSET key f 1 g 2",
        "SHARD.HMSET key f 1 g 2",
        "SHARD.HSETNX key f 1",
        "SHARD.HGET key 7",
        "SHARD.HMGET key 7 f",
        "SHARD.HDEL key 7 f",
        "SHARD.HEXISTS key 7",
        "SHARD.HLEN key",
        "SHARD.HSTRLEN key 7",
        "SHARD.HINCRBY key f 2",
        "SHARD.HINCRBYFLOAT key f 0.5",
        "SHARD.HKEYS key",
        "SHARD.HVALS key",
        "SHARD.HGETALL key",
        "SHARD.HRANDFIELD key 2 WITHVALUES",
        "SHARD.HSCAN key 0 MATCH * COUNT 5",
        "SHARD.INFO key",
    ],
    quirks: Quirks::NONE,
};
suite!(HASH);

/// Integer fields get integer values, so that some shards have a purely numeric column.
fn value(n: u64) -> Vec<u8> {
    match n as usize % Shape::UNMIXED.len() {
        0 | 1 if n as usize >= EDGES.len() => Shape::Consecutive.sample(n * n),
        _ => Shape::Mixed.sample(n ^ 5),
    }
}

fn mutate(key: &str, _: &str, rng: &mut Rng) -> Command {
    let pool = Pool { shape: Shape::Mixed, size: 6000 };
    match rng.u32(..7) {
        0 => cmd!["SHARD.HSET", key, pool.pick(rng), pool.pick(rng), pool.pick(rng), pool.pick(rng)],
        1 => cmd!["SHARD.HMSET", key, pool.pick(rng), pool.pick(rng)],
        2 => cmd!["SHARD.HSETNX", key, pool.pick(rng), pool.pick(rng)],
        3 => cmd!["SHARD.HINCRBY", key, format!("count:{}", rng.u32(..5)), rng.i32(..)],
        4 => cmd!["SHARD.HINCRBYFLOAT", key, format!("real:{}", rng.u32(..5)), (rng.f64() - 0.5).to_string()],
        _ => [cmd!["SHARD.HDEL", key], pool.pick_up_to(8, rng)].concat(),
    }
}

fn random_step(phase: Phase, rng: &mut Rng) -> Step {
    let key = if rng.u32(..10) > 0 { "a" } else { one_of(&["b", "b", STRING_KEY], rng) };
    let field = phase.elements.pick(rng);
    let with_fields =
        |name: &str, rng: &mut Rng| [cmd![name, key], phase.elements.pick_up_to(phase.batch, rng)].concat();
    match rng.u32(..100) {
        roll @ 0..40 if phase.growing == (roll < 36) => {
            let mut command = cmd![one_of(&["HSET", "hset", "HMSET"], rng), key];
            for field in phase.elements.pick_up_to(phase.batch, rng) {
                command.extend([field, phase.values.pick(rng)]);
            }
            Exact(command)
        }
        0..40 => Exact(with_fields("HDEL", rng)),
        40..46 => Exact(cmd!["HSETNX", key, field, phase.values.pick(rng)]),
        46..54 => Exact(cmd!["HINCRBY", key, field, rng.i64(..) >> rng.u32(..64)]),
        54..56 => Exact(cmd!["HINCRBY", key, field, one_of(EDGES, rng)]),
        // Eighths are exact in every floating-point format, and no other step sets this field.
        56..58 => Exact(cmd!["HINCRBYFLOAT", key, "real", (f64::from(rng.i32(-99..99)) / 8.0).to_string()]),
        58..60 => Exact(cmd!["HDEL", key, "real"]),
        60..78 => Exact(cmd![one_of(&["HGET", "HGET", "HEXISTS", "HSTRLEN"], rng), key, field]),
        78..88 => Exact(with_fields("HMGET", rng)),
        88..92 => Exact(cmd!["HLEN", key]),
        92 => Random(cmd!["HRANDFIELD", key]),
        93 => Random(cmd!["HRANDFIELD", key, rng.i32(-20..20)]),
        94 => Random(cmd!["HRANDFIELD", key, rng.i32(-20..20), "withvalues"]),
        95 => UnorderedPairs(cmd!["HGETALL", one_of(&["b", "missing", STRING_KEY], rng)]),
        96 => Generic(cmd!["DEL", "b"]),
        _ => Generic(cmd!["EXISTS", key]),
    }
}

fn audit(key: &str) -> [Step; 4] {
    [
        Exact(cmd!["HLEN", key]),
        UnorderedPairs(cmd!["HGETALL", key]),
        Unordered(cmd!["HKEYS", key]),
        Unordered(cmd!["HVALS", key]),
    ]
}

fn random_commands(protocol: Protocol) {
    let mut oracle = Oracle::start("SHARD.", protocol);
    for (pool, seed) in pools().zip(protocol as u64 * 1000..) {
        oracle.run(seed, pool, random_step, &audit("a"));
        oracle.check(&[Generic(words("DEL a b"))]);
    }
}

#[test]
fn random_commands_in_resp2() {
    random_commands(Protocol::Resp2);
}

#[test]
fn random_commands_in_resp3() {
    random_commands(Protocol::Resp3);
}

#[test]
fn deep_directories_grow_and_drain() {
    let mut oracle = Oracle::start("SHARD.", Protocol::Resp2);
    for (shape, order) in bulk_orders() {
        let batches = |name: &str, numbers: &[u64], entry: &dyn Fn(u64) -> Command| -> Vec<Step> {
            let command = |batch: &[u64]| {
                cmd![name, "a"].into_iter().chain(batch.iter().flat_map(|&n| entry(n))).collect()
            };
            numbers.chunks(200).map(command).map(Exact).collect()
        };
        let field = |n| vec![shape.sample(n)];
        oracle.check(&batches("HSET", &order, &|n| vec![shape.sample(n), Shape::Scattered.sample(n)]));
        oracle.check(&audit("a")[..2]);
        let most: Vec<u64> = order.iter().copied().filter(|n| n % 10 > 0).collect();
        oracle.check(&batches("HDEL", &most, &field));
        oracle.check(&audit("a"));
        oracle.check(&batches("HDEL", &order, &field));
        oracle.check(&[Generic(words("EXISTS a"))]);
    }
}

#[test]
fn every_edge_is_a_field_a_value_and_an_increment() {
    let mut oracle = Oracle::start("SHARD.", Protocol::Resp2);
    for field in EDGES {
        let steps = EDGES.iter().flat_map(|value| {
            ["alone", "together"].into_iter().flat_map(move |key| {
                [
                    cmd!["HSET", key, field, value],
                    cmd!["HGET", key, field],
                    cmd!["HSTRLEN", key, field],
                    cmd!["HINCRBY", key, field, field],
                    cmd!["HINCRBY", key, field, 1],
                    cmd!["HEXISTS", key, value],
                ]
            })
        });
        oracle.check(&steps.map(Exact).collect::<Vec<_>>());
        oracle.check(&[UnorderedPairs(words("HGETALL alone")), Generic(words("DEL alone"))]);
    }
    oracle.check(&audit("together"));
}

#[test]
fn a_megabyte_lives_among_small_entries() {
    let mut oracle = Oracle::start("SHARD.", Protocol::Resp2);
    let mut megabyte = vec![0; 1 << 20];
    Rng::with_seed(1).fill(&mut megabyte);
    for neighbours in [0, 3, 3000] {
        oracle.check(&(0..neighbours).map(|n| Exact(cmd!["HSET", "a", n, n])).collect::<Vec<_>>());
        for change in [
            Exact(cmd!["HSET", "a", 1, megabyte, megabyte, 1]),
            Exact(cmd!["HSET", "a", 2, megabyte[1..], megabyte[..megabyte.len() - 1], 2]),
            Exact(cmd!["HINCRBY", "a", megabyte, 5]),
            Exact(cmd!["HSTRLEN", "a", 1]),
            Exact(cmd!["HSET", "a", 1, "small again"]),
        ] {
            oracle.check(&[change, UnorderedPairs(words("HGETALL a"))]);
        }
        oracle.prepare("DEBUG RELOAD");
        oracle.check_scan("HSCAN", "a", &[], 2);
        oracle.check(&[Exact(cmd!["HDEL", "a", 2, megabyte]), UnorderedPairs(words("HGETALL a"))]);
        oracle.check(&[Generic(words("DEL a"))]);
    }
}

#[test]
fn float_increments() {
    let cases = [
        ("0.1", "0.2"),
        ("10.50", "0.1"),
        ("5.0e3", "2.0e2"),
        ("007", "+7"),
        ("1", "-1"),
        ("-0", "-0"),
        (".5", "5."),
        ("1", "1e-5"),
        ("1e15", "1"),
        ("3", "1E2"),
        ("abc", "1"),
        ("", "1"),
        (" 1", "1"),
        ("1 ", "1"),
        ("1", "abc"),
        ("1", ""),
        ("1", " 1"),
        ("1", "1\0"),
        ("1", "1e"),
        ("1", "nan"),
        ("1", "inf"),
        ("1", "-Infinity"),
        ("inf", "1"),
        ("nan", "1"),
    ];
    for protocol in PROTOCOLS {
        let mut oracle = Oracle::start("SHARD.", protocol);
        for (start, increment) in cases {
            oracle.check(&[
                Exact(cmd!["HSET", "a", "f", start]),
                Exact(cmd!["HINCRBYFLOAT", "a", "f", increment]),
                Exact(words("HGET a f")),
                Exact(words("HINCRBY a f 1")),
                Exact(cmd!["HINCRBYFLOAT", "new", "f", increment]),
                Generic(words("DEL new")),
            ]);
        }
    }
}

#[test]
fn bad_arguments_get_the_builtin_errors() {
    let calls = [
        "HSET @",
        "HSET @ f",
        "HSET @ f 1 g",
        "HMSET @ f 1 g",
        "HSETNX @ f",
        "HSETNX @ f 1 g",
        "HGET @",
        "HGET @ f g",
        "HMGET @",
        "HDEL @",
        "HEXISTS @",
        "HLEN @ f",
        "HSTRLEN @",
        "HKEYS @ f",
        "HVALS @ f",
        "HGETALL @ f",
        "HINCRBY @ f",
        "HINCRBY @ f 1.5",
        "HINCRBY @ f 9223372036854775808",
        "HINCRBYFLOAT @ f x",
        "HRANDFIELD @ x",
        "HRANDFIELD @ 0",
        "HRANDFIELD @ 1 x",
        "HRANDFIELD @ WITHVALUES",
        "HRANDFIELD @ 1 WITHVALUES x",
        "HRANDFIELD @ -9223372036854775808",
        "HRANDFIELD @ -9223372036854775807 WITHVALUES",
        "HSCAN @",
        "HSCAN @ 0",
        "HSCAN @ 0 COUNT",
        "HSCAN @ 0 COUNT 0",
        "HSCAN @ 0 COUNT -1",
        "HSCAN @ 0 COUNT x",
        "HSCAN @ 0 MATCH",
        "HSCAN @ 0 TYPE hash",
        "HSCAN @ 0 x",
    ];
    for protocol in PROTOCOLS {
        let mut oracle = Oracle::start("SHARD.", protocol);
        oracle.check_lines(&["HSET a f 1"]);
        oracle.check_on_keys(&calls, &["a", "missing", STRING_KEY]);
        oracle.check(&[UnorderedPairs(words("HGETALL a")), Generic(words("DBSIZE"))]);
    }
}

const SCANNED: Scannable = Scannable {
    scan: "SHARD.HSCAN",
    width: 2,
    add: |key, field| cmd!["SHARD.HSET", key, field, field.len()],
    remove: |key, field| cmd!["SHARD.HDEL", key, field],
};

#[test]
fn scan_misses_nothing_that_stayed() {
    SCANNED.misses_nothing_that_stayed();
}

#[test]
fn scan_honours_count() {
    SCANNED.honours_count();
}

#[test]
fn scan_survives_damaged_cursors() {
    SCANNED.survives_damaged_cursors();
}

#[test]
fn scan_matches_patterns() {
    let mut oracle = Oracle::start("SHARD.", Protocol::Resp3);
    oracle.check(&(0..1500).map(|n| Exact(cmd!["HSET", "a", Shape::Mixed.sample(n), n])).collect::<Vec<_>>());
    scanning::check_patterns(&mut oracle, "HSCAN", "a", 2);
}

/// Redis 7.0 has no `NOVALUES` to compare with.
#[test]
fn scan_can_leave_out_the_values() {
    let server = Server::start();
    let mut client = server.client();
    HASH.fill(&mut client, "a", 500);
    let fields: BTreeSet<_> = (0..500).map(|n| vec![Reply::Bulk(Shape::Mixed.sample(n))]).collect();
    assert!(scanning::collect(&mut client, "SHARD.HSCAN", "a", &words("novalues COUNT 30"), 1) == fields);
}

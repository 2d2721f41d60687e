//! `SHARD.S*`, against the built-in set.

pub mod expiry;

use fastrand::Rng;
use testkit::{Command, Server, cmd, words};

use crate::every_type::{DataType, Quirks, suite};
use crate::support::oracle::Step::{self, Exact, Generic, Random, Unordered};
use crate::support::oracle::{Oracle, PROTOCOLS, Phase, Protocol, STRING_KEY, bulk_orders, pools, sorted};
use crate::support::samples::{EDGES, Pool, Shape, one_of};
use crate::support::scanning::{self, Scannable};

pub const SET: DataType = DataType {
    name: "set",
    info_command: Some("SHARD.INFO"),
    add: |key, n| cmd!["SHARD.SADD", key, Shape::Mixed.sample(n)],
    remove: Some(|key, n| cmd!["SHARD.SREM", key, Shape::Mixed.sample(n)]),
    mutate,
    read_back: |client, key| sorted(client.must(&["SHARD.SMEMBERS", key])),
    read: |key| cmd!["SHARD.SISMEMBER", key, 7],
    write: |key| cmd!["SHARD.SADD", key, "written"],
    event: "sadd",
    no_op_write: |key| cmd!["SHARD.SADD", key, 7],
    examples: &[
        "SHARD.SADD key a b",
        "SHARD.SREM key 7 a",
        "SHARD.SISMEMBER key 7",
        "SHARD.SMISMEMBER key 7 a",
        "SHARD.SCARD key",
        "SHARD.SMEMBERS key",
        "SHARD.SSCAN key 0 MATCH * COUNT 5",
        "SHARD.SPOP key 2",
        "SHARD.SRANDMEMBER key 2",
        "SHARD.SMOVE key2 key 7",
        "SHARD.SINTER key2 key",
        "SHARD.SUNION key2 key",
        "SHARD.SDIFF key2 key",
        "SHARD.SINTERSTORE key3 key2 key",
        "SHARD.SUNIONSTORE key3 key2 key",
        "SHARD.SDIFFSTORE key3 key2 key",
        "SHARD.SINTERCARD 2 key2 key LIMIT 3",
        "SHARD.SUNIONCARD 2 key2 key",
        "SHARD.SDIFFCARD 2 key2 key",
        "SHARD.INFO key",
    ],
    quirks: Quirks { formats: &["v1", "v2"], ..Quirks::NONE },
};
suite!(SET);

fn mutate(key: &str, other_key: &str, rng: &mut Rng) -> Command {
    let pool = Pool { shape: Shape::Mixed, size: 6000 };
    match rng.u32(..60) {
        0 => cmd![
            one_of(&["SHARD.SINTERSTORE", "SHARD.SUNIONSTORE", "SHARD.SDIFFSTORE"], rng),
            "stored",
            key,
            other_key
        ],
        1..6 => cmd!["SHARD.SPOP", key],
        6..11 => cmd!["SHARD.SPOP", key, rng.u32(..5)],
        11..20 => cmd!["SHARD.SMOVE", key, other_key, pool.pick(rng)],
        20..35 => [cmd!["SHARD.SREM", key], pool.pick_up_to(8, rng)].concat(),
        _ => [cmd!["SHARD.SADD", key], pool.pick_up_to(8, rng)].concat(),
    }
}

fn any_key(rng: &mut Rng) -> &'static str {
    if rng.u32(..30) == 0 { STRING_KEY } else { one_of(&["a", "a", "b", "b", "c", "missing"], rng) }
}

fn sources(rng: &mut Rng) -> Command {
    (0..rng.usize(1..=3)).map(|_| any_key(rng).into()).collect()
}

fn random_step(phase: Phase, rng: &mut Rng) -> Step {
    let key = if rng.u32(..10) > 0 { one_of(&["a", "b"], rng) } else { one_of(&["c", STRING_KEY], rng) };
    let member = phase.elements.pick(rng);
    let with_members =
        |name: &str, rng: &mut Rng| [cmd![name, key], phase.elements.pick_up_to(phase.batch, rng)].concat();
    match rng.u32(..100) {
        roll @ 0..50 if phase.growing == (roll < 46) => {
            Exact(with_members(one_of(&["SADD", "sadd"], rng), rng))
        }
        0..50 => Exact(with_members("SREM", rng)),
        50..62 => Exact(cmd!["SISMEMBER", key, member]),
        62..70 => Exact(with_members("SMISMEMBER", rng)),
        70..74 => Exact(cmd!["SCARD", any_key(rng)]),
        74..82 => Exact(cmd!["SMOVE", any_key(rng), key, member]),
        82..84 => Unordered([cmd![one_of(&["SINTER", "SUNION", "SDIFF"], rng)], sources(rng)].concat()),
        84..87 => {
            let name = one_of(&["SINTERSTORE", "SUNIONSTORE", "SDIFFSTORE"], rng);
            Exact([cmd![name, one_of(&["c", "c", "c", "c", "b"], rng)], sources(rng)].concat())
        }
        87..90 => {
            let keys = sources(rng);
            let limit = if rng.bool() { cmd!["limit", rng.u32(..40)] } else { Vec::new() };
            Exact([cmd!["SINTERCARD", keys.len()], keys, limit].concat())
        }
        90 => Random(cmd!["SRANDMEMBER", any_key(rng)]),
        91..93 => Random(cmd!["SRANDMEMBER", any_key(rng), rng.i32(-20..20)]),
        // Popping nothing or everything leaves both sides the same.
        93 => Unordered(cmd!["SPOP", one_of(&["c", "missing", STRING_KEY], rng), one_of(&[0, 10_000], rng)]),
        94 => Generic(cmd!["EXPIRE", one_of(&["b", "c"], rng), 100_000]),
        95..97 => Generic(cmd!["PERSIST", key]),
        _ => Generic(cmd!["EXISTS", key]),
    }
}

fn audit() -> [Step; 3] {
    ["a", "b", "c"].map(|key| Unordered(cmd!["SMEMBERS", key]))
}

fn random_commands(protocol: Protocol) {
    let mut oracle = Oracle::start("SHARD.", protocol);
    for (pool, seed) in pools().zip(protocol as u64 * 1000..) {
        oracle.run(seed, pool, random_step, &audit());
        oracle.check(&[Generic(words("DEL a b c"))]);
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

fn batches(name: &str, key: &str, members: impl Iterator<Item = Vec<u8>>) -> Vec<Step> {
    members.collect::<Vec<_>>().chunks(200).map(|batch| Exact([&cmd![name, key], batch].concat())).collect()
}

#[test]
fn deep_directories_grow_combine_and_drain() {
    let mut oracle = Oracle::start("SHARD.", Protocol::Resp2);
    for (shape, order) in bulk_orders() {
        let members =
            |keep: fn(u64) -> bool| order.iter().filter(move |&&n| keep(n)).map(move |&n| shape.sample(n));
        oracle.check(&batches("SADD", "a", members(|n| n % 1000 > 0)));
        oracle.check(&batches("SADD", "b", members(|n| n % 50 == 0 || (20_000..25_000).contains(&n))));
        oracle.check_lines(&[
            "SINTERCARD 2 a b",
            "SDIFFSTORE c b a",
            "SINTERSTORE b a b",
            "SUNIONSTORE a a c",
        ]);
        oracle.check(&audit());
        oracle.check(&batches("SREM", "a", members(|n| n % 10 > 0)));
        oracle.check(&audit());
        oracle.check(&batches("SREM", "a", members(|n| n % 10 == 0)));
        oracle.check(&[Generic(words("DEL a b c"))]);
    }
}

#[test]
fn every_edge_is_a_distinct_member() {
    let mut oracle = Oracle::start("SHARD.", Protocol::Resp2);
    let ask_all = |key: &str| {
        Exact(cmd!["SMISMEMBER", key].into_iter().chain(EDGES.iter().map(|edge| edge.to_vec())).collect())
    };
    for member in EDGES {
        oracle.check(&[
            Exact(cmd!["SADD", "a", member, member]),
            Exact(words("SMEMBERS a")),
            ask_all("a"),
            Exact(cmd!["SMOVE", "a", "b", member]),
            ask_all("b"),
            Exact(cmd!["SADD", "c", member]),
            Exact(words("SPOP c")),
        ]);
    }
    oracle.check(&audit());
}

#[test]
fn a_megabyte_lives_among_small_members() {
    let mut oracle = Oracle::start("SHARD.", Protocol::Resp2);
    let mut megabyte = vec![0; 1 << 20];
    Rng::with_seed(1).fill(&mut megabyte);
    oracle.check(&batches("SADD", "a", (0..2000).map(|n| Shape::Mixed.sample(n))));
    oracle.check(&[
        Exact(cmd!["SADD", "a", megabyte, megabyte[..megabyte.len() - 1]]),
        Exact(cmd!["SMOVE", "a", "b", megabyte]),
        Exact(words("SUNIONSTORE c a b")),
        Exact(words("SINTER b c")),
    ]);
    oracle.prepare("DEBUG RELOAD");
    oracle.check(&audit());
    oracle.check_scan("SSCAN", "c", &[], 1);
}

#[test]
fn a_store_replaces_any_destination_even_a_source() {
    let mut oracle = Oracle::start("SHARD.", Protocol::Resp3);
    for name in ["SINTERSTORE", "SUNIONSTORE", "SDIFFSTORE"] {
        for keys in [
            "a a",
            "a a a",
            "a a b",
            "a b a",
            "a missing",
            "a a missing",
            "c a b",
            "c missing",
            "new missing",
        ] {
            oracle.check(&[Generic(words("DEL a b")), Generic(words("SET c text EX 100000"))]);
            oracle.check_lines(&["SADD a 1 2 x y", "SADD b 2 3 y z"]);
            oracle.check(&[
                Generic(words("EXPIRE a 100000")),
                Exact(words(&format!("{name} {keys}"))),
                Generic(words("PERSIST a")),
                Generic(words("PERSIST c")),
                Generic(words("DBSIZE")),
            ]);
            oracle.check(&audit());
        }
    }
}

#[test]
fn counts_agree_with_the_builtin_algebra() {
    let server = Server::start();
    let mut client = server.client();
    let mut rng = Rng::with_seed(1);
    for pool in pools() {
        client.must(&["FLUSHALL"]);
        for key in ["a", "b", "c"] {
            let members = pool.pick_up_to(pool.size as usize, &mut rng);
            client.must(&[cmd!["SADD", format!("builtin:{key}")], members.clone()].concat());
            client.must(&[cmd!["SHARD.SADD", key], members].concat());
        }
        for keys in ["a", "a a", "a b", "b a c", "a missing", "missing a", "missing"] {
            let builtin_keys = words(&format!("builtin:{}", keys.replace(' ', " builtin:")));
            for (count, store) in [("SHARD.SUNIONCARD", "SUNIONSTORE"), ("SHARD.SDIFFCARD", "SDIFFSTORE")] {
                let expected = client.must(&[cmd![store, "result"], builtin_keys.clone()].concat());
                let actual = client.must(&[cmd![count, builtin_keys.len()], words(keys)].concat());
                assert_eq!(actual, expected, "{count} {keys} over {pool:?}");
            }
        }
    }
    for count in ["SHARD.SUNIONCARD", "SHARD.SDIFFCARD"] {
        for arguments in ["1", "0 a", "-1 a", "x a", "2 a", "1 a b", "9223372036854775807 a"] {
            client.call(&words(&format!("{count} {arguments}"))).assert_error("ERR");
        }
    }
}

#[test]
fn bad_arguments_get_the_builtin_errors() {
    let calls = [
        "SADD @",
        "SREM @",
        "SISMEMBER @",
        "SISMEMBER @ m n",
        "SMISMEMBER @",
        "SCARD @ m",
        "SMEMBERS @ m",
        "SMOVE @ a",
        "SMOVE @ @ m",
        "SMOVE @ @ absent",
        "SMOVE @ string m",
        "SMOVE missing @ m",
        "SINTER",
        "SINTER missing @",
        "SDIFF missing @",
        "SUNION missing @",
        "SINTERSTORE @",
        "SUNIONSTORE @",
        "SDIFFSTORE @",
        "SINTERCARD 1",
        "SINTERCARD 0 @",
        "SINTERCARD -1 @",
        "SINTERCARD x @",
        "SINTERCARD 2 @",
        "SINTERCARD 1 @ @",
        "SINTERCARD 1 @ LIMIT",
        "SINTERCARD 1 @ LIMIT -1",
        "SINTERCARD 1 @ LIMIT x",
        "SINTERCARD 1 @ LIMIT 1 LIMIT 0",
        "SINTERCARD 2 missing @",
        "SPOP @ -1",
        "SPOP @ x",
        "SPOP @ 0",
        "SPOP @ 1 1",
        "SRANDMEMBER @ x",
        "SRANDMEMBER @ 0",
        "SRANDMEMBER @ 1 1",
        "SRANDMEMBER @ -9223372036854775808",
        "SSCAN @",
        "SSCAN @ 0",
        "SSCAN @ 0 COUNT",
        "SSCAN @ 0 COUNT 0",
        "SSCAN @ 0 COUNT x",
        "SSCAN @ 0 MATCH",
        "SSCAN @ 0 x",
    ];
    for protocol in PROTOCOLS {
        let mut oracle = Oracle::start("SHARD.", protocol);
        oracle.check_lines(&["SADD a m"]);
        oracle.check_on_keys(&calls, &["a", "missing", STRING_KEY]);
        oracle.check(&[Exact(words("SMEMBERS a")), Generic(words("DBSIZE"))]);
    }
}

#[test]
fn hashes_and_sets_do_not_mix() {
    let mut oracle = Oracle::start("SHARD.", Protocol::Resp2);
    oracle.check_lines(&["HSET hash f 1", "SADD set f"]);
    let calls = ["HGET @ f", "HSET @ f 2", "HLEN @", "SADD @ f", "SCARD @", "SUNION set @", "SMOVE set @ f"];
    oracle.check_on_keys(&calls, &["hash", "set"]);
    oracle.check_lines(&["SUNIONSTORE hash set", "SMEMBERS hash", "HLEN hash"]);
}

const SCANNED: Scannable = Scannable {
    scan: "SHARD.SSCAN",
    width: 1,
    add: |key, member| cmd!["SHARD.SADD", key, member],
    remove: |key, member| cmd!["SHARD.SREM", key, member],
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
    oracle.check(&batches("SADD", "a", (0..1500).map(|n| Shape::Mixed.sample(n))));
    scanning::check_patterns(&mut oracle, "SSCAN", "a", 1);
}

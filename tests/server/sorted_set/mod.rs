//! `SHARD.Z*`, against the built-in sorted set.

mod algebra;

use fastrand::Rng;
use testkit::{Command, Server, cmd, words};

use crate::every_type::{DataType, Quirks, suite};
use crate::support::oracle::Step::{self, Exact, Generic, Random};
use crate::support::oracle::{Oracle, PROTOCOLS, Phase, Protocol, STRING_KEY, bulk_orders, pools};
use crate::support::samples::{EDGES, Pool, Shape, cities, one_of, scramble};
use crate::support::scanning::{self, Scannable};

pub const SORTED_SET: DataType = DataType {
    name: "zset",
    info_command: Some("SHARD.INFO"),
    add: |key, n| cmd!["SHARD.ZADD", key, score(n), Shape::Mixed.sample(n)],
    remove: Some(|key, n| cmd!["SHARD.ZREM", key, Shape::Mixed.sample(n)]),
    mutate,
    read_back: |client, key| client.must(&cmd!["SHARD.ZRANGE", key, 0, -1, "WITHSCORES"]),
    read: |key| cmd!["SHARD.ZSCORE", key, 7],
    write: |key| cmd!["SHARD.ZADD", key, 1, "written"],
    event: "zadd",
    no_op_write: |key| cmd!["SHARD.ZADD", key, "NX", 99, 7],
    examples: &[
        "SHARD.ZADD key GT CH 1 a 2 b",
        "SHARD.ZINCRBY key 1.5 a",
        "SHARD.ZSCORE key 7",
        "SHARD.ZMSCORE key 7 a",
        "SHARD.ZREM key 7 a",
        "SHARD.ZCARD key",
        "SHARD.ZRANK key 7",
        "SHARD.ZREVRANK key 7",
        "SHARD.ZCOUNT key -inf (5",
        "SHARD.ZRANGE key 5 0 BYSCORE REV LIMIT 0 3 WITHSCORES",
        "SHARD.ZREVRANGE key 0 3",
        "SHARD.ZRANGEBYSCORE key 0 5",
        "SHARD.ZREVRANGEBYSCORE key 5 0",
        "SHARD.ZREMRANGEBYRANK key 0 3",
        "SHARD.ZREMRANGEBYSCORE key 0 5",
        "SHARD.ZPOPMIN key 2",
        "SHARD.ZPOPMAX key",
        "SHARD.ZSCAN key 0 COUNT 5",
        "SHARD.ZRANDMEMBER key 2 WITHSCORES",
        "SHARD.ZLEXCOUNT key - [m",
        "SHARD.ZRANGEBYLEX key - + LIMIT 0 3",
        "SHARD.ZREVRANGEBYLEX key + (a",
        "SHARD.ZREMRANGEBYLEX key [a +",
        "SHARD.ZRANGESTORE key2 key 0 5 BYSCORE LIMIT 0 3",
        "SHARD.ZMPOP 2 key key2 MIN COUNT 2",
        "SHARD.BZMPOP 1 2 key key2 MAX COUNT 2",
        "SHARD.BZPOPMIN key key2 0",
        "SHARD.BZPOPMAX key 0.5",
        "SHARD.ZUNION 2 key2 key WEIGHTS 1 2 AGGREGATE MAX WITHSCORES",
        "SHARD.ZINTER 2 key2 key",
        "SHARD.ZDIFF 2 key2 key WITHSCORES",
        "SHARD.ZUNIONSTORE key3 2 key2 key WEIGHTS 1 2",
        "SHARD.ZINTERSTORE key3 2 key2 key AGGREGATE MIN",
        "SHARD.ZDIFFSTORE key3 2 key2 key",
        "SHARD.ZINTERCARD 2 key2 key LIMIT 3",
    ],
    quirks: Quirks { newer_than_redis_7_0: &["SHARD.ZRANK", "SHARD.ZREVRANK"], ..Quirks::NONE },
};
suite!(SORTED_SET);

const ODD_SCORES: &[&str] = &[
    "0",
    "-0",
    "inf",
    "-inf",
    "+inf",
    "0.1",
    "-0.1",
    "1e300",
    "-1e-300",
    "5e-324",
    "9007199254740991",
    "9007199254740992",
    "9007199254740993",
    "-9007199254740993",
    "9223372036854775807",
    "007",
    "1e3",
    "127.5",
];

fn score(n: u64) -> String {
    match ODD_SCORES.get(n as usize % 50) {
        Some(odd) if n < 500 => (*odd).into(),
        _ => (scramble(n) % 100_000).to_string(),
    }
}

fn mutate(key: &str, other: &str, rng: &mut Rng) -> Command {
    let (pool, low) = (Pool { shape: Shape::Mixed, size: 6000 }, rng.u32(..100_000));
    if rng.u32(..50) == 0 {
        return match rng.u32(..4) {
            0 => cmd!["SHARD.ZRANGESTORE", "stored", key, low, low + 5000, "BYSCORE"],
            _ => cmd![
                one_of(&["SHARD.ZUNIONSTORE", "SHARD.ZINTERSTORE", "SHARD.ZDIFFSTORE"], rng),
                "stored",
                2,
                key,
                other
            ],
        };
    }
    match rng.u32(..12) {
        5 => cmd!["SHARD.BZMPOP", 0, 2, "missing", key, one_of(&["MIN", "MAX"], rng)],
        0 => cmd!["SHARD.ZINCRBY", key, (rng.f64() - 0.5).to_string(), pool.pick(rng)],
        1 => cmd!["SHARD.ZREMRANGEBYSCORE", key, low, low + 50],
        2 => cmd!["SHARD.ZREMRANGEBYRANK", key, 20, 20],
        3 => cmd![one_of(&["SHARD.ZPOPMIN", "SHARD.ZPOPMAX"], rng), key],
        4 => cmd!["SHARD.ZREM", key, pool.pick(rng)],
        _ => cmd![
            "SHARD.ZADD",
            key,
            one_of(&["GT", "LT", "NX", "CH"], rng),
            score(rng.u64(..600)),
            pool.pick(rng)
        ],
    }
}

/// The small encoding of some servers forgets the sign of zero, and the skip list does not.
pub fn oracle(protocol: Protocol) -> Oracle {
    let mut oracle = Oracle::start("SHARD.", protocol);
    oracle.prepare("CONFIG SET zset-max-listpack-entries 0");
    oracle
}

pub fn any_score(rng: &mut Rng) -> String {
    match rng.u32(..8) {
        0 => one_of(ODD_SCORES, rng).into(),
        1 => (f64::from(rng.i32(-400..400)) / 8.0).to_string(),
        _ => (rng.i32(-70_000..70_000) >> rng.u32(..16)).to_string(),
    }
}

fn random_step(phase: Phase, rng: &mut Rng) -> Step {
    let key = if rng.u32(..10) > 0 { "a" } else { one_of(&["b", "b", STRING_KEY], rng) };
    let member = phase.elements.pick(rng);
    let [min, max] = [(); 2].map(|()| format!("{}{}", one_of(&["", "("], rng), any_score(rng)));
    let [start, stop] = [(); 2].map(|()| rng.i64(-3000..3000) >> rng.u32(..12));
    let limit = cmd!["LIMIT", rng.i32(0..9), rng.i32(-1..9)];
    let scores = if rng.bool() { cmd!["withscores"] } else { cmd![] };
    if rng.u32(..30) == 0 {
        return Random(cmd!["ZRANDMEMBER", key, start % 9]);
    }
    Exact(match rng.u32(..106) {
        roll @ 0..36 if phase.growing == (roll < 32) => {
            let flags = ["NX", "XX", "GT", "LT", "ch", "INCR"].into_iter().filter(|_| rng.u32(..9) == 0);
            let mut command: Command = ["ZADD", key].into_iter().chain(flags).map(Vec::from).collect();
            let batch = if rng.u32(..3) == 0 { 1 } else { phase.batch };
            phase
                .elements
                .pick_up_to(batch, rng)
                .into_iter()
                .for_each(|member| command.extend(cmd![any_score(rng), member]));
            command
        }
        0..36 => [cmd!["ZREM", key], phase.elements.pick_up_to(phase.batch, rng)].concat(),
        36..44 => cmd!["ZINCRBY", key, any_score(rng), member],
        44..60 => cmd![one_of(&["ZSCORE", "ZRANK", "ZREVRANK", "ZMSCORE"], rng), key, member],
        60..64 => cmd!["ZCOUNT", key, min, max],
        64..70 => [cmd![one_of(&["ZRANGE", "ZREVRANGE"], rng), key, start, stop], scores].concat(),
        70..74 => [cmd!["ZRANGE", key, start, stop, "REV"], scores].concat(),
        74..82 => {
            [cmd![one_of(&["ZRANGEBYSCORE", "ZREVRANGEBYSCORE"], rng), key, min, max], limit, scores].concat()
        }
        82..86 => [cmd!["ZRANGE", key, min, max, "REV", "BYSCORE"], scores, limit].concat(),
        86..89 => [cmd!["ZRANGE", key, min, max, "byscore"], scores].concat(),
        89 if !phase.growing => cmd!["ZREMRANGEBYSCORE", key, min, max],
        90 if !phase.growing => cmd!["ZREMRANGEBYRANK", key, start, stop],
        91..94 => cmd![one_of(&["ZPOPMIN", "ZPOPMAX"], rng), key],
        94..97 => cmd![one_of(&["ZPOPMIN", "ZPOPMAX"], rng), key, rng.u32(..4)],
        100 | 101 => {
            cmd!["ZMPOP", 3, "missing", "b", key, one_of(&["MIN", "max"], rng), "COUNT", rng.u32(1..4)]
        }
        102 => cmd!["ZRANGESTORE", "b", key, start, stop, "REV"],
        103 => [cmd!["ZRANGESTORE", "b", key, min, max, "BYSCORE"], limit].concat(),
        104 => cmd!["ZRANGE", "b", 0, -1, "WITHSCORES"],
        _ => cmd!["ZCARD", key],
    })
}

fn audit() -> [Step; 2] {
    ["ZRANGE a 0 -1 WITHSCORES", "ZCARD a"].map(|line| Exact(words(line)))
}

#[test]
fn random_commands() {
    for protocol in PROTOCOLS {
        let mut oracle = oracle(protocol);
        for (pool, seed) in pools().zip(protocol as u64 * 1000..) {
            oracle.run(seed, pool, random_step, &audit());
            oracle.check(&[Generic(words("DEL a b"))]);
        }
    }
}

#[test]
fn ranges_of_bytes_work_wherever_bytes_ascend_with_rank() {
    let mut oracle = oracle(Protocol::Resp2);
    let mut rng = Rng::with_seed(1);
    for ((shape, order), is_level) in
        bulk_orders().into_iter().flat_map(|it| [(it.clone(), true), (it, false)])
    {
        let score = |member: &[u8]| {
            (0..6).fold(0u64, |score, at| score << 8 | u64::from(*member.get(at).unwrap_or(&0)))
        };
        let entry = |member: Vec<u8>| cmd![if is_level { 5 } else { score(&member) }, member];
        let add = |batch: &[u64]| {
            cmd!["ZADD", "a"].into_iter().chain(batch.iter().flat_map(|&n| entry(shape.sample(n)))).collect()
        };
        oracle.check(&order[..30_000].chunks(200).map(add).map(Exact).collect::<Vec<_>>());
        let by_bytes = |_| {
            let [min, max] = [(); 2].map(|()| match rng.u32(..12) {
                0 => one_of(&["-", "+", "", "x"], &mut rng).into(),
                1 => [&b"("[..], one_of(EDGES, &mut rng)].concat(),
                _ => [vec![one_of(b"([", &mut rng)], shape.sample(order[rng.usize(..40_000)])].concat(),
            });
            let limit = cmd!["LIMIT", rng.i32(0..5), 7];
            Exact(match rng.u32(..60) {
                0 => cmd!["ZREMRANGEBYLEX", "a", min, [min.clone(), vec![b'5']].concat()],
                1..5 => [cmd!["ZRANGESTORE", "b", "a", min, max, "BYLEX"], limit].concat(),
                5..20 => cmd!["ZLEXCOUNT", "a", min, max],
                20..40 => [cmd![one_of(&["ZRANGEBYLEX", "ZREVRANGEBYLEX"], &mut rng), "a", min, max], limit]
                    .concat(),
                40..50 => [cmd!["ZRANGE", "a", min, max, "BYLEX", "REV"], limit].concat(),
                _ => [cmd!["ZRANGE", "a", min, max, "BYLEX"], limit].concat(),
            })
        };
        oracle.check(&(0..300).map(by_bytes).collect::<Vec<_>>());
        oracle.check_lines(&[
            "ZRANGE a - + BYLEX",
            "ZREMRANGEBYRANK a 9000 12000",
            "ZUNION 1 a WITHSCORES",
            "ZREMRANGEBYRANK a 100 -100",
            "ZREVRANGE a 0 -1",
            "ZPOPMAX a 999",
        ]);
    }
}

#[test]
fn bad_arguments_get_the_builtin_errors() {
    let calls = "ZADD @ 1|ZADD @ 1 a 2|ZADD @ nan a|ZADD @ 1 a x b|ZADD @ NX CH|ZADD @ 1e999 a|ZADD @  a|\
        ZINCRBY @ nx a|ZINCRBY @ -inf high|ZADD @ NX INCR -inf high|ZINCRBY @ nan a|ZCOUNT @ x 1|ZCOUNT @ ((1 2|\
        ZCOUNT @ nan 1|ZCOUNT @ -1e999 1e999|ZCOUNT @ (inf inf|ZRANGE @ 0 x|ZRANGE @ 0 1 LIMIT 0 1|\
        ZRANGE @ 0 1 LIMIT 1 -1|ZRANGE @ 0 1 BYSCORE LIMIT 0|ZRANGE @ 0 1 BYSCORE BYLEX|ZRANGE @ 0 1 REV REV|\
        ZRANGE @ - + BYLEX WITHSCORES|ZREVRANGE @ 0 1 REV|ZRANGEBYSCORE @ 0 1 BYSCORE|ZRANGEBYSCORE @ 0 1 LIMIT x 1|\
        ZRANGE @ -9223372036854775808 9223372036854775807|ZPOPMIN @ -1|ZPOPMIN @ x|ZPOPMAX @ 1 1|ZPOPMIN @ 0|\
        ZREMRANGEBYRANK @ x 1|ZREMRANGEBYSCORE @ x 1|ZSCAN @ 0 COUNT 0|ZMSCORE @|ZRANK @ a b c|\
        ZLEXCOUNT @ a b|ZRANGEBYLEX @ - + WITHSCORES|ZREVRANGEBYLEX @ + - REV|ZREMRANGEBYLEX @ x +|ZRANDMEMBER @ x|\
        ZRANDMEMBER @ 1 x|ZRANDMEMBER @ 0|ZRANDMEMBER @ 1 WITHSCORES x|ZRANDMEMBER @ 4611686018427387904 WITHSCORES|\
        ZRANGESTORE b @ 0 1 WITHSCORES|ZRANGESTORE b @ 0 x|ZRANGESTORE b @ 0 1 LIMIT 0 1|ZRANGESTORE b @ 0 0|\
        ZMPOP 0 @ MIN|ZMPOP 2 @ MIN|ZMPOP 1 @ LEFT|ZMPOP 1 @ MIN COUNT 0|ZMPOP 1 @ MIN COUNT|BZMPOP x 1 @ MIN|\
        BZMPOP -1 1 @ MIN|BZPOPMIN @ x|BZPOPMAX @|ZRANGESTORE b @ 0 -1|BZPOPMIN b @ 0.001|BZMPOP 0.001 2 b @ MAX COUNT 9";
    for protocol in PROTOCOLS {
        let mut oracle = oracle(protocol);
        oracle.check_lines(&["ZADD a 1 a inf high"]);
        oracle.check_on_keys(&calls.split('|').collect::<Vec<_>>(), &["a", "missing", STRING_KEY]);
        oracle.check(&audit());
    }
}

#[test]
fn whole_scores_are_spelled_as_the_builtin_spells_them() {
    let scores =
        "0 -0 7 -7 1e15 -1e16 9007199254740993 99999999999999984 1e17 -1e17 9223372036854775807 1e19";
    for protocol in PROTOCOLS {
        let mut oracle = oracle(protocol);
        for (member, score) in scores.split(' ').enumerate() {
            oracle.check_lines(&[&format!("ZADD k {score} {member}"), &format!("ZSCORE k {member}")]);
        }
        oracle.check_lines(&["ZRANGE k 0 -1 WITHSCORES", "ZINCRBY k 1 2", "ZPOPMAX k 3"]);
    }
}

/// Where Redis 7.0 or Valkey differs from Redis 8.
#[test]
fn newer_forms() {
    Server::start().client().expect(&[
        ("SHARD.ZADD k 0.5 a 2 b", ":2"),
        ("SHARD.ZREVRANK k a WITHSCORE", "[:1 0.5]"),
        ("SHARD.ZRANK k c withscore", "nil"),
        ("SHARD.ZRANGEBYSCORE k 0 9 LIMIT -1 5", "[]"),
        ("SHARD.ZCOUNT k 0 0x10", "-ERR min or max is not a float"),
        ("SHARD.ZRANK k a WITHSCORES", "-ERR syntax error"),
        ("SHARD.ZADD k 0.1 a -0 c 1e300 d -inf e 1.5e-9 f 1e18 g", ":5"),
        ("SHARD.ZSCAN k 0", "[0 [a 0.1 b 2 c -0 d 1e+300 e -inf f 1.5e-9 g 1000000000000000000]]"),
    ]);
}

const SCANNED: Scannable = Scannable {
    scan: "SHARD.ZSCAN",
    width: 2,
    add: |key, member| cmd!["SHARD.ZINCRBY", key, member.len(), member],
    remove: |key, member| cmd!["SHARD.ZREM", key, member],
};

#[test]
fn scans_keep_their_contract() {
    SCANNED.misses_nothing_that_stayed();
    SCANNED.honours_count();
    SCANNED.survives_damaged_cursors();
    let mut oracle = oracle(Protocol::Resp3);
    oracle.check(&(0..1500).map(|n| Exact(cmd!["ZADD", "a", n, Shape::Mixed.sample(n)])).collect::<Vec<_>>());
    scanning::check_patterns(&mut oracle, "ZSCAN", "a", 2);
}

#[test]
#[ignore = "needs GeoNames places in $SHARDPACK_DATA/cities.tsv.gz"]
fn real_cities_rank_by_population() {
    let mut oracle = oracle(Protocol::Resp2);
    for batch in cities().chunks(5000) {
        oracle
            .check(&batch.iter().map(|city| Exact(cmd!["ZADD", "a", city[6], city[0]])).collect::<Vec<_>>());
    }
    oracle.check(&audit());
}

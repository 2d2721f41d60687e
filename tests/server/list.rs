//! `SHARD.L*` and `SHARD.R*`, against the built-in list.

use fastrand::Rng;
use testkit::{Command, Server, cmd, words};

use crate::every_type::{DataType, Quirks, suite};
use crate::support::oracle::Step::{self, Exact, Generic};
use crate::support::oracle::{Oracle, PROTOCOLS, Phase, STRING_KEY, pools};
use crate::support::samples::{Pool, Shape, one_of, scramble};

pub const LIST: DataType = DataType {
    name: "list",
    info_command: Some("SHARD.INFO"),
    add: |key, n| cmd!["SHARD.RPUSH", key, Shape::Mixed.sample(n)],
    remove: Some(|key, _| cmd!["SHARD.RPOP", key]),
    mutate,
    read_back: |client, key| client.must(&cmd!["SHARD.LRANGE", key, 0, -1]),
    read: |key| cmd!["SHARD.LINDEX", key, 7],
    write: |key| cmd!["SHARD.LPUSH", key, "written"],
    event: "lpush",
    no_op_write: |key| cmd!["SHARD.LPOP", key, 0],
    examples: &[
        "SHARD.LPUSH key a b",
        "SHARD.RPUSH key a b",
        "SHARD.LPOP key 2",
        "SHARD.RPOP key",
        "SHARD.LLEN key",
        "SHARD.LINDEX key -2",
        "SHARD.LRANGE key 0 5",
        "SHARD.LSET key 3 a",
        "SHARD.LTRIM key 1 5",
        "SHARD.LMOVE key key2 LEFT RIGHT",
        "SHARD.BLPOP key key2 0.5",
        "SHARD.BRPOP key 0",
        "SHARD.BLMOVE key2 key RIGHT LEFT 1",
        "SHARD.LPUSHX key a b",
        "SHARD.RPUSHX key a",
        "SHARD.LPOS key 7 RANK 1 COUNT 2 MAXLEN 50",
        "SHARD.LINSERT key AFTER 7 a",
        "SHARD.LREM key 1 7",
        "SHARD.RPOPLPUSH key key2",
        "SHARD.BRPOPLPUSH key key2 1",
        "SHARD.LMPOP 2 key key2 LEFT COUNT 2",
        "SHARD.BLMPOP 1 2 key key2 RIGHT COUNT 2",
    ],
    quirks: Quirks::NONE,
};
suite!(LIST);

const ENDS: &[&str] = &["LEFT", "right"];

fn mutate(key: &str, other: &str, rng: &mut Rng) -> Command {
    let pool = Pool { shape: Shape::Mixed, size: 6000 };
    match rng.u32(..16) {
        0 => cmd![one_of(&["SHARD.LPOP", "SHARD.RPOP"], rng), key, 2],
        1 => cmd![one_of(&["SHARD.BLPOP", "SHARD.BRPOP"], rng), "missing", key, 0],
        2 => cmd!["SHARD.LSET", key, rng.i32(-9..9), pool.pick(rng)],
        3 => cmd!["SHARD.LTRIM", key, 1, -2],
        4 => cmd!["SHARD.LMOVE", key, other, one_of(ENDS, rng), one_of(ENDS, rng)],
        5 => cmd!["SHARD.BLMOVE", key, other, one_of(ENDS, rng), one_of(ENDS, rng), 0],
        6 => cmd!["SHARD.LINSERT", key, one_of(&["BEFORE", "AFTER"], rng), pool.pick(rng), pool.pick(rng)],
        7 => cmd!["SHARD.LREM", key, rng.i32(-1..2), pool.pick(rng)],
        8 => cmd!["SHARD.BLMPOP", 0, 2, "missing", key, one_of(ENDS, rng), "COUNT", 2],
        9 => cmd!["SHARD.BRPOPLPUSH", key, other, 0],
        _ => cmd![one_of(&["SHARD.LPUSH", "SHARD.RPUSH"], rng), key, pool.pick(rng), pool.pick(rng), 1],
    }
}

fn random_step(phase: Phase, rng: &mut Rng) -> Step {
    let [key, other] =
        [(); 2].map(|()| if rng.u32(..5) > 0 { "a" } else { one_of(&["b", "b", STRING_KEY], rng) });
    let [start, stop] = [(); 2].map(|()| rng.i64(-9000..9000) >> rng.u32(..14));
    let element = phase.elements.pick(rng);
    Exact(match rng.u32(..130) {
        roll @ 0..40 if phase.growing == (roll < 34) => {
            [cmd![one_of(&["LPUSH", "RPUSH"], rng), key], phase.elements.pick_up_to(phase.batch, rng)]
                .concat()
        }
        0..40 => cmd![one_of(&["LPOP", "RPOP"], rng), key, rng.usize(..=phase.batch)],
        40..56 => cmd![one_of(&["LPOP", "LPOP", "RPOP", "LLEN"], rng), key],
        56..66 => cmd!["LINDEX", key, start],
        66..76 => cmd!["LSET", key, start, phase.values.pick(rng)],
        76..82 => cmd!["LRANGE", key, start, start + stop % 50],
        82 if !phase.growing => cmd!["LTRIM", key, start, stop],
        82..86 => cmd!["LTRIM", key, rng.u32(..3), rng.i32(-3..0)],
        100..108 => cmd!["LINSERT", key, one_of(&["BEFORE", "after"], rng), element, phase.values.pick(rng)],
        108..114 => cmd!["LREM", key, rng.i32(-2..3), element],
        114..122 => {
            let options = [
                cmd!["RANK", one_of(&[-3, -1, 1, 2], rng)],
                cmd!["COUNT", rng.u32(..3)],
                cmd!["MAXLEN", start.abs()],
            ];
            cmd!["LPOS", key, element]
                .into_iter()
                .chain(options.into_iter().filter(|_| rng.bool()).flatten())
                .collect()
        }
        122..124 => cmd![one_of(&["LPUSHX", "RPUSHX"], rng), other, element, 1],
        124..127 => cmd!["LMPOP", 3, "missing", other, key, one_of(ENDS, rng), "COUNT", rng.u32(1..4)],
        127..130 => cmd!["RPOPLPUSH", key, other],
        _ => cmd!["LMOVE", key, other, one_of(ENDS, rng), one_of(ENDS, rng)],
    })
}

#[test]
fn random_commands() {
    for protocol in PROTOCOLS {
        let mut oracle = Oracle::start("SHARD.", protocol);
        for (pool, seed) in pools().zip(protocol as u64 * 1000..) {
            oracle.run(
                seed,
                pool,
                random_step,
                &["LRANGE a 0 -1", "LRANGE b 0 -1"].map(|line| Exact(words(line))),
            );
            oracle.check(&[Generic(words("DEL a b"))]);
        }
    }
}

#[test]
fn edges_get_the_builtin_replies() {
    let calls = "LPUSH @|LPOP @ -1|LPOP @ x|RPOP @ 1 1|RPOP @ 0|LINDEX @ x|LINDEX @ -9223372036854775808|\
        LSET @ x v|LSET @ 99 v|LRANGE @ x 1|LRANGE @ -9223372036854775808 9223372036854775807|LTRIM @ 0 x|\
        LMOVE @ b UP LEFT|LMOVE @ string LEFT LEFT|BLPOP @ x|BLPOP @ -1|BLPOP @|BRPOP missing @ 0.001|\
        BLPOP @ string 0.001|BLMOVE @ b LEFT UP 0|BLMOVE @ b LEFT LEFT x|BLMOVE @ b LEFT LEFT 0.001|\
        LINSERT @ BESIDE 1 x|LINSERT @ BEFORE none x|LREM @ x 1|LREM @ -9223372036854775807 x|LPOS @ 1 RANK 0|\
        LPOS @ 1 RANK x|LPOS @ 1 COUNT -1|LPOS @ 1 COUNT x|LPOS @ 1 MAXLEN -1|LPOS @ 1 RANK|LPOS @ 3 COUNT 0|\
        LPOS @ 3 RANK 9223372036854775807|LPOS @ 3 RANK 2 RANK -1|RPUSHX @ 7 8 9|LPUSHX @|RPOPLPUSH @ @|RPOPLPUSH @ string|\
        BRPOPLPUSH @ b x|BRPOPLPUSH @ b 0.001|LMPOP 0 @ LEFT|LMPOP x @ LEFT|LMPOP 2 @ LEFT|LMPOP 1 @ UP|\
        LMPOP 1 @ LEFT COUNT|LMPOP 1 @ LEFT COUNT 0|LMPOP 1 @ LEFT COUNT 1 COUNT 1|LMPOP 1 @ LEFT COUNT x y|\
        LMPOP 2 @ string LEFT|BLMPOP x 1 @ LEFT|BLMPOP x 1 @ UP|BLMPOP -1 1 @ LEFT|\
        BLMPOP 0.001 1 @ RIGHT COUNT 9223372036854775807";
    for protocol in PROTOCOLS {
        let mut oracle = Oracle::start("SHARD.", protocol);
        oracle.prepare("CONFIG SET hz 200");
        oracle.check_lines(&["RPUSH a 1 2 3 4 5", "RPUSH alone x"]);
        oracle.check_on_keys(&calls.split('|').collect::<Vec<_>>(), &["a", "missing", STRING_KEY]);
        oracle.check(&[
            Generic(words("EXPIREAT alone 9000000000")),
            Exact(words("LMOVE alone alone LEFT RIGHT")),
            Generic(words("EXPIRETIME alone")),
            Generic(words("MULTI")),
            Exact(words("BLPOP missing 0")),
            Exact(words("BLMOVE missing a LEFT LEFT 0")),
            Exact(words("BRPOPLPUSH missing a 0")),
            Exact(words("BLMPOP 0 1 missing LEFT")),
            Generic(words("EXEC")),
        ]);
    }
}

#[test]
fn inserts_at_one_spot_stay_compact() {
    let server = Server::start();
    let mut client = server.client();
    let element = |n: u64| 1_000_000_000 + scramble(n) % 9_000_000_000;
    client.must_all(
        &["SHARD.RPUSH inserted first pivot last", "SHARD.RPUSH pushed first pivot last"].map(words),
    );
    for start in ["SHARD.LINSERT inserted AFTER pivot", "SHARD.RPUSH pushed"] {
        client.must_all(&(0..100_000).map(|n| [words(start), cmd![element(n)]].concat()).collect::<Vec<_>>());
    }
    client.wait_for_recoding();
    let [inserted, pushed] = ["inserted", "pushed"].map(|key| client.must(&["MEMORY", "USAGE", key]).int());
    assert!(4 * inserted < 5 * pushed, "{inserted} against {pushed}");
    assert_eq!(client.line("SHARD.LINDEX inserted -2").text(), element(0).to_string());
}

//! `SHARD.ZUNION` and its kin, over sorted sets and sets, against the built-ins.

use fastrand::Rng;
use testkit::{Command, cmd, words};

use crate::sorted_set::{any_score, oracle};
use crate::support::oracle::Step::{Exact, Generic};
use crate::support::oracle::{PROTOCOLS, STRING_KEY};
use crate::support::samples::{Shape, one_of, seed};

/// Their sizes differ, since the order in which equal ones are added up is the C library's choice.
const SORTED_SETS: [(&str, usize); 4] = [("z3", 3), ("z90", 90), ("z700", 700), ("z4000", 4000)];
const SETS: [(&str, usize); 3] = [("s5", 5), ("s300", 300), ("s2500", 2500)];

/// Some are long and have numbers in them, which sets and sorted sets file differently.
fn member(n: u64) -> Vec<u8> {
    match n % 7 {
        0 => format!("https://example.com/a/rather/long/path/to/{n:07}/item").into(),
        1 => format!("{n:0width$}", width = 47 + n as usize % 4).into(),
        _ => Shape::Mixed.sample(n),
    }
}

fn random_command(rng: &mut Rng) -> Command {
    let name = one_of(&["ZUNION", "ZINTER", "ZDIFF"], rng);
    let pick = |_| {
        if rng.u32(..12) == 0 { "missing" } else { rng.choice([&SORTED_SETS[..], &SETS].concat()).unwrap().0 }
    };
    let keys: Command = (0..3).map(pick).map(Vec::from).collect();
    let keys = [cmd![keys.len()], keys].concat();
    let mut options = Command::new();
    if name != "ZDIFF" && rng.bool() {
        options.push("weights".into());
        options.extend((0..3).map(|_| one_of(&["0", "1", "-2", "0.1", "inf", "-inf", "1e300"], rng).into()));
    }
    if name != "ZDIFF" && rng.bool() {
        options.extend(cmd!["AGGREGATE", one_of(&["SUM", "min", "MAX"], rng)]);
    }
    match rng.u32(..8) {
        0 => [cmd!["ZINTERCARD"], keys, cmd!["LIMIT", rng.u32(..3) * 20]].concat(),
        1 => [cmd![name], keys, options].concat(),
        2..5 => [cmd![format!("{name}STORE"), "result"], keys, options].concat(),
        _ => [cmd![name], keys, cmd!["WITHSCORES"], options].concat(),
    }
}

#[test]
fn random_commands() {
    for protocol in PROTOCOLS {
        let (mut oracle, mut rng) = (oracle(protocol), Rng::with_seed(protocol as u64 + seed()));
        for (key, len) in SORTED_SETS.into_iter().chain(SETS) {
            let is_set = key.starts_with('s');
            let mut command = cmd![if is_set { "SADD" } else { "ZADD" }, key];
            for n in rng.choose_multiple(0..2 * len as u64, len) {
                command.extend((!is_set).then(|| any_score(&mut rng).into()).into_iter().chain([member(n)]));
            }
            oracle.check(&[Exact(command)]);
        }
        for _ in 0..150 {
            oracle.check(&[Exact(random_command(&mut rng)), Exact(words("ZRANGE result 0 -1 WITHSCORES"))]);
        }
    }
}

#[test]
fn edges_get_the_builtin_replies() {
    let calls = "ZUNION 0 @|ZINTERSTORE d -1 @|ZDIFF x @|ZINTERCARD 0 @|ZUNION 2 @|ZUNION 1 @ WEIGHTS|\
        ZUNION 1 @ WEIGHTS x|ZINTER 1 @ WEIGHTS nan|ZUNION 2 @ a WEIGHTS 1|ZUNION 1 @ WEIGHTS 1 2|ZUNION 1 @ AGGREGATE|\
        ZINTER 1 @ AGGREGATE AVG|ZDIFF 1 @ WEIGHTS 1|ZDIFF 1 @ AGGREGATE SUM|ZUNIONSTORE d 1 @ WITHSCORES|\
        ZINTERCARD 1 @ LIMIT -1|ZINTERCARD 1 @ LIMIT|ZINTERCARD 1 @ WITHSCORES|ZUNION 1 @ LIMIT 1|\
        ZUNION 2 @ a WEIGHTS 1 -1 WITHSCORES|ZINTER 2 a @ WEIGHTS 1 0 WITHSCORES|ZDIFF 2 @ @|\
        ZINTER 2 a @ WEIGHTS 1 0 AGGREGATE MIN WITHSCORES|ZUNION 1 @ WEIGHTS 2 WEIGHTS 3 WITHSCORES WITHSCORES|\
        ZINTER 2 missing @|ZUNIONSTORE @ 2 @ a|ZRANGE @ 0 -1 WITHSCORES|ZDIFFSTORE @ 2 @ @";
    for protocol in PROTOCOLS {
        let mut oracle = oracle(protocol);
        oracle.check_lines(&["ZADD a 1 a inf high -inf low", "SADD s a b"]);
        oracle.check(&[
            Generic(words("EXPIRE s 9000")),
            Exact(words("ZUNIONSTORE s 1 s")),
            Generic(words("TTL s")),
        ]);
        oracle.check_lines(&["SADD set a high"]);
        oracle.check_on_keys(&calls.split('|').collect::<Vec<_>>(), &["set", "missing", STRING_KEY, "a"]);
        oracle.check(&[Exact(words(&format!("ZUNIONSTORE {STRING_KEY} 1 s"))), Exact(words("ZCARD string"))]);
    }
}

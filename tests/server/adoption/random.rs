//! Random commands over a few keys of one slot, of which some are adopted, and what those keys then hold.

use fastrand::Rng;
use testkit::{Client, Command, Reply, cmd};

use crate::support::oracle::{sorted, sorted_pairs};
use crate::support::samples::one_of;

pub const KEYS: [&str; 6] = ["a:{t}1", "a:{t}2", "a:{t}3", "a:{t}4", "b:{t}1", "b:{t}2"];
pub const ADOPTED_KEYS: &[&str] = KEYS.split_at(4).0;
/// `@` is a key and `#` a small number. Each round keeps to one list, so that most keys are of use to most commands.
/// Its first line makes a key.
pub const LINES: [&[&str]; 5] = [
    &[
        "SADD @ # # #",
        "SREM @ #",
        "SMOVE @ @ #",
        "SUNION @ @",
        "SDIFF @ @ @",
        "SINTERCARD 2 @ @",
        "SUNIONSTORE @ @ @",
        "SINTERSTORE @ @ @",
        "SDIFFSTORE @ @ @",
        "SORT @ DESC",
    ],
    &[
        "RPUSH @ # #",
        "LMOVE @ @ LEFT RIGHT",
        "RPOPLPUSH @ @",
        "LMPOP 3 @ @ @ RIGHT COUNT 2",
        "BLPOP @ @ 0",
        "BLMOVE @ @ RIGHT RIGHT 0",
        "LREM @ 0 #",
        "SORT @ LIMIT 1 3 STORE @",
    ],
    &[
        "ZADD @ # # # #",
        "ZADD @ # #",
        "SADD @ #",
        "ZUNION 2 @ @ WITHSCORES",
        "ZINTERCARD 2 @ @",
        "ZUNIONSTORE @ 2 @ @ WEIGHTS 2 3",
        "ZINTERSTORE @ 3 @ @ @ WEIGHTS 0.1 0.2 0.7",
        "ZDIFFSTORE @ 2 @ @",
        "ZRANGESTORE @ @ 0 1",
        "BZPOPMIN @ @ 0",
        "ZMPOP 2 @ @ MAX",
    ],
    &["HSET @ # #", "HSET @ # # #", "HINCRBYFLOAT @ # 0.5", "HDEL @ #", "HSETNX @ # x", "HGET @ #"],
    &[
        "GEOADD @ # # #",
        "ZADD @ 3479099956230698 #",
        "GEOADD @ XX CH # # #",
        "GEOPOS @ # #",
        "GEODIST @ # # km",
        "GEOSEARCH @ FROMLONLAT # # BYRADIUS 500 km WITHDIST",
        "GEOSEARCHSTORE @ @ FROMLONLAT # # BYBOX 900 900 km",
        "GEORADIUS @ # # 600 km STOREDIST @",
    ],
];
const GENERIC: &[&str] = &[
    "RENAME @ @",
    "RENAMENX @ @",
    "COPY @ @",
    "COPY @ @ REPLACE",
    "DEL @",
    "TYPE @",
    "EXPIREAT @ 9000000000",
];

pub fn filled_in(line: &str, mut key: impl FnMut(&mut Rng) -> &'static str, rng: &mut Rng) -> Command {
    let word = |word| match word {
        "@" => key(rng).into(),
        "#" => rng.u32(..9).to_string().into(),
        word => word.into(),
    };
    line.split(' ').map(word).collect()
}

pub fn random_command(lines: &[&str], rng: &mut Rng) -> Command {
    filled_in(one_of(if rng.u32(..6) == 0 { GENERIC } else { lines }, rng), |rng| one_of(&KEYS, rng), rng)
}

/// With a set's members in order.
pub fn normalised(command: &Command, reply: Reply) -> Reply {
    if command[0].starts_with(b"S") && command[0] != b"SORT" { sorted(reply) } else { reply }
}

pub fn printable(command: &Command) -> String {
    String::from_utf8_lossy(&command.join(&b' ')).into()
}

/// Through built-in names alone.
pub fn contents(client: &mut Client) -> Vec<Reply> {
    let content = |key| {
        let content = match client.must(&["TYPE", key]).text() {
            "hash" => sorted_pairs(client.must(&["HGETALL", key])),
            "set" => sorted(client.must(&["SMEMBERS", key])),
            "zset" => client.must(&["ZRANGE", key, "0", "-1", "WITHSCORES"]),
            _ => client.must(&["LRANGE", key, "0", "-1"]),
        };
        [content, client.must(&["EXPIRETIME", key])]
    };
    let mut contents: Vec<_> = KEYS.into_iter().flat_map(content).collect();
    contents.push(client.line("DBSIZE"));
    contents
}

/// Gives an adopted key the one kind of value or the other.
pub fn convert_at_random(client: &mut Client, rng: &mut Rng) {
    client.must(&cmd!["SHARD.CONVERT", one_of(ADOPTED_KEYS, rng), "BUILTIN"][..rng.usize(2..=3)]);
}

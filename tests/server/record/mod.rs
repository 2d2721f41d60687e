//! `RECORD.*`, against one built-in hash for each id.

mod comparison;
mod import;

use fastrand::Rng;
use testkit::{Client, Command, Reply, Server, cmd, wait_until, words};

use crate::every_type::golden::{dump_for_fixture, read_fixture, write_fixture};
use crate::every_type::persistence::{aof_server, rewrite_aof};
use crate::every_type::replication::catch_up;
use crate::every_type::{DataType, Quirks, digest_of, suite};
use crate::support::oracle::{PROTOCOLS, drain_events, sorted, sorted_pairs};
use crate::support::samples::{self, Pool, Shape, one_of};

/// In the year 2200 and later, so that nothing expires during a test.
const FAR: u64 = 7_258_118_400_000;

pub const RECORD: DataType = DataType {
    name: "record",
    info_command: Some("RECORD.INFO"),
    add: |key, n| {
        let rare =
            if n % 50 == 7 { cmd![Shape::Mixed.sample(n / 50), Shape::Mixed.sample(n)] } else { cmd![] };
        let often = if n % 3 > 0 { cmd!["name", Shape::Text.sample(n)] } else { cmd![] };
        [cmd!["RECORD.HSET", key, Shape::Mixed.sample(n), "count", n * n % 1000], often, rare].concat()
    },
    remove: Some(|key, n| cmd!["RECORD.DEL", key, Shape::Mixed.sample(n)]),
    mutate,
    read_back,
    read: |key| cmd!["RECORD.HGET", key, 7, "count"],
    write: |key| cmd!["RECORD.HSET", key, "written", "count", 1],
    event: "hset",
    no_op_write: |key| cmd!["RECORD.HSETNX", key, 7, "count", "ignored"],
    examples: &[
        "RECORD.HSET key 7 f 1 g 2",
        "RECORD.HSETNX key 7 f 1",
        "RECORD.HGET key 7 count",
        "RECORD.HMGET key 7 count f",
        "RECORD.HDEL key 7 count f",
        "RECORD.HEXISTS key 7 count",
        "RECORD.HLEN key 7",
        "RECORD.HSTRLEN key 7 count",
        "RECORD.HINCRBY key 7 f 2",
        "RECORD.HINCRBYFLOAT key 7 f 0.5",
        "RECORD.HKEYS key 7",
        "RECORD.HVALS key 7",
        "RECORD.HGETALL key 7",
        "RECORD.EXPIRE key 7 1000 NX",
        "RECORD.PEXPIRE key 7 1000000",
        "RECORD.EXPIREAT key 7 7258118400",
        "RECORD.PEXPIREAT key 7 7258118400000 LT",
        "RECORD.TTL key 7",
        "RECORD.PTTL key 7",
        "RECORD.EXPIRETIME key 7",
        "RECORD.PEXPIRETIME key 7",
        "RECORD.PERSIST key 7",
        "RECORD.DEL key 7 8",
        "RECORD.EXISTS key 7 8",
        "RECORD.COUNT key",
        "RECORD.MGET key 2 7 8 FIELDS 1 count",
        "RECORD.SCAN key 0 MATCH * COUNT 5 WITHVALUES",
        "RECORD.INFO key",
        "RECORD.IMPORT key k key-7 key-8",
        "RECORD.COMPARE key k key-7 key-8",
    ],
    quirks: Quirks {
        formats: &["v1", "v2"],
        rare_forms: Some(|key| {
            let record = |id: u64| {
                [cmd!["RECORD.HSET", key, id, 7, "007"], cmd!["RECORD.PEXPIREAT", key, id, FAR + id]]
            };
            (0..40)
                .flat_map(record)
                .chain([cmd!["RECORD.PEXPIREAT", key, 3, i64::MAX], cmd!["RECORD.HSET", key, 50, 8, ""]])
                .collect()
        }),
        ..Quirks::NONE
    },
};
suite!(RECORD);

fn mutate(key: &str, _: &str, rng: &mut Rng) -> Command {
    let (pool, name) = (Pool { shape: Shape::Mixed, size: 6000 }, one_of(&["count", "name", "other"], rng));
    let id = pool.pick(rng);
    match rng.u32(..9) {
        0 | 1 => cmd!["RECORD.HSET", key, id, name, pool.pick(rng), pool.pick(rng), pool.pick(rng)],
        2 => cmd!["RECORD.HINCRBY", key, id, "visits", rng.i32(..)],
        3 => cmd!["RECORD.HINCRBYFLOAT", key, id, "takings", (rng.f64() - 0.5).to_string()],
        4 => cmd!["RECORD.HDEL", key, id, name, "count"],
        5 => cmd!["RECORD.EXPIRE", key, id, one_of(&[-1, 1_000_000, 9_000_000], rng)],
        6 => cmd!["RECORD.PERSIST", key, id],
        _ => cmd!["RECORD.DEL", key, id, pool.pick(rng)],
    }
}

/// Each record's id, its fields in order, and its deadline.
fn read_back(client: &mut Client, key: &str) -> Reply {
    let (mut cursor, mut records) = (b"0".to_vec(), Vec::new());
    loop {
        let page = client.must(&cmd!["RECORD.SCAN", key, cursor, "COUNT", 700, "WITHVALUES"]);
        let pairs = page.array()[1].array().as_chunks::<2>().0;
        let deadlines = client.pipeline(
            &pairs.iter().map(|[id, _]| cmd!["RECORD.PEXPIRETIME", key, id.bytes()]).collect::<Vec<_>>(),
        );
        let record = |([id, fields], deadline): (&[Reply; 2], Reply)| {
            Reply::Array(vec![id.clone(), sorted_pairs(fields.clone()), deadline])
        };
        records.extend(pairs.iter().zip(deadlines).map(record));
        cursor = page.array()[0].bytes().into();
        if cursor == b"0" {
            return sorted(Reply::Array(records));
        }
    }
}

/// A built-in command on the key that is named as the id is.
fn random_command(ids: Pool, round: usize, rng: &mut Rng) -> Command {
    let id = ids.pick(rng);
    let column = |rng: &mut Rng| (round + rng.usize(..4)) % 7;
    let name = |rng: &mut Rng| {
        if rng.u32(..9) == 0 { Shape::Mixed.sample(rng.u64(..90)) } else { column(rng).to_string().into() }
    };
    let pair = |rng: &mut Rng| {
        let name = name(rng);
        let shapes =
            [Shape::Consecutive, Shape::Price, Shape::Document, Shape::Padded, Shape::Mixed, Shape::Text];
        let value = shapes[(name.iter().map(|&byte| usize::from(byte)).sum::<usize>() + round / 2) % 6]
            .sample(rng.u64(..400));
        cmd![name, value]
    };
    let option =
        |rng: &mut Rng| words(one_of(&["NX", "xx", "GT", "LT", "XX GT", "NX GT", "GT LT", "SOON"], rng));
    match rng.u32(..24) {
        0..8 => [cmd!["HSET", id], (0..rng.usize(1..6)).flat_map(|_| pair(rng)).collect()].concat(),
        8 => [cmd!["HSETNX", id], pair(rng)].concat(),
        9..12 => cmd![one_of(&["HGET", "HEXISTS", "HSTRLEN"], rng), id, name(rng)],
        12..15 => {
            [cmd![one_of(&["HDEL", "HMGET"], rng), id], (0..rng.usize(1..7)).map(|_| name(rng)).collect()]
                .concat()
        }
        15 => cmd!["HINCRBY", id, name(rng), one_of(&["1", "-70000", "9223372036854775807", "x"], rng)],
        16 => cmd!["HINCRBYFLOAT", id, name(rng), one_of(&["0.1", "-2.5", "1e3", "x"], rng)],
        17..20 => cmd![
            one_of(&["HLEN", "HKEYS", "HVALS", "HGETALL", "EXPIRETIME", "PEXPIRETIME", "EXISTS"], rng),
            id
        ],
        20 => cmd![one_of(&["DEL", "PERSIST"], rng), id],
        21 => [cmd!["PEXPIREAT", id, FAR + rng.u64(..3000)], if rng.bool() { option(rng) } else { cmd![] }]
            .concat(),
        22 => {
            [cmd!["EXPIREAT", id, one_of(&[1, FAR / 1000 + 1, i64::MAX as u64], rng)], option(rng)].concat()
        }
        _ => cmd![
            one_of(&["EXPIRE", "PEXPIRE"], rng),
            id,
            one_of(&["0", "-5", "9223372036854775807", "soon"], rng)
        ],
    }
}

#[test]
fn random_commands_match_a_hash_for_each_id_through_every_way_of_storing() {
    for (protocol, shape, size) in [
        (PROTOCOLS[0], Shape::Consecutive, 900),
        (PROTOCOLS[1], Shape::Mixed, 300),
        (PROTOCOLS[0], Shape::Named, 5),
    ] {
        let (mut server, replica_server, plain) =
            (aof_server("no"), Server::start(), Server::builder().without_module().start());
        let (mut rng, mut replica) = (Rng::with_seed(size + samples::seed()), replica_server.client());
        let connect = |server: &Server| {
            let (mut client, mut listener) = (server.client(), server.client());
            client.must_all(&[
                cmd!["HELLO", protocol as u32],
                words("CONFIG SET notify-keyspace-events EA repl-diskless-sync-delay 0"),
            ]);
            listener.must(&words("PSUBSCRIBE __keyevent@0__:*"));
            (client, listener)
        };
        let (mut builtin, mut builtin_events) = connect(&plain);
        for round in 0..6 {
            let (mut ours, mut our_events) = connect(&server);
            replica.must(&cmd!["REPLICAOF", "127.0.0.1", server.port()]);
            for _ in 0..20 {
                let commands: Vec<_> =
                    (0..200).map(|_| random_command(Pool { shape, size }, round, &mut rng)).collect();
                let twin = |command: &Command| {
                    [cmd![[b"RECORD.", &command[0][..]].concat(), "k"], command[1..].to_vec()].concat()
                };
                let actual = ours.pipeline(&commands.iter().map(twin).collect::<Vec<_>>());
                for ((command, expected), actual) in
                    commands.iter().zip(builtin.pipeline(&commands)).zip(actual)
                {
                    let order = match &command[0][..] {
                        b"HGETALL" => sorted_pairs,
                        b"HKEYS" | b"HVALS" => sorted,
                        _ => std::convert::identity,
                    };
                    assert_eq!(
                        order(actual),
                        order(expected),
                        "{:?}",
                        command.iter().map(Reply::bulk).collect::<Vec<_>>()
                    );
                }
                // For a deadline in the past Valkey says `expired`, where Redis says `del`.
                let expected =
                    event_names(&mut builtin_events).into_iter().map(|name| name.replace("expired", "del"));
                assert_eq!(event_names(&mut our_events), expected.collect::<Vec<_>>());
            }
            assert_eq!(ours.line("RECORD.COUNT k"), builtin.line("DBSIZE"));
            let digest = ours.line("DEBUG DIGEST");
            catch_up(&mut ours, &mut replica);
            assert_eq!(replica.line("DEBUG DIGEST"), digest);
            match round % 3 {
                0 => drop(ours.must(&words("DEBUG RELOAD"))),
                1 => server.restart(),
                _ => {
                    rewrite_aof(&mut ours);
                    server.restart();
                }
            }
            assert_eq!(server.client().line("DEBUG DIGEST"), digest);
        }
    }
}

/// Without their keys, which differ and may be any bytes.
fn event_names(listener: &mut Client) -> Vec<String> {
    listener.send(&["PING"]);
    let mut names = Vec::new();
    while let [_, _, channel, _] = listener.read().array() {
        names.push(channel.text().into());
    }
    names
}

#[test]
fn several_records_are_read_at_once() {
    let server = Server::start();
    server.client().expect(&[
        ("RECORD.HSET k 7 name Oslo", ":1"),
        ("RECORD.HSET k 007 name Bond rank 1", ":2"),
        ("RECORD.MGET k 3 7 8 7", "[[name Oslo] [] [name Oslo]]"),
        ("RECORD.MGET k 2 007 8 FIELDS 2 rank age", "[[1 nil] [nil nil]]"),
        ("RECORD.MGET missing 1 7", "[[]]"),
        ("RECORD.MGET k 2 FIELDS 7", "[[] [name Oslo]]"),
        ("RECORD.MGET k 0 7", "-ERR numids"),
        ("RECORD.MGET k 2 7", "-ERR Number of ids"),
        ("RECORD.MGET k 1 7 FIELDS 2 name", "-ERR The `numfields`"),
        ("RECORD.EXISTS k 7 7 8", ":2"),
        ("RECORD.SCAN k 0 MATCH 0*", "[0 [007]]"),
        ("RECORD.SCAN k 0 WITHVALUES MATCH 7", "[0 [7 [name Oslo]]]"),
        ("RECORD.SCAN k 0 NOVALUES", "-ERR syntax"),
        ("CONFIG SET shardpack.max-repeated-reply-bytes 20", "OK"),
        ("RECORD.MGET k 3 7 7 7", "-ERR the reply would exceed"),
    ]);
    let info = server.client().line("RECORD.INFO k");
    let records = |name| info.get("fields").unwrap().get(name).unwrap().get("records").unwrap().int();
    assert_eq!([records("name"), records("rank")], [2, 1]);
}

#[test]
fn an_expired_record_is_missing_at_once_and_reclaimed_by_the_primary() {
    let settings =
        Server::builder().config("repl-diskless-sync-delay", 0).config("notify-keyspace-events", "Ex");
    let servers = [settings.clone().start(), settings.start()];
    let ([mut client, mut replica], mut listener) =
        (servers.each_ref().map(Server::client), servers[0].client());
    listener.must(&words("PSUBSCRIBE __keyevent@0__:*"));
    replica.must(&cmd!["REPLICAOF", "127.0.0.1", servers[0].port()]);
    catch_up(&mut client, &mut replica);
    client.must_all(
        &(0..3000)
            .map(|id| cmd!["RECORD.HSET", "k", id, "a", id, format!("only{id}"), 1])
            .collect::<Vec<_>>(),
    );
    client.must(&["MULTI"]);
    client.must_all(&(1..3000).map(|id| cmd!["RECORD.PEXPIRE", "k", id, 50]).collect::<Vec<_>>());
    client.must_all(&["CLIENT PAUSE 60000 WRITE", "EXEC"].map(words));
    catch_up(&mut client, &mut replica);
    for client in [&mut client, &mut replica] {
        wait_until("the last has expired", || client.line("RECORD.EXISTS k 2999").int() == 0);
        client.expect(&[
            ("RECORD.HGETALL k 5", "[]"),
            ("RECORD.TTL k 5", ":-2"),
            ("RECORD.MGET k 1 5 FIELDS 1 a", "[[nil]]"),
            ("RECORD.SCAN k 0 COUNT 9000", "[0 [0]]"),
            ("RECORD.COUNT k", ":3000"),
        ]);
    }
    let replies = client.pipeline(
        &["CLIENT UNPAUSE", "RECORD.HINCRBY k 5 a 1", "RECORD.TTL k 5", "RECORD.HLEN k 5"].map(words),
    );
    assert_eq!(Reply::Array(replies).outline(), "[OK :1 :-1 :1]");
    wait_until("the rest are reclaimed", || client.line("RECORD.COUNT k").int() == 2);
    catch_up(&mut client, &mut replica);
    assert_eq!(replica.line("DEBUG DIGEST"), client.line("DEBUG DIGEST"));
    assert_eq!(client.info_number("shardpack", "shardpack_expired_records"), 2999);
    assert_eq!(drain_events(&mut listener)[0].text(), "expired k");
}

/// The id, the field and the value of write number `n`.
type Arguments = fn(n: u64) -> Command;

#[test]
fn awkward_shapes_are_smaller_than_the_builtin() {
    let server = Server::start();
    let mut client = server.client();
    let shapes: [(&str, u64, Arguments); 6] = [
        ("a new name in each", 5000, |n| cmd![n, Shape::Token.sample(n), n]),
        ("a rare field", 5000, |n| cmd![n, if n % 1000 == 0 { "rare" } else { "usual" }, n]),
        ("one wide record", 100_000, |n| cmd![1, format!("f{n}"), n]),
        ("a long id", 3000, |n| cmd![vec![b'i'; 3000], format!("f{n}"), n]),
        ("a huge value", 5000, |n| {
            cmd![n, "v", if n == 2500 { Shape::Binary.sample(n).repeat(1 << 17) } else { b"x".into() }]
        }),
        ("numbers, then text", 10_000, |n| {
            cmd![n % 5000, "v", if n < 5000 { Shape::Consecutive } else { Shape::Text }.sample(n)]
        }),
    ];
    for (name, count, arguments) in shapes {
        let [builtin, ours] = [cmd!["HSET"], cmd!["RECORD.HSET", "k"]].map(|lead| {
            client.must_all(&(0..count).map(|n| [lead.clone(), arguments(n)].concat()).collect::<Vec<_>>());
            client.wait_for_recoding();
            client.must_all(&["MULTI", "MEMORY STATS", "FLUSHALL SYNC", "MEMORY STATS"].map(words));
            let replies = client.must(&["EXEC"]);
            let [before, after] = [0, 2].map(|at| replies.array()[at].get("total.allocated").unwrap().int());
            before - after
        });
        assert!(ours < builtin, "{name}: {ours} against {builtin}");
    }
}

const SAMPLED_FIXTURE: &str = "record-sampled.dump";

/// Enough records to be stored with samples, with decimals among their values.
fn server_with_many_records() -> Server {
    let server = Server::start();
    let record = |id: u64| {
        cmd![
            "RECORD.HSET",
            "fresh",
            id,
            "state",
            ["on", "off"][id as usize / 9 % 2],
            "share",
            (id as f64 / 4.0).to_string()
        ]
    };
    server.client().must_all(&(0..33_000).map(record).collect::<Vec<_>>());
    server.client().wait_for_recoding();
    server
}

#[test]
fn golden_records_with_samples_still_load() {
    let server = server_with_many_records();
    let mut client = server.client();
    client.must(&cmd!["RESTORE", "stored", 0, read_fixture("v2", SAMPLED_FIXTURE)]);
    assert_eq!(digest_of(&mut client, "stored"), digest_of(&mut client, "fresh"));
}

#[test]
#[ignore = "writes into the source tree"]
fn write_missing_sampled_fixture() {
    let server = server_with_many_records();
    write_fixture(&["v2"], SAMPLED_FIXTURE, || dump_for_fixture(&mut server.client(), "fresh"));
}

#[test]
fn fields_get_their_columns_though_the_background_has_no_turn() {
    let server = Server::start();
    let mut client = server.client();
    let script = "for id = 1, 30000 do redis.call('RECORD.HSET', 'k', id, 'a', id % 100, 'b', id % 7) \
        if id > 5000 then redis.call('RECORD.HSET', 'k', id, 'late', id % 10) end end \
        return redis.call('MEMORY', 'USAGE', 'k')";
    let at_once = client.must(&cmd!["EVAL", script, 1, "k"]).int();
    wait_until("all is arranged", || client.info_number("shardpack", "shardpack_recoding_keys") == 0);
    let settled = client.line("MEMORY USAGE k").int();
    assert!(at_once <= settled * 11 / 10, "{at_once} {settled}");
}

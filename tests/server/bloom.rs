//! `BLOOM.*`: no false negatives, however a filter travels, and RedisBloom's replies.

use fastrand::Rng;
use testkit::{Client, Command, Reply, Server, cmd, encode_command, words};

use crate::every_type::golden::{read_fixture, write_fixture};
use crate::every_type::persistence::{aof_server, rewrite_aof};
use crate::every_type::replication::catch_up;
use crate::every_type::{DataType, Quirks, digest_of, suite};

pub const BLOOM: DataType = DataType {
    name: "bloom",
    info_command: None,
    // Several items at a strict rate, so that the suite's sizes fill many segments.
    add: |key, n| {
        let items = (4 * n..4 * n + 4).map(|item| item.to_string().into());
        cmd!["BLOOM.INSERT", key, "ERROR", "1e-12", "ITEMS"].into_iter().chain(items).collect()
    },
    remove: None,
    mutate: |key, _, rng| cmd!["BLOOM.MADD", key, rng.u32(..), rng.u32(..30_000)],
    read_back: |client, key| client.must(&with_items("BLOOM.MEXISTS", key, 0..3000)),
    read: |key| cmd!["BLOOM.EXISTS", key, 7],
    write: |key| cmd!["BLOOM.ADD", key, "written"],
    event: "bloom.add",
    no_op_write: |key| cmd!["BLOOM.ADD", key, 0],
    examples: &[
        "BLOOM.RESERVE key-new 0.01 100 EXPANSION 4",
        "BLOOM.ADD key a",
        "BLOOM.MADD key a b",
        "BLOOM.INSERT key CAPACITY 10 ITEMS a b",
        "BLOOM.EXISTS key a",
        "BLOOM.MEXISTS key a b",
        "BLOOM.CARD key",
        "BLOOM.INFO key",
        "BLOOM.SCANDUMP key 0",
        "BLOOM.MERGE key key2 key3",
    ],
    quirks: Quirks {
        is_never_fragmented: true,
        key_outlives_its_entries: true,
        tolerant_commands: &["BLOOM.EXISTS", "BLOOM.MEXISTS"],
        ..Quirks::NONE
    },
};
suite!(BLOOM);

fn with_items(name: &str, key: &str, items: std::ops::Range<u64>) -> Command {
    cmd![name, key].into_iter().chain(items.map(|item| item.to_string().into())).collect()
}

#[track_caller]
fn assert_holds(client: &mut Client, key: &str, items: std::ops::Range<u64>) {
    let found = client.must(&with_items("BLOOM.MEXISTS", key, items));
    assert!(found.array().iter().all(|flag| flag.int() == 1), "{key} has lost an item");
}

/// Each iterator with its chunk.
fn for_each_chunk(client: &mut Client, key: &str, mut visit: impl FnMut(i64, &[u8])) {
    let mut iterator = 0;
    loop {
        let reply = client.must(&cmd!["BLOOM.SCANDUMP", key, iterator]);
        iterator = reply.array()[0].int();
        if iterator == 0 {
            return;
        }
        visit(iterator, reply.array()[1].bytes());
    }
}

fn load_commands(client: &mut Client, key: &str, target: &str) -> Vec<Command> {
    let mut commands = Vec::new();
    for_each_chunk(client, key, |at, chunk| commands.push(cmd!["BLOOM.LOADCHUNK", target, at, chunk]));
    commands
}

#[test]
fn no_item_is_lost_on_any_path() {
    let mut server = aof_server("no");
    let replica_server = Server::builder()
        .config("shardpack.bloom-default-capacity", 7)
        .config("shardpack.bloom-default-expansion", 5)
        .config("shardpack.bloom-max-bytes", 1)
        .start();
    let (mut client, mut replica) = (server.client(), replica_server.client());
    client.must(&words("CONFIG SET repl-diskless-sync-delay 0"));
    replica.must(&cmd!["REPLICAOF", "127.0.0.1", server.port()]);
    catch_up(&mut client, &mut replica);

    client.must(&with_items("BLOOM.MADD", "grown", 0..20_000));
    client.must(&with_items("BLOOM.MADD", "other", 20_000..20_300));
    client.must(&words("BLOOM.MERGE merged other grown"));
    let chunks = load_commands(&mut client, "merged", "moved");
    client.must_all(&chunks);
    catch_up(&mut client, &mut replica);
    assert_eq!(replica.line("DEBUG DIGEST"), client.line("DEBUG DIGEST"));
    assert_holds(&mut replica, "moved", 0..20_300);

    client.must(&words("DEBUG RELOAD"));
    rewrite_aof(&mut client);
    server.restart();
    for (key, items) in [("grown", 20_000), ("merged", 20_300), ("moved", 20_300)] {
        assert_holds(&mut server.client(), key, 0..items);
    }
}

#[test]
fn bad_parameters_get_quick_errors() {
    let server = Server::start();
    let mut client = server.client();
    client.expect(&[
        ("BLOOM.RESERVE k 1000 0.01", "-ERR (0 < error rate range < 1)"),
        ("BLOOM.RESERVE k 0 100", "-ERR (0 < error rate range < 1)"),
        ("BLOOM.RESERVE k 1 100", "-ERR (0 < error rate range < 1)"),
        ("BLOOM.RESERVE k nan 100", "-ERR bad error rate"),
        ("BLOOM.RESERVE k 0.01 1000000000000000000", "-ERR could not create filter"),
        ("BLOOM.RESERVE k 0.01 10000000000", "-ERR the filter would exceed shardpack.bloom-max-bytes"),
        ("BLOOM.RESERVE k 0.01 100 EXPANSION 0", "-ERR expansion should be"),
        ("BLOOM.INSERT k EXPANSION 0 ITEMS a", "-Bad argument"),
        ("CONFIG SET maxmemory 50mb", "OK"),
        ("BLOOM.RESERVE k 0.01 100000000", "-OOM the filter would not fit"),
        ("DBSIZE", ":0"),
        ("BLOOM.RESERVE k 0.0001 2 NONSCALING", "OK"),
        ("BLOOM.MADD k a b c d", "[:1 :1 -ERR non scaling filter is full]"),
        ("BLOOM.ADD unlike a", ":1"),
        ("BLOOM.MERGE k unlike", "-ERR the filters differ"),
    ]);
}

#[test]
fn damaged_chunks_are_refused() {
    let server = Server::start();
    let mut client = server.client();
    let mut rng = Rng::with_seed(1);
    client.must(&with_items("BLOOM.MADD", "k", 0..500));
    for command in load_commands(&mut client, "k", "copy") {
        let digest = client.line("DEBUG DIGEST");
        for _ in 0..100 {
            let mut forged = command.clone();
            let at = rng.usize(..forged[3].len());
            if rng.bool() {
                forged[3].truncate(at)
            } else {
                forged[3][at] ^= rng.u8(1..)
            }
            client.call(&forged).assert_error("ERR received bad data");
        }
        assert_eq!(client.line("DEBUG DIGEST"), digest);
        client.must(&command);
    }
    assert_eq!(digest_of(&mut client, "copy"), digest_of(&mut client, "k"));
}

const CHUNKS_FIXTURE: &str = "bloom-chunks.resp";

/// Equal digests mean equal bits, so this also pins the hash and fastbloom's layout.
#[test]
fn golden_chunks_still_load() {
    let server = Server::start();
    let mut client = server.client();
    client.must(&with_items("BLOOM.MADD", "fresh", 0..2000));
    for format in BLOOM.quirks.formats {
        let fixture = read_fixture(format, CHUNKS_FIXTURE);
        let mut rest = fixture.as_slice();
        client.must(&["DEL", "stored"]);
        while !rest.is_empty() {
            client
                .must(&Reply::read(&mut rest).unwrap().array().iter().map(Reply::bytes).collect::<Vec<_>>());
        }
        assert_holds(&mut client, "stored", 0..2000);
        assert_eq!(digest_of(&mut client, "stored"), digest_of(&mut client, "fresh"));
    }
}

#[test]
#[ignore = "writes into the source tree"]
fn write_missing_chunks_fixture() {
    let server = Server::start();
    let mut client = server.client();
    client.must(&with_items("BLOOM.MADD", "fresh", 0..2000));
    let mut bytes = Vec::new();
    load_commands(&mut client, "fresh", "stored")
        .iter()
        .for_each(|command| encode_command(&mut bytes, command));
    write_fixture(BLOOM.quirks.formats, CHUNKS_FIXTURE, || bytes);
}

#[test]
#[ignore = "needs 1.5 GB of memory"]
fn a_filter_over_512_mb_moves_in_chunks() {
    let server = Server::start();
    let (mut reader, mut writer) = (server.client(), server.client());
    writer.must_all(&[
        words("BLOOM.RESERVE k 0.01 480000000 NONSCALING"),
        with_items("BLOOM.MADD", "k", 0..500_000),
    ]);
    let mut total = 0;
    for_each_chunk(&mut reader, "k", |iterator, chunk| {
        assert!(chunk.len() < 2 << 20);
        total += chunk.len();
        writer.must(&cmd!["BLOOM.LOADCHUNK", "copy", iterator, chunk]);
    });
    assert!(total > 512 << 20, "{total}");
    assert_holds(&mut writer, "copy", 0..500_000);
}

#[test]
#[ignore = "needs REDISBLOOM_MODULE, the path of redisbloom.so"]
fn replies_match_redisbloom() {
    let lines = "RESERVE @ 0.000001 3|ADD @ a|ADD @ a|MADD @ a b c d e|EXISTS @ a|MEXISTS @ a z|CARD @|\
        INFO @ CAPACITY|INFO @ FILTERS|INFO @ items|INFO @ EXPANSION|INFO @ x|INSERT @ NOCREATE ITEMS q|\
        INSERT @ CAPACITY 2 ERROR 0.000001 NONSCALING ITEMS r s t u|INSERT @ ITEMS|INSERT @ CAPACITY x ITEMS a|\
        INSERT @ ERROR x ITEMS a|INSERT @ ERROR 2 ITEMS a|INSERT @ EXPANSION x ITEMS a|INSERT @ CAPACITY 5 ERROR|\
        RESERVE @ 1000 0.01|RESERVE @ 0 9|RESERVE @ 1 9|RESERVE @ nan 9|RESERVE @ 0.1 0|RESERVE @ 0.1 x|\
        RESERVE @ 0.1 9 EXPANSION 0|RESERVE @ 0.1 9 EXPANSION|RESERVE @ 0.1 9 EXPANSION x|RESERVE @ 0.1|\
        RESERVE @ 0.1 9 NONSCALING EXPANSION 2|ADD @|ADD @ a b|MADD @|EXISTS @|CARD @ x|SCANDUMP @ x|LOADCHUNK @ x y";
    let module = std::env::var_os("REDISBLOOM_MODULE").expect("REDISBLOOM_MODULE is set");
    let server = Server::builder().load_module(module).start();
    let mut client = server.client();
    let mut differences = Vec::new();
    for protocol in [2, 3] {
        client.must_all(&[cmd!["HELLO", protocol], words("FLUSHALL"), words("MSET BFtext x BLOOMtext x")]);
        for (key, line) in
            ["kept", "gone", "text"].iter().flat_map(|key| lines.split('|').map(move |line| (key, line)))
        {
            let [expected, actual] = ["BF", "BLOOM"].map(|prefix| {
                client.must(&cmd!["DEL", format!("{prefix}gone")]);
                let reply =
                    client.line(&format!("{prefix}.{}", line.replace('@', &format!("{prefix}{key}"))));
                format!("{reply:?}").to_lowercase().replace("'bf.", "'bloom.")
            });
            if expected != actual {
                differences.push(format!("{line} on {key}: {expected}, but ours {actual}"));
            }
        }
    }
    assert!(differences.is_empty(), "{differences:#?}");
}

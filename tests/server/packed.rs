//! `PACKED.*`, against the built-in string and `BITFIELD`. The aggregates meet their model in the store's tests.

use std::collections::BTreeMap;

use fastrand::Rng;
use testkit::{Command, Reply, Server, cmd, words};

use crate::every_type::{DataType, Quirks, suite};
use crate::support::oracle::Step::{Exact, Generic};
use crate::support::oracle::{Oracle, PROTOCOLS};
use crate::support::samples::{cities, one_of, scramble};

pub const PACKED: DataType = DataType {
    name: "packed",
    info_command: None,
    add: |key, n| {
        cmd!["PACKED.SETRANGE", key, 4 * id(n), (scramble(n) as u32 & 0xff03_ffff | 1).to_be_bytes()]
    },
    remove: Some(|key, n| cmd!["PACKED.DEL", key, id(n)]),
    mutate,
    read_back: |client, key| {
        let reads =
            ["STRLEN @", "BITCOUNT @ 9 -9 BIT", "GETRANGE @ -9000 -1", "COUNTBY @ 3 small place level"];
        Reply::Array(reads.map(|read| client.line(&format!("PACKED.{}", read.replace('@', key)))).into())
    },
    read: |key| cmd!["PACKED.GETRANGE", key, 0, 9],
    write: |key| cmd!["PACKED.SETRANGE", key, 3, "w"],
    event: "setrange",
    no_op_write: |key| cmd!["PACKED.DEL", key, 5],
    examples: &[
        "PACKED.SETRANGE key 5 abc",
        "PACKED.GETRANGE key 0 5",
        "PACKED.STRLEN key",
        "PACKED.SETBIT key 9 1",
        "PACKED.GETBIT key 9",
        "PACKED.BITCOUNT key 0 -1 BIT",
        "PACKED.CREATE key small u8 place enum8 level i16",
        "PACKED.SET key 7 place new small 3",
        "PACKED.GET key 7 place",
        "PACKED.MGET key place 7 8",
        "PACKED.INCRBY key 7 level -3 OVERFLOW SAT",
        "PACKED.DEL key 20000000 8",
        "PACKED.LABELS key place more",
        "PACKED.ADDLABELS key place more",
        "PACKED.INFO key",
        "PACKED.COUNTBY key 2 place small WHERE place != IN IN key-new RANGE 0 30000000",
        "PACKED.STATS key level IDS 2 7 8 IN key-new",
        "PACKED.STATS key level WHERE place = IN WHERE small > 1",
        "PACKED.SELECT key2 key WHERE level < 0 IN key-new",
    ],
    quirks: Quirks {
        create: |key| {
            vec![
                cmd!["PACKED.CREATE", key, "small", "u8", "place", "enum8", "level", "i16"],
                cmd!["PACKED.LABELS", key, "place", "north", ""],
            ]
        },
        rare_forms: Some(every_kind),
        is_never_fragmented: true,
        key_outlives_its_entries: true,
        ..Quirks::NONE
    },
};
suite!(PACKED);

/// Descending, so that the first entry fixes the length, and spread over many pages.
fn id(n: u64) -> u64 {
    20_000_000 - n * 97
}

fn every_kind(key: &str) -> Vec<Command> {
    let lines = [
        "PACKED.CREATE @ small u3 place enum24 level i64 at real21:-0.1:1e3 note text5",
        "PACKED.SET @ 0 small 7 place \0 level -9223372036854775808 at 3.25 note ab",
        "PACKED.SET @ 214 place straddles note \u{e9}",
        "PACKED.SETRANGE @ 1125899906842624 far\0\0",
    ];
    lines.map(|line| words(&line.replace('@', key))).into()
}

fn mutate(key: &str, _: &str, rng: &mut Rng) -> Command {
    let record = id(rng.u64(..6000));
    match rng.u32(..7) {
        0 => cmd!["PACKED.SETBIT", key, rng.u32(..), rng.u32(..2)],
        1 => cmd!["PACKED.SETRANGE", key, 4 * record, vec![rng.u8(..2); rng.usize(..5000)]],
        2 => cmd![
            "PACKED.INCRBY",
            key,
            record,
            "level",
            rng.i32(..),
            "OVERFLOW",
            one_of(&["SAT", "WRAP"], rng)
        ],
        3 => cmd!["PACKED.DEL", key, record],
        4 => cmd!["PACKED.LABELS", key, "place", rng.u32(..200), rng.u32(..200)],
        _ => cmd!["PACKED.SET", key, record, "place", rng.u32(..200), "small", rng.u32(..256)],
    }
}

#[test]
fn random_commands_on_bytes_and_bits_match_the_builtins() {
    for protocol in PROTOCOLS {
        let mut oracle = Oracle::start("PACKED.", protocol);
        let mut rng = Rng::with_seed(protocol as u64 + crate::support::samples::seed());
        oracle.check(&[Generic(words("SADD set m"))]);
        for size in [3, 40, 13_000] {
            let step = |_| {
                let key = one_of(&["a", "a", "a", "a", "b", "b", "set"], &mut rng);
                let [start, end] = [(); 2].map(|()| rng.i64(-2 * size..2 * size));
                let (bit, byte) = (rng.i64(0..8 * size), rng.u8(..) * rng.u8(..2));
                match rng.u32(..13) {
                    0..3 => Exact(cmd![
                        "SETRANGE",
                        key,
                        bit / 8,
                        vec![byte; rng.usize(..size as usize) >> rng.u32(..9)]
                    ]),
                    3 | 4 => Exact(cmd!["GETRANGE", key, start, end]),
                    5 | 6 => Exact(cmd!["SETBIT", key, bit, rng.u32(..2)]),
                    7 => Exact(cmd!["GETBIT", key, bit]),
                    8 => Exact(cmd![one_of(&["STRLEN", "BITCOUNT"], &mut rng), key]),
                    9 => Exact(cmd!["BITCOUNT", key, start, end]),
                    10 | 11 => Exact(cmd![
                        "BITCOUNT",
                        key,
                        5 * start,
                        5 * end,
                        one_of(&["BIT", "bit", "BYTE"], &mut rng)
                    ]),
                    _ => Generic(words("DEL b")),
                }
            };
            oracle.check(&(0..1500).map(step).collect::<Vec<_>>());
            oracle.check(&[Exact(words("GETRANGE a 0 -1")), Generic(words("DEL a b"))]);
        }
        let bad = [
            "SETRANGE @ -1 x",
            "SETRANGE @ x x",
            "SETRANGE @ 9 ",
            "GETRANGE @ 0 x",
            "GETRANGE @ -9223372036854775808 9223372036854775807",
            "SETBIT @ -1 1",
            "SETBIT @ 1 2",
            "SETBIT @ 1 -1",
            "GETBIT @ x",
            "GETBIT @ 9223372036854775808",
            "STRLEN @ x",
        ];
        oracle.check_lines(&[
            "SETRANGE a 0 abc",
            "BITCOUNT a 0 x",
            "BITCOUNT a 0 1 x",
            "BITCOUNT a 0 1 BIT x",
        ]);
        oracle.check_on_keys(&bad, &["a", "missing", "set"]);
    }
}

#[test]
fn gaps_cost_nothing() {
    let server = Server::start();
    let mut client = server.client();
    client.expect(&[("PACKED.SETRANGE k 1125899906842624 x", ":1125899906842625")]);
    assert!(client.line("MEMORY USAGE k").int() < 6000);
    client.expect(&[
        ("PACKED.SETBIT k 9223372036854775807 1", ":0"),
        ("PACKED.SETRANGE k 1152921504606846975 xy", "-ERR string exceeds maximum allowed size"),
        ("PACKED.BITCOUNT k", ":5"),
        ("PACKED.BITCOUNT k 0", "-ERR syntax error"),
        ("PACKED.BITCOUNT k -1 -1 BIT", ":1"),
        ("PACKED.GETRANGE k 0 536870912", "-ERR the reply would be larger than 512 MB"),
        ("PACKED.CREATE k flag u1", "OK"),
        ("PACKED.COUNTBY k 1 flag", "[[:1 :5]]"),
        ("PACKED.SELECT ids k RANGE 9007199254740997 18446744073709551615", ":1"),
        ("BITMAP.SMEMBERS ids", "[9223372036854775807]"),
        ("PACKED.SETBIT k 9223372036854775807 0", ":1"),
        ("PACKED.SETRANGE k 1125899906842624 \0", ":1152921504606846976"),
    ]);
    assert_eq!(client.line("PACKED.INFO k").get("pages"), Some(&Reply::Int(0)));
}

#[test]
fn integer_fields_agree_with_bitfield() {
    let server = Server::start();
    let mut client = server.client();
    let mut rng = Rng::with_seed(4);
    for _ in 0..25 {
        // BITFIELD has no u64.
        let mut draw = || if rng.bool() { ('u', rng.u32(1..64)) } else { ('i', rng.u32(2..=64)) };
        let kinds = [draw(), ('u', 8), draw(), ('i', 16), draw()];
        let width: u32 = kinds.iter().map(|(_, bits)| bits).sum();
        let names = kinds.map(|(sign, bits)| format!("{sign}{bits}"));
        client.must(&["FLUSHALL"]);
        let layout = (0..).zip(&names).flat_map(|(at, name): (u32, _)| cmd![at, name]);
        client.must(&cmd!["PACKED.CREATE", "ours"].into_iter().chain(layout).collect::<Vec<_>>());
        for _ in 0..120 {
            // Around the first page's end.
            let (id, at) = (4088 * 8 / width + rng.u32(..4) - 2, rng.usize(..kinds.len()));
            let bit = id * width + kinds[..at].iter().map(|(_, bits)| bits).sum::<u32>();
            let (delta, policy) = (rng.i64(..) >> rng.u32(2..64), one_of(&["FAIL", "SAT", "WRAP"], &mut rng));
            let expected =
                client.must(&cmd!["BITFIELD", "theirs", "OVERFLOW", policy, "INCRBY", names[at], bit, delta]);
            let actual = client.call(&cmd!["PACKED.INCRBY", "ours", id, at, delta, "OVERFLOW", policy]);
            match &expected.array()[0] {
                Reply::Int(value) => assert_eq!(actual.int(), *value),
                _ => actual.assert_error("ERR the result would overflow"),
            }
            let stored = client.must(&cmd!["BITFIELD", "theirs", "GET", names[at], bit]);
            assert_eq!(client.must(&cmd!["PACKED.GET", "ours", id, at]), stored);
            client.must(&cmd!["PACKED.SET", "ours", id, at, stored.array()[0].int()]);
        }
        let theirs = client.line("GET theirs");
        assert!(client.line("PACKED.GETRANGE ours 0 -1").bytes().starts_with(theirs.bytes()));
    }
}

#[test]
fn records_of_every_kind() {
    let server = Server::start();
    server.client().expect(&[
        ("PACKED.GET k 1", "-ERR the key has no layout"),
        ("PACKED.CREATE k a u0", "-ERR unknown type 'u0'"),
        ("PACKED.CREATE k a real8:1:1", "-ERR unknown type"),
        ("PACKED.CREATE k a u1 a u2", "-ERR field 'a' is named twice"),
        ("PACKED.CREATE k big U64 tag enum2 at real4:0:7 note text3", "OK"),
        ("PACKED.CREATE k big u64 tag enum2 at real4:0.0:7 note text3", "OK"),
        ("PACKED.CREATE k big u64", "-ERR the key already has a different layout"),
        ("PACKED.GET k 5", "[:0 nil nil ]"),
        ("PACKED.SET k 005 big 18446744073709551615 tag lost tag x at 3.3 note ab", "OK"),
        ("PACKED.SET k 6 big 18446744073709551615 tag y at 7", "OK"),
        ("PACKED.SET k 5 tag z note abcd", "-ERR the value does not fit field 'note' (text3)"),
        ("PACKED.SET k 5 tag z at 7.1", "-ERR the value does not fit field 'at'"),
        ("PACKED.SET k 5 tag z big -1", "-ERR the value does not fit field 'big'"),
        ("PACKED.SET k 5 tag z size 1", "-ERR unknown field 'size'"),
        ("PACKED.SET k 98120979115476338 tag z", "-ERR the id is past the end"),
        ("PACKED.SET k -1 tag z", "-ERR value is not an integer"),
        ("PACKED.LABELS k tag z w", "-ERR field 'tag' (enum2) has no codes left"),
        ("PACKED.LABELS k big", "-ERR field 'big' (u64) has no labels"),
        ("PACKED.LABELS k tag", "[x y]"),
        ("PACKED.LABELS k tag w x w", "[x y w]"),
        ("PACKED.SET k 5 at 1 tag z", "-ERR field 'tag' (enum2) has no codes left"),
        ("PACKED.INCRBY k 5 big 1", "-ERR the result would overflow"),
        ("PACKED.INCRBY k 5 at 1", "-ERR field 'at' (real4:0:7) is not an integer"),
        ("PACKED.GET k 5", "[18446744073709551615 x 3.5 ab]"),
        ("PACKED.MGET k tag 6 4 5", "[y nil x]"),
        ("PACKED.SET k 9 tag y", "OK"),
        ("PACKED.STATS k big", "[count :3 sum 36893488147419103230 min :0 max 18446744073709551615]"),
        ("PACKED.STATS k at", "[count :2 sum 10.5 min 3.5 max 7]"),
        ("PACKED.STATS k at IDS 0", "[count :0 sum 0 min nil max nil]"),
        ("PACKED.STATS k tag", "-ERR field 'tag' (enum2) is not a number"),
        ("PACKED.COUNTBY k 1 tag", "[[y :2] [x :1]]"),
        ("PACKED.COUNTBY k 2 note at WHERE at = 3.3", "[[ab 3.5 :1]]"),
        ("PACKED.COUNTBY k 1 tag IDS 4 5 5 9 7 RANGE 6 99", "[[y :1]]"),
        ("PACKED.COUNTBY k 1 tag WHERE tag ~ x", "-ERR the operator"),
        ("PACKED.COUNTBY k 1 tag IDS 2 5", "-ERR syntax error"),
        ("PACKED.COUNTBY k 1 tag IN k", "-WRONGTYPE"),
        ("PACKED.SELECT ids k WHERE tag > x", ":2"),
        ("PACKED.COUNTBY k 1 at IN ids", "[[nil :1] [7 :1]]"),
        ("CONFIG SET shardpack.packed-max-groups 1", "OK"),
        ("PACKED.COUNTBY k 1 tag", "-ERR the groups would exceed shardpack.packed-max-groups (1)"),
        ("PACKED.DEL k 5 5 7 6", ":2"),
        ("PACKED.SELECT ids k WHERE tag = x", ":0"),
        ("EXISTS ids", ":0"),
        ("PACKED.SETRANGE old 0 \x01\x02", ":2"),
        ("PACKED.CREATE old country enum8", "OK"),
        ("PACKED.ADDLABELS old country USA", ":1"),
        ("PACKED.MGET old country 0 1 2", "[USA :2 nil]"),
    ]);
    let info = server.client().line("PACKED.INFO old");
    let facts = ["type", "entries", "layout"].map(|name| info.get(name).unwrap().outline());
    assert_eq!(facts, ["packed", ":2", "[country enum8]"]);
}

#[test]
fn the_bitmap_of_a_selection_needs_permission() {
    let server = Server::start();
    server.client().expect(&[
        ("PACKED.CREATE mine tag enum8", "OK"),
        ("ACL SETUSER limited on nopass +@all ~mine*", "OK"),
        ("AUTH limited any", "OK"),
        ("PACKED.COUNTBY mine 1 tag WHERE tag = IN RANGE 0 9", "[]"),
        ("PACKED.COUNTBY mine 1 tag IN mine2 IN theirs", "-NOPERM"),
        ("PACKED.SELECT mine2 mine in theirs", "-NOPERM"),
    ]);
}

#[test]
#[ignore = "needs GeoNames places in $SHARDPACK_DATA/cities.tsv.gz"]
fn real_cities_add_up() {
    let server = Server::start();
    let mut client = server.client();
    client.must(&words(
        "PACKED.CREATE c country enum8 region enum12 lat real24:-90:90 lon real24:-180:180 people u28",
    ));
    let mut expected = BTreeMap::<String, (i64, i64)>::new();
    let record = |[id, _, country, region, lat, lon, people]: [String; 7]| {
        let (count, sum) = expected.entry(country.clone()).or_default();
        (*count, *sum) = (*count + 1, *sum + people.parse::<i64>().unwrap());
        cmd![
            "PACKED.SET",
            "c",
            id,
            "country",
            country,
            "region",
            region,
            "lat",
            lat,
            "lon",
            lon,
            "people",
            people
        ]
    };
    client.must_all(&cities().into_iter().map(record).collect::<Vec<_>>());
    let mut found = BTreeMap::new();
    for row in client.line("PACKED.COUNTBY c 1 country").array() {
        let stats = client.must(&cmd![
            "PACKED.STATS",
            "c",
            "people",
            "WHERE",
            "country",
            "=",
            row.array()[0].bytes()
        ]);
        found.insert(
            row.array()[0].text().to_owned(),
            (row.array()[1].int(), stats.get("sum").unwrap().int()),
        );
    }
    assert_eq!(found, expected);
}

#[test]
fn small_writes_to_a_large_key_are_in_whatever_reads_it_next() {
    let mut server = Server::start();
    let mut client = server.client();
    let filler = vec![1u8; 2 << 20];
    client.must_all(&[cmd!["PACKED.SETRANGE", "k", 0, filler], words("PACKED.CREATE k f u8")]);
    for (value, lines) in (2..).zip([
        &["PACKED.GET k 9 f"][..],
        &["PACKED.MGET k f 9"],
        &["COPY k other", "PACKED.GET other 9"],
        &["DEBUG RELOAD", "PACKED.GET k 9"],
    ]) {
        client.must(&cmd!["PACKED.SET", "k", 9, "f", value]);
        let replies: Vec<_> = lines.iter().map(|line| client.line(line)).collect();
        assert_eq!(replies.last(), Some(&Reply::Array(vec![Reply::Int(value)])), "{lines:?}");
    }
    client.expect(&[
        ("PACKED.SET k 9 f 40", "OK"),
        ("PACKED.INCRBY k 9 f 2", ":42"),
        ("PACKED.SELECT ids k WHERE f = 42", ":1"),
        ("PACKED.SET k 9 f 0", "OK"),
        ("PACKED.DEL k 9", ":0"),
        ("PACKED.SET k 3000000 f 255", "OK"),
        ("PACKED.STRLEN k", ":3000001"),
        ("PACKED.BITCOUNT k -1 -1", ":8"),
        ("PACKED.SET k 9 f 77", "OK"),
        ("BGSAVE", "Background saving started"),
    ]);
    testkit::wait_until("the save ends", || client.info_number("persistence", "rdb_bgsave_in_progress") == 0);
    server.kill();
    server.restart();
    assert_eq!(server.client().line("PACKED.INCRBY k 9 f 0").int(), 77);
}

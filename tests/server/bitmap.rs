//! `BITMAP.*`, against the built-in set and a plain model.

use std::collections::BTreeSet;

use fastrand::Rng;
use testkit::{Client, Command, Reply, Server, cmd, words};

use crate::every_type::{DataType, Quirks, digest_of, suite};
use crate::support::oracle::Step::{Exact, Generic, Unordered};
use crate::support::oracle::{Oracle, PROTOCOLS, STRING_KEY};
use crate::support::samples::{data_file, one_of, scramble};
use crate::support::scanning;

pub const BITMAP: DataType = DataType {
    name: "bitmap",
    info_command: Some("BITMAP.INFO"),
    add: |key, n| cmd!["BITMAP.SADD", key, member(n)],
    remove: Some(|key, n| cmd!["BITMAP.SREM", key, member(n)]),
    mutate,
    read_back: |client, key| client.must(&["BITMAP.SMEMBERS", key]),
    read: |key| cmd!["BITMAP.SISMEMBER", key, 7],
    write: |key| cmd!["BITMAP.SADD", key, 987_654_321_987_u64],
    event: "sadd",
    no_op_write: |key| cmd!["BITMAP.SADD", key, member(0)],
    examples: &[
        "BITMAP.SADD key 1 2",
        "BITMAP.SREM key 0 3",
        "BITMAP.SISMEMBER key 3",
        "BITMAP.SMISMEMBER key 3 4",
        "BITMAP.SCARD key",
        "BITMAP.SMEMBERS key",
        "BITMAP.SSCAN key 0 COUNT 5",
        "BITMAP.ADDRANGE key 5 90",
        "BITMAP.REMRANGE key 5 90",
        "BITMAP.FLIPRANGE key 5 90",
        "BITMAP.COUNT key 5 90",
        "BITMAP.RANGE key 5 90 LIMIT 2",
        "BITMAP.MIN key",
        "BITMAP.MAX key",
        "BITMAP.SELECT key 2",
        "BITMAP.RANK key 3",
        "BITMAP.EXPORT key 64",
        "BITMAP.IMPORT key 64 \0\0\0\0\0\0\0\0",
        "BITMAP.INFO key",
        "BITMAP.SINTER key key2",
        "BITMAP.SUNION key key2",
        "BITMAP.SDIFF key key2",
        "BITMAP.SXOR key key2",
        "BITMAP.SINTERSTORE key3 key key2",
        "BITMAP.SUNIONSTORE key3 key key2",
        "BITMAP.SDIFFSTORE key3 key key2",
        "BITMAP.SXORSTORE key3 key key2",
        "BITMAP.SINTERCARD 2 key key2 LIMIT 5",
        "BITMAP.SUNIONCARD 2 key key2",
        "BITMAP.SDIFFCARD 2 key key2",
        "BITMAP.SXORCARD 3 key key2 key3",
        "BITMAP.SUBSET key key2",
        "BITMAP.JACCARD key2 key",
    ],
    quirks: Quirks { rare_forms: Some(every_container), ..Quirks::NONE },
};
suite!(BITMAP);

/// Dense members, members with a block each, and members in arrays of a few dozen.
fn member(n: u64) -> u64 {
    [n, scramble(n), (1 << 32) + n * 1000][n as usize % 3]
}

fn every_container(key: &str) -> Vec<Command> {
    let bitset = (0..5000).map(|n| (3 * n).to_string().into());
    vec![
        cmd!["BITMAP.SADD", key].into_iter().chain(bitset).collect(),
        cmd!["BITMAP.ADDRANGE", key, 130_000, 200_000],
        cmd!["BITMAP.SADD", key, 1_000_000, u64::MAX],
    ]
}

fn mutate(key: &str, other: &str, rng: &mut Rng) -> Command {
    let (first, length) = (rng.u64(..150_000), rng.u64(..300));
    match rng.u32(..40) {
        0 => cmd!["BITMAP.SXORSTORE", key, key, other],
        1 => cmd!["BITMAP.SUNIONSTORE", key, key, other],
        2..12 => {
            let name = one_of(&["BITMAP.ADDRANGE", "BITMAP.REMRANGE", "BITMAP.FLIPRANGE"], rng);
            cmd![name, key, first, first + length]
        }
        _ => cmd![one_of(&["BITMAP.SADD", "BITMAP.SREM"], rng), key, member(rng.u64(..6000)), first],
    }
}

#[test]
fn random_commands_match_the_builtin_set() {
    for protocol in PROTOCOLS {
        let mut oracle = Oracle::start("BITMAP.", protocol);
        let mut rng = Rng::with_seed(protocol as u64 + crate::support::samples::seed());
        for size in [6, 300, 9000] {
            let step = |_| {
                let mut key = || one_of(&["a", "a", "a", "b", "b", "b", "c", "c", "c", STRING_KEY], &mut rng);
                let [a, b, c] = [key(), key(), key()];
                let mut with_members = |name: &str| {
                    let members = (0..1 + size / 30).map(|_| member(rng.u64(..size)).to_string().into());
                    Exact(cmd![name, a].into_iter().chain(members).collect())
                };
                let choices = [with_members("SADD"), with_members("SREM"), with_members("SMISMEMBER")];
                match rng.usize(..24) {
                    roll @ 0..12 => choices.into_iter().nth(roll.saturating_sub(9)).unwrap(),
                    12..16 => Exact(cmd!["SISMEMBER", a, member(rng.u64(..size))]),
                    16 => Exact(cmd!["SCARD", a]),
                    17 => Unordered(cmd!["SMEMBERS", a]),
                    18 | 19 => Unordered(cmd![one_of(&["SINTER", "SUNION", "SDIFF"], &mut rng), a, b]),
                    20 => Exact(cmd![
                        one_of(&["SINTERSTORE", "SUNIONSTORE", "SDIFFSTORE"], &mut rng),
                        "c",
                        b,
                        c
                    ]),
                    21 | 22 => Exact(cmd!["SINTERCARD", 2, a, b, "LIMIT", rng.u32(..50)]),
                    _ => Generic(words("DEL b")),
                }
            };
            oracle.check(&(0..400).map(step).collect::<Vec<_>>());
            oracle.check_scan("SSCAN", "a", &words("MATCH *7 COUNT 50"), 1);
        }
    }
}

fn members_of(reply: &Reply) -> Vec<u64> {
    reply.array().iter().map(|member| member.text().parse().unwrap()).collect()
}

#[test]
fn ranges_ranks_and_counts_match_a_model() {
    let server = Server::start();
    let mut client = server.client();
    let mut rng = Rng::with_seed(3);
    for origin in [0, (1 << 32) - 70_000, u64::MAX - 150_000] {
        client.must(&["FLUSHALL"]);
        let mut models = [BTreeSet::new(), BTreeSet::new()];
        for round in 0..120 {
            let (key, model) = (round % 2, &mut models[round % 2]);
            let first = origin + rng.u64(..140_000);
            let last = first + (rng.u64(..10_000) >> rng.u32(..12));
            let name = one_of(&["BITMAP.ADDRANGE", "BITMAP.REMRANGE", "BITMAP.FLIPRANGE"], &mut rng);
            let changes = |member: &u64| match name {
                "BITMAP.ADDRANGE" => model.insert(*member),
                "BITMAP.REMRANGE" => model.remove(member),
                _ => model.insert(*member) || model.remove(member),
            };
            let changed = (first..=last).filter(changes).count();
            assert_eq!(client.must(&cmd![name, key, first, last]).int(), changed as i64);

            let all: Vec<u64> = model.iter().copied().collect();
            let low = origin + rng.u64(..140_000);
            let inside: Vec<u64> = model.range(low..=low + 9000).copied().collect();
            assert_eq!(client.must(&cmd!["BITMAP.COUNT", key, low, low + 9000]).int(), inside.len() as i64);
            let page = client.must(&cmd!["BITMAP.RANGE", key, low, low + 9000, "LIMIT", 50]);
            assert_eq!(members_of(&page), inside[..inside.len().min(50)]);
            let index = rng.usize(..=all.len());
            for (command, member) in [
                (cmd!["BITMAP.MIN", key], all.first()),
                (cmd!["BITMAP.MAX", key], all.last()),
                (cmd!["BITMAP.SELECT", key, index], all.get(index)),
            ] {
                assert_eq!(
                    client.must(&command),
                    member.map_or(Reply::NilBulk, |it| Reply::bulk(it.to_string()))
                );
            }
            let rank = all.binary_search(&low).map_or(Reply::NilBulk, |rank| Reply::Int(rank as i64));
            assert_eq!(client.must(&cmd!["BITMAP.RANK", key, low]), rank);
        }
        let [a, b] = &models;
        assert!(members_of(&client.line("BITMAP.SXOR 0 1")).iter().eq(&(a ^ b)));
        for (name, expected) in [("SXORCARD", a ^ b), ("SUNIONCARD", a | b), ("SDIFFCARD", a - b)] {
            assert_eq!(client.line(&format!("BITMAP.{name} 2 0 1")).int(), expected.len() as i64);
        }
        let jaccard: f64 = client.line("BITMAP.JACCARD 0 1").text().parse().unwrap();
        assert_eq!(jaccard, (a & b).len() as f64 / (a | b).len() as f64);
        client.must(&words("BITMAP.SINTERSTORE both 0 1"));
        client.expect(&[("BITMAP.SUBSET both 0", ":1"), ("BITMAP.SUBSET 0 both", ":0")]);
        assert_eq!(
            scanning::collect(&mut client, "BITMAP.SSCAN", "0", &words("COUNT 999"), 1).len(),
            a.len()
        );
    }
}

#[test]
fn members_are_numbers_of_64_bits() {
    let server = Server::start();
    let mut client = server.client();
    client.expect(&[
        ("BITMAP.SADD k 33383002443812481 18446744073709551615 000000012345", ":3"),
        ("BITMAP.SADD k 1 18446744073709551616", "-ERR value is not an integer"),
        ("BITMAP.SADD k 1 -1", "-ERR value is not an integer"),
        ("BITMAP.SREM k 12345 1.5", "-ERR value is not an integer"),
        ("BITMAP.SMEMBERS k", "[12345 33383002443812481 18446744073709551615]"),
        ("BITMAP.SADD huge 18446744073709551615", ":1"),
        ("BITMAP.SADD three 1 5 9", ":3"),
        ("BITMAP.RANGE three 2 4", "[]"),
        ("BITMAP.RANGE three 9 1", "[]"),
        ("BITMAP.RANGE three 5 18446744073709551615", "[5 9]"),
        ("BITMAP.COUNT three 9 1", ":0"),
        ("BITMAP.FLIPRANGE three 9 1", ":0"),
        ("BITMAP.ADDRANGE none 9 1", ":0"),
        ("BITMAP.REMRANGE three 6 4000000000", ":1"),
        ("EXISTS none", ":0"),
    ]);
    assert!(client.line("MEMORY USAGE huge").int() < 300);
}

#[test]
fn vast_ranges_are_cheap_or_refused() {
    let server = Server::start();
    let mut client = server.client();
    client.expect(&[
        ("BITMAP.ADDRANGE k 0 18446744073709551615", "-ERR the range would exceed"),
        ("BITMAP.ADDRANGE k 0 4294967295", ":4294967296"),
        ("BITMAP.COUNT k 0 18446744073709551615", ":4294967296"),
    ]);
    assert!(client.line("MEMORY USAGE k").int() < 3 << 20);
    assert!(client.line("BITMAP.SMEMBERS k").error().unwrap().ends_with("use BITMAP.SSCAN"));
    client.expect(&[("BITMAP.REMRANGE k 0 18446744073709551615", ":4294967296"), ("EXISTS k", ":0")]);
}

fn export_of(client: &mut Client, key: &str, width: u32) -> Vec<u8> {
    client.must(&cmd!["BITMAP.EXPORT", key, width]).bytes().into()
}

#[test]
fn exports_open_in_the_roaring_crate_and_damaged_ones_are_refused() {
    let server = Server::start();
    let mut client = server.client();
    client.must_all(&every_container("k"));
    client.line("BITMAP.EXPORT k 32").assert_error("ERR a member is larger than 32 bits");
    let wide = export_of(&mut client, "k", 64);
    let members = members_of(&client.line("BITMAP.SMEMBERS k"));
    assert!(roaring::RoaringTreemap::deserialize_from(&wide[..]).unwrap().iter().eq(members.clone()));
    client.must(&cmd!["BITMAP.SREM", "k", u64::MAX]);
    let narrow = export_of(&mut client, "k", 32);
    let opened = roaring::RoaringBitmap::deserialize_from(&narrow[..]).unwrap();
    assert!(opened.iter().map(u64::from).eq(members[..members.len() - 1].iter().copied()));

    let mut bad = vec![(32, wide.clone()), (64, narrow.clone()), (32, [&narrow[..], &[0]].concat())];
    bad.extend((0..narrow.len()).step_by(97).map(|len| (32, narrow[..len].to_vec())));
    bad.extend((0..wide.len()).step_by(97).map(|len| (64, wide[..len].to_vec())));
    // One more bit in the bitset than its header counts.
    bad.push((32, narrow.iter().enumerate().map(|(at, byte)| if at == 5000 { 1 } else { *byte }).collect()));
    for (width, bytes) in bad {
        client.call(&cmd!["BITMAP.IMPORT", "copy", width, bytes]).assert_error("ERR invalid Roaring bitmap");
    }
    assert_eq!(client.must(&cmd!["BITMAP.IMPORT", "copy", 32, narrow]).int() as u64, opened.len());
    assert_eq!(digest_of(&mut client, "copy"), digest_of(&mut client, "k"));
}

#[test]
#[ignore = "needs RoaringFormatSpec's test files in $SHARDPACK_DATA/roaring"]
fn the_specifications_files_import() {
    let narrow = (0..100_000).step_by(1000).chain((300_000..600_000).step_by(3)).chain(700_000..800_000);
    let in_both_halves = [0, 1 << 32].into_iter().flat_map(|base: u64| {
        let low = (0..=0x9000).chain(0xa000..=0x10000).chain([0x20000, 0x20005]);
        low.chain((0x80000..0x90000).step_by(2)).map(move |low| base + low)
    });
    let wide = (0..65_536).step_by(2).chain(1 << 32..(1 << 32) + 1_000_000).chain([1 << 48]);
    let server = Server::start();
    let mut client = server.client();
    for (name, width, expected) in [
        ("bitmapwithoutruns.bin", 32, narrow.clone().collect::<Vec<u64>>()),
        ("bitmapwithruns.bin", 32, narrow.collect()),
        ("portable_bitmap64.bin", 64, in_both_halves.collect()),
        ("bitmap64.bin", 64, wide.collect()),
    ] {
        let bytes = std::fs::read(data_file("roaring").join(name)).unwrap();
        client.must(&cmd!["BITMAP.IMPORT", name, width, bytes]);
        assert!(members_of(&client.must(&["BITMAP.SMEMBERS", name])) == expected, "{name}");
    }
}

//! `SHARD.KEY`.

use testkit::{Reply, Server, cmd, words};

use crate::support::samples::{EDGES, Shape};

#[test]
fn digits_are_divided_and_the_rest_is_hashed() {
    let server = Server::start();
    let mut client = server.client();
    for (arguments, key) in [
        ("photos 1101021043 2000000000 1000", "photos:1101021"),
        ("photos 999 1 1000", "photos:0"),
        ("photos 0002000 1 1000", "photos:2"),
        ("photos 18446744073709551615 1 1", "photos:18446744073709551615"),
        ("photos 2000 1 1000 tagged", "photos:{2}"),
        // The CRC32 of "a" is 3904355907, which has its top bit set.
        ("users a 500000 1000", "users:907"),
        ("users a 500000 1000 TAGGED", "users:{907}"),
        ("users a 10 1000", "users:0"),
    ] {
        assert_eq!(client.call(&words(&format!("SHARD.KEY {arguments}"))), Reply::bulk(key), "{arguments}");
    }

    let fields = (0..EDGES.len() as u64 + 100).map(|n| Shape::Mixed.sample(n));
    for field in fields.filter(|field| !field.iter().all(u8::is_ascii_digit)) {
        let partition = crc32fast::hash(&field) % (2 * 1_000_003 / 512);
        let expected = [b"\0\xff:", partition.to_string().as_bytes()].concat();
        assert_eq!(client.call(&cmd!["SHARD.KEY", b"\0\xff", field, 1_000_003, 512]), Reply::Bulk(expected));
    }
    assert_eq!(client.must(&["DBSIZE"]).int(), 0);
}

#[test]
fn bad_arguments_are_refused() {
    let server = Server::start();
    let mut client = server.client();
    for arguments in [
        "f 10",
        "f 10 0",
        "1 10 0",
        "f 10 -1",
        "f -1 10",
        "f x 10",
        "f 10 1.5",
        "f 10 10 x",
        "f 10 10 TAGGED x",
    ] {
        client.call(&words(&format!("SHARD.KEY base {arguments}"))).assert_error("ERR");
    }
}

#[test]
fn the_largest_total_does_not_overflow() {
    let server = Server::start();
    assert_eq!(server.client().call(&cmd!["SHARD.KEY", "base", "a", i64::MAX, 1]).text(), "base:3904355907");
}

#[test]
fn the_base_is_not_a_key() {
    let server = Server::start();
    let mut client = server.client();
    client.call(&words("COMMAND GETKEYS SHARD.KEY base f 10 10")).assert_error("ERR");
    client.must_all(
        &["ACL SETUSER keyless on nopass +@all", "AUTH keyless any", "SHARD.KEY base f 10 10"].map(words),
    );
}

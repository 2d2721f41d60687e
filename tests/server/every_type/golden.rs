//! A stored format is forever: payloads written by earlier builds must keep loading.

use std::fs;
use std::io::Write;
use std::path::PathBuf;

use testkit::{Server, cmd};

use super::{DataType, digest_of};

/// One folder per format version; the last is the one that the module writes.
const FORMATS: &[&str] = &["v1"];
const ENTRIES: u64 = 700;
/// Redis 7.0's. A server refuses payloads of a later RDB version than its own.
const OLDEST_RDB_VERSION: u16 = 10;

fn fixture_path(format: &str, ty: &DataType) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests", "golden", format, &format!("{}.dump", ty.name)].iter().collect()
}

pub fn fixture_still_loads(ty: &DataType) {
    let server = Server::start();
    let mut client = server.client();
    ty.fill(&mut client, "fresh", ENTRIES);
    let expected = (ty.read_back)(&mut client, "fresh");
    for format in FORMATS {
        let path = fixture_path(format, ty);
        let payload = fs::read(&path).unwrap_or_else(|error| {
            panic!("{path:?}: {error}; write it with `cargo test --test server -- --ignored write_missing`")
        });
        client.must(&cmd!["RESTORE", format, 0, payload]);
        ty.assert_content(&mut client, format, &expected);
        assert_eq!(digest_of(&mut client, format), digest_of(&mut client, "fresh"));
    }
}

pub fn write_missing_fixture(ty: &DataType) {
    let path = fixture_path(FORMATS[FORMATS.len() - 1], ty);
    if path.exists() {
        return;
    }
    let server = Server::start();
    let mut client = server.client();
    ty.fill(&mut client, "key", ENTRIES);
    let payload = client.must(&["DUMP", "key"]);
    let footer = payload.bytes().last_chunk::<10>().expect("a footer");
    assert_eq!(footer[..2], OLDEST_RDB_VERSION.to_le_bytes(), "write fixtures with Redis 7.0");
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::File::create_new(path).unwrap().write_all(payload.bytes()).unwrap();
}

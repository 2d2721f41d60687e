//! A stored format is forever: payloads written by earlier builds must keep loading.

use std::fs;
use std::io::Write;
use std::path::PathBuf;

use testkit::{Client, Server, cmd};

use super::{DataType, digest_of};

const ENTRIES: u64 = 700;
/// Redis 7.0's. A server refuses payloads of a later RDB version than its own.
const OLDEST_RDB_VERSION: u16 = 10;

fn fixture_path(format: &str, name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests", "golden", format, name].iter().collect()
}

/// Builds the content of each of the type's fixtures in turn under the key `fresh`.
fn for_each_fixture(ty: &DataType, mut visit: impl FnMut(&mut Client, &str)) {
    let server = Server::start();
    let mut client = server.client();
    ty.fill(&mut client, "fresh", ENTRIES);
    visit(&mut client, &format!("{}.dump", ty.quirks.fixture_name.unwrap_or(ty.name)));
    if let Some(rare_forms) = ty.quirks.rare_forms {
        client.must(&["FLUSHALL"]);
        client.must_all(&rare_forms("fresh"));
        visit(&mut client, &format!("{}-rare.dump", ty.name));
    }
}

pub fn read_fixture(format: &str, name: &str) -> Vec<u8> {
    let path = fixture_path(format, name);
    fs::read(&path).unwrap_or_else(|error| {
        panic!("{path:?}: {error}; write it with `cargo test --test server -- --ignored write_missing`")
    })
}

/// Writes a fixture of the last of these formats, unless there is one.
pub fn write_fixture(formats: &[&str], name: &str, bytes: impl FnOnce() -> Vec<u8>) {
    let path = fixture_path(formats[formats.len() - 1], name);
    if !path.exists() {
        let bytes = bytes();
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::File::create_new(path).unwrap().write_all(&bytes).unwrap();
    }
}

pub fn fixture_still_loads(ty: &DataType) {
    for_each_fixture(ty, |client, name| {
        let expected = (ty.read_back)(client, "fresh");
        for format in ty.quirks.formats {
            client.must(&cmd!["RESTORE", format, 0, read_fixture(format, name)]);
            ty.assert_content(client, format, &expected);
            assert_eq!(digest_of(client, format), digest_of(client, "fresh"));
        }
    });
}

pub fn dump_for_fixture(client: &mut Client, key: &str) -> Vec<u8> {
    let payload = client.must(&["DUMP", key]);
    let footer = payload.bytes().last_chunk::<10>().expect("a footer");
    assert_eq!(footer[..2], OLDEST_RDB_VERSION.to_le_bytes(), "write fixtures with Redis 7.0");
    payload.bytes().into()
}

pub fn write_missing_fixture(ty: &DataType) {
    for_each_fixture(ty, |client, name| {
        write_fixture(ty.quirks.formats, name, || dump_for_fixture(client, "fresh"))
    });
}

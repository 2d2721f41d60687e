//! What `analyze` prints, pasted into a real shell.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use testkit::{Client, Server, cmd, words};

use crate::{command, fill, printed, run, url_of};

const RECORDS: u64 = 300;
/// One report has room for these, and for the keys that stay.
const PREFIXES: [&[u8]; 28] = [
    b"item:",
    b"item_",
    b"item",
    b"item:old:",
    b"item-2:",
    "фото:".as_bytes(),
    "видео:".as_bytes(),
    b"\xac\xed\x00\x05t\x00\x09item:",
    b"\xac\xed\x00\x05t\x00\x09user:",
    b"\xff\xfe:",
    b"k8s:pod:",
    b"b2b:order:",
    b"zone[4]:",
    b"zone4:",
    b"-dash:",
    b"--url:",
    b"it's \"so\":",
    b"wow!!:",
    b"two\nlines:",
    b"a*?:",
    b"back\\x41:",
    b"$(echo x)`y`;:",
    b"{tag}:",
    b"s",
    b"sp:",
    b"::",
    b"taken:",
    b"~/",
];

type Fields = BTreeMap<Vec<u8>, Vec<u8>>;

/// Feeds lines to a shell that stops at the first failure. Bash expands `!` as it does at a prompt.
#[track_caller]
fn paste(shell: &str, variables: &[(&str, &str)], lines: &[String]) -> String {
    let tools = Path::new(env!("CARGO_BIN_EXE_shardpack")).parent().unwrap().display();
    let mut command = Command::new(shell);
    command
        .env_clear()
        .env("PATH", format!("{tools}:{}", std::env::var("PATH").unwrap()))
        .envs(variables.iter().copied());
    let mut child = command
        .arg("-e")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let setup = if shell == "bash" { "unset HISTFILE; set -H -o history" } else { "" };
    writeln!(child.stdin.take().unwrap(), "{setup}\n{}", lines.join("\n")).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success(), "{lines:#?}\n{}", printed(&output));
    printed(&output)
}

/// The report's import commands, each with `--delete`.
fn imports(report: &str) -> Vec<String> {
    report
        .lines()
        .filter_map(|line| Some(format!("{} --delete", &line[line.find("shardpack import")?..])))
        .collect()
}

/// Every hash of the module, as its name and its fields.
fn hashes(client: &mut Client) -> Vec<(Vec<u8>, Fields)> {
    let keys = client.line("KEYS *");
    let read = |key: &testkit::Reply| {
        let all =
            Some(client.call(&cmd!["SHARD.HGETALL", key.bytes()])).filter(|all| all.error().is_none())?;
        Some((
            key.bytes().into(),
            all.pairs().iter().map(|(field, value)| (field.bytes().into(), value.bytes().into())).collect(),
        ))
    };
    keys.array().iter().filter_map(read).collect()
}

#[test]
fn every_printed_line_is_pasted_with_delete_and_every_record_reads_back() {
    let record =
        |kind: usize, n: u64| ((1000 + n).to_string().into_bytes(), format!("{kind}-{n}").into_bytes());
    let mut expected: Vec<Fields> =
        (0..PREFIXES.len()).map(|kind| (0..RECORDS).map(|n| record(kind, n)).collect()).collect();
    expected.sort();
    for (shell, is_reversed) in [("sh", false), ("bash", true)] {
        let server = Server::start();
        let mut client = server.client();
        client.must_all(
            &[
                "SET item:1000 elsewhere",
                "SELECT 3",
                "SHARD.HSET sp:taken 1000 mine",
                "SHARD.SADD sp:taken-2 m",
            ]
            .map(words),
        );
        for (kind, prefix) in PREFIXES.iter().enumerate() {
            fill(&mut client, RECORDS, |n| {
                cmd!["SET", [prefix, &record(kind, n).0[..]].concat(), record(kind, n).1]
            });
        }
        fill(&mut client, 50, |n| cmd!["PFADD", format!("item:visitors:{n}"), n]);

        let report = printed(&command(&format!("{}?db=3", url_of(&server)), "analyze").output().unwrap());
        let mut lines = imports(&report);
        assert_eq!(lines.len(), PREFIXES.len(), "{report}");
        if is_reversed {
            lines.reverse();
        }
        paste(shell, &[], &lines);

        let made = hashes(&mut client).into_iter().filter(|(key, _)| key != b"sp:taken");
        let mut made: Vec<_> = made.map(|(_, fields)| fields).collect();
        made.sort();
        assert!(made == expected, "{report}");
        assert_eq!(client.line("DBSIZE").int() as usize, PREFIXES.len() + 52);
        client.expect(&[
            ("SHARD.HGETALL sp:taken", "[1000 mine]"),
            ("SHARD.HLEN sp:k8s:pod", ":300"),
            ("SHARD.HLEN sp:zone[4]", ":300"),
            ("PFCOUNT item:visitors:7", ":1"),
            ("SELECT 0", "OK"),
            ("KEYS *", "[item:1000]"),
        ]);
    }
}

#[test]
fn lines_for_single_keys_and_for_recompact_take_only_their_own() {
    let server = Server::start();
    let mut client = server.client();
    // Two types under one prefix, a bit string under a prefix of strings, and names that are patterns.
    fill(&mut client, 2000, |n| cmd!["SET", format!("day{n}"), n]);
    fill(&mut client, 2000, |n| cmd!["HSET", format!("day:{}", n / 1000), n, n]);
    fill(&mut client, 2000, |n| cmd!["SADD", format!("day:{}", 10 + n / 1000), format!("{}", 10_000 + n)]);
    fill(&mut client, 2000, |n| cmd!["RPUSH", b"-\0queue'", n]);
    client.must(&words("SETBIT daybits 9000000 1"));
    for key in ["-[a]*", "x?", "xy"] {
        client.must_all(&[cmd!["ZADD", key, 1, "m", 2, [b'v'; 100]], cmd!["ZREM", key, [b'v'; 100]]]);
    }
    let report = crate::text(&server, "analyze");
    let recompacts = report.split('`').filter(|part| part.starts_with("shardpack recompact"));
    let outcome = paste("sh", &[], &recompacts.map(String::from).collect::<Vec<_>>());
    assert_eq!(outcome.matches("Recompacted 1 of 1 keys").count(), 3, "{report}{outcome}");

    paste("sh", &[], &imports(&report));
    assert_eq!(client.must(&cmd!["SHARD.LLEN", b"sp:-\0queue'"]).int(), 2000);
    client.expect(&[("BITMAP.SCARD sp:daybits", ":1"), ("KEYS day*", "[]")]);
    assert_eq!(hashes(&mut client).iter().map(|(_, fields)| fields.len()).collect::<Vec<_>>(), [2000, 2000]);
}

#[test]
fn printed_lines_reach_the_same_server_without_showing_the_password() {
    let server = Server::start();
    let mut client = server.client();
    client.must_all(&["ACL SETUSER ann on >s3cret ~* +@all", "SELECT 5"].map(words));
    let url = format!("{}/5", url_of(&server).replace("://", "://ann:s3cret@"));
    for (analyze, variable) in [
        ("shardpack analyze".into(), ("SHARDPACK_URL", &url[..])),
        (format!("SHARDPACK_URL={url} shardpack analyze"), ("SHARDPACK_PASSWORD", "s3cret")),
        (
            format!("shardpack analyze --url '{}?db=5&user=ann&password=s3cret'", url_of(&server)),
            ("SHARDPACK_PASSWORD", "s3cret"),
        ),
    ] {
        client.must(&words("FLUSHDB"));
        fill(&mut client, 100, |n| cmd!["SET", format!("p:{n}"), n]);
        let report = paste("sh", &[variable], &[analyze]);
        assert!(!report.contains("s3cret") && report.contains(&server.port().to_string()), "{report}");
        paste("sh", &[variable], &imports(&report));
        client.expect(&[("KEYS *", "[sp:p]")]);
    }
}

#[test]
fn a_backslash_is_an_escape_only_when_asked() {
    let server = Server::start();
    let mut client = server.client();
    client.must(&cmd!["MSET", r"\x001", "plain", b"\x001", "binary", b"\x00\xff2", "excepted"]);
    run(&server, r"import \x41 --strings \x00", true);
    run(&server, r"import \x41 --strings \x00 --except \x00\xff --escaped", true);
    run(&server, r"export \x41 --key \\\n --escaped", true);
    client.expect(&[
        (r"SHARD.HGETALL \x41", "[1 plain]"),
        ("SHARD.HGETALL A", "[1 binary]"),
        ("HGET \\\n 1", "binary"),
    ]);
    assert_eq!(
        command(&url_of(&server), r"import d --strings \x0 --escaped").output().unwrap().status.code(),
        Some(2)
    );
}

#[test]
fn keys_without_a_line_of_their_own_stay_where_they_are() {
    let server = Server::start();
    let mut client = server.client();
    let mut rng = fastrand::Rng::with_seed(1);
    for prefix in ["s", "a"] {
        fill(&mut client, 1000, |n| cmd!["SET", format!("{prefix}{n}"), n]);
    }
    // More patterns than a report lists, and tokens of which a sixteenth start with `a`.
    fill(&mut client, 40, |n| {
        cmd!["SET", format!("s{}{}", char::from(b'a' + n as u8 / 2), ["x", "y"][n as usize % 2]), n]
    });
    fill(&mut client, 3000, |n| cmd!["SET", format!("{:032x}", rng.u128(..)), n]);
    paste("sh", &[], &imports(&crate::text(&server, "analyze")));
    client.expect(&[("SHARD.HLEN sp:s", ":1000"), ("DBSIZE", ":4041")]);
}

//! The command-line tool, run as a user runs it, against real servers.

mod analyze;
mod cluster;
mod connecting;
mod converting;
mod folding;
mod misfits;
mod moving;
mod pasting;
mod records;
mod refusals;
mod safety;

use std::process::{Command, Output};

use serde_json::Value;
use testkit::{Client, Server};

fn command(url: &str, line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_shardpack"));
    command
        .args(line.split(' '))
        .args(["--url", url])
        .env_remove("SHARDPACK_PASSWORD")
        .env_remove("SHARDPACK_URL");
    command
}

fn url_of(server: &Server) -> String {
    format!("redis://127.0.0.1:{}", server.port())
}

fn printed(output: &Output) -> String {
    String::from_utf8_lossy(&[&output.stdout[..], &output.stderr].concat()).into()
}

/// Runs the tool with `--json`, checks whether it succeeded, and returns its report.
#[track_caller]
fn run(server: &Server, line: &str, succeeds: bool) -> Value {
    let output = command(&url_of(server), line).arg("--json").output().unwrap();
    assert_eq!(output.status.code(), Some(if succeeds { 0 } else { 1 }), "{line}: {}", printed(&output));
    serde_json::from_slice(&output.stdout).unwrap()
}

/// Runs a line after a dry run of it, which must write nothing and report the same.
#[track_caller]
fn rehearsed(server: &Server, line: &str, succeeds: bool) -> Value {
    let before = changes(&mut server.client());
    let mut rehearsal = run(server, &format!("{line} --dry-run"), succeeds);
    assert_eq!(changes(&mut server.client()), before, "{line}");
    let mut report = run(server, line, succeeds);
    // Examples come in the order of a scan, which is not the same each time.
    for problems in
        [&mut rehearsal, &mut report].into_iter().filter_map(|it| it.get_mut("problems")?.as_array_mut())
    {
        for problem in problems {
            problem["examples"].as_array_mut().unwrap().sort_by_key(Value::to_string);
        }
    }
    for name in ["entries", "problems", "replaced_entries", "kept_entries", "error"] {
        assert_eq!(rehearsal[name], report[name], "{line}: {name}");
    }
    assert_eq!(
        rehearsal["would_delete_keys"].as_u64().unwrap_or(0),
        report["deleted_keys"].as_u64().unwrap_or(0),
        "{line}"
    );
    report
}

/// What the tool prints for people.
fn text(server: &Server, line: &str) -> String {
    printed(&command(&url_of(server), line).output().unwrap())
}

/// Checks that a report has just one problem, and returns how often it was met.
#[track_caller]
fn only_problem(report: &Value, cause: &str, example: &str) -> u64 {
    let [problem] = &report["problems"].as_array().expect("problems")[..] else { panic!("{report}") };
    assert!(problem["cause"].as_str().unwrap().contains(cause), "{report}");
    assert!(problem["examples"].as_array().unwrap().contains(&example.into()), "{report}");
    problem["count"].as_u64().unwrap()
}

fn fill(client: &mut Client, count: u64, make: impl FnMut(u64) -> testkit::Command) {
    client.must_all(&(0..count).map(make).collect::<Vec<_>>());
}

fn changes(client: &mut Client) -> i64 {
    client.info_number("persistence", "rdb_changes_since_last_save")
}

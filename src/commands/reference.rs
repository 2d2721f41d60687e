//! Keeps docs/commands.md in step with the command tables.

use std::fmt::Write;

use super::{FAMILIES, SETTINGS};

const INTRODUCTION: &str = "\
# Commands

Generated from the command tables. A command named after a built-in behaves as that one does, apart from these
[differences](differences.md). Names and options ignore case. `[a]` is optional, `a...` repeats, and n is the number of
entries in the key.
";

fn reference() -> String {
    let mut page = INTRODUCTION.to_owned();
    for family in FAMILIES {
        write!(page, "\n## {}\n\n| Command | Does | Time |\n|---|---|---|\n", family.title).unwrap();
        for command in family.commands() {
            let untyped = [":integer", ":double", ":key"]
                .iter()
                .fold(command.syntax.to_owned(), |syntax, kind| syntax.replace(kind, ""));
            let (name, syntax) = (command.name.replace('|', " "), untyped.replace('|', "\\|"));
            writeln!(page, "| `{name} {syntax}` | {} | {} |", command.summary, command.complexity).unwrap();
        }
    }
    page
}

#[test]
fn the_reference_matches_the_tables() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/commands.md");
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(path, reference()).unwrap();
    }
    let current = std::fs::read_to_string(path).unwrap() == reference();
    assert!(current, "docs/commands.md is out of date: run UPDATE_DOCS=1 cargo test --lib reference");
}

#[test]
fn every_setting_is_on_the_limits_page() {
    let page = include_str!("../../docs/limits.md");
    for setting in FAMILIES.iter().flat_map(|family| family.settings).chain(SETTINGS) {
        assert!(page.contains(&format!("`shardpack.{}`", setting.name)), "{}", setting.name);
    }
}

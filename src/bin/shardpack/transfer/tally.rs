//! What a pass over the keys has done and met.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use serde_json::{Value, json};

use crate::display::escaped;

const MAX_EXAMPLES: usize = 3;

/// Counts by cause, each with a few names.
#[derive(Default)]
pub struct Findings(BTreeMap<String, (u64, Vec<String>)>);

impl Findings {
    pub fn add(&mut self, cause: &str, name: &[u8]) {
        let (count, examples) = self.0.entry(cause.into()).or_default();
        *count += 1;
        if examples.len() < MAX_EXAMPLES {
            examples.push(escaped(name));
        }
    }

    pub fn total(&self) -> u64 {
        self.0.values().map(|(count, _)| count).sum()
    }

    pub fn json(&self) -> Value {
        self.0
            .iter()
            .map(|(cause, (count, examples))| json!({ "cause": cause, "count": count, "examples": examples }))
            .collect()
    }

    pub fn describe(&self, heading: &str, text: &mut String) {
        for (cause, (count, examples)) in &self.0 {
            let _ = writeln!(text, "{heading}: {count} {cause}, such as {}", examples.join(", "));
        }
    }
}

#[derive(Default)]
pub struct Tally {
    pub keys: u64,
    /// Bytes, for strings that are laid end to end.
    pub entries: u64,
    /// Entries, or for bytes their set bits: what a target that holds nothing else must have, gaps or not.
    pub weight: u64,
    pub deleted_keys: u64,
    /// Up to two of the source keys' deadlines, where they have to become the target keys'.
    pub key_deadlines: BTreeSet<Option<u64>>,
    /// Keys that match the prefix but are no part of the collection.
    pub skipped: Findings,
    /// Parts of the collection that did not arrive, or differ. Any of these fails the command.
    pub problems: Findings,
}

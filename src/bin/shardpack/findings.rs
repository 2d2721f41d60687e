//! Things that a run met, counted by cause.

use std::collections::BTreeMap;
use std::fmt::Write;

use serde_json::{Value, json};

use crate::names::escaped;

const MAX_EXAMPLES: usize = 100;
const MAX_PRINTED_EXAMPLES: usize = 10;
/// A server's reason can name the key, and so differ for each.
const MAX_CAUSES: usize = 30;

/// Counts by cause, each with a few names.
#[derive(Default)]
pub struct Findings(BTreeMap<String, (u64, Vec<String>)>);

impl Findings {
    pub fn add(&mut self, cause: &str, name: &[u8]) {
        let cause =
            if self.0.len() < MAX_CAUSES || self.0.contains_key(cause) { cause } else { "of other causes" };
        let (count, examples) = self.0.entry(cause.into()).or_default();
        *count += 1;
        if examples.len() < MAX_EXAMPLES {
            examples.push(escaped(name));
        }
    }

    /// Takes over what another has met.
    pub fn absorb(&mut self, other: Findings) {
        for (cause, (more, names)) in other.0 {
            let (count, examples) = self.0.entry(cause).or_default();
            *count += more;
            examples.extend(names.into_iter().take(MAX_EXAMPLES - examples.len()));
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
            let examples = &examples[..examples.len().min(MAX_PRINTED_EXAMPLES)];
            let _ = writeln!(text, "{heading}: {count} {cause}, such as {}", examples.join(", "));
        }
    }
}

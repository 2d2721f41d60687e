//! What a pass over the keys has done and met.

use std::collections::BTreeSet;

use crate::findings::Findings;
use crate::names::escaped;

#[derive(Default)]
pub struct Tally {
    pub keys: u64,
    /// Bytes, for strings that are laid end to end.
    pub entries: u64,
    /// Entries, or for bytes their set bits: what a target that holds nothing else must have, gaps or not.
    pub weight: u64,
    /// How much of that weight the target had before a copy.
    pub shared_weight: u64,
    /// Entries, or bytes, that held another value in the target before a copy.
    pub conflicts: u64,
    /// Entries that the target had with another value or TTL. A copy replaces them, or is told to keep them.
    pub overlaps: Findings,
    /// Why those are not all known, if they are not.
    pub unsurveyed: Option<String>,
    /// Records to which the target has more fields than the source. Nothing removes those.
    pub wider_records: Findings,
    pub deleted_keys: u64,
    /// Source keys that the server has copied or deleted without their being read.
    pub shortcut_keys: u64,
    /// Source keys of which everything has arrived, or in a dry run would.
    pub complete_keys: u64,
    /// The first problem that is a refusal by the server, and not a fault of the data.
    pub refusal: Option<String>,
    /// Up to two of the source keys' deadlines, where they have to become the target keys'.
    pub key_deadlines: BTreeSet<Option<u64>>,
    /// Keys that match the prefix but are no part of the collection.
    pub skipped: Findings,
    /// Parts of the collection that did not arrive, or differ. Any of these fails the command.
    pub problems: Findings,
}

impl Tally {
    /// For keys of one entry each, which a shortcut has dealt with.
    pub fn count_shortcut(&mut self, done: u64) {
        let Tally { keys, entries, weight, complete_keys, shortcut_keys, .. } = self;
        [keys, entries, weight, complete_keys, shortcut_keys].into_iter().for_each(|count| *count += done);
    }

    pub fn note_wider_record(&mut self, id: &[u8]) {
        self.wider_records.add("records with fields that the source lacks", id);
    }

    pub fn refuse(&mut self, cause: &str, key: &[u8]) {
        self.problems.add(cause, key);
        self.refusal.get_or_insert_with(|| format!("{cause}, such as {}", escaped(key)));
    }
}

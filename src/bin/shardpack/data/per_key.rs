//! Entries that are keys of their own: the strings or the hashes under a prefix.

use redis::Value;

use super::collection::Appetite;
use super::entry::Entry;
use super::form::{Form, Spread};
use super::{hashes, strings};
use crate::Result;
use crate::server::link::Link;
use crate::server::request::{Reply, Request};
use crate::server::watch::Removal;

/// A script keeps the server to itself, so it gets few keys, and fewer if they have many fields.
const KEYS_PER_SCRIPT: usize = 100;
const FIELDS_PER_SCRIPT: usize = 2000;

/// What some of the keys under a prefix hold.
#[derive(Default)]
pub struct Batch {
    /// Named by what follows the prefix.
    pub entries: Vec<Entry>,
    /// Keys that are gone, or are of another type.
    pub unread: Vec<Vec<u8>>,
}

/// Takes as many keys off the front of the list as suit the appetite, and reads them.
pub fn read_some(
    link: &mut Link,
    form: &Form,
    keys: &mut &[Vec<u8>],
    appetite: &mut Appetite,
) -> Result<Batch> {
    let (taken, mut batch) =
        (keys.split_off(..keys.len().min(appetite.0)).unwrap_or_default(), Batch::default());
    for (key, entry) in taken.iter().zip(read(link, form, taken)?) {
        match entry {
            Some(entry) => batch.entries.push(entry),
            None => batch.unread.push(key.clone()),
        }
    }
    appetite.adjust(&batch.entries);
    Ok(batch)
}

/// An entry for each key that is of the form's type, named by what follows the prefix.
pub fn read(link: &mut Link, form: &Form, keys: &[Vec<u8>]) -> Result<Vec<Option<Entry>>> {
    match form.spread {
        Spread::Hashes => hashes::read(link, &form.stem, keys),
        _ => strings::read(link, &form.stem, keys),
    }
}

/// Deletes the keys that still are as their entries say. None may be [`Entry::is_wide`].
pub fn delete_unchanged(link: &mut Link, form: &Form, entries: &[&Entry]) -> Result<Vec<Removal>> {
    let facts = link.facts;
    let script = |entries: &[&Entry]| -> Request {
        let keys: Vec<Vec<u8>> = entries.iter().map(|entry| form.key_of(entry)).collect();
        let keys: Vec<&[u8]> = keys.iter().map(Vec::as_slice).collect();
        match form.spread {
            Spread::Hashes => hashes::delete_if_unchanged(facts, &keys, entries),
            _ => strings::delete_if_unchanged(&keys, entries),
        }
    };
    let widest = entries.iter().map(|entry| entry.fields.len()).fold(1, usize::max);
    let most_keys = if facts.is_cluster { 1 } else { KEYS_PER_SCRIPT };
    let chunks = entries.chunks((FIELDS_PER_SCRIPT / widest).clamp(1, most_keys));
    let (replies, mut removals) = (link.run(&chunks.clone().map(script).collect::<Vec<_>>())?, Vec::new());
    for (chunk, reply) in chunks.zip(replies) {
        // One key that an ACL forbids gets the whole script refused.
        let is_partly_allowed = reply.error_code() == Some("NOPERM") && chunk.len() > 1;
        let (replies, keys_each) = match is_partly_allowed {
            true => (link.run(&chunk.chunks(1).map(script).collect::<Vec<_>>())?, 1),
            false => (vec![reply], chunk.len()),
        };
        for reply in replies {
            match reply {
                Value::Array(outcomes) => removals.extend(outcomes.into_iter().map(Removal::of)),
                refusal => removals.extend(vec![Removal::of(refusal); keys_each]),
            }
        }
    }
    Ok(removals)
}

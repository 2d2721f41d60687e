//! Entries that are keys of their own: the strings or the hashes under a prefix.

use redis::Value;
use shardpack::store::engine::Key;
use shardpack::store::{field, value};

use super::collection::Appetite;
use super::entry::Entry;
use super::form::{DataForm, Spread};
use super::{hashes, strings};
use crate::failure::Result;
use crate::server::link::Link;
use crate::server::request::{Reply, Request};
use crate::server::watch::Removal;

/// A script keeps the server to itself, so it gets few keys, and fewer if they have many fields.
pub const KEYS_PER_SCRIPT: usize = 100;
const FIELDS_PER_SCRIPT: usize = 2000;
/// So many bytes of key names are gathered and sorted at a time, each counted with what its vector takes.
const SORTED_BYTES: usize = 4 << 20;
const NAME_OVERHEAD_BYTES: usize = 48;

/// What some of the keys under a prefix hold.
#[derive(Default)]
pub struct Batch {
    /// Named by what follows the prefix.
    pub entries: Vec<Entry>,
    /// Keys that are gone, or are of another type.
    pub unread: Vec<Vec<u8>>,
    /// How many keys a [`Sieve`] has taken.
    pub sifted: u64,
}

/// Gets keys before they are read, and takes out those that it has dealt with.
pub type Sieve<'a> = &'a (dyn Fn(&mut Link, &mut Vec<Vec<u8>>) -> Result + Sync);

fn module_order(name: &[u8]) -> Key {
    field::with_key(value::Value::parse(name), Key::from_slice)
}

/// Puts a sample of `total` keys in as many sorted runs as [`read_all`] would make of them all. Rows that come in
/// order leave less room unused.
pub fn order_as_read(form: &DataForm, sample: &mut [Entry], total: f64) {
    let sampled_bytes: usize =
        sample.iter().map(|it| form.stem.len() + it.name.len() + NAME_OVERHEAD_BYTES).sum();
    let runs = sampled_bytes as f64 / sample.len() as f64 * total / SORTED_BYTES as f64;
    for run in sample.chunks_mut(((sample.len() as f64 / runs) as usize).max(1)) {
        run.sort_by_cached_key(|entry| module_order(&entry.name));
    }
}

/// Reads all of the form's keys, for as long as `take` wants more. Runs of them come in the order in which the module
/// keeps their names, so that it finds in its cache what the entry before has touched.
pub fn read_all(
    link: &mut Link,
    form: &DataForm,
    sieve: Sieve,
    mut on_page: impl FnMut(),
    mut take: impl FnMut(Batch) -> bool,
) -> Result {
    let mut appetite = Appetite::default();
    let mut read_run = |link: &mut Link, mut keys: Vec<Vec<u8>>| -> Result<bool> {
        let unread = keys.extract_if(.., |key| !form.owns(key)).collect();
        keys.sort_by_cached_key(|key| module_order(&key[form.stem.len()..]));
        // A scan repeats some keys while the keyspace shrinks.
        keys.dedup();
        let scanned = keys.len();
        sieve(link, &mut keys)?;
        let sifted = (scanned - keys.len()) as u64;
        let (mut rest, mut is_wanted) = (&keys[..], take(Batch { unread, sifted, ..Batch::default() }));
        while is_wanted && !rest.is_empty() {
            is_wanted = take(read_some(link, form, &mut rest, &mut appetite)?);
        }
        Ok(is_wanted)
    };
    let (mut run, mut run_bytes) = (Vec::new(), 0);
    form.for_each_page(link, |link, keys| {
        on_page();
        run_bytes += keys.iter().map(|key| key.len() + NAME_OVERHEAD_BYTES).sum::<usize>();
        run.extend(keys);
        if run_bytes < SORTED_BYTES {
            return Ok(true);
        }
        run_bytes = 0;
        read_run(link, std::mem::take(&mut run))
    })?;
    read_run(link, run).map(drop)
}

/// Takes as many keys off the front of the list as suit the appetite, and reads them.
pub fn read_some(
    link: &mut Link,
    form: &DataForm,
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
pub fn read(link: &mut Link, form: &DataForm, keys: &[Vec<u8>]) -> Result<Vec<Option<Entry>>> {
    match form.spread {
        Spread::Hashes => hashes::read(link, &form.stem, keys),
        _ => strings::read(link, &form.stem, keys),
    }
}

/// Deletes the keys that still are as their entries say. None may be [`Entry::is_wide`].
pub fn delete_unchanged(link: &mut Link, form: &DataForm, entries: &[Entry]) -> Result<Vec<Removal>> {
    let facts = link.facts;
    let script = |entries: &[Entry]| -> Request {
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

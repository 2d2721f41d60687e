//! Entries that are string keys of their own.

use redis::Value;

use super::collection::Appetite;
use super::entry::Entry;
use crate::Result;
use crate::server::link::Link;
use crate::server::request::{Reply, Request};
use crate::server::watch::Removal;

/// For each key, `ARGV` holds the value and the deadline that it must still have. A refusal names its
/// command, which the server's own words for a script may not.
const DELETE_IF_UNCHANGED: &str = "\
local outcomes = {}
for at, key in ipairs(KEYS) do
  local value = redis.pcall('GET', key)
  if type(value) == 'table' and not value.err:find('WRONGTYPE') then return {err = value.err .. ' (GET)'} end
  local same = value == ARGV[2 * at - 1] and redis.call('PEXPIRETIME', key) == tonumber(ARGV[2 * at])
  local outcome = same and redis.pcall('UNLINK', key) or (value and -1 or 0)
  if type(outcome) == 'table' then return {err = outcome.err .. ' (UNLINK)'} end
  outcomes[at] = outcome
end
return outcomes";
/// A script keeps the server to itself, so it gets few keys.
const KEYS_PER_SCRIPT: usize = 100;

/// What some of the keys under a prefix hold.
#[derive(Default)]
pub struct Batch {
    /// Named by what follows the prefix.
    pub entries: Vec<Entry>,
    /// Keys that are gone, or are no strings.
    pub unread: Vec<Vec<u8>>,
}

/// Takes as many keys off the front of the list as suit the appetite, and reads them.
pub fn read_some(
    link: &mut Link,
    prefix: &[u8],
    keys: &mut &[Vec<u8>],
    appetite: &mut Appetite,
) -> Result<Batch> {
    let (taken, mut batch) =
        (keys.split_off(..keys.len().min(appetite.0)).unwrap_or_default(), Batch::default());
    for (key, entry) in taken.iter().zip(read(link, prefix, taken)?) {
        match entry {
            Some(entry) => batch.entries.push(entry),
            None => batch.unread.push(key.clone()),
        }
    }
    appetite.adjust(&batch.entries);
    Ok(batch)
}

/// An entry for each key that is a string, named by what follows the prefix.
pub fn read(link: &mut Link, prefix: &[u8], keys: &[Vec<u8>]) -> Result<Vec<Option<Entry>>> {
    let (values, times) = if link.facts.is_cluster || keys.is_empty() {
        (link.for_keys("GET", keys)?, link.for_keys("PEXPIRETIME", keys)?)
    } else {
        let keyspace = || Request::plain("INFO keyspace");
        let mut replies = link.run(&[keyspace(), Request::plain("MGET").args(keys), keyspace()])?;
        let values = replies.remove(1).items().or_else(|_| link.for_keys("GET", keys))?;
        // Where no key has a TTL, most of the commands can be saved.
        let reports: Result<String> = replies.into_iter().map(Reply::text).collect();
        let none_expire =
            reports.is_ok_and(|text| text.matches("keys=").count() == text.matches(",expires=0,").count());
        (
            values,
            if none_expire { vec![Value::Int(-1); keys.len()] } else { link.for_keys("PEXPIRETIME", keys)? },
        )
    };
    let entry = |((key, value), time): ((&Vec<u8>, Value), Value)| {
        if value.error_code() == Some("WRONGTYPE") || time == Value::Int(-2) {
            return Ok(None);
        }
        let deadline = time.deadline()?;
        Ok(value.optional_bytes()?.map(|value| Entry { name: key[prefix.len()..].into(), value, deadline }))
    };
    keys.iter().zip(values).zip(times).map(entry).collect()
}

/// With `GET`, a key of another type is an error and is not overwritten.
pub fn write(key: &[u8], entry: &Entry) -> Request {
    Request::new("SET", key)
        .arg(&entry.value)
        .arg("GET")
        .arg(entry.deadline.map(|deadline| ("PXAT", deadline)))
}

/// Deletes the keys that still are as their entries say.
pub fn delete_unchanged(link: &mut Link, prefix: &[u8], entries: &[&Entry]) -> Result<Vec<Removal>> {
    let script = |entries: &[&Entry]| {
        let keys: Vec<Vec<u8>> = entries.iter().map(|entry| [prefix, &entry.name].concat()).collect();
        let request =
            Request::script(DELETE_IF_UNCHANGED, &keys.iter().map(Vec::as_slice).collect::<Vec<_>>());
        entries.iter().fold(request, |request, entry| {
            request.arg(&entry.value).arg(entry.deadline.map_or(-1, |time| time as i64))
        })
    };
    let chunks = entries.chunks(if link.facts.is_cluster { 1 } else { KEYS_PER_SCRIPT });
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

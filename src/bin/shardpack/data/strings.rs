//! Entries that are string keys of their own.

use redis::Value;

use super::collection::Appetite;
use super::entry::Entry;
use crate::Result;
use crate::server::link::Link;
use crate::server::request::{Reply, Request};

/// For each key, `ARGV` holds the value and the deadline that it must still have.
const DELETE_IF_UNCHANGED: &str = "\
local deleted = {}
for at, key in ipairs(KEYS) do
  local same = redis.pcall('GET', key) == ARGV[2 * at - 1] and redis.call('PEXPIRETIME', key) == tonumber(ARGV[2 * at])
  deleted[at] = same and redis.call('UNLINK', key) or -redis.call('EXISTS', key)
end
return deleted";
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

fn read(link: &mut Link, prefix: &[u8], keys: &[Vec<u8>]) -> Result<Vec<Option<Entry>>> {
    let (values, times) = if link.is_cluster() {
        (link.for_keys("GET", keys)?, link.for_keys("PEXPIRETIME", keys)?)
    } else {
        let keyspace = || Request::plain("INFO keyspace");
        let mut replies = link.run(&[keyspace(), Request::plain("MGET").args(keys), keyspace()])?;
        let values = replies.remove(1).items()?;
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

/// Deletes the keys that still are as their entries say, and returns for each 1, or 0 if it was gone
/// already, or -1 if it stays.
pub fn delete_unchanged(link: &mut Link, prefix: &[u8], entries: &[&Entry]) -> Result<Vec<i64>> {
    let script = |entries: &[&Entry]| {
        let keys: Vec<Vec<u8>> = entries.iter().map(|entry| [prefix, &entry.name].concat()).collect();
        let request =
            Request::script(DELETE_IF_UNCHANGED, &keys.iter().map(Vec::as_slice).collect::<Vec<_>>());
        entries.iter().fold(request, |request, entry| {
            request.arg(&entry.value).arg(entry.deadline.map_or(-1, |time| time as i64))
        })
    };
    let requests: Vec<_> =
        entries.chunks(if link.is_cluster() { 1 } else { KEYS_PER_SCRIPT }).map(script).collect();
    let mut deleted = Vec::new();
    for reply in link.run(&requests)? {
        reply
            .items()?
            .into_iter()
            .try_for_each(|outcome| outcome.integer().map(|outcome| deleted.push(outcome)))?;
    }
    Ok(deleted)
}

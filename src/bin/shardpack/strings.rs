//! Entries that are string keys of their own.

use redis::Value;

use crate::Result;
use crate::entry::Entry;
use crate::link::Link;
use crate::request::{Reply, Request};

/// For each key, `ARGV` holds the value and the deadline that it must still have.
const DELETE_IF_UNCHANGED: &str = "\
local deleted = {}
for at, key in ipairs(KEYS) do
  local same = redis.pcall('GET', key) == ARGV[2 * at - 1] and redis.call('PEXPIRETIME', key) == tonumber(ARGV[2 * at])
  deleted[at] = same and redis.call('UNLINK', key) or 0
end
return deleted";
/// A script keeps the server to itself, so it gets few keys.
const KEYS_PER_SCRIPT: usize = 100;

/// Each key's entry, named by the whole key; `None` if it is gone or is no string.
pub fn read(link: &mut Link, keys: &[Vec<u8>]) -> Result<Vec<Option<Entry>>> {
    let (values, times) = if link.is_cluster() {
        (link.for_keys("GET", keys)?, link.for_keys("PEXPIRETIME", keys)?)
    } else {
        let replies = link.run(&[Request::plain("MGET").args(keys), Request::plain("INFO keyspace")])?;
        let [values, keyspace] = <[Value; 2]>::try_from(replies).map_err(|_| "a reply is missing")?;
        // Where no key has a TTL, and none has just gone, half the commands can be saved.
        let none_expire =
            keyspace.text()?.lines().skip(1).all(|line| line.is_empty() || line.contains(",expires=0,"));
        let all_remain =
            none_expire && link.one(Request::plain("EXISTS").args(keys))?.integer()? == keys.len() as i64;
        (
            values.items()?,
            if all_remain { vec![Value::Int(-1); keys.len()] } else { link.for_keys("PEXPIRETIME", keys)? },
        )
    };
    let entry = |((key, value), time): ((&Vec<u8>, Value), Value)| {
        if value.error_code() == Some("WRONGTYPE") || time == Value::Int(-2) {
            return Ok(None);
        }
        let deadline = time.deadline()?;
        Ok(value.optional_bytes()?.map(|value| Entry { name: key.clone(), value, deadline }))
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

/// Deletes the keys that still are as their entries say, and tells which those were.
pub fn delete_unchanged(link: &mut Link, prefix: &[u8], entries: &[&Entry]) -> Result<Vec<bool>> {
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
        deleted.extend(reply.items()?.into_iter().map(|flag| flag == Value::Int(1)));
    }
    Ok(deleted)
}

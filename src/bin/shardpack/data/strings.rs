//! Entries that are string keys of their own.

use redis::Value;

use super::entry::Entry;
use crate::failure::Result;
use crate::server::keys;
use crate::server::link::Link;
use crate::server::request::{Reply, Request};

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

/// An entry for each key that is a string, named by what follows the prefix.
pub fn read(link: &mut Link, prefix: &[u8], keys: &[Vec<u8>]) -> Result<Vec<Option<Entry>>> {
    let (values, times) = if link.facts.is_cluster || keys.is_empty() {
        (link.for_keys("GET", keys)?, link.for_keys("PEXPIRETIME", keys)?)
    } else {
        let keys::Dated { mut replies, times, .. } =
            keys::run_with_deadlines(link, vec![Request::plain("MGET").args(keys)], keys)?;
        (replies.remove(0).items().or_else(|_| link.for_keys("GET", keys))?, times)
    };
    let entry = |((key, value), time): ((&Vec<u8>, Value), Value)| {
        if value.error_code() == Some("WRONGTYPE") || time == Value::Int(-2) {
            return Ok(None);
        }
        let deadline = time.deadline()?;
        Ok(value
            .optional_bytes()?
            .map(|value| Entry { deadline, ..Entry::new(key[prefix.len()..].into(), value) }))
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

/// A script that deletes each key if it still is its entry, and replies 1, 0 or -1 for each.
pub fn delete_if_unchanged(keys: &[&[u8]], entries: &[Entry]) -> Request {
    entries.iter().fold(Request::script(DELETE_IF_UNCHANGED, keys), |script, entry| {
        script.arg(&entry.value).arg(entry.deadline.map_or(-1, |time| time as i64))
    })
}

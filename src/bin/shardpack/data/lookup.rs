//! Finding out what a key holds under the names of some entries.

use redis::Value;

use super::collection::{deadlines_of, has_deadlines};
use super::entry::{DataKind, Entry, Type};
use super::records;
use crate::failure::Result;
use crate::server::link::Facts;
use crate::server::request::{Reply, Request};

/// Of several that apply to a record, the last counts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Equal,
    /// A record that lacks some of the fields.
    Incomplete,
    OtherDeadline,
    OtherValue,
    Missing,
}

/// How an entry compares with the one that was found under its name.
pub fn verdict(kind: DataKind, entry: &Entry, found: Option<&Entry>) -> Verdict {
    let Some(found) = found else { return Verdict::Missing };
    let score = |entry: &Entry| str::from_utf8(&entry.value).ok()?.parse::<f64>().ok();
    let is_same =
        if kind == DataKind::SortedSet { score(found) == score(entry) } else { found.value == entry.value };
    let fields = entry
        .fields
        .iter()
        .enumerate()
        .map(|(at, field)| verdict(DataKind::Hash, field, found.field(&field.name, at)));
    let own = match (is_same, found.deadline == entry.deadline) {
        (false, _) => Verdict::OtherValue,
        (true, false) => Verdict::OtherDeadline,
        (true, true) => Verdict::Equal,
    };
    fields
        .map(|field| if field == Verdict::Missing { Verdict::Incomplete } else { field })
        .fold(own, Verdict::max)
}

/// Whether the record that was found has fields that this one lacks.
pub fn has_extra_fields(record: &Entry, found: &Entry) -> bool {
    found.unread_fields > 0
        || found.fields.iter().enumerate().any(|(at, field)| record.field(&field.name, at).is_none())
}

/// The commands that read some entries back from one key.
pub struct Lookup {
    kind: DataKind,
    requests: usize,
}

impl Lookup {
    /// Adds its commands to a pipeline. There must be at least one entry.
    pub fn new(facts: Facts, key: &[u8], ty: Type, entries: &[Entry], pipeline: &mut Vec<Request>) -> Lookup {
        let request = |built_in| Request::new(&ty.command(built_in), key);
        let names = || entries.iter().map(|entry| &entry.name);
        let range = |name, first: &Entry, len: usize| {
            request(name).arg(first.position()).arg(first.position() + len as u64 - 1)
        };
        let mut requests = match ty.kind {
            DataKind::Hash => vec![request("HMGET").args(names())],
            DataKind::Records => records::lookups(key, entries),
            DataKind::SortedSet => vec![request("ZMSCORE").args(names())],
            DataKind::List => vec![range("LRANGE", &entries[0], entries.len())],
            DataKind::Bytes => {
                entries.iter().map(|entry| range("GETRANGE", entry, entry.value.len())).collect()
            }
            DataKind::Bitmap if !ty.in_module => {
                vec![request("BITFIELD_RO").args(names().flat_map(|bit| [b"GET", &b"u1"[..], bit]))]
            }
            DataKind::Set | DataKind::Bitmap => vec![request("SMISMEMBER").args(names())],
        };
        requests.extend(has_deadlines(facts, ty).then(|| deadlines_of(key, ty, entries)));
        let lookup = Lookup { kind: ty.kind, requests: requests.len() };
        pipeline.extend(requests);
        lookup
    }

    /// Takes its replies, and returns what was found for each of the same entries.
    pub fn found(
        &self,
        entries: &[Entry],
        replies: &mut impl Iterator<Item = Value>,
    ) -> Result<Vec<Option<Entry>>> {
        let mut replies = replies.take(self.requests);
        if self.kind == DataKind::Records {
            return records::found(entries, replies);
        }
        let mut list = || replies.next().map_or(Ok(Vec::new()), Reply::items);
        let (values, times) =
            if self.kind == DataKind::Bytes { (replies.collect(), Vec::new()) } else { (list()?, list()?) };
        let (mut values, mut times) = (values.into_iter(), times.into_iter());
        let next = |_| {
            let time = times.next().unwrap_or(Value::Int(-1));
            let value = match values.next().unwrap_or(Value::Nil) {
                Value::Nil | Value::Int(0) => return Ok(None),
                // An entry that has expired meanwhile must not pass for one that never will.
                _ if time == Value::Int(-2) => return Ok(None),
                Value::Int(_) => Vec::new(),
                value => value.bytes()?,
            };
            Ok(Some(Entry { value, deadline: time.deadline()?, ..Entry::default() }))
        };
        (0..entries.len()).map(next).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_that_expires_between_its_two_reads_is_missing() {
        let values = Value::Array(vec![Value::BulkString(b"v".into()); 3]);
        let times = Value::Array([-1, -2, 7].map(Value::Int).into());
        let lookup = Lookup { kind: DataKind::Hash, requests: 2 };
        let found = lookup.found(&vec![Entry::default(); 3], &mut [values, times].into_iter()).unwrap();
        let deadlines: Vec<_> = found.into_iter().map(|entry| entry.map(|it| it.deadline)).collect();
        assert_eq!(deadlines, [Some(None), None, Some(Some(7))]);
    }
}

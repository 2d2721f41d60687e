//! Why a built-in hash, set or sorted set is not in its compact encoding.

use std::collections::BTreeMap;

use shardpack::store::value::parse_canonical;

use super::collection::Pager;
use super::entry::{Entry, Kind, Type};
use crate::Result;
use crate::server::link::Link;
use crate::server::request::{Reply, Request};

/// A longer key's items are judged by its first so many.
const MAX_INSPECTED_ENTRIES: usize = 10_000;

/// The server's `*-max-listpack-*` and `set-max-intset-entries`.
pub struct Limits(BTreeMap<String, u64>);

pub struct Breach {
    pub setting: String,
    pub limit: u64,
    pub needed: u64,
}

pub enum Diagnosis {
    /// It has been larger, and the server never goes back by itself.
    Shrunk {
        max_entries: u64,
    },
    Over(Vec<Breach>),
    /// A set with text in it, on a server without listpack sets.
    NoCompactForm,
}

/// Those of the keys whose encoding is a hash table or a skip list.
pub fn loose(link: &mut Link, keys: &[Vec<u8>]) -> Result<Vec<Vec<u8>>> {
    let encodings: Vec<String> =
        link.for_keys("OBJECT ENCODING", keys)?.into_iter().map(Reply::text).collect::<Result<_>>()?;
    let is_loose = |(_, encoding): &(_, String)| matches!(encoding.as_str(), "hashtable" | "skiplist");
    Ok(keys.iter().zip(encodings).filter(is_loose).map(|(key, _)| key.clone()).collect())
}

impl Limits {
    pub fn read(link: &mut Link) -> Result<Limits> {
        let words =
            link.ask(0, Request::plain("CONFIG GET *-max-listpack-* set-max-intset-entries"))?.items()?;
        let words: Vec<String> = words.into_iter().map(Reply::text).collect::<Result<_>>()?;
        Ok(Limits(
            words
                .as_chunks()
                .0
                .iter()
                .filter_map(|[name, value]| Some((name.clone(), value.parse().ok()?)))
                .collect(),
        ))
    }

    pub fn diagnose(&self, link: &mut Link, key: &[u8], ty: Type) -> Result<Diagnosis> {
        let len = link.one(Request::new(&ty.size_command(), key))?.integer()? as u64;
        let (mut pager, mut seen, mut longest, mut all_integers) =
            (Pager::new(key, ty), 0, 0, ty.kind == Kind::Set);
        while let Some(page) = pager.next(link)?.filter(|_| seen < MAX_INSPECTED_ENTRIES) {
            seen += page.len();
            let item_len = |entry: &Entry| {
                entry.name.len().max(if ty.kind == Kind::Hash { entry.value.len() } else { 0 })
            };
            longest = page.iter().map(item_len).fold(longest, usize::max);
            all_integers &= page.iter().all(|entry| parse_canonical(&entry.name).is_some());
        }
        let listpack = |what: &str, needed: u64| (format!("{}-max-listpack-{what}", ty.name()), needed);
        let needs = match all_integers {
            true => vec![("set-max-intset-entries".into(), len)],
            false => vec![listpack("entries", len), listpack("value", longest as u64)],
        };
        let with_limit = |(setting, needed): (String, u64)| {
            Some(Breach { limit: *self.0.get(&setting)?, setting, needed })
        };
        let Some(mut breaches) = needs.into_iter().map(with_limit).collect::<Option<Vec<_>>>() else {
            return Ok(Diagnosis::NoCompactForm);
        };
        let max_entries = breaches[0].limit;
        breaches.retain(|breach| breach.needed > breach.limit);
        Ok(if breaches.is_empty() { Diagnosis::Shrunk { max_entries } } else { Diagnosis::Over(breaches) })
    }
}

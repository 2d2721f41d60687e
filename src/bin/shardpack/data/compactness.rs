//! Why a built-in hash, set or sorted set is not in its compact encoding.

use std::collections::BTreeMap;

use shardpack::store::value::parse_canonical;

use redis::Value;
use shardpack::for_the_tool::{MAX_BYTES, MAX_ENTRIES};

use super::collection::Pager;
use super::entry::{DataKind, Entry, Type};
use crate::failure::Result;
use crate::server::facts;
use crate::server::link::Link;
use crate::server::request::{Reply, Request};

/// Only Valkey has this setting, even when it calls itself Redis.
const VALKEY_SETTING: &str = "extended-redis-compatibility";
/// A longer key's items are judged by its first so many.
const MAX_INSPECTED_ENTRIES: usize = 10_000;

/// The server's `*-max-listpack-*` and `set-max-intset-entries`.
pub struct Limits {
    settings: BTreeMap<String, u64>,
    /// Redis has a listpack for fields with TTLs. Valkey has none.
    packs_field_ttls: bool,
}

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
    /// No setting would help, for this reason.
    NoCompactForm(&'static str),
}

/// Those of the keys whose encoding is a hash table or a skip list.
pub fn loose(link: &mut Link, keys: &[Vec<u8>]) -> Result<Vec<Vec<u8>>> {
    let encodings: Vec<String> =
        link.for_keys("OBJECT ENCODING", keys)?.into_iter().map(Reply::text).collect::<Result<_>>()?;
    let is_loose = |(_, encoding): &(_, String)| matches!(encoding.as_str(), "hashtable" | "skiplist");
    Ok(keys.iter().zip(encodings).filter(is_loose).map(|(key, _)| key.clone()).collect())
}

/// Whether a built-in collection is too large to be folded, and by the reply to `OBJECT ENCODING` not compact either.
pub fn has_outgrown(entries: u64, bytes: u64, encoding: Value) -> bool {
    let is_compact =
        matches!(encoding.text().as_deref(), Ok("listpack" | "listpackex" | "ziplist" | "intset"));
    !is_compact && (entries > MAX_ENTRIES as u64 || bytes > MAX_BYTES as u64)
}

impl Limits {
    pub fn read(link: &mut Link) -> Result<Limits> {
        let found =
            facts::settings(link, &format!("*-max-listpack-* set-max-intset-entries {VALKEY_SETTING}"))?;
        let found = found.map_err(|error| format!("the limits cannot be read: {error}"))?;
        let packs_field_ttls = found.iter().all(|(name, _)| name != VALKEY_SETTING);
        let settings =
            found.into_iter().filter_map(|(name, value)| Some((name, value.parse().ok()?))).collect();
        Ok(Limits { settings, packs_field_ttls })
    }

    pub fn diagnose(&self, link: &mut Link, key: &[u8], ty: Type) -> Result<Diagnosis> {
        let len = link.one(Request::new(&ty.size_command(), key))?.integer()? as u64;
        let (mut pager, mut seen, mut longest, mut all_integers) =
            (Pager::new(key, ty), 0, 0, ty.kind == DataKind::Set);
        while let Some(page) = pager.next(link)?.filter(|_| seen < MAX_INSPECTED_ENTRIES) {
            if !self.packs_field_ttls && page.iter().any(|entry| entry.deadline.is_some()) {
                return Ok(Diagnosis::NoCompactForm(
                    "fields have TTLs, which this server keeps only in a hash table",
                ));
            }
            seen += page.len();
            let item_len = |entry: &Entry| {
                entry.name.len().max(if ty.kind == DataKind::Hash { entry.value.len() } else { 0 })
            };
            longest = page.iter().map(item_len).fold(longest, usize::max);
            all_integers &= page.iter().all(|entry| parse_canonical(&entry.name).is_some());
        }
        let listpack = |what: &str, needed: u64| (format!("{}-max-listpack-{what}", ty.name()), needed);
        let intset = || ("set-max-intset-entries".into(), len);
        let needs = match (all_integers, ty.kind) {
            (true, _) => vec![intset()],
            // Loading makes a hash table of any set over the intset's limit, whatever its members.
            (_, DataKind::Set) => vec![listpack("entries", len), listpack("value", longest as u64), intset()],
            _ => vec![listpack("entries", len), listpack("value", longest as u64)],
        };
        let with_limit = |(setting, needed): (String, u64)| {
            Some(Breach { limit: *self.settings.get(&setting)?, setting, needed })
        };
        let Some(mut breaches) = needs.into_iter().map(with_limit).collect::<Option<Vec<_>>>() else {
            return Ok(Diagnosis::NoCompactForm(
                "not all members are integers, and this server has only intsets",
            ));
        };
        let max_entries = breaches[0].limit;
        breaches.retain(|breach| breach.needed > breach.limit);
        Ok(if breaches.is_empty() { Diagnosis::Shrunk { max_entries } } else { Diagnosis::Over(breaches) })
    }
}

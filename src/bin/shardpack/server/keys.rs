//! Walking the keyspace of every primary, a page at a time.

use std::collections::{HashSet, VecDeque};

use redis::Value;
use xxhash_rust::xxh3::xxh3_128;

use super::link::Link;
use super::request::{Reply, Request, scan_page};
use crate::failure::Result;

pub const PAGE_KEYS: usize = 1000;
/// The types that keys can be adopted as: each built-in name, and the module's.
pub const TWINS: [(&str, &str); 4] =
    [("hash", "shrd-hash"), ("set", "shrd-uset"), ("zset", "shrd-zset"), ("list", "shrd-list")];

/// Several times as many as a working set of the default size holds, in about 70 MB.
const REMEMBERED_KEYS: usize = 3_000_000;

pub struct KeyScan {
    command: &'static str,
    pattern: Vec<u8>,
    /// The primaries that have keys left, each with its cursor. They take turns, so a sample covers all.
    cursors: VecDeque<(usize, Vec<u8>)>,
    /// Fingerprints of the first keys, on a server that folds. Those are the unfolded ones, and each comes again if it is
    /// folded meanwhile.
    seen: Option<HashSet<u128>>,
}

/// The pattern of `SCAN` that matches just this name.
pub fn literal_pattern(name: &[u8]) -> Vec<u8> {
    name.iter()
        .flat_map(|&byte| b"*?[]\\".contains(&byte).then_some(b'\\').into_iter().chain([byte]))
        .collect()
}

impl KeyScan {
    pub fn matching(link: &Link, pattern: &[u8]) -> KeyScan {
        KeyScan {
            command: "SCAN",
            pattern: pattern.into(),
            cursors: link.primaries().into_iter().map(|node| (node, b"0".to_vec())).collect(),
            seen: link.facts.folds.then(HashSet::new),
        }
    }

    /// For work that a folded key never needs, and that would unfold each one to find that out.
    pub fn without_folded(self, link: &Link) -> KeyScan {
        KeyScan { command: if link.facts.folds { "SHARD.SCANUNFOLDED" } else { "SCAN" }, ..self }
    }

    pub fn of_node(mut self, node: usize) -> KeyScan {
        self.cursors.retain(|(other, _)| *other == node);
        self
    }

    pub fn with_prefix(link: &Link, prefix: &[u8]) -> KeyScan {
        KeyScan::matching(link, &[&literal_pattern(prefix)[..], b"*"].concat())
    }

    /// The matches among about [`PAGE_KEYS`] more keys. A key can come twice while the keyspace shrinks.
    pub fn next(&mut self, link: &mut Link) -> Result<Option<Vec<Vec<u8>>>> {
        let Some((node, cursor)) = self.cursors.pop_front() else { return Ok(None) };
        let request = Request::plain(self.command)
            .arg(cursor)
            .arg("MATCH")
            .arg(&self.pattern)
            .arg("COUNT")
            .arg(PAGE_KEYS);
        let (cursor, mut keys) = scan_page(link.ask(node, request)?)?;
        self.cursors.extend(cursor.map(|cursor| (node, cursor)));
        if let Some(seen) = &mut self.seen {
            keys.retain(|key| match xxh3_128(key) {
                print if seen.len() < REMEMBERED_KEYS => seen.insert(print),
                print => !seen.contains(&print),
            });
        }
        Ok(Some(keys))
    }
}

pub fn usage(key: &[u8]) -> Request {
    Request::new("MEMORY USAGE", key).arg("SAMPLES").arg(32)
}

/// About a page of keys from all primaries, some of which may have come before.
pub fn at_random(link: &mut Link) -> Result<Vec<Vec<u8>>> {
    let (request, primaries, mut keys) = (Request::plain("RANDOMKEY"), link.primaries(), Vec::new());
    for &node in &primaries {
        for reply in link.ask_all(node, &vec![&request; PAGE_KEYS.div_ceil(primaries.len())])? {
            keys.extend(reply.optional_bytes()?);
        }
    }
    Ok(keys)
}

/// The replies to some reads of keys, with what is known of their TTLs.
pub struct Dated {
    pub replies: Vec<Value>,
    /// What `PEXPIRETIME` says of each key.
    pub times: Vec<Value>,
    /// False if no built-in hash on the server had a field with a TTL, before the reads or after.
    pub fields_may_expire: bool,
}

pub fn run_with_deadlines(link: &mut Link, mut reads: Vec<Request>, keys: &[Vec<u8>]) -> Result<Dated> {
    let has_field_expiry = link.facts.has_field_expiry;
    if link.facts.is_cluster {
        let (replies, times) = (link.run(&reads)?, link.for_keys("PEXPIRETIME", keys)?);
        return Ok(Dated { replies, times, fields_may_expire: has_field_expiry });
    }
    // The server's own section leaves out the folded keys.
    let counts = || Request::plain("INFO keyspace shardpack");
    reads.insert(0, counts());
    reads.push(counts());
    let mut replies = link.run(&reads)?;
    // Where nothing has a TTL, most of the commands can be saved.
    let reports: Result<String> =
        replies.pop().into_iter().chain([replies.remove(0)]).map(Reply::text).collect();
    let every_database_says = |counts: &[&str], has_folded: bool| {
        reports.as_ref().is_ok_and(|text| {
            let mut databases = text
                .lines()
                .filter(|line| line.contains(":keys=") && (has_folded || !line.starts_with("shardpack_")));
            databases.all(|line| line.split(',').any(|count| counts.contains(&count)))
        })
    };
    let times = match every_database_says(&["expires=0"], true) {
        true => vec![Value::Int(-1); keys.len()],
        false => link.for_keys("PEXPIRETIME", keys)?,
    };
    // No hash is folded while a field of it has a TTL.
    let no_field_expires = every_database_says(&["subexpiry=0", "keys_with_volatile_items=0"], false);
    Ok(Dated { replies, times, fields_may_expire: has_field_expiry && !no_field_expires })
}

/// Whether one command finds none of the keys, which it cannot in a cluster.
pub fn are_surely_missing(link: &mut Link, keys: &[Vec<u8>]) -> Result<bool> {
    Ok(!link.facts.is_cluster && link.ask(0, Request::plain("EXISTS").args(keys))? == Value::Int(0))
}

/// Each key with the name of its type, less those that are gone.
pub fn with_types(link: &mut Link, keys: Vec<Vec<u8>>) -> Result<Vec<(Vec<u8>, String)>> {
    let types: Vec<String> =
        link.for_keys("TYPE", &keys)?.into_iter().map(Reply::text).collect::<Result<_>>()?;
    let mut typed: Vec<_> = keys.into_iter().zip(types).filter(|(_, name)| name != "none").collect();
    // On an adopted key `TYPE` gives the built-in's name.
    let stored_name = |name: &str| TWINS.into_iter().find(|twin| twin.0 == name).map(|twin| twin.1);
    let mut doubtful: Vec<_> =
        typed.iter_mut().filter(|(_, name)| link.facts.has_adoption && stored_name(name).is_some()).collect();
    let are_ours = which_are_ours(link, &doubtful.iter().map(|(key, _)| key).collect::<Vec<_>>())?;
    for ((_, name), _) in doubtful.iter_mut().zip(are_ours).filter(|(_, is_ours)| *is_ours) {
        *name = stored_name(name).unwrap_or_default().into();
    }
    Ok(typed)
}

/// No built-in collection is encoded as `raw`. The other way to ask counts as a use of the key, or as an error.
fn which_are_ours(link: &mut Link, collections: &[&Vec<u8>]) -> Result<Vec<bool>> {
    let encodings = link.for_keys("OBJECT ENCODING", collections)?.into_iter().map(Reply::text);
    match encodings.collect::<Result<Vec<_>>>() {
        Ok(encodings) => Ok(encodings.iter().map(|encoding| encoding == "raw").collect()),
        Err(_) => {
            Ok(link.for_keys("SHARD.INFO", collections)?.iter().map(|it| it.error_code().is_none()).collect())
        }
    }
}

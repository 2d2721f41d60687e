//! Having the server itself copy hashes to records, or delete those that equal theirs, so that the tool reads neither.
//!
//! A shortcut explains nothing: whatever it leaves, for any reason, its pass reads, handles and reports.

use std::collections::BTreeMap;

use redis::Value;

use super::route::Route;
use crate::data::entry::Entry;
use crate::data::form::Spread;
use crate::data::per_key::KEYS_PER_SCRIPT;
use crate::failure::Result;
use crate::server::link::Link;
use crate::server::request::{Reply, Request};

/// Other clients may have to wait for all that arrive together.
const CALLS_PER_ROUND_TRIP: usize = 4;

/// `KEYS` has the RECORD key and then the hashes, and `ARGV` their prefix.
const DELETE_IF_EQUAL: &str = "\
local verdicts, equal = redis.call('RECORD.COMPARE', KEYS[1], ARGV[1], unpack(KEYS, 2)), {}
for n = 2, #KEYS do if verdicts[n - 1] == 1 then equal[#equal + 1] = KEYS[n] end end
if #equal > 0 then redis.call('UNLINK', unpack(equal)) end
return verdicts";

#[derive(Clone, Copy)]
pub enum Shortcut {
    Copy,
    Delete,
}

impl Shortcut {
    /// In a cluster a hash and its record are in different slots. Elsewhere the module may be older, or an ACL strict.
    pub fn applies(self, link: &mut Link, Route { source, target }: &Route) -> Result<bool> {
        if !matches!(source.form.spread, Spread::Hashes) || link.facts.is_cluster {
            return Ok(false);
        }
        let key = &target.form.stem;
        let trial = match self {
            // No key is both a RECORD key and a built-in hash, so this copies nothing.
            Shortcut::Copy => Request::new("RECORD.IMPORT", key).args([key; 2]),
            Shortcut::Delete => Request::new("RECORD.COMPARE", key).args([&source.form.stem; 2]),
        };
        Ok(link.ask(0, trial)?.checked().is_ok())
    }

    fn request<'k>(self, target: &'k [u8], prefix: &[u8], hashes: impl Iterator<Item = &'k [u8]>) -> Request {
        match self {
            Shortcut::Copy => Request::new("RECORD.IMPORT", target).arg(prefix).args(hashes),
            Shortcut::Delete => {
                Request::script(DELETE_IF_EQUAL, &[target].into_iter().chain(hashes).collect::<Vec<_>>())
                    .arg(prefix)
            }
        }
    }

    /// Takes the keys that it has dealt with out of the list.
    pub fn run(self, link: &mut Link, route: &Route, keys: &mut Vec<Vec<u8>>) -> Result {
        let (mut is_done, mut waiting) = (vec![false; keys.len()], (0..keys.len()).collect::<Vec<_>>());
        while !waiting.is_empty() {
            let groups = by_target(route, keys, waiting.drain(..));
            let chunks = groups
                .iter()
                .flat_map(|(target, group)| group.chunks(KEYS_PER_SCRIPT).map(move |chunk| (target, chunk)));
            let request = |(target, chunk): (&Vec<u8>, &[usize])| {
                self.request(target, &route.source.form.stem, chunk.iter().map(|&at| &keys[at][..]))
            };
            let mut replies = Vec::new();
            for requests in chunks.clone().map(request).collect::<Vec<_>>().chunks(CALLS_PER_ROUND_TRIP) {
                replies.extend(link.run(requests)?);
            }
            for ((_, chunk), reply) in chunks.zip(replies) {
                let Value::Array(verdicts) = reply else { continue };
                // One call does only so much. Those that it had no room for get another, unless it had room for none.
                let has_gained = verdicts.contains(&Value::Int(1));
                for (&at, verdict) in chunk.iter().zip(verdicts) {
                    is_done[at] = verdict == Value::Int(1);
                    waiting.extend((has_gained && verdict == Value::Nil).then_some(at));
                }
            }
        }
        let mut is_done = is_done.into_iter();
        keys.retain(|_| is_done.next() == Some(false));
        Ok(())
    }
}

/// Sorts positions among the keys by the RECORD key that has their records.
fn by_target(
    route: &Route,
    keys: &[Vec<u8>],
    positions: impl Iterator<Item = usize>,
) -> BTreeMap<Vec<u8>, Vec<usize>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for at in positions {
        let id = Entry::new(keys[at][route.source.form.stem.len()..].into(), Vec::new());
        // An id that fits no key joins no group, and is reported later.
        _ = route.target.form.scatter(id, |target, _| groups.entry(target.to_vec()).or_default().push(at));
    }
    groups
}

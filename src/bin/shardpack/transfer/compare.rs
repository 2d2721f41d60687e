//! The pass that checks the source's entries against a key of the module.

use super::route::{Placed, Route, Share};
use super::tally::Tally;
use super::walk;
use crate::Result;
use crate::data::collection::{self, Verdict};
use crate::data::entry::Type;
use crate::server::link::Link;
use crate::server::request::{Reply, Request};

pub fn run(link: &mut Link, route: &Route) -> Result<Tally> {
    walk::each_batch(link, route, "reading", against(route.target.ty))
}

/// Notes each entry of a batch that a target of this type lacks, or holds differently.
pub fn against(ty: Type) -> impl walk::Handle {
    move |link: &mut Link, placed: &mut Placed, tally: &mut Tally| {
        let reads = |(key, share): (&Vec<u8>, &Share)| {
            [Request::new("PEXPIRETIME", key)].into_iter().chain(collection::lookups(key, ty, &share.entries))
        };
        let mut replies = link.run(&placed.shares.iter().flat_map(reads).collect::<Vec<_>>())?.into_iter();
        let now = link.now()?;
        for Share { entries, origins } in placed.shares.values() {
            // Entries with times of their own are not safe in a key that will expire before them.
            let deadline_differs = replies.next().map_or(Ok(None), Reply::deadline)? != placed.key_deadline;
            let verdicts = collection::found(ty, entries, &mut replies)?;
            for ((&at, entry), verdict) in origins.iter().zip(entries).zip(verdicts) {
                let cause = match verdict {
                    _ if entry.deadline.is_some_and(|deadline| deadline <= now) => continue,
                    Verdict::Missing => "entries missing",
                    Verdict::Different => "entries different",
                    Verdict::Equal if deadline_differs => "entries in a key with a different TTL",
                    Verdict::Equal => continue,
                };
                tally.problems.add(cause, &entry.name);
                placed.went_well[at] = false;
            }
        }
        Ok(())
    }
}

//! The pass that checks the source's entries against a key of the module.

use super::route::{Placed, Route, Share};
use super::tally::Tally;
use super::walk;
use crate::data::entry::Type;
use crate::data::lookup::{self, Lookup, Verdict};
use crate::failure::Result;
use crate::server::facts;
use crate::server::link::Link;
use crate::server::request::{Reply, Request};

pub fn run(link: &mut Link, route: &Route) -> Result<Tally> {
    walk::each_batch(link, route, "reading", None, against(route.target.ty))
}

/// Notes each entry of a batch that a target of this type lacks, or holds differently.
pub fn against(ty: Type) -> impl walk::Handle {
    move |link: &mut Link, placed: &mut Placed, tally: &mut Tally| {
        let (mut pipeline, mut lookups) = (Vec::new(), Vec::new());
        for (key, share) in &placed.shares {
            pipeline.push(Request::new("PEXPIRETIME", key));
            lookups.push(Lookup::new(link.facts, key, ty, &share.entries, &mut pipeline));
        }
        let mut replies = link.run(&pipeline)?.into_iter();
        let can_expire =
            placed.shares.values().flat_map(|share| &share.entries).any(|entry| entry.deadline.is_some());
        let now = if can_expire { facts::now(link)? } else { None };
        for (Share { entries, origins, .. }, lookup) in placed.shares.values().zip(lookups) {
            // Entries with times of their own are not safe in a key that will expire before them.
            let deadline_differs = replies.next().map_or(Ok(None), Reply::deadline)? != placed.key_deadline;
            for ((&at, entry), found) in origins.iter().zip(entries).zip(lookup.found(entries, &mut replies)?)
            {
                if found.as_ref().is_some_and(|found| lookup::has_extra_fields(entry, found)) {
                    tally.note_wider_record(&entry.name);
                }
                let cause = match lookup::verdict(ty.kind, entry, found.as_ref()) {
                    _ if entry.deadline.zip(now).is_some_and(|(deadline, now)| deadline <= now) => continue,
                    Verdict::Missing => "entries missing",
                    Verdict::Incomplete => "records with fields missing",
                    Verdict::OtherValue | Verdict::OtherDeadline => "entries different",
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

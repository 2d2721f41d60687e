//! The pass that writes the source's entries to the target.

use super::route::{Placed, Route, Share};
use super::shortcut::Shortcut;
use super::side::Side;
use super::tally::Tally;
use super::{key_ttl, overlap, walk};

use crate::data::collection;
use crate::data::entry::{DataKind, Entry, Type};
use crate::data::form::Spread;
use crate::data::records::Existing;
use crate::data::strings;
use crate::failure::Result;
use crate::names::escaped;
use crate::server::link::Link;
use crate::server::request::{Reply, Request};

#[derive(Clone, Copy)]
pub struct Manner {
    pub dry_run: bool,
    pub keep_existing: bool,
    /// Whether the target may have keys already. If not, there is nothing to look up before each write.
    pub may_overlap: bool,
}

pub fn run(link: &mut Link, route: &Route, manner: Manner) -> Result<Tally> {
    let target = &route.target;
    let copy = |link: &mut Link, placed: &mut Placed, tally: &mut Tally| {
        if manner.may_overlap {
            overlap::survey(link, target, placed, manner.keep_existing, tally)?;
        }
        match target.ty.kind {
            DataKind::List if tally.conflicts > 0 => Err(not_the_start(&target.form.stem)),
            _ if manner.dry_run => Ok(()),
            DataKind::List => placed.shares.iter().try_for_each(|(key, share)| {
                append(link, key, target.ty, &share.entries, manner.may_overlap)
            }),
            _ => write(link, target, placed, manner.keep_existing),
        }
    };
    let (activity, shortcut) =
        if manner.dry_run { ("reading", None) } else { ("copying", Some(Shortcut::Copy)) };
    let mut tally = walk::each_batch(link, route, activity, shortcut, copy)?;
    key_ttl::carry(link, route, manner.dry_run, &mut tally)?;
    Ok(tally)
}

fn write(link: &mut Link, target: &Side, placed: &Placed, keep_existing: bool) -> Result {
    let (mut requests, mut keys) = (Vec::new(), Vec::new());
    for (key, Share { entries, key_exists, .. }) in &placed.shares {
        let existing = match (keep_existing, key_exists) {
            (true, _) => Existing::Keep,
            (false, true) => Existing::Replace,
            (false, false) => Existing::Absent,
        };
        match target.form.spread {
            Spread::Strings => requests.extend(entries.iter().map(|entry| strings::write(key, entry))),
            _ => requests.extend(collection::writes(link.facts, key, target.ty, entries, existing)),
        }
        keys.resize(requests.len(), key);
    }
    for (key, reply) in keys.into_iter().zip(link.run(&requests)?) {
        reply.checked().map_err(|error| format!("writing {}: {error}", escaped(key)))?;
    }
    Ok(())
}

/// Appends what a list lacks of these elements. The survey has checked those that an earlier run left in it.
fn append(link: &mut Link, key: &[u8], ty: Type, entries: &[Entry], may_overlap: bool) -> Result {
    let len = link.one(Request::new(&ty.size_command(), key))?.integer()? as u64;
    let absent = &entries[entries.partition_point(|entry| may_overlap && entry.position() < len)..];
    let (Some(first), Some(last)) = (absent.first(), absent.last()) else { return Ok(()) };
    let mut push =
        || link.run(&collection::writes(link.facts, key, ty, absent, Existing::Absent))?.remove(0).integer();
    // Any other length, before or after, is another writer's doing.
    if first.position() == len && push()? as u64 == last.position() + 1 {
        Ok(())
    } else {
        Err(not_the_start(key))
    }
}

fn not_the_start(key: &[u8]) -> crate::failure::Error {
    format!("the list {} holds other elements than the start of the source", escaped(key)).into()
}

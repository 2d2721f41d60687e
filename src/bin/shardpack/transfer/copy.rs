//! The pass that writes the source's entries to the target.

use super::route::{Placed, Route, Share};
use super::side::Side;
use super::tally::Tally;
use super::{key_ttl, walk};
use crate::data::collection::{self, Verdict};
use crate::data::entry::{Entry, Kind, Type};
use crate::data::form::Spread;
use crate::data::strings;
use crate::server::link::Link;
use crate::server::request::{Reply, Request};
use crate::{Result, display};

#[derive(Clone, Copy)]
pub struct Manner {
    pub dry_run: bool,
    pub keep_existing: bool,
}

pub fn run(link: &mut Link, route: &Route, manner: Manner) -> Result<Tally> {
    let target = &route.target;
    let copy = |link: &mut Link, placed: &mut Placed, _: &mut Tally| match target.ty.kind {
        _ if manner.dry_run => Ok(()),
        Kind::List => {
            placed.shares.iter().try_for_each(|(key, share)| append(link, key, target.ty, &share.entries))
        }
        _ => write(link, target, placed, manner.keep_existing),
    };
    let mut tally = walk::each_batch(link, route, if manner.dry_run { "reading" } else { "copying" }, copy)?;
    if !manner.dry_run {
        key_ttl::carry(link, route, &mut tally)?;
    }
    Ok(tally)
}

fn write(link: &mut Link, target: &Side, placed: &Placed, keep_existing: bool) -> Result {
    let (mut requests, mut keys) = (Vec::new(), Vec::new());
    for (key, Share { entries, .. }) in &placed.shares {
        match target.form.spread {
            Spread::Strings => requests.extend(entries.iter().map(|entry| strings::write(key, entry))),
            _ => requests.extend(collection::writes(key, target.ty, entries, keep_existing)),
        }
        keys.resize(requests.len(), key);
    }
    for (key, reply) in keys.into_iter().zip(link.run(&requests)?) {
        reply.checked().map_err(|error| format!("writing {}: {error}", display::escaped(key)))?;
    }
    Ok(())
}

/// Appends what a list lacks of these elements, after checking those that an earlier run left in it.
fn append(link: &mut Link, key: &[u8], ty: Type, entries: &[Entry]) -> Result {
    let len = link.one(Request::new(&ty.size_command(), key))?.integer()? as u64;
    let (present, absent) = entries.split_at(entries.partition_point(|entry| entry.position() < len));
    let mut is_prefix = true;
    if !present.is_empty() {
        let mut replies = link.run(&collection::lookups(key, ty, present))?.into_iter();
        is_prefix =
            collection::found(ty, present, &mut replies)?.iter().all(|verdict| *verdict == Verdict::Equal);
    }
    if let Some(last) = absent.last().filter(|_| is_prefix) {
        let new_len = link.run(&collection::writes(key, ty, absent, false))?.remove(0).integer()?;
        is_prefix = new_len as u64 == last.position() + 1;
    }
    let key = display::escaped(key);
    if is_prefix {
        Ok(())
    } else {
        Err(format!("the list {key} holds other elements than the start of the source").into())
    }
}

//! Carrying over the TTL of whole keys, once their entries have arrived.

use super::route::Route;
use super::tally::Tally;
use crate::failure::Result;
use crate::server::keys;
use crate::server::link::Link;
use crate::server::request::{Reply, Request};

/// Gives the target keys the TTL of the source keys, or none, if those all agree.
pub fn carry(link: &mut Link, route: &Route, dry_run: bool, tally: &mut Tally) -> Result {
    let (Some(&deadline), target) = (tally.key_deadlines.last(), &route.target) else { return Ok(()) };
    let mut differing = Vec::new();
    target.for_each_page(link, |link, keys| {
        for (reply, key) in link.for_keys("PEXPIRETIME", &keys)?.into_iter().zip(keys) {
            differing.extend((reply.deadline()? != deadline).then_some(key));
        }
        Ok(())
    })?;
    let own_weight = if dry_run { tally.shared_weight } else { tally.weight };
    if tally.key_deadlines.len() > 1 || (!differing.is_empty() && target.weight(link)? > own_weight) {
        tally.problems.add("TTL not carried over, as it would affect other data", &route.source.form.stem);
        return Ok(());
    }
    let change = |key: &Vec<u8>| {
        Request::new(if deadline.is_some() { "PEXPIREAT" } else { "PERSIST" }, key).arg(deadline)
    };
    for page in differing.chunks(keys::PAGE_KEYS).filter(|_| !dry_run) {
        link.run(&page.iter().map(change).collect::<Vec<_>>())?
            .into_iter()
            .try_for_each(|reply| reply.checked().map(drop))?;
    }
    Ok(())
}

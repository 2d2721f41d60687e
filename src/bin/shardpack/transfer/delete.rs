//! The pass that deletes each source key that is equal in the target, and has not changed since it was read.

use redis::Value;

use super::compare;
use super::route::Route;
use super::tally::Tally;
use super::walk::{self, Part, Walk};
use crate::Result;
use crate::data::entry::Entry;
use crate::data::strings;
use crate::server::link::Link;
use crate::server::request::{Reply, Request};

pub fn run(link: &mut Link, route: &Route) -> Result<Tally> {
    walk::each_part(link, route, "reading", |walk: &mut Walk, link: &mut Link, part| match part {
        Part::Strings(entries) => delete_strings(walk, link, route, entries),
        Part::Key(key) => delete_key(walk, link, route, &key),
    })
}

/// A key that was gone already is no problem: a scan repeats keys while the keyspace shrinks.
fn count(tally: &mut Tally, key: &[u8], deleted_keys: i64) {
    match u64::try_from(deleted_keys) {
        Ok(count) => tally.deleted_keys += count,
        Err(_) => tally.problems.add("keys kept because they changed meanwhile", key),
    }
}

fn delete_strings(walk: &mut Walk, link: &mut Link, route: &Route, entries: Vec<Entry>) -> Result {
    let prefix = &route.source.form.stem;
    let arrived = walk.read(link, Part::Strings(entries.clone()), compare::against(route.target.ty))?;
    let equal: Vec<&Entry> =
        entries.iter().zip(arrived).filter_map(|(entry, equal)| equal.then_some(entry)).collect();
    for (entry, deleted) in equal.iter().zip(strings::delete_unchanged(link, prefix, &equal)?) {
        count(&mut walk.tally, &[&prefix[..], &entry.name].concat(), deleted);
    }
    Ok(())
}

fn delete_key(walk: &mut Walk, link: &mut Link, route: &Route, key: &[u8]) -> Result {
    let node = link.node_for(key);
    let watch = link.ask(node, Request::new("WATCH", key))?;
    // A key whose slot is moving cannot be watched, and stays.
    let is_watched = !matches!(watch.error_code(), Some("MOVED" | "ASK"));
    if is_watched {
        watch.checked()?;
    }
    if walk.read(link, Part::Key(key.into()), compare::against(route.target.ty))? == [true] {
        let removal = [&Request::plain("MULTI"), &Request::new("UNLINK", key), &Request::plain("EXEC")];
        let outcome = if is_watched { link.ask_all(node, &removal)? } else { Value::Nil };
        let deleted = outcome.items().and_then(|mut replies| replies.pop().map_or(Ok(-1), Reply::integer));
        count(&mut walk.tally, key, deleted.unwrap_or(-1));
    }
    link.ask(node, Request::plain("UNWATCH")).map(drop)
}

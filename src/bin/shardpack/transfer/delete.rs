//! The pass that deletes each source key that is equal in the target, and has not changed since it was read.

use super::compare;
use super::route::Route;
use super::tally::Tally;
use super::walk::{self, Part, Walk};
use crate::Result;
use crate::data::entry::Entry;
use crate::data::per_key;
use crate::server::link::Link;
use crate::server::watch::{Attempt, Method, Removal, Watch};

const MAX_ATTEMPTS: usize = 4;

pub fn run(link: &mut Link, route: &Route) -> Result<Tally> {
    walk::each_part(link, route, "reading", |walk: &mut Walk, link: &mut Link, part| match part {
        Part::Entries(entries) => delete_entries(walk, link, route, entries),
        Part::Key(key) => delete_key(walk, link, route, &key),
    })
}

fn count(tally: &mut Tally, key: &[u8], removal: Removal) {
    match removal {
        Removal::Deleted => tally.deleted_keys += 1,
        // Keys expire, and a scan repeats some while the keyspace shrinks.
        Removal::WasGone => {}
        Removal::Changed => tally.problems.add("keys kept because they changed meanwhile", key),
        Removal::Refused(reason) => tally.refuse(&format!("keys kept because {reason}"), key),
    }
}

fn delete_entries(walk: &mut Walk, link: &mut Link, route: &Route, mut entries: Vec<Entry>) -> Result {
    let form = &route.source.form;
    // A script that compared all of a wide hash would hold up the server, so that one is watched.
    let wide: Vec<_> =
        entries.extract_if(.., |entry| entry.is_wide()).map(|entry| form.key_of(&entry)).collect();
    let arrived = walk.read(link, Part::Entries(entries.clone()), compare::against(route.target.ty))?;
    let equal: Vec<&Entry> =
        entries.iter().zip(arrived).filter_map(|(entry, equal)| equal.then_some(entry)).collect();
    for (entry, deleted) in equal.iter().zip(per_key::delete_unchanged(link, form, &equal)?) {
        count(&mut walk.tally, &form.key_of(entry), deleted);
    }
    wide.iter().try_for_each(|key| delete_key(walk, link, route, key))
}

fn delete_key(walk: &mut Walk, link: &mut Link, route: &Route, key: &[u8]) -> Result {
    let Tally { keys, entries, weight, complete_keys, .. } = walk.tally;
    let mut method = Method::Transaction;
    for _ in 0..MAX_ATTEMPTS {
        // Another attempt reads the key again, and must not count it again.
        let tally = &mut walk.tally;
        (tally.keys, tally.entries, tally.weight, tally.complete_keys) =
            (keys, entries, weight, complete_keys);
        let watch = Watch::begin(link, key)?;
        if walk.read(link, Part::Key(key.into()), compare::against(route.target.ty))? != [true] {
            return watch.end(link);
        }
        match watch.delete(link, method)? {
            Attempt::Again(next) => method = next,
            Attempt::Ended(removal) => {
                count(&mut walk.tally, key, removal);
                return Ok(());
            }
        }
    }
    walk.tally.refuse("keys kept because the server closed the connection that watched them", key);
    Ok(())
}

//! The pass that deletes each source key that is equal in the target, and has not changed since it was read.

use super::route::{Placed, Route, Share};
use super::shortcut::Shortcut;
use super::tally::Tally;
use super::walk::{self, Part, Walk};
use super::{ahead, compare};
use crate::data::entry::Entry;
use crate::data::per_key;
use crate::failure::Result;
use crate::server::link::Link;
use crate::server::watch::{Attempt, Method, Removal, Watch};

const MAX_ATTEMPTS: usize = 4;

/// Keys that are entries are compared on another thread, while this one has the server delete those before them.
pub fn run(link: &mut Link, route: &Route) -> Result<Tally> {
    let (form, mut compared, mut deleted) = (&route.source.form, Tally::default(), Tally::default());
    let compare_all = |link: &mut Link, delete: &dyn Fn(Vec<Entry>) -> bool| {
        let visit = |walk: &mut Walk, link: &mut Link, part| match part {
            Part::Entries(entries) => match delete(equal_entries(walk, link, route, entries)?) {
                true => Ok(()),
                false => Err("deleting has failed".into()),
            },
            Part::Key(key) => delete_key(walk, link, route, &key),
        };
        compared = walk::each_part(link, route, "reading", Some(Shortcut::Delete), visit)?;
        Ok(())
    };
    ahead::run(link, compare_all, |link, equal| {
        for (entry, removal) in equal.iter().zip(per_key::delete_unchanged(link, form, &equal)?) {
            count(&mut deleted, &form.key_of(entry), removal);
        }
        Ok(())
    })?;
    compared.deleted_keys += compared.shortcut_keys + deleted.deleted_keys;
    compared.problems.absorb(deleted.problems);
    Ok(Tally { refusal: compared.refusal.or(deleted.refusal), ..compared })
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

/// Those that are equal in the target, and that a script may delete.
fn equal_entries(
    walk: &mut Walk,
    link: &mut Link,
    route: &Route,
    mut entries: Vec<Entry>,
) -> Result<Vec<Entry>> {
    // A script that compared all of a wide hash would hold up the server, so that one is watched.
    for wide in entries.extract_if(.., |entry| entry.is_wide()) {
        delete_key(walk, link, route, &route.source.form.key_of(&wide))?;
    }
    let mut equal = Vec::with_capacity(entries.len());
    walk.read(link, Part::Entries(entries), |link: &mut Link, placed: &mut Placed, tally: &mut Tally| {
        compare::against(route.target.ty)(link, placed, tally)?;
        for Share { entries, origins, .. } in std::mem::take(&mut placed.shares).into_values() {
            equal.extend(
                entries
                    .into_iter()
                    .zip(origins)
                    .filter_map(|(entry, at)| placed.went_well[at].then_some(entry)),
            );
        }
        Ok(())
    })?;
    Ok(equal)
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

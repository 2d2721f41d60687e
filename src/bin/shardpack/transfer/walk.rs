//! Reading a source from end to end, in batches, for a pass to act on.

use indicatif::ProgressBar;

use super::ahead;
use super::route::{Placed, Route};
use super::shortcut::Shortcut;
use super::side::Side;
use super::tally::Tally;
use crate::data::collection::{Appetite, Pager};
use crate::data::entry::{DataKind, Entry};
use crate::data::form::Spread;
use crate::data::per_key::{self, Batch, Sieve};
use crate::display;
use crate::failure::Result;
use crate::server::link::Link;
use crate::server::request::{Reply, Request};
use crate::server::{facts, keys};

/// Some of the source's keys.
pub enum Part {
    /// Strings or hashes, already read: a key for each entry.
    Entries(Vec<Entry>),
    /// One key, not yet read.
    Key(Vec<u8>),
}

/// What a pass does with each part.
pub trait Visit: FnMut(&mut Walk, &mut Link, Part) -> Result {}
impl<F: FnMut(&mut Walk, &mut Link, Part) -> Result> Visit for F {}

/// What a pass does with each batch of a part.
pub trait Handle: FnMut(&mut Link, &mut Placed, &mut Tally) -> Result {}
impl<F: FnMut(&mut Link, &mut Placed, &mut Tally) -> Result> Handle for F {}

pub struct Walk<'a> {
    route: &'a Route,
    progress: ProgressBar,
    pub tally: Tally,
}

/// A pass that needs only the entries, whichever keys they come from.
pub fn each_batch(
    link: &mut Link,
    route: &Route,
    activity: &'static str,
    shortcut: Option<Shortcut>,
    mut handle: impl Handle,
) -> Result<Tally> {
    each_part(link, route, activity, shortcut, |walk: &mut Walk, link: &mut Link, part| {
        walk.read(link, part, &mut handle).map(drop)
    })
}

/// What the `shortcut` takes, where it applies, counts as carried and is not visited.
pub fn each_part(
    link: &mut Link,
    route: &Route,
    activity: &'static str,
    shortcut: Option<Shortcut>,
    mut visit: impl Visit,
) -> Result<Tally> {
    let Side { form, ty } = &route.source;
    let is_whole = matches!(form.spread, Spread::Whole);
    let size = || Request::new(&ty.size_command(), &form.stem);
    let length =
        if is_whole { link.one(size())?.integer()? as u64 } else { facts::total_keys(link)?.unwrap_or(0) };
    let mut walk = Walk { route, progress: display::progress(activity, length), tally: Tally::default() };
    if form.is_key_per_entry() {
        walk.all_entries(link, shortcut, visit)?;
        return Ok(walk.tally);
    }
    form.for_each_page(link, |link, mut keys| {
        walk.progress.inc(if is_whole { 0 } else { keys::PAGE_KEYS as u64 });
        keys.retain(|key| walk.admits(key));
        for (key, type_name) in keys::with_types(link, keys)? {
            if type_name == ty.name() {
                visit(&mut walk, link, Part::Key(key))?;
            } else {
                walk.skip_type(&key, &type_name);
            }
        }
        Ok(true)
    })?;
    Ok(walk.tally)
}

impl Walk<'_> {
    fn skip_type(&mut self, key: &[u8], type_name: &str) {
        self.tally.skipped.add(&format!("keys of an unexpected type ({})", type_name.escape_debug()), key);
    }

    /// Whether the key's name is one of the source's.
    fn admits(&mut self, key: &[u8]) -> bool {
        let Route { source, target } = self.route;
        // The module's own keys may share the prefix.
        let is_target = target.ty.in_module && target.form.owns(key);
        if !is_target && !source.form.owns(key) {
            self.tally.skipped.add("keys with an unexpected name", key);
        }
        !is_target && source.form.owns(key)
    }

    fn all_entries(&mut self, link: &mut Link, shortcut: Option<Shortcut>, mut visit: impl Visit) -> Result {
        let (route, form, progress) = (self.route, &self.route.source.form, self.progress.clone());
        let shortcut = match shortcut {
            Some(shortcut) => shortcut.applies(link, route)?.then_some(shortcut),
            None => None,
        };
        let sieve: Sieve = &|link, keys| shortcut.map_or(Ok(()), |shortcut| shortcut.run(link, route, keys));
        let on_page = move || progress.inc(keys::PAGE_KEYS as u64);
        ahead::run(
            link,
            |link, take| per_key::read_all(link, form, sieve, on_page, take),
            |link, batch| {
                let part = self.part_of(link, batch)?;
                visit(self, link, part)
            },
        )
    }

    /// Notes the keys that could not be read, and returns the rest.
    fn part_of(&mut self, link: &mut Link, Batch { entries, mut unread, sifted }: Batch) -> Result<Part> {
        self.tally.count_shortcut(sifted);
        unread.retain(|key| self.admits(key));
        keys::with_types(link, unread)?.iter().for_each(|(key, name)| self.skip_type(key, name));
        Ok(Part::Entries(entries))
    }

    /// Hands over the part's entries, and tells for each of its keys whether all of it went well.
    pub fn read(&mut self, link: &mut Link, part: Part, mut handle: impl Handle) -> Result<Vec<bool>> {
        let form = &self.route.source.form;
        let complete = match part {
            Part::Key(key) if form.is_key_per_entry() => {
                let batch = per_key::read_some(link, form, &mut &[key][..], &mut Appetite::default())?;
                let part = self.part_of(link, batch)?;
                return self.read(link, part, handle);
            }
            Part::Key(key) => vec![self.read_key(link, &key, handle)?],
            Part::Entries(entries) => {
                self.tally.keys += entries.len() as u64;
                let mut placed = self.route.place(link.facts, None, entries, &mut self.tally);
                handle(link, &mut placed, &mut self.tally)?;
                placed.went_well
            }
        };
        self.tally.complete_keys += complete.iter().filter(|is_complete| **is_complete).count() as u64;
        Ok(complete)
    }

    fn read_key(&mut self, link: &mut Link, key: &[u8], mut handle: impl Handle) -> Result<bool> {
        let Route { source: Side { form, ty }, target } = self.route;
        let deadline = link.one(Request::new("PEXPIRETIME", key))?.deadline()?;
        // A key's TTL passes to its entries where they outlive it as a key, and can hold one.
        let is_bucket = matches!(form.spread, Spread::Buckets(_) | Spread::SplitDigits { .. });
        let goes_to_entries = (ty.kind == DataKind::Hash && is_bucket) || target.form.is_key_per_entry();
        let (for_entries, key_deadline) = if goes_to_entries { (deadline, None) } else { (None, deadline) };
        if !goes_to_entries && self.tally.key_deadlines.len() < 2 {
            self.tally.key_deadlines.insert(key_deadline);
        }
        self.tally.keys += 1;
        let (mut pager, mut is_complete) = (Pager::new(key, *ty), true);
        let mut handle_page = |link: &mut Link, page: Vec<Entry>| {
            let mut entries = Vec::new();
            for mut entry in page {
                entry.deadline = entry.deadline.into_iter().chain(for_entries).min();
                match form.gather(key, entry) {
                    Ok(entry) => entries.push(entry),
                    Err(misfit) => {
                        self.tally.problems.add(misfit, key);
                        is_complete = false;
                    }
                }
            }
            let mut placed =
                Placed { key_deadline, ..self.route.place(link.facts, Some(key), entries, &mut self.tally) };
            if matches!(form.spread, Spread::Whole) {
                self.progress.set_position(self.tally.entries);
            }
            handle(link, &mut placed, &mut self.tally)?;
            is_complete &= !placed.went_well.contains(&false);
            Ok(())
        };
        // Other forms have many small keys, none of which is worth a connection.
        if let Spread::Whole = form.spread {
            let read = move |link: &mut Link, take: &dyn Fn(_) -> bool| {
                while pager.next(link)?.is_some_and(take) {}
                Ok(())
            };
            ahead::run(link, read, handle_page)?;
        } else {
            while let Some(page) = pager.next(link)? {
                handle_page(link, page)?;
            }
        }
        Ok(is_complete)
    }
}

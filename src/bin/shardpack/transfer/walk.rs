//! Reading a source from end to end, in batches, for a pass to act on.

use indicatif::ProgressBar;

use super::route::{Placed, Route};
use super::side::Side;
use super::tally::Tally;
use crate::data::collection::{Appetite, Pager};
use crate::data::entry::{Entry, Kind};
use crate::data::form::Spread;
use crate::data::per_key::{self, Batch};
use crate::server::link::Link;
use crate::server::request::{Reply, Request};
use crate::server::{facts, keys};
use crate::{Result, display};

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
    mut handle: impl Handle,
) -> Result<Tally> {
    each_part(link, route, activity, |walk: &mut Walk, link: &mut Link, part| {
        walk.read(link, part, &mut handle).map(drop)
    })
}

pub fn each_part(
    link: &mut Link,
    route: &Route,
    activity: &'static str,
    mut visit: impl Visit,
) -> Result<Tally> {
    let Side { form, ty } = &route.source;
    let is_whole = matches!(form.spread, Spread::Whole);
    let size = || Request::new(&ty.size_command(), &form.stem);
    let length =
        if is_whole { link.one(size())?.integer()? as u64 } else { facts::total_keys(link)?.unwrap_or(0) };
    let mut walk = Walk { route, progress: display::progress(activity, length), tally: Tally::default() };
    if form.is_key_per_entry() {
        walk.all_entries(link, visit)?;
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

    /// Another thread reads a few batches ahead, so that the server and the client work at the same time.
    fn all_entries(&mut self, link: &mut Link, mut visit: impl Visit) -> Result {
        let (form, progress, mut reader) = (&self.route.source.form, self.progress.clone(), link.twin());
        let (sender, batches) = std::sync::mpsc::sync_channel(4);
        let mut appetite = Appetite::default();
        let read_page = move |link: &mut Link, mut keys: Vec<Vec<u8>>| {
            progress.inc(keys::PAGE_KEYS as u64);
            let unread = keys.extract_if(.., |key| !form.owns(key)).collect();
            let (mut rest, mut is_wanted) =
                (&keys[..], sender.send(Batch { unread, ..Batch::default() }).is_ok());
            while is_wanted && !rest.is_empty() {
                is_wanted = sender.send(per_key::read_some(link, form, &mut rest, &mut appetite)?).is_ok();
            }
            Ok(is_wanted)
        };
        std::thread::scope(|scope| {
            let reading = scope.spawn(move || form.for_each_page(&mut reader, read_page));
            for batch in batches {
                let part = self.part_of(link, batch)?;
                visit(self, link, part)?;
            }
            reading.join().map_err(|_| "the reading thread failed")?
        })
    }

    /// Notes the keys that could not be read, and returns the rest.
    fn part_of(&mut self, link: &mut Link, Batch { entries, mut unread }: Batch) -> Result<Part> {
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
        let goes_to_entries = (ty.kind == Kind::Hash && is_bucket) || target.form.is_key_per_entry();
        let (for_entries, key_deadline) = if goes_to_entries { (deadline, None) } else { (None, deadline) };
        if !goes_to_entries && self.tally.key_deadlines.len() < 2 {
            self.tally.key_deadlines.insert(key_deadline);
        }
        self.tally.keys += 1;
        let (mut pager, mut is_complete) = (Pager::new(key, *ty), true);
        while let Some(page) = pager.next(link)? {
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
        }
        Ok(is_complete)
    }
}

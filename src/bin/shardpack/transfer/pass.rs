//! One pass over a source: copying its entries to a target, or comparing them with it.

use std::collections::{BTreeMap, BTreeSet};

use indicatif::ProgressBar;
use redis::Value;

use super::side::Side;
use super::tally::Tally;
use crate::Result;
use crate::data::collection::{self, Appetite, Pager, Verdict};
use crate::data::entry::{Entry, Kind, Type, exact_number};
use crate::data::form::{Misfit, Spread};
use crate::data::strings;
use crate::data::strings::Batch;
use crate::display;
use crate::server::keys;
use crate::server::link::Link;
use crate::server::request::{Reply, Request};

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Rehearse,
    Copy {
        keep_existing: bool,
    },
    Compare,
    /// Compares, and deletes each source key that is equal.
    Delete,
}

/// Entries by target key, each with its position in the batch that it came from.
type Placed = BTreeMap<Vec<u8>, (Vec<usize>, Vec<Entry>)>;

pub struct Pass<'a> {
    source: &'a Side,
    target: &'a Side,
    purpose: Purpose,
    progress: ProgressBar,
    /// Up to two of the source keys' deadlines, where they have to become the target keys'.
    key_deadlines: BTreeSet<Option<u64>>,
    tally: Tally,
}

impl Pass<'_> {
    pub fn run(link: &mut Link, source: &Side, target: &Side, purpose: Purpose) -> Result<Tally> {
        let is_whole = matches!(source.form.spread, Spread::Whole);
        let size = || Request::new(&source.ty.size_command(), &source.form.stem);
        let length = if is_whole { link.one(size())?.integer()? as u64 } else { keys::total_keys(link)? };
        let progress = display::progress(
            if matches!(purpose, Purpose::Copy { .. }) { "copying" } else { "reading" },
            length,
        );
        let mut pass = Pass {
            source,
            target,
            purpose,
            progress,
            key_deadlines: BTreeSet::new(),
            tally: Tally::default(),
        };
        if matches!(source.form.spread, Spread::Strings) {
            pass.all_strings(link)?;
        } else {
            source.form.for_each_page(link, |link, mut keys| {
                pass.progress.inc(if is_whole { 0 } else { keys::PAGE_KEYS as u64 });
                keys.retain(|key| pass.admits(key));
                pass.collections(link, keys).map(|()| true)
            })?;
        }
        if matches!(purpose, Purpose::Copy { .. }) {
            pass.carry_key_deadline(link)?;
        }
        Ok(pass.tally)
    }

    fn skip_type(&mut self, key: &[u8], type_name: &str) {
        self.tally.skipped.add(&format!("keys of an unexpected type ({})", type_name.escape_debug()), key);
    }

    /// Whether the key's name is one of the source's.
    fn admits(&mut self, key: &[u8]) -> bool {
        // The module's own keys may share the prefix.
        let is_target = self.target.ty.in_module && self.target.form.owns(key);
        if !is_target && !self.source.form.owns(key) {
            self.tally.skipped.add("keys with an unexpected name", key);
        }
        !is_target && self.source.form.owns(key)
    }

    /// Another thread reads a few batches ahead, so that the server and the client work at the same time.
    fn all_strings(&mut self, link: &mut Link) -> Result {
        let (form, progress, mut reader) = (&self.source.form, self.progress.clone(), link.twin()?);
        let (sender, batches) = std::sync::mpsc::sync_channel(4);
        let mut appetite = Appetite::default();
        let read_page = move |link: &mut Link, mut keys: Vec<Vec<u8>>| {
            progress.inc(keys::PAGE_KEYS as u64);
            let unread = keys.extract_if(.., |key| !form.owns(key)).collect();
            let (mut rest, mut is_wanted) =
                (&keys[..], sender.send(Batch { unread, ..Batch::default() }).is_ok());
            while is_wanted && !rest.is_empty() {
                is_wanted =
                    sender.send(strings::read_some(link, &form.stem, &mut rest, &mut appetite)?).is_ok();
            }
            Ok(is_wanted)
        };
        std::thread::scope(|scope| {
            let reading = scope.spawn(move || form.for_each_page(&mut reader, read_page));
            batches.into_iter().try_for_each(|batch| self.strings(link, batch))?;
            reading.join().map_err(|_| "the reading thread failed")?
        })
    }

    fn strings(&mut self, link: &mut Link, Batch { entries, mut unread }: Batch) -> Result {
        unread.retain(|key| self.admits(key));
        keys::with_types(link, unread)?.iter().for_each(|(key, name)| self.skip_type(key, name));
        self.tally.keys += entries.len() as u64;
        let (prefix, candidates) = (
            &self.source.form.stem,
            if self.purpose == Purpose::Delete { entries.clone() } else { Vec::new() },
        );
        let arrived = self.deliver(link, entries, None)?;
        let equal: Vec<&Entry> =
            candidates.iter().zip(arrived).filter_map(|(entry, equal)| equal.then_some(entry)).collect();
        for (entry, deleted) in equal.iter().zip(strings::delete_unchanged(link, prefix, &equal)?) {
            self.count_deletion(&[&prefix[..], &entry.name].concat(), deleted);
        }
        Ok(())
    }

    /// A key that was gone already is no problem: a scan repeats keys while the keyspace shrinks.
    fn count_deletion(&mut self, key: &[u8], deleted_keys: i64) {
        match u64::try_from(deleted_keys) {
            Ok(count) => self.tally.deleted_keys += count,
            Err(_) => self.tally.problems.add("keys kept because they changed meanwhile", key),
        }
    }

    fn collections(&mut self, link: &mut Link, keys: Vec<Vec<u8>>) -> Result {
        for (key, type_name) in keys::with_types(link, keys)? {
            if type_name != self.source.ty.name() {
                self.skip_type(&key, &type_name);
            } else if self.purpose != Purpose::Delete {
                self.collection(link, &key)?;
            } else {
                let node = link.node_for(&key);
                let watch = link.ask(node, Request::new("WATCH", &key))?;
                // A key whose slot is moving cannot be watched, and stays.
                let is_watched = !matches!(watch.error_code(), Some("MOVED" | "ASK"));
                if is_watched {
                    watch.checked()?;
                }
                if self.collection(link, &key)? {
                    let removal =
                        [&Request::plain("MULTI"), &Request::new("UNLINK", &key), &Request::plain("EXEC")];
                    let outcome = if is_watched { link.ask_all(node, &removal)? } else { Value::Nil };
                    let deleted =
                        outcome.items().and_then(|mut replies| replies.pop().map_or(Ok(-1), Reply::integer));
                    self.count_deletion(&key, deleted.unwrap_or(-1));
                }
                link.ask(node, Request::plain("UNWATCH"))?;
            }
        }
        Ok(())
    }

    /// Tells whether all of the key has arrived.
    fn collection(&mut self, link: &mut Link, key: &[u8]) -> Result<bool> {
        let Side { form, ty } = self.source;
        let key_deadline = link.one(Request::new("PEXPIRETIME", key))?.deadline()?;
        // A key's TTL passes to its entries where they outlive it as a key, and can hold one.
        let is_bucket = matches!(form.spread, Spread::Buckets(_) | Spread::SplitDigits { .. });
        let goes_to_entries =
            ty.kind == Kind::Hash && (is_bucket || matches!(self.target.form.spread, Spread::Strings));
        if !goes_to_entries && self.key_deadlines.len() < 2 {
            self.key_deadlines.insert(key_deadline);
        }
        self.tally.keys += 1;
        let (mut pager, mut is_complete) = (Pager::new(key, *ty), true);
        while let Some(page) = pager.next(link)? {
            let mut entries = Vec::new();
            for mut entry in page {
                entry.deadline =
                    entry.deadline.into_iter().chain(key_deadline.filter(|_| goes_to_entries)).min();
                match form.gather(key, entry) {
                    Ok(entry) => entries.push(entry),
                    Err(misfit) => {
                        self.tally.problems.add(misfit, key);
                        is_complete = false;
                    }
                }
            }
            is_complete &=
                !self.deliver(link, entries, (!goes_to_entries).then_some(key_deadline))?.contains(&false);
        }
        Ok(is_complete)
    }

    fn misfit(&self, link: &Link, entry: &Entry) -> Option<Misfit> {
        let Side { form, ty } = self.target;
        let holds_deadlines = ty.in_module || link.has_field_expiry || matches!(form.spread, Spread::Strings);
        match exact_number(&entry.name) {
            None if ty.kind == Kind::Bitmap => Some("members that are not plain numbers"),
            Some(bit) if ty.is_bit_string() && bit > u32::MAX.into() => Some("members too large for SETBIT"),
            _ => (entry.deadline.is_some() && !holds_deadlines)
                .then_some("fields with a TTL, which this server's hashes lack"),
        }
    }

    /// Does this pass's work on a batch, and tells for each entry whether it went well. If `key_deadline`
    /// is given, the target keys are to have it.
    fn deliver(
        &mut self,
        link: &mut Link,
        entries: Vec<Entry>,
        key_deadline: Option<Option<u64>>,
    ) -> Result<Vec<bool>> {
        let (mut placed, mut went_well, ty) = (Placed::new(), vec![true; entries.len()], self.target.ty);
        for (at, entry) in entries.into_iter().enumerate() {
            let ones = || entry.value.iter().map(|byte| u64::from(byte.count_ones())).sum();
            let (size, weight) =
                if ty.kind == Kind::Bytes { (entry.value.len() as u64, ones()) } else { (1, 1) };
            let name = entry.name.clone();
            let put = |key: &[u8], part| {
                let (origins, parts) = match placed.get_mut(key) {
                    Some(known) => known,
                    None => placed.entry(key.into()).or_default(),
                };
                origins.push(at);
                parts.push(part);
            };
            match self.misfit(link, &entry).map_or_else(|| self.target.form.scatter(entry, put), Err) {
                Ok(()) => {
                    (self.tally.entries, self.tally.weight) =
                        (self.tally.entries + size, self.tally.weight + weight)
                }
                Err(misfit) => {
                    self.tally.problems.add(misfit, &name);
                    went_well[at] = false;
                }
            }
        }
        if matches!(self.source.form.spread, Spread::Whole) {
            self.progress.set_position(self.tally.entries);
        }
        match self.purpose {
            Purpose::Rehearse => {}
            Purpose::Copy { .. } if ty.kind == Kind::List => {
                placed.iter().try_for_each(|(key, (_, entries))| append(link, key, ty, entries))?;
            }
            Purpose::Copy { keep_existing } => self.write(link, &placed, keep_existing)?,
            Purpose::Compare | Purpose::Delete => {
                self.compare(link, &placed, key_deadline, &mut went_well)?
            }
        }
        Ok(went_well)
    }

    fn write(&mut self, link: &mut Link, placed: &Placed, keep_existing: bool) -> Result {
        let (mut requests, mut keys) = (Vec::new(), Vec::new());
        for (key, (_, entries)) in placed {
            match self.target.form.spread {
                Spread::Strings => requests.extend(entries.iter().map(|entry| strings::write(key, entry))),
                _ => requests.extend(collection::writes(key, self.target.ty, entries, keep_existing)),
            }
            keys.resize(requests.len(), key);
        }
        for (key, reply) in keys.into_iter().zip(link.run(&requests)?) {
            reply.checked().map_err(|error| format!("writing {}: {error}", display::escaped(key)))?;
        }
        Ok(())
    }

    fn compare(
        &mut self,
        link: &mut Link,
        placed: &Placed,
        key_deadline: Option<Option<u64>>,
        went_well: &mut [bool],
    ) -> Result {
        let ty = self.target.ty;
        let reads = |(key, (_, entries)): (&Vec<u8>, &(_, Vec<_>))| {
            [Request::new("PEXPIRETIME", key)].into_iter().chain(collection::lookups(key, ty, entries))
        };
        let mut replies = link.run(&placed.iter().flat_map(reads).collect::<Vec<_>>())?.into_iter();
        let now = link.now()?;
        for (origins, entries) in placed.values() {
            let found_deadline = replies.next().map_or(Ok(None), Reply::deadline)?;
            // Entries with times of their own are not safe in a key that will expire before them.
            let deadline_differs = found_deadline != key_deadline.unwrap_or(None);
            for ((&at, entry), verdict) in
                origins.iter().zip(entries).zip(collection::found(ty, entries, &mut replies)?)
            {
                let cause = match verdict {
                    _ if entry.deadline.is_some_and(|deadline| deadline <= now) => continue,
                    Verdict::Missing => "entries missing",
                    Verdict::Different => "entries different",
                    Verdict::Equal if deadline_differs => "entries in a key with a different TTL",
                    Verdict::Equal => continue,
                };
                self.tally.problems.add(cause, &entry.name);
                went_well[at] = false;
            }
        }
        Ok(())
    }

    /// Gives the target keys the TTL of the source keys, or none, if those all agree.
    fn carry_key_deadline(&mut self, link: &mut Link) -> Result {
        let (Some(&deadline), target) = (self.key_deadlines.last(), self.target) else { return Ok(()) };
        let mut differing = Vec::new();
        target.for_each_page(link, |link, keys| {
            for (reply, key) in link.for_keys("PEXPIRETIME", &keys)?.into_iter().zip(keys) {
                differing.extend((reply.deadline()? != deadline).then_some(key));
            }
            Ok(())
        })?;
        if self.key_deadlines.len() > 1 || (!differing.is_empty() && target.weight(link)? > self.tally.weight)
        {
            self.tally
                .problems
                .add("TTL not carried over, as it would affect other data", &self.source.form.stem);
            return Ok(());
        }
        let change = |key: &Vec<u8>| {
            Request::new(if deadline.is_some() { "PEXPIREAT" } else { "PERSIST" }, key).arg(deadline)
        };
        for page in differing.chunks(keys::PAGE_KEYS) {
            link.run(&page.iter().map(change).collect::<Vec<_>>())?
                .into_iter()
                .try_for_each(|reply| reply.checked().map(drop))?;
        }
        Ok(())
    }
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

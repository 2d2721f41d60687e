//! The covered names that commands have used lately. None of them is folded, in any database, which spares a command on
//! a key in use the search of the fold.
//!
//! A use only notes the time beside the name's fingerprint. The name itself waits in the queue of the tick in which it
//! came, and moves to a later queue if it turns out to have been used since.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::io::Read;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use hashbrown::HashTable;
use xxhash_rust::xxh3::xxh3_128_with_seed;

use crate::host::api::MainThread;

pub type Tick = u64;
const TICK_MILLIS: u64 = 16;
/// So that no table takes long to grow.
const TABLES: usize = 256;
/// What an entry takes here, beside its name.
const ENTRY_BYTES: usize = 64;
/// A key is weighed again once half its size has been written to it, and this much more. That slack doubles up to the second
/// figure while the key does not grow.
const MIN_SLACK_BYTES: usize = 64;
const MAX_SLACK_BYTES: usize = 16 << 10;

/// With 128 bits and a secret seed, two names never share one.
#[derive(Clone, Copy, PartialEq)]
pub struct Fingerprint(u64, u64);

impl Fingerprint {
    pub fn of(name: &[u8]) -> Fingerprint {
        static SEED: LazyLock<u64> = LazyLock::new(|| fastrand::u64(..));
        let hash = xxh3_128_with_seed(name, *SEED);
        Fingerprint(hash as u64, (hash >> 64) as u64)
    }

    pub fn short(self) -> u16 {
        self.1 as u16
    }

    /// Below `len`, and independent of [`Fingerprint::short`].
    pub fn index(self, len: usize) -> usize {
        self.0 as usize % len
    }

    fn table(self) -> usize {
        self.1 as usize % TABLES
    }
}

struct Entry {
    fingerprint: Fingerprint,
    used: Tick,
    /// About what the keys of this name take.
    key_bytes: u32,
    written_bytes: u16,
    slack_bytes: u16,
}

fn slack_for(key_bytes: usize) -> u16 {
    (key_bytes / 2 + MIN_SLACK_BYTES).min(MAX_SLACK_BYTES) as u16
}

/// What the keys of a name have turned out to be.
#[derive(Clone, Copy, Default)]
pub struct Weight {
    /// About what those take that could be folded.
    pub bytes: usize,
    /// Of one that cannot be, and is to be converted once it is large enough.
    pub growing_entries: Option<usize>,
}

/// Names one after another, each behind its length.
#[derive(Default)]
struct Names(VecDeque<u8>);

impl Names {
    fn push(&mut self, name: &[u8]) {
        self.0.extend(&(name.len() as u16).to_le_bytes());
        self.0.extend(name);
    }

    /// Moves the first into `name`, and tells whether there was one.
    fn pop(&mut self, name: &mut Vec<u8>) -> bool {
        let mut len = [0; 2];
        self.0.read_exact(&mut len).is_ok() && {
            name.resize(u16::from_le_bytes(len).into(), 0);
            self.0.read_exact(name).is_ok()
        }
    }
}

pub struct WorkingSet {
    /// Empty while there are no names.
    tables: Vec<HashTable<Entry>>,
    queues: BTreeMap<Tick, Names>,
    /// Those whose size is in doubt, with the bytes that have been written to each.
    pub to_weigh: BTreeMap<Box<[u8]>, usize>,
    pub len: usize,
    pub bytes: usize,
    /// As the event loop last woke.
    pub now: Tick,
}

pub static WORKING_SET: MainThread<RefCell<WorkingSet>> = MainThread::new(RefCell::new(WorkingSet::empty(0)));

pub fn tick_at(instant: Instant) -> Tick {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    instant.duration_since(*START).as_millis() as u64 / TICK_MILLIS
}

/// So many ticks apart, two instants are at least this far apart.
pub fn ticks_in(duration: Duration) -> Tick {
    (duration.as_millis() as u64).div_ceil(TICK_MILLIS) + u64::from(!duration.is_zero())
}

fn own_bytes(name: &[u8]) -> usize {
    ENTRY_BYTES + 2 * name.len()
}

impl WorkingSet {
    const fn empty(now: Tick) -> WorkingSet {
        WorkingSet {
            tables: Vec::new(),
            queues: BTreeMap::new(),
            to_weigh: BTreeMap::new(),
            len: 0,
            bytes: 0,
            now,
        }
    }

    pub fn clear(&mut self) {
        *self = WorkingSet::empty(self.now);
    }

    fn entry(&mut self, fingerprint: Fingerprint) -> Option<&mut Entry> {
        self.tables.get_mut(fingerprint.table())?.find_mut(fingerprint.0, |it| it.fingerprint == fingerprint)
    }

    pub fn contains(&mut self, fingerprint: Fingerprint) -> bool {
        self.entry(fingerprint).is_some()
    }

    /// Notes a use that writes so many bytes, or with `None` any number. Tells whether the name is here.
    pub fn touch(&mut self, fingerprint: Fingerprint, name: &[u8], written: Option<usize>) -> bool {
        let now = self.now;
        let Some(entry) = self.entry(fingerprint) else { return false };
        let written_bytes = entry.written_bytes as usize + written.unwrap_or(0);
        let is_in_doubt = written.is_none() || written_bytes > entry.slack_bytes.into();
        (entry.used, entry.written_bytes) = (now, if is_in_doubt { 0 } else { written_bytes as u16 });
        if is_in_doubt {
            self.doubt(name, written_bytes);
        }
        true
    }

    /// For a name that is not here, and not folded.
    pub fn admit(&mut self, fingerprint: Fingerprint, name: &[u8], key_bytes: usize) {
        let entry = Entry {
            fingerprint,
            used: self.now,
            key_bytes: key_bytes as u32,
            written_bytes: 0,
            slack_bytes: slack_for(key_bytes),
        };
        (self.len, self.bytes) = (self.len + 1, self.bytes + own_bytes(name) + entry.key_bytes as usize);
        self.tables.resize_with(TABLES, HashTable::new);
        self.tables[fingerprint.table()].insert_unique(fingerprint.0, entry, |it| it.fingerprint.0);
        self.queues.entry(self.now).or_default().push(name);
    }

    pub fn doubt(&mut self, name: &[u8], written_bytes: usize) {
        *self.to_weigh.entry(name.into()).or_default() += written_bytes;
    }

    pub fn set_weight(
        &mut self,
        fingerprint: Fingerprint,
        Weight { bytes: key_bytes, growing_entries }: Weight,
    ) {
        if let Some(entry) = self.entry(fingerprint) {
            let before = std::mem::replace(&mut entry.key_bytes, key_bytes as u32);
            let has_grown = entry.key_bytes > before + before / 8;
            entry.slack_bytes = if let Some(entries) = growing_entries {
                slack_for(2 * entries)
            } else if has_grown {
                slack_for(key_bytes)
            } else {
                (2 * entry.slack_bytes).min(MAX_SLACK_BYTES as u16)
            };
            self.bytes = self.bytes - before as usize + key_bytes as u32 as usize;
        }
    }

    /// No name has been unused since before this.
    pub fn oldest_use(&self) -> Option<Tick> {
        self.queues.keys().next().copied()
    }

    /// Looks at the first name in the queues. If it has not been used since, it is left in `name` for the caller to
    /// [`WorkingSet::remove`] or [`WorkingSet::postpone`].
    pub fn take_oldest(&mut self, name: &mut Vec<u8>) -> Option<Fingerprint> {
        let mut queue = self.queues.first_entry()?;
        let queued = *queue.key();
        queue.get_mut().pop(name);
        if queue.get().0.is_empty() {
            queue.remove();
        }
        let fingerprint = Fingerprint::of(name);
        match self.entry(fingerprint)?.used {
            used if used > queued => self.postpone(name, used),
            _ => return Some(fingerprint),
        }
        None
    }

    pub fn postpone(&mut self, name: &[u8], until: Tick) {
        self.queues.entry(until).or_default().push(name);
    }

    pub fn remove(&mut self, fingerprint: Fingerprint, name: &[u8]) {
        let Some(table) = self.tables.get_mut(fingerprint.table()) else { return };
        let Ok(found) = table.find_entry(fingerprint.0, |it| it.fingerprint == fingerprint) else { return };
        (self.len, self.bytes) =
            (self.len - 1, self.bytes - own_bytes(name) - found.remove().0.key_bytes as usize);
        if table.len() < table.capacity() / 8 {
            table.shrink_to(2 * table.len(), |it| it.fingerprint.0);
        }
    }

    /// Gives back its tables if it has no names.
    pub fn tidy(&mut self) {
        if self.len == 0 {
            self.clear();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_leave_in_the_order_of_their_last_use() {
        let (mut rng, mut set, mut model) =
            (fastrand::Rng::with_seed(1), WorkingSet::empty(0), BTreeMap::new());
        let mut name = Vec::new();
        for _ in 0..20_000 {
            set.now += u64::from(rng.u8(..8) == 0);
            if rng.u8(..3) > 0 {
                let name = "n".repeat(rng.usize(..300)).into_bytes();
                let (fingerprint, was_here) =
                    (Fingerprint::of(&name), model.insert(name.clone(), set.now).is_some());
                assert_eq!(set.touch(fingerprint, &name, Some(0)), was_here);
                if !was_here {
                    set.admit(fingerprint, &name, 10);
                }
            } else if let Some(fingerprint) = set.take_oldest(&mut name) {
                assert_eq!(model.values().min().copied(), model.remove(&name));
                set.remove(fingerprint, &name);
            }
            assert_eq!(
                (set.len, set.bytes),
                (model.len(), model.keys().map(|name| own_bytes(name) + 10).sum())
            );
        }
    }
}

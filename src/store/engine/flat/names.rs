//! Lists of keys that many small tables have in common, such as the field names of one kind of object.
//!
//! A table holds a two-byte [`Layout`] that counts as a reference. Dropping one only lowers a counter, so the
//! threads that free values never take the lock, and a fork never finds it held. [`sweep`] does the freeing.

use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering::Relaxed};
use std::sync::{PoisonError, RwLock, RwLockReadGuard};

use hashbrown::HashTable;
use xxhash_rust::xxh3::xxh3_64;

use crate::store::memory::{size_class, vec_bytes};

const MAX_LISTS: usize = 8192;
const MAX_TOTAL_BYTES: usize = 2 << 20;
pub const MAX_LIST_BYTES: usize = 2048;
/// A list is shared once it has been asked for this often, so that names that never repeat stay out.
const SIGHTINGS: u32 = 4;
/// Plus the width in bytes.
const INTEGERS: u16 = 2;
const FIRST_SHARED: u16 = INTEGERS + 9;

struct Lists {
    by_number: Vec<Option<Box<[u8]>>>,
    by_hash: HashTable<u16>,
    /// No lower number is free.
    first_free: usize,
    bytes: usize,
}

impl Lists {
    const EMPTY: Lists = Lists { by_number: Vec::new(), by_hash: HashTable::new(), first_free: 0, bytes: 0 };

    fn find(&self, hash: u64, names: &[u8]) -> Option<u16> {
        self.by_hash
            .find(hash, |&number| self.by_number[usize::from(number)].as_deref() == Some(names))
            .copied()
    }

    fn add(&mut self, hash: u64, names: &[u8]) -> Option<u16> {
        let Lists { by_number, by_hash, first_free, bytes } = self;
        *first_free += by_number[*first_free..].iter().take_while(|list| list.is_some()).count();
        if *first_free == MAX_LISTS || *bytes + names.len() > MAX_TOTAL_BYTES {
            return None;
        }
        by_number.resize(by_number.len().max(*first_free + 1), None);
        by_number[*first_free] = Some(names.into());
        *bytes += size_class(names.len());
        let hash_of = |&number: &u16| xxh3_64(by_number[usize::from(number)].as_deref().unwrap_or_default());
        Some(*by_hash.insert_unique(hash, *first_free as u16, hash_of).get())
    }
}

static LISTS: RwLock<Lists> = RwLock::new(Lists::EMPTY);
/// A counter rises from 0 only under the lock.
static REFERENCES: [AtomicUsize; MAX_LISTS] = [const { AtomicUsize::new(0) }; MAX_LISTS];
static HAS_UNUSED: AtomicBool = AtomicBool::new(false);
/// Lists that were asked for lately: part of a hash, and in the lowest bits how often.
static SEEN: [AtomicU32; 2048] = [const { AtomicU32::new(0) }; 2048];

fn lists() -> RwLockReadGuard<'static, Lists> {
    LISTS.read().unwrap_or_else(PoisonError::into_inner)
}

/// What a flat table's items are, and for a shared list of keys, which.
#[derive(PartialEq, Eq)]
pub struct Layout(u16);

impl Layout {
    /// A key and then a value, for each row.
    pub const PAIRS: Layout = Layout(0);
    /// No row has a value.
    pub const KEYS: Layout = Layout(1);
    /// Every key is empty.
    pub const VALUES: Layout = Layout(2);

    /// No row has a value, and every key is an integer of so many bytes, with no item around it.
    pub fn integers(width: usize) -> Layout {
        Layout(INTEGERS + width as u16)
    }

    pub fn integer_width(&self) -> Option<usize> {
        (INTEGERS + 1..FIRST_SHARED).contains(&self.0).then(|| usize::from(self.0 - INTEGERS))
    }

    pub fn has_keys(&self) -> bool {
        self.0 <= 1 || self.integer_width().is_some()
    }

    pub fn has_values(&self) -> bool {
        self.0 != 1 && self.integer_width().is_none()
    }

    pub fn is_shared(&self) -> bool {
        self.0 >= FIRST_SHARED
    }

    fn number(&self) -> Option<usize> {
        self.0.checked_sub(FIRST_SHARED).map(usize::from)
    }

    /// The layout whose keys are these items, if they are common and there is room for them.
    pub fn sharing(names: &[u8]) -> Option<Layout> {
        let refer = |number: u16| {
            REFERENCES[usize::from(number)].fetch_add(1, Relaxed);
            Layout(FIRST_SHARED + number)
        };
        let hash = Some(names).filter(|names| names.len() <= MAX_LIST_BYTES).map(xxh3_64)?;
        if let lists = lists()
            && let Some(number) = lists.find(hash, names)
        {
            return Some(refer(number));
        }
        let (seen, mark) = (&SEEN[hash as usize % SEEN.len()], (hash >> 32) as u32 & !7);
        let sightings = if seen.load(Relaxed) & !7 == mark { seen.load(Relaxed) & 7 } else { 0 } + 1;
        seen.store(mark | sightings.min(SIGHTINGS), Relaxed);
        if sightings < SIGHTINGS {
            return None;
        }
        let mut lists = LISTS.write().unwrap_or_else(PoisonError::into_inner);
        lists.find(hash, names).or_else(|| lists.add(hash, names)).map(refer)
    }

    /// Calls `use_names` with the shared keys' items; with none if the layout is not shared.
    pub fn with_names<R>(&self, use_names: impl FnOnce(&[u8]) -> R) -> R {
        match self.number() {
            Some(number) => use_names(lists().by_number[number].as_deref().unwrap_or_default()),
            None => use_names(&[]),
        }
    }
}

impl Clone for Layout {
    fn clone(&self) -> Layout {
        self.number().map(|number| REFERENCES[number].fetch_add(1, Relaxed));
        Layout(self.0)
    }
}

impl Drop for Layout {
    fn drop(&mut self) {
        if self.number().is_some_and(|number| REFERENCES[number].fetch_sub(1, Relaxed) == 1) {
            HAS_UNUSED.store(true, Relaxed);
        }
    }
}

/// Frees the lists that no table uses. Until then they serve the next table that grows through them.
pub fn sweep() {
    if !HAS_UNUSED.swap(false, Relaxed) {
        return;
    }
    let mut lists = LISTS.write().unwrap_or_else(PoisonError::into_inner);
    let Lists { by_number, by_hash, first_free, bytes } = &mut *lists;
    by_hash.retain(|&mut number| {
        let number = usize::from(number);
        let Some(list) = by_number[number].take_if(|_| REFERENCES[number].load(Relaxed) == 0) else {
            return true;
        };
        (*bytes, *first_free) = (*bytes - size_class(list.len()), number.min(*first_free));
        false
    });
    if by_hash.is_empty() {
        *lists = Lists::EMPTY;
    }
}

/// How many lists there are, and their bytes. A crash report may ask while the lock is held.
pub fn usage() -> (usize, usize) {
    LISTS.try_read().map_or((0, 0), |lists| {
        let directory = vec_bytes(&lists.by_number) + size_class(lists.by_hash.allocation_size());
        (lists.by_hash.len(), lists.bytes + directory)
    })
}

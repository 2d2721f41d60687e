//! The places that scan cursors stand for, in a bounded table. The oldest make room.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// What a place counts as, beside its bytes.
const PLACE_BYTES: usize = 96;
const GENERATION_BYTES: usize = 2 << 20;

/// What is scanned, as the hash of a collection's name or as a database's number, and the cursor.
pub type Id = (u64, u64);
type Generation = BTreeMap<Id, Box<[u8]>>;

struct Places {
    newer: Generation,
    older: Generation,
    newer_bytes: usize,
}

fn places() -> MutexGuard<'static, Places> {
    static PLACES: Mutex<Places> =
        Mutex::new(Places { newer: BTreeMap::new(), older: BTreeMap::new(), newer_bytes: 0 });
    PLACES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Two scans may stand before the same entry, and the earlier place serves both.
pub fn keep(id: Id, place: &[u8]) {
    let Places { newer, older, newer_bytes } = &mut *places();
    if *newer_bytes + place.len() > GENERATION_BYTES {
        (*older, *newer_bytes) = (std::mem::take(newer), 0);
    }
    let known = newer.entry(id).or_insert_with(|| {
        *newer_bytes += PLACE_BYTES + place.len();
        place.into()
    });
    if *place < **known {
        *known = place.into();
    }
}

pub fn recall(id: Id) -> Option<Box<[u8]>> {
    let Places { newer, older, .. } = &*places();
    newer.get(&id).into_iter().chain(older.get(&id)).min().cloned()
}

pub fn forget(id: Id) {
    let Places { newer, older, newer_bytes } = &mut *places();
    *newer_bytes = newer_bytes.saturating_sub(newer.remove(&id).map_or(0, |place| PLACE_BYTES + place.len()));
    older.remove(&id);
}

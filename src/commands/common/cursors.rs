//! Scan cursors as numbers, for the calls that come by a built-in name: typed clients parse them.
//!
//! A number stands for a place in a bounded table. One that the table no longer has starts the scan again, as does a
//! cursor of a built-in value or of another server, so that nothing is ever skipped.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use crate::store::engine::Key;

/// Ours lie between this and twice as much: above any built-in cursor, and exact as doubles, for JavaScript.
const LEAST: u64 = 1 << 52;
/// What a place counts as, beside its key.
const PLACE_BYTES: usize = 96;
const MAX_OPEN_BYTES: usize = 4 << 20;
/// Those that have been used are kept only for a client that asks again.
const MAX_USED_BYTES: usize = 32 << 10;

struct Places {
    keys: BTreeMap<u64, Box<[u8]>>,
    bytes: usize,
}

impl Places {
    const NONE: Places = Places { keys: BTreeMap::new(), bytes: 0 };

    /// Makes room by forgetting the oldest.
    fn insert(&mut self, number: u64, key: Box<[u8]>, max_bytes: usize) {
        while let Some(&oldest) = self.keys.keys().next().filter(|_| self.bytes + key.len() > max_bytes) {
            self.remove(oldest);
        }
        self.bytes += PLACE_BYTES + key.len();
        self.keys.insert(number, key);
    }

    fn remove(&mut self, number: u64) -> Option<Box<[u8]>> {
        self.keys.remove(&number).inspect(|key| self.bytes -= PLACE_BYTES + key.len())
    }
}

struct Table {
    open: Places,
    used: Places,
    /// Numbers count up from a random one.
    latest: Option<u64>,
}

static TABLE: Mutex<Table> = Mutex::new(Table { open: Places::NONE, used: Places::NONE, latest: None });

pub fn is_ours(number: u64) -> bool {
    (LEAST..2 * LEAST).contains(&number)
}

/// A number for going on from this key.
pub fn issue(key: &[u8]) -> u64 {
    let mut table = TABLE.lock().unwrap_or_else(PoisonError::into_inner);
    let number = table.latest.map_or_else(|| fastrand::u64(LEAST..LEAST + LEAST / 2), |latest| latest + 1);
    table.latest = Some(number);
    table.open.insert(number, key.into(), MAX_OPEN_BYTES);
    number
}

/// The key to go on from.
pub fn redeem(number: u64) -> Key {
    let mut table = TABLE.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(key) = table.open.remove(number) {
        table.used.insert(number, key, MAX_USED_BYTES);
    }
    table.used.keys.get(&number).map_or_else(Key::new, |key| Key::from_slice(key))
}

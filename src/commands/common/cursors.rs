//! Scan cursors as numbers, for the calls that come by a built-in name: typed clients parse them, and Lua prints only 14 digits.
//!
//! A key to go on from does not fit in so few. So a number describes the next entry, by its rough rank and a fingerprint:
//!
//! ```text
//! LEAST + | shift: 5 bits | rank >> shift: 15 bits | fingerprint: 26 bits |
//! ```
//!
//! The server that gave it out keeps the exact key in a bounded table. Any other, such as its replica, looks for the entry
//! around that rank. If it is not there, the scan starts again, so that nothing is skipped.

use std::ops::{ControlFlow, Range};

use xxhash_rust::xxh3::xxh3_64;

use super::places;
use crate::store::engine::{Key, Table};

/// Above any cursor of a built-in value.
const LEAST: u64 = 1 << 44;
const FINGERPRINT_BITS: u32 = 26;
const RANK_BITS: u32 = 15;
const NUMBERS: Range<u64> = LEAST..LEAST + (1 << (5 + RANK_BITS + FINGERPRINT_BITS));
const _: () = assert!(NUMBERS.end <= 10u64.pow(14));

/// How far before and after its rank an entry is looked for, in turn. A stranger with the same fingerprint would do harm
/// only after it.
const REACHES: [(usize, usize); 4] = [(0, 0), (64, 64), (2048, 2048), (65_536, 2048)];

pub fn is_ours(number: u64) -> bool {
    NUMBERS.contains(&number)
}

fn fingerprint(key: &[u8]) -> u64 {
    xxh3_64(key) >> (u64::BITS - FINGERPRINT_BITS)
}

/// A number for going on from `place`, which leads to the entry at `rank`.
pub fn issue(name: &[u8], table: &Table, rank: usize, place: &[u8]) -> u64 {
    let shift = (usize::BITS - rank.leading_zeros()).saturating_sub(RANK_BITS);
    let rough_rank = u64::from(shift) << RANK_BITS | (rank >> shift) as u64;
    let number = LEAST + (rough_rank << FINGERPRINT_BITS | fingerprint(&table.key_at(rank)));
    places::keep((xxh3_64(name), number), place);
    number
}

/// The key to go on from.
pub fn redeem(name: &[u8], table: &Table, number: u64) -> Key {
    if !is_ours(number) {
        return Key::new();
    }
    let id = (xxh3_64(name), number);
    let known = places::recall(id);
    places::forget(id);
    known.map(|place| Key::from_slice(&place)).or_else(|| search(table, number - LEAST)).unwrap_or_default()
}

fn search(table: &Table, description: u64) -> Option<Key> {
    let (rough_rank, wanted) = (description >> FINGERPRINT_BITS, description % (1 << FINGERPRINT_BITS));
    let (shift, top_bits) = (rough_rank >> RANK_BITS, (rough_rank % (1 << RANK_BITS)) as usize);
    let (start, end) = (top_bits << shift, (top_bits + 1) << shift);
    REACHES.into_iter().find_map(|(before, after)| {
        let ranks = start.saturating_sub(before).min(table.len())..(end + after).min(table.len());
        let test = |key: &[u8], _| {
            if fingerprint(key) == wanted {
                ControlFlow::Break(Key::from_slice(key))
            } else {
                ControlFlow::Continue(())
            }
        };
        table.try_visit(ranks, test).break_value()
    })
}

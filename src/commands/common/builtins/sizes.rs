//! What a built-in value would take, from its content, and whether the server has the room.
//!
//! The figures are those of Redis 7, whose layouts are the largest. Ours can be a hundred times smaller, so its own size says nothing.

use crate::host::{CompactLimit, Context, Error, Outcome};
use crate::store::memory::size_class;

/// A larger value is judged by so many of its entries, where room depends on it and where `INFO` does.
pub const CAREFUL_SAMPLE: usize = 20_000;
pub const QUICK_SAMPLE: usize = 200;
const STRETCH_ENTRIES: usize = 10;
/// A value's object, and its hash table's or list's own fields.
const VALUE_BYTES: usize = 96;
/// Three pointers, where the allocator rounds up to 16 bytes as Debian's does.
pub const TABLE_ENTRY_BYTES: usize = 32;
pub const SKIP_LIST_NODE_BYTES: usize = 56;
pub const FIELD_TTL_BYTES: usize = 48;

/// The sums over some of a value's entries.
#[derive(Default)]
pub struct Weights {
    /// In a listpack.
    compact_bytes: usize,
    /// Each in allocations of its own.
    loose_bytes: usize,
    longest_item: usize,
    /// Of the whole value.
    entries: usize,
    sampled_entries: usize,
}

impl Weights {
    /// Has `weigh` add the entries at some ranks, for stretches from all over a value.
    pub fn of(
        entries: usize,
        sample: usize,
        mut weigh: impl FnMut(std::ops::Range<usize>, &mut Weights),
    ) -> Weights {
        let mut weights = Weights { entries, sampled_entries: sample, ..Weights::default() };
        if entries <= sample {
            weigh(0..entries, &mut weights);
            return weights;
        }
        let (stretches, mut rng) = (sample / STRETCH_ENTRIES, fastrand::Rng::with_seed(0));
        for part in 0..stretches {
            let start =
                rng.usize(part * entries / stretches..=(part + 1) * entries / stretches - STRETCH_ENTRIES);
            weigh(start..start + STRETCH_ENTRIES, &mut weights);
        }
        weights
    }

    /// A field, value, member or element of this length.
    pub fn add_item(&mut self, len: usize) {
        let (listpack_header, string_header) = if len < 32 { (2, 2) } else { (4, 6) };
        self.longest_item = self.longest_item.max(len);
        self.add(len + listpack_header, size_class(len + string_header));
    }

    pub fn add(&mut self, compact_bytes: usize, loose_bytes: usize) {
        self.compact_bytes += compact_bytes;
        self.loose_bytes += loose_bytes;
    }

    fn scaled(&self, bytes: usize) -> usize {
        (bytes as f64 * (self.entries as f64 / self.sampled_entries as f64).max(1.0)) as usize
    }

    pub fn are_within(&self, limit: CompactLimit) -> bool {
        self.entries <= limit.entries && self.longest_item <= limit.item_bytes
    }

    /// On the servers with the smallest layouts, which spend so much more on each entry of a value that is not compact.
    pub fn least_builtin_bytes(&self, limit: Option<CompactLimit>, entry_bytes: usize) -> u64 {
        let loose_entries = if limit.is_none_or(|limit| self.are_within(limit)) { 0 } else { self.entries };
        (self.scaled(self.compact_bytes) + loose_entries * entry_bytes) as u64
    }

    /// Without a limit, as a list.
    pub fn builtin_bytes(&self, limit: Option<CompactLimit>) -> u64 {
        let bytes = match limit {
            // Its listpacks of some kilobytes may fill their size classes badly.
            None => self.scaled(self.compact_bytes) * 5 / 4 + VALUE_BYTES,
            Some(limit) if self.are_within(limit) => size_class(self.scaled(self.compact_bytes) + 8) + 16,
            // A hash table may still hold the buckets that it has outgrown, and newer servers round their entries up otherwise.
            Some(_) => {
                self.scaled(self.loose_bytes) * 17 / 16 + 12 * self.entries.next_power_of_two() + VALUE_BYTES
            }
        };
        bytes as u64
    }
}

/// Why a value is to become built-in.
#[derive(Clone, Copy, PartialEq)]
pub enum Growth {
    /// Someone converts it, most likely along with very many others.
    ByConversion,
    /// The application's own command puts it under a name that no pattern covers.
    ByCommand,
}

/// Refuses to take so many more bytes, if that would fill the server or have it evict other keys.
pub fn check_room(context: Context, growth: Growth, bytes: impl FnOnce() -> u64) -> Outcome {
    const LEAST_MARGIN_BYTES: u64 = 64 << 10;
    let Some((limit, bytes @ 1..)) = context.memory_limit().map(|limit| (limit, bytes())) else {
        return Ok(());
    };
    let margin = LEAST_MARGIN_BYTES.max(limit.max_bytes / 100);
    // Any write may go a little past the limit, and the server never stops a transaction or a script halfway for it.
    let may_overshoot = growth == Growth::ByCommand
        && (bytes <= margin
            || (!limit.evicts && bytes <= limit.max_bytes && context.is_in_transaction_or_script()));
    if may_overshoot || bytes + margin <= limit.free_bytes {
        return Ok(());
    }
    Err(Error::fixed("OOM the built-in value would not fit under 'maxmemory'"))
}

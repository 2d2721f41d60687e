//! Sets of integers from 0 to 2^64 − 1: a counted directory of Roaring containers.

mod algebra;
mod block;
mod builder;
pub mod portable;
mod sorted_array;
#[cfg(test)]
mod tests;

use std::ops::RangeInclusive;

pub use self::algebra::{Operation, combine, count};
use self::block::{BLOCK_MEMBERS, Block, span};
pub use self::builder::BitmapBuilder;
use super::collection::{Collection, DigestSink};
use super::format::{CHUNK_BYTES, ChunkSink, ChunkSource, Corrupt, Reader, push_varint, require};
use super::memory::Relocator;
use super::sparse_map::SparseMap;

const MAX_BLOCK_KEY: u64 = u64::MAX >> 16;

/// A clone is a snapshot.
#[derive(Clone, Default)]
pub struct Bitmap {
    blocks: SparseMap<Block>,
}

fn split(member: u64) -> (u64, u16) {
    (member >> 16, member as u16)
}

/// The part of `range` that lies in block `key`.
fn within(range: &RangeInclusive<u64>, key: u64) -> RangeInclusive<u16> {
    (*range.start()).max(key << 16) as u16..=(*range.end()).min(key << 16 | 0xffff) as u16
}

impl Bitmap {
    pub fn len(&self) -> u64 {
        self.blocks.weight()
    }

    pub fn is_empty(&self) -> bool {
        self.blocks.is_empty()
    }

    pub fn block_count(&self) -> usize {
        self.blocks.len()
    }

    pub fn contains(&self, member: u64) -> bool {
        let (key, low) = split(member);
        self.blocks.get(key).is_some_and(|block| block.contains(low))
    }

    /// Tells whether the member is new.
    pub fn insert(&mut self, member: u64) -> bool {
        let (key, low) = split(member);
        self.blocks.update(key, |block| block.insert(low))
    }

    pub fn remove(&mut self, member: u64) -> bool {
        let (key, low) = split(member);
        self.blocks.update(key, |block| block.remove(low))
    }

    /// How many members are below `member`.
    pub fn count_below(&self, member: u64) -> u64 {
        let (key, low) = split(member);
        self.blocks.weight_before(key) + self.blocks.get(key).map_or(0, |block| block.count_below(low))
    }

    pub fn count_range(&self, range: &RangeInclusive<u64>) -> u64 {
        let up_to_end = range.end().checked_add(1).map_or(self.len(), |bound| self.count_below(bound));
        up_to_end.saturating_sub(self.count_below(*range.start()))
    }

    /// The member that has `index` members below it.
    pub fn select(&self, index: u64) -> Option<u64> {
        let (key, block, index) = self.blocks.select(index)?;
        Some(key << 16 | u64::from(block.select(index)?))
    }

    /// Visits up to `limit` members of the range, in ascending order.
    pub fn for_each(&self, range: &RangeInclusive<u64>, mut limit: usize, mut visit: impl FnMut(u64)) {
        for (key, block) in self.blocks.range(range.start() >> 16, range.end() >> 16) {
            if limit == 0 || range.is_empty() {
                return;
            }
            block.for_each(within(range, key), limit, |low| {
                visit(key << 16 | u64::from(low));
                limit -= 1;
            });
        }
    }

    /// The smallest member that is not below `bound`.
    pub fn first_from(&self, bound: u64) -> Option<u64> {
        let mut first = None;
        self.for_each(&(bound..=u64::MAX), 1, |member| first = Some(member));
        first
    }

    /// Returns how many members are new. The time grows with the range, so callers bound it.
    pub fn insert_range(&mut self, range: &RangeInclusive<u64>) -> u64 {
        let before = self.len();
        self.update_range(range, |block, part| match part.len() as u32 {
            BLOCK_MEMBERS => *block = Block::Full,
            _ => block.rewrite(|members| *members |= span(part)),
        });
        self.len() - before
    }

    /// The time grows with the range, so callers bound it.
    pub fn flip_range(&mut self, range: &RangeInclusive<u64>) {
        self.update_range(range, |block, part| match (part.len() as u32, block.len()) {
            (BLOCK_MEMBERS, 0) => *block = Block::Full,
            (BLOCK_MEMBERS, BLOCK_MEMBERS) => *block = Block::default(),
            _ => block.rewrite(|members| *members ^= span(part)),
        });
    }

    fn update_range(
        &mut self,
        range: &RangeInclusive<u64>,
        change: impl Fn(&mut Block, RangeInclusive<u16>),
    ) {
        for key in (range.start() >> 16..=range.end() >> 16).filter(|_| !range.is_empty()) {
            self.blocks.update(key, |block| change(block, within(range, key)));
        }
    }

    /// Returns how many members there were. The time grows with them, and not with the range.
    pub fn remove_range(&mut self, range: &RangeInclusive<u64>) -> u64 {
        if range.is_empty() {
            return 0;
        }
        let before = self.len();
        let keys: Vec<u64> =
            self.blocks.range(range.start() >> 16, range.end() >> 16).map(|(key, _)| key).collect();
        for (key, part) in keys.into_iter().map(|key| (key, within(range, key))) {
            self.blocks.update(key, |block| match part.len() as u32 {
                BLOCK_MEMBERS => *block = Block::default(),
                _ => block.rewrite(|members| *members -= span(part)),
            });
        }
        before - self.len()
    }

    /// Adds all of `other`, and returns how many members are new.
    pub fn absorb(&mut self, other: Bitmap) -> u64 {
        let before = self.len();
        if self.is_empty() {
            *self = other;
        } else {
            for (key, more) in other.blocks.iter_from(0) {
                self.blocks.update(key, |block| block.rewrite(|members| *members |= &*more.members()));
            }
        }
        self.len() - before
    }

    fn put_block(&mut self, key: u64, block: Block) {
        self.blocks.update(key, |slot| *slot = block);
    }
}

impl Collection for Bitmap {
    fn is_vacant(&self) -> bool {
        self.is_empty()
    }

    fn heap_bytes(&self) -> usize {
        self.blocks.heap_bytes()
    }

    fn estimate_allocations(&self) -> usize {
        self.blocks.len()
    }

    fn duplicate(&self) -> Self {
        Bitmap { blocks: self.blocks.duplicate() }
    }

    fn relocate(&mut self, cursor: usize, relocator: &mut impl Relocator) -> Option<usize> {
        self.blocks.relocate(cursor, relocator)
    }

    fn save(&self, sink: &mut ChunkSink) {
        let (mut blocks, mut next_key) = (self.blocks.iter_from(0).peekable(), 0);
        while blocks.peek().is_some() {
            sink.chunk(|payload| {
                while let Some((key, block)) = blocks.next_if(|_| payload.len() < CHUNK_BYTES) {
                    let (is_run, body) = portable::container_body(block);
                    push_varint(payload, key - next_key);
                    push_varint(payload, u64::from(block.len() - 1) << 1 | u64::from(is_run));
                    payload.extend_from_slice(&body);
                    next_key = key + 1;
                }
            });
        }
    }

    fn load(source: &mut ChunkSource) -> Result<Self, Corrupt> {
        let (mut bitmap, mut next_key) = (Bitmap::default(), 0u64);
        while let Some(payload) = source.payload()? {
            let mut reader = Reader::new(payload);
            while !reader.is_empty() {
                let key = next_key.saturating_add(reader.varint()?);
                require(key <= MAX_BLOCK_KEY, "a member is too large")?;
                let description = reader.count(2 * BLOCK_MEMBERS as usize - 1)?;
                bitmap.put_block(
                    key,
                    portable::read_container(&mut reader, description & 1 == 1, (description >> 1) as u16)?,
                );
                next_key = key + 1;
            }
        }
        Ok(bitmap)
    }

    fn digest(&self, element: &mut DigestSink) {
        for (key, block) in self.blocks.iter_from(0) {
            let members = block.members();
            let mut rest = members.iter();
            let runs = std::iter::from_fn(|| rest.next_range());
            let ends: Vec<u8> = runs.flat_map(|run| (run.start() << 16 | run.end()).to_le_bytes()).collect();
            element(&[&key.to_le_bytes(), &ends]);
        }
    }
}

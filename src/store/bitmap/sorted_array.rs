//! A sparse block. The crate's own array doubles its capacity and lies two pointers and a binary search
//! away, which measured larger and slower; this one grows by size class and guesses the position.

use smallvec::SmallVec;

use crate::store::memory::{Relocator, size_class};

/// How far from its proportional position a member of an evenly spread block is looked for first.
const GUESS_MARGIN: usize = 32;
/// Fewer members than this are never worth converting to runs.
const MIN_MEMBERS_FOR_RUNS: usize = 64;

#[derive(Default)]
pub struct SortedArray(SmallVec<[u16; 8]>);

/// A derived clone would round the capacity up to a power of two.
impl Clone for SortedArray {
    fn clone(&self) -> Self {
        Self(SmallVec::from_slice(&self.0))
    }
}

fn capacity_for(len: usize) -> usize {
    size_class(2 * len) / 2
}

impl SortedArray {
    pub fn new(len: usize, members: impl Iterator<Item = u16>) -> Self {
        let mut array = SmallVec::with_capacity(capacity_for(len));
        members.for_each(|member| array.push(member));
        Self(array)
    }

    pub fn members(&self) -> &[u16] {
        &self.0
    }

    pub fn find(&self, member: u16) -> Result<usize, usize> {
        let members = self.members();
        let guess = (usize::from(member) * members.len()) >> 16;
        if let Some(start) = members
            .len()
            .checked_sub(2 * GUESS_MARGIN)
            .map(|last| guess.saturating_sub(GUESS_MARGIN).min(last))
        {
            // Counting a fixed window is a few vector instructions, and its loads overlap.
            let window = &members[start..][..2 * GUESS_MARGIN];
            let below = usize::from(window.iter().map(|&other| u16::from(other < member)).sum::<u16>());
            if (1..window.len()).contains(&below) {
                return if window[below] == member { Ok(start + below) } else { Err(start + below) };
            }
        }
        members.binary_search(&member)
    }

    /// Whether the next insert has to reallocate.
    pub fn is_full(&self) -> bool {
        self.0.len() == self.0.capacity()
    }

    /// Whether runs would take at most half the room.
    pub fn suits_runs(&self) -> bool {
        let runs = 1 + self.0.windows(2).filter(|pair| pair[1] - pair[0] > 1).count();
        self.0.len() >= MIN_MEMBERS_FOR_RUNS.max(4 * runs)
    }

    pub fn insert(&mut self, at: usize, member: u16) {
        if self.is_full() {
            self.0.grow(capacity_for(self.0.len() + 1));
        }
        self.0.insert(at, member);
    }

    pub fn remove(&mut self, at: usize) {
        self.0.remove(at);
        // A little room is kept, so that adding and removing one member does not reallocate each time.
        let capacity = capacity_for(self.0.len() + 4);
        if self.0.spilled() && capacity < self.0.capacity() {
            self.0.grow(capacity);
        }
    }

    pub fn heap_bytes(&self) -> usize {
        if self.0.spilled() { size_class(2 * self.0.capacity()) } else { 0 }
    }

    pub fn relocate(&mut self, relocator: &mut impl Relocator) {
        if self.0.spilled() {
            let mut buffer = std::mem::take(&mut self.0).into_vec();
            relocator.vec(&mut buffer);
            self.0 = SmallVec::from_vec(buffer);
        }
    }
}

//! The labels of an enum field, by code and by text.
//!
//! Both directions are trees, so learning the millionth label rehashes nothing and a clone is a snapshot.

use std::hash::BuildHasher;
use std::sync::LazyLock;

use foldhash::fast::RandomState;
use smallvec::SmallVec;

use super::layout::is_same;
use crate::store::memory::size_class;
use crate::store::sparse_map::{Item, SparseMap};

/// Keyed at random, so that nobody can prepare labels that collide. No hash is ever stored.
static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);

#[derive(Clone, Default)]
struct Label {
    /// From 1; 0 in a slot that is free.
    code: u32,
    text: SmallVec<[u8; 16]>,
}

impl Item for Label {
    fn weight(&self) -> u64 {
        (self.code > 0).into()
    }

    fn heap_bytes(&self) -> usize {
        if self.text.spilled() { size_class(self.text.capacity()) } else { 0 }
    }
}

#[derive(Clone, Default)]
pub struct Labels {
    by_code: SparseMap<Label>,
    /// A label whose hash is taken goes under the next free number.
    by_hash: SparseMap<Label>,
    pub longest: usize,
}

impl Labels {
    /// Also the highest code.
    pub fn count(&self) -> usize {
        self.by_code.len()
    }

    /// The label's code, or else the free slot for it.
    #[inline(always)]
    fn find(&self, text: &[u8]) -> Result<u64, u64> {
        let mut slot = HASHER.hash_one(text);
        while let Some(label) = self.by_hash.get(slot) {
            if is_same(&label.text, text) {
                return Ok(label.code.into());
            }
            slot = slot.wrapping_add(1);
        }
        Err(slot)
    }

    #[inline]
    pub fn code(&self, text: &[u8]) -> Option<u64> {
        self.find(text).ok()
    }

    #[inline]
    pub fn text(&self, code: u64) -> Option<&[u8]> {
        self.by_code.get(code).map(|label| label.text.as_slice())
    }

    /// The label's code, which is the next one if the label is new. The caller checks that there is room.
    pub fn learn(&mut self, text: &[u8]) -> u64 {
        self.find(text).unwrap_or_else(|slot| {
            let label = Label { code: self.count() as u32 + 1, text: text.into() };
            self.by_code.update(label.code.into(), |free| *free = label.clone());
            self.by_hash.update(slot, |free| *free = label);
            self.longest = self.longest.max(text.len());
            self.count() as u64
        })
    }

    /// In code order.
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.by_code.iter_from(0).map(|(_, label)| label.text.as_slice())
    }

    pub fn heap_bytes(&self) -> usize {
        self.by_code.heap_bytes() + self.by_hash.heap_bytes()
    }

    pub fn duplicate(&self) -> Self {
        Labels { by_code: self.by_code.duplicate(), by_hash: self.by_hash.duplicate(), ..*self }
    }
}

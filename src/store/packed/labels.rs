//! The labels of an enum field, by code and by text.
//!
//! The first few thousand, which are all that most fields have, lie in flat arrays while they are short. The rest
//! go in trees, so that learning the millionth label rehashes nothing. A clone is a snapshot.

use std::hash::BuildHasher;
use std::sync::LazyLock;

use foldhash::fast::RandomState;
use smallvec::SmallVec;
use triomphe::Arc;

use super::layout::is_same;
use crate::store::memory::{arc_bytes, insert_tightly, size_class, unshare, vec_bytes};
use crate::store::sparse_map::{Item, SparseMap};

/// They bound what one write may have to rehash, or to copy from a snapshot.
const FLAT_LABELS: usize = 2048;
const FLAT_LABEL_BYTES: usize = 128;
const SLOTS_PER_LABEL: usize = 4;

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
struct Flat {
    by_code: Vec<Label>,
    /// Codes by hash, with linear probing. Its length is a power of two, and 0 marks a free slot.
    slots: Vec<u16>,
}

impl Flat {
    /// The label's code, or else the free slot for it.
    fn find(&self, hash: u64, text: &[u8]) -> Result<u64, usize> {
        let mask = self.slots.len().wrapping_sub(1);
        let mut slot = hash as usize & mask;
        while let Some(&code @ 1..) = self.slots.get(slot) {
            if is_same(&self.by_code[usize::from(code) - 1].text, text) {
                return Ok(code.into());
            }
            slot = (slot + 1) & mask;
        }
        Err(slot)
    }

    fn push(&mut self, label: Label) {
        let mut first_unfiled = self.by_code.len();
        insert_tightly(&mut self.by_code, first_unfiled, label);
        if self.slots.len() < SLOTS_PER_LABEL * self.by_code.len() {
            self.slots = vec![0; (SLOTS_PER_LABEL * self.by_code.len()).next_power_of_two()];
            first_unfiled = 0;
        }
        for label in &self.by_code[first_unfiled..] {
            if let Err(slot) = self.find(HASHER.hash_one(&label.text[..]), &label.text) {
                self.slots[slot] = label.code as u16;
            }
        }
    }

    fn heap_bytes(&self) -> usize {
        let texts: usize = self.by_code.iter().map(Label::heap_bytes).sum();
        arc_bytes::<Self>() + vec_bytes(&self.by_code) + vec_bytes(&self.slots) + texts
    }
}

#[derive(Clone, Default)]
pub struct Labels {
    flat: Arc<Flat>,
    by_code: SparseMap<Label>,
    /// A label whose hash is taken goes under the next free number.
    by_hash: SparseMap<Label>,
    pub longest: usize,
}

impl Labels {
    /// Also the highest code.
    pub fn count(&self) -> usize {
        self.flat.by_code.len() + self.by_code.len()
    }

    /// The label's code, or else the free slot for it in `by_hash`.
    fn find(&self, text: &[u8]) -> Result<u64, u64> {
        let mut slot = HASHER.hash_one(text);
        if let Ok(code) = self.flat.find(slot, text) {
            return Ok(code);
        }
        while let Some(label) = self.by_hash.get(slot) {
            if is_same(&label.text, text) {
                return Ok(label.code.into());
            }
            slot = slot.wrapping_add(1);
        }
        Err(slot)
    }

    pub fn code(&self, text: &[u8]) -> Option<u64> {
        self.find(text).ok()
    }

    pub fn text(&self, code: u64) -> Option<&[u8]> {
        let label = self.flat.by_code.get(code.wrapping_sub(1) as usize).or_else(|| self.by_code.get(code));
        label.map(|label| label.text.as_slice())
    }

    /// The label's code, which is the next one if the label is new. The caller checks that there is room.
    pub fn learn(&mut self, text: &[u8]) -> u64 {
        self.find(text).unwrap_or_else(|slot| {
            let label = Label { code: self.count() as u32 + 1, text: text.into() };
            if self.by_code.is_empty() && self.count() < FLAT_LABELS && text.len() <= FLAT_LABEL_BYTES {
                unshare(&mut self.flat).push(label);
            } else {
                self.by_code.update(label.code.into(), |free| *free = label.clone());
                self.by_hash.update(slot, |free| *free = label);
            }
            self.longest = self.longest.max(text.len());
            self.count() as u64
        })
    }

    /// In code order.
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let later = self.by_code.iter_from(0).map(|(_, label)| label);
        self.flat.by_code.iter().chain(later).map(|label| label.text.as_slice())
    }

    pub fn heap_bytes(&self) -> usize {
        self.flat.heap_bytes() + self.by_code.heap_bytes() + self.by_hash.heap_bytes()
    }

    pub fn duplicate(&self) -> Self {
        let flat = Arc::new(Flat::clone(&self.flat));
        Labels { flat, by_code: self.by_code.duplicate(), by_hash: self.by_hash.duplicate(), ..*self }
    }
}

//! Pages whose small writes wait in a short queue.
//!
//! A write to a large string is nearly all TLB and cache misses, and the misses of a batch overlap. The only
//! way to the pages empties the queue first, so no reader can tell.

use std::cell::{Ref, RefCell};

use super::pages::Pages;

const BATCH_PATCHES: usize = 32;
pub(super) const PATCH_BYTES: usize = 16;
/// Fewer pages than this stay in the cache.
pub(super) const MIN_PAGES_TO_QUEUE: usize = 256;

#[derive(Clone)]
struct Patch {
    offset: u64,
    len: usize,
    /// What the write makes of bits that were 0, and of bits that were 1.
    from_zeros: [u8; PATCH_BYTES],
    from_ones: [u8; PATCH_BYTES],
}

impl Patch {
    fn write(&self, bytes: &mut [u8]) {
        for ((byte, from_zeros), from_ones) in bytes.iter_mut().zip(&self.from_zeros).zip(&self.from_ones) {
            *byte = !*byte & from_zeros | *byte & from_ones;
        }
    }

    fn apply(&self, pages: &mut Pages) {
        // A write that sets a bit cannot blank its page, so the directory has nothing to learn from it.
        let sets_a_bit = self.from_zeros != [0; PATCH_BYTES];
        match sets_a_bit.then(|| pages.stored_mut(self.offset, self.len)).flatten() {
            Some(bytes) => self.write(bytes),
            None => pages.edit(self.offset, self.len, |bytes| self.write(bytes)),
        }
    }
}

#[derive(Clone, Default)]
struct State {
    pages: Pages,
    patches: Vec<Patch>,
}

impl State {
    #[inline(never)]
    fn apply_patches(&mut self) {
        if let Some(batch) = self.patches.as_array::<BATCH_PATCHES>() {
            self.pages.warm(batch.each_ref().map(|patch| patch.offset));
        }
        self.patches.iter().for_each(|patch| patch.apply(&mut self.pages));
        self.patches.clear();
    }

    fn apply_patches_if_due(&mut self) {
        if self.patches.len() == BATCH_PATCHES {
            self.apply_patches();
        }
    }
}

#[derive(Clone, Default)]
pub struct Backlogged(RefCell<State>);

impl From<Pages> for Backlogged {
    fn from(pages: Pages) -> Self {
        Backlogged(RefCell::new(State { pages, patches: Vec::new() }))
    }
}

impl Backlogged {
    pub fn len(&self) -> u64 {
        self.0.borrow().pages.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn pages(&self) -> Ref<'_, Pages> {
        // Queueing takes `&mut self`, so while anything waits, no borrow is out.
        if !self.0.borrow().patches.is_empty() {
            self.0.borrow_mut().apply_patches();
        }
        Ref::map(self.0.borrow(), |state| &state.pages)
    }

    pub fn pages_mut(&mut self) -> &mut Pages {
        let state = self.0.get_mut();
        if !state.patches.is_empty() {
            state.apply_patches();
        }
        &mut state.pages
    }

    /// Has `write` set bits among `len` bytes from `offset`, lengthening the string to hold them. It must not
    /// depend on what they hold, and may be called twice.
    pub fn overwrite(&mut self, offset: u64, len: usize, mut write: impl FnMut(&mut [u8])) {
        let state = self.0.get_mut();
        state.pages.lengthen(offset + len as u64);
        if len > PATCH_BYTES || state.pages.page_count() < MIN_PAGES_TO_QUEUE {
            return self.pages_mut().edit(offset, len, write);
        }
        let patch = state.patches.push_mut(Patch { offset, len, from_zeros: [0; _], from_ones: [0xff; _] });
        write(&mut patch.from_zeros[..len]);
        write(&mut patch.from_ones[..len]);
        state.apply_patches_if_due();
    }

    /// As [`Backlogged::overwrite`] for at most [`PATCH_BYTES`]: the bits in `mask`, counted from the most significant,
    /// become those of `bits`, which has no others.
    pub(super) fn overwrite_bits(&mut self, offset: u64, len: usize, mask: u128, bits: u128) {
        let state = self.0.get_mut();
        state.pages.lengthen(offset + len as u64);
        let patch =
            Patch { offset, len, from_zeros: bits.to_be_bytes(), from_ones: (bits | !mask).to_be_bytes() };
        if state.patches.is_empty() && state.pages.page_count() < MIN_PAGES_TO_QUEUE {
            return patch.apply(&mut state.pages);
        }
        state.patches.push(patch);
        state.apply_patches_if_due();
    }

    /// The bytes must end at or before [`super::MAX_BYTES`].
    pub fn write(&mut self, offset: u64, bytes: &[u8]) {
        if bytes.len() > PATCH_BYTES {
            return self.pages_mut().write(offset, bytes);
        }
        self.overwrite(offset, bytes.len(), |target| target.copy_from_slice(bytes));
    }
}

//! Pages whose small writes wait in a short queue.
//!
//! A write to a large string is nearly all TLB and cache misses, and the misses of a batch overlap. The only
//! way to the pages empties the queue first, so no reader can tell.

use std::cell::{Ref, RefCell};

use super::pages::Pages;

const BATCH_PATCHES: usize = 32;
const PATCH_BYTES: usize = 16;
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
        for patch in self.patches.drain(..) {
            self.pages.edit(patch.offset, patch.len, |bytes| {
                for ((byte, from_zeros), from_ones) in
                    bytes.iter_mut().zip(patch.from_zeros).zip(patch.from_ones)
                {
                    *byte = !*byte & from_zeros | *byte & from_ones;
                }
            });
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
    #[inline]
    pub fn len(&self) -> u64 {
        self.0.borrow().pages.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline(always)]
    pub fn pages(&self) -> Ref<'_, Pages> {
        // Queueing takes `&mut self`, so while anything waits, no borrow is out.
        if !self.0.borrow().patches.is_empty() {
            self.0.borrow_mut().apply_patches();
        }
        Ref::map(self.0.borrow(), |state| &state.pages)
    }

    #[inline(always)]
    pub fn pages_mut(&mut self) -> &mut Pages {
        let state = self.0.get_mut();
        if !state.patches.is_empty() {
            state.apply_patches();
        }
        &mut state.pages
    }

    /// Has `write` set bits among `len` bytes from `offset`, lengthening the string to hold them. It must not
    /// depend on what they hold, and may be called twice.
    #[inline(always)]
    pub fn overwrite(&mut self, offset: u64, len: usize, mut write: impl FnMut(&mut [u8])) {
        let state = self.0.get_mut();
        state.pages.lengthen(offset + len as u64);
        if len > PATCH_BYTES || state.pages.page_count() < MIN_PAGES_TO_QUEUE {
            return self.pages_mut().edit(offset, len, write);
        }
        let patch = state.patches.push_mut(Patch { offset, len, from_zeros: [0; _], from_ones: [0xff; _] });
        write(&mut patch.from_zeros[..len]);
        write(&mut patch.from_ones[..len]);
        if state.patches.len() == BATCH_PATCHES {
            state.apply_patches();
        }
    }

    /// The bytes must end at or before [`super::MAX_BYTES`].
    #[inline]
    pub fn write(&mut self, offset: u64, bytes: &[u8]) {
        if bytes.len() > PATCH_BYTES {
            return self.pages_mut().write(offset, bytes);
        }
        self.overwrite(offset, bytes.len(), |target| target.copy_from_slice(bytes));
    }
}

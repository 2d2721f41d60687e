//! The bytes of a flat table: inside the table itself while they fit, so that a tiny key is one allocation.

use std::ops::Range;

use super::names::Layout;
use crate::store::engine::item::{self, Item};
use crate::store::memory::{Relocator, size_class};

pub const INLINE_BYTES: usize = 28;

#[derive(Clone)]
pub enum Flat {
    Inline { layout: Layout, used: u8, bytes: [u8; INLINE_BYTES] },
    Spilled { layout: Layout, rows: u8, used: u16, bytes: Box<[u8]> },
}

impl Flat {
    pub const fn empty(layout: Layout) -> Flat {
        Flat::Inline { layout, used: 0, bytes: [0; INLINE_BYTES] }
    }

    pub fn layout(&self) -> &Layout {
        let (Flat::Inline { layout, .. } | Flat::Spilled { layout, .. }) = self;
        layout
    }

    pub(super) fn set_layout(&mut self, new: Layout) {
        let (Flat::Inline { layout, .. } | Flat::Spilled { layout, .. }) = self;
        *layout = new;
    }

    pub(super) fn bytes(&self) -> &[u8] {
        match self {
            Flat::Inline { used, bytes, .. } => &bytes[..usize::from(*used)],
            Flat::Spilled { used, bytes, .. } => &bytes[..usize::from(*used)],
        }
    }

    pub fn is_empty(&self) -> bool {
        matches!(self, Flat::Inline { used: 0, .. })
    }

    pub(super) fn items_per_row(&self) -> usize {
        usize::from(self.layout().has_keys()) + usize::from(self.layout().has_values())
    }

    pub fn len(&self) -> usize {
        if let Flat::Spilled { rows, .. } = self {
            return usize::from(*rows);
        }
        if let Some(width) = self.layout().integer_width() {
            return self.bytes().len() / width;
        }
        let (bytes, mut at, mut items) = (self.bytes(), 0, 0);
        while at < bytes.len() {
            (at, items) = (item::skip(bytes, at), items + 1);
        }
        items >> (self.items_per_row() - 1)
    }

    pub fn heap_bytes(&self) -> usize {
        if let Flat::Spilled { bytes, .. } = self { bytes.len() } else { 0 }
    }

    pub fn relocate(&mut self, relocator: &mut impl Relocator) {
        if let Flat::Spilled { bytes, .. } = self {
            relocator.slice(bytes);
        }
    }

    /// Puts `items` in place of these bytes, which adds `growth` rows.
    pub(super) fn splice(&mut self, span: Range<usize>, items: &[Item], growth: isize) {
        let (before, added) = (self.bytes().len(), items.iter().map(Item::len).sum::<usize>());
        let after = before - span.len() + added;
        if after > self.heap_bytes().max(INLINE_BYTES) {
            self.reallocate(after);
        }
        let bytes = match self {
            Flat::Inline { used, bytes, .. } => {
                *used = after as u8;
                &mut bytes[..]
            }
            Flat::Spilled { rows, used, bytes, .. } => {
                (*rows, *used) = (rows.wrapping_add(growth as u8), after as u16);
                bytes
            }
        };
        if added != span.len() {
            bytes.copy_within(span.end..before, span.start + added);
        }
        items.iter().fold(span.start, |at, item| {
            item.write(&mut bytes[at..]);
            at + item.len()
        });
        // With a margin, so that adding and removing one row does not move the bytes each time.
        let is_roomy = || after <= INLINE_BYTES || size_class(after + after / 8) < self.heap_bytes();
        if after < before && self.heap_bytes() > 0 && is_roomy() {
            self.reallocate(after);
        }
    }

    /// Moves the bytes to where there is room for `size` of them.
    pub(super) fn reallocate(&mut self, size: usize) {
        let (old, layout) = (self.bytes(), self.layout().clone());
        *self = if size <= INLINE_BYTES {
            let mut bytes = [0; INLINE_BYTES];
            bytes[..old.len()].copy_from_slice(old);
            Flat::Inline { layout, used: old.len() as u8, bytes }
        } else {
            let mut bytes = Vec::with_capacity(size_class(size));
            bytes.extend_from_slice(old);
            bytes.resize(size_class(size), 0);
            Flat::Spilled { layout, rows: self.len() as u8, used: old.len() as u16, bytes: bytes.into() }
        };
    }
}

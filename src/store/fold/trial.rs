//! Folding a sample of keys, to see what they take.

use super::rows::Rows;
use super::{Content, Fold, Kind, MAX_BYTES, MAX_NAME_BYTES};
use crate::store::coding::Upkeep;
use crate::store::collection::Sharded;

pub struct Trial(Fold);

/// What one kind of name has come to.
pub struct TriedKind {
    /// As its tables have them.
    pub ids: Vec<Vec<u8>>,
    /// The bytes that grow with the keys, and those that do not, such as a dictionary's.
    pub row_bytes: usize,
    pub fixed_bytes: usize,
}

impl Trial {
    pub fn new(has_slots: bool) -> Trial {
        Trial(Fold::new(has_slots))
    }

    /// Tells whether a server would fold this key, which has few enough entries.
    pub fn add(&mut self, name: &[u8], content: &Content) -> bool {
        let folds = name.len() <= MAX_NAME_BYTES
            && content.item_bytes() <= MAX_BYTES
            && content.has_storable_deadline()
            && content.would_shrink();
        if folds && self.0.find(name).is_none() {
            self.0.put(name, content);
        }
        folds
    }

    /// Does what an idle server would.
    pub fn finish(mut self) -> Vec<TriedKind> {
        self.0.settle();
        while self.0.wants_refill() {
            self.0.refill_some();
        }
        let tried = |kind: &Kind| {
            let row_bytes = match &kind.rows {
                Rows::Packed(hash) => hash.footprint().bytes,
                Rows::Columns(records) => records.footprint().bytes,
            };
            let mut ids = Vec::new();
            kind.rows.for_each(0..kind.len(), |id, _| ids.push(id.to_vec()));
            TriedKind { ids, row_bytes, fixed_bytes: kind.heap_bytes().saturating_sub(row_bytes) }
        };
        self.0.kinds().map(tried).collect()
    }
}

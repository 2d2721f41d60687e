//! The ordered, counted map that every SHARD type is built on. Its rows have distinct keys, or in a sequence
//! all have the empty key and are reached by rank alone.
//!
//! `reading` and `writing` hold the operations; here are the table's forms and its memory.

mod reading;
mod writing;

use triomphe::Arc;

use super::flat::Flat;
use super::leaf::{Leaf, Spill};
use super::node::{Footprint, Node, Route};
use super::rows::{Coding, Deadline, NEVER, Rows};
use crate::store::memory::Relocator;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Ascending,
    Descending,
}

/// Rows by key and by rank. A clone is a snapshot: it shares all but at most one shard.
#[derive(Clone)]
pub struct Table(TableRepr);

#[derive(Clone)]
enum TableRepr {
    Flat(Flat),
    Single(Leaf),
    Tree { root: Arc<Node>, len: usize },
}

const _: () = assert!(size_of::<Table>() == 32, "a tiny key should fill one 32-byte allocation");

impl Default for Table {
    fn default() -> Self {
        Table(TableRepr::Flat(Flat::default()))
    }
}

/// The position in a shard that a route by rank has arrived at.
fn position(route: Route) -> usize {
    match route {
        Route::Rank(at) => at,
        _ => 0,
    }
}

impl Table {
    /// The smallest form for these rows.
    pub(crate) fn from_rows(rows: &Rows) -> Table {
        if let Some(flat) = Flat::from_rows(rows, || Leaf::bytes_for(rows)) {
            return Table(TableRepr::Flat(flat));
        }
        let (first, spill) = Table::full_leaves(rows);
        Table::from_leaves(first, spill)
    }

    fn full_leaves(rows: &Rows) -> (Leaf, Spill) {
        let (first, mut spill) = (Leaf::filled(rows, 0, rows.len()), Spill::new());
        Leaf::fill_from(rows, first.len(), &mut spill);
        (first, spill)
    }

    fn from_leaves(first: Leaf, spill: Spill) -> Table {
        if first.len() == 0 {
            Table::default()
        } else if spill.is_empty() {
            Table(TableRepr::Single(first))
        } else {
            let root = Node::over_leaves(first, spill);
            Table(TableRepr::Tree { len: root.count(), root: Arc::new(root) })
        }
    }

    pub fn len(&self) -> usize {
        match &self.0 {
            TableRepr::Flat(flat) => flat.len(),
            TableRepr::Single(leaf) => leaf.len(),
            TableRepr::Tree { len, .. } => *len,
        }
    }

    pub fn is_empty(&self) -> bool {
        matches!(&self.0, TableRepr::Flat(flat) if flat.is_empty())
    }

    /// No row expires before this, though none need expire then.
    pub fn earliest_deadline(&self) -> Deadline {
        match &self.0 {
            TableRepr::Flat(_) => NEVER,
            TableRepr::Single(leaf) => leaf.earliest_deadline(),
            TableRepr::Tree { root, .. } => root.earliest_deadline(),
        }
    }

    /// A copy that shares no shard, so that each of the two accounts for its own memory.
    pub fn duplicate(&self) -> Table {
        match &self.0 {
            TableRepr::Tree { root, len } => {
                Table(TableRepr::Tree { root: Arc::new(root.duplicate()), len: *len })
            }
            _ => self.clone(),
        }
    }

    /// The shards, and the bytes outside the `Table` itself. It reads the directory only.
    pub fn footprint(&self) -> Footprint {
        let mut total = Footprint::default();
        match &self.0 {
            TableRepr::Flat(flat) => total.bytes = flat.heap_bytes(),
            TableRepr::Single(leaf) => total = Footprint { shards: 1, bytes: leaf.heap_bytes() },
            TableRepr::Tree { root, .. } => root.measure(&mut total),
        }
        total
    }

    pub(crate) fn is_flat_within(&self, bytes: usize) -> bool {
        matches!(&self.0, TableRepr::Flat(flat) if flat.heap_bytes() < bytes)
    }

    /// Whether the table takes this many bytes, in time that does not grow with it.
    pub(crate) fn takes_at_least(&self, bytes: usize) -> bool {
        const MAX_MEASURED_SHARDS: usize = 64;
        self.estimate_allocations() > MAX_MEASURED_SHARDS || self.footprint().bytes >= bytes
    }

    /// About how many allocations the table holds, in time that does not grow with them.
    pub fn estimate_allocations(&self) -> usize {
        if let TableRepr::Tree { root, .. } = &self.0 { root.estimate_shards() } else { 1 }
    }

    /// Some shards from all over the table, so that describing a huge one takes no longer than a large one.
    fn for_some_leaves(&self, visit: &mut impl FnMut(&Leaf)) {
        const MAX_SHARDS: usize = 1024;
        match &self.0 {
            TableRepr::Flat(_) => {}
            TableRepr::Single(leaf) => visit(leaf),
            TableRepr::Tree { root, .. } => {
                let (step, mut passed) = (root.estimate_shards().div_ceil(MAX_SHARDS), 0usize..);
                root.for_each_leaf(&mut |leaf| {
                    if passed.next().is_some_and(|passed| passed.is_multiple_of(step)) {
                        visit(leaf);
                    }
                });
            }
        }
    }

    /// Names the techniques in use, some of them many times.
    pub(crate) fn describe(&self, note: &mut impl FnMut(&'static str)) {
        if let TableRepr::Flat(flat) = &self.0 {
            note(if flat.layout().is_shared() { "shared-names" } else { "flat" });
        }
        self.for_some_leaves(&mut |leaf| leaf.describe(note));
    }

    /// As [`Table::describe`], for the codings.
    pub(crate) fn describe_codings(&self, note: &mut impl FnMut(Coding)) {
        if let TableRepr::Flat(_) = &self.0 {
            self.visit(0..self.len(), |_, coded| note(coded.coding));
        }
        self.for_some_leaves(&mut |leaf| leaf.describe_codings(note));
    }

    /// Relocates shards from row `rank` on, and returns the rank to resume at if time runs out first.
    pub fn relocate(&mut self, mut rank: usize, relocator: &mut impl Relocator) -> Option<usize> {
        match &mut self.0 {
            TableRepr::Flat(flat) => flat.relocate(relocator),
            TableRepr::Single(leaf) => leaf.relocate(relocator),
            TableRepr::Tree { root, len } => {
                while rank < *len {
                    rank = Node::relocate(root, rank, relocator);
                    if rank < *len && relocator.should_stop() {
                        return Some(rank);
                    }
                }
            }
        }
        None
    }
}

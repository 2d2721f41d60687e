//! What every type offers, so that persistence, copying and accounting are written once.

use super::engine::{Footprint, Table};
use super::format::{ChunkSink, ChunkSource, Corrupt};
use super::memory::{Relocator, size_class};

/// Takes the byte strings that describe one element.
pub type DigestSink<'a> = dyn FnMut(&[&[u8]]) + 'a;

pub trait Collection: Sized + Send + 'static {
    /// Whether nothing is left, so that the key should go.
    fn is_vacant(&self) -> bool;

    /// Bytes held outside the value itself, as the allocator counts them.
    fn heap_bytes(&self) -> usize;

    /// About how many allocations freeing the value takes. It must be quick at any size.
    fn estimate_allocations(&self) -> usize;

    /// A copy that shares no memory.
    fn duplicate(&self) -> Self;

    /// Relocates allocations from `cursor` (0 at first) on, and returns a non-zero cursor if time ran
    /// out. The value may have changed since that cursor was returned.
    fn relocate(&mut self, cursor: usize, relocator: &mut impl Relocator) -> Option<usize>;

    /// Writes the value in the current stored format.
    fn save(&self, sink: &mut ChunkSink);

    /// Reads a value from chunks that may hold anything.
    fn load(source: &mut ChunkSource) -> Result<Self, Corrupt>;

    /// Describes each element, in any order. Equal contents give equal elements whatever their history.
    fn digest(&self, element: &mut DigestSink);

    /// All bytes, with the allocation that holds the value itself.
    fn total_bytes(&self) -> usize {
        size_class(size_of::<Self>()) + self.heap_bytes()
    }
}

/// A collection on the shard engine.
pub trait Sharded {
    fn entries(&self) -> usize;
    fn footprint(&self) -> Footprint;
}

impl<T: Tabular> Sharded for T {
    fn entries(&self) -> usize {
        self.table().len()
    }

    fn footprint(&self) -> Footprint {
        self.table().footprint()
    }
}

/// A collection that is one table, and so needs to describe only its rows.
pub trait Tabular: Sized + Send + 'static {
    fn from_table(table: Table) -> Self;
    fn table(&self) -> &Table;
    fn table_mut(&mut self) -> &mut Table;
    fn save_rows(&self, sink: &mut ChunkSink);
    fn load_rows(source: &mut ChunkSource) -> Result<Table, Corrupt>;
    fn digest_rows(&self, element: &mut DigestSink);
}

impl<T: Tabular> Collection for T {
    #[inline]
    fn is_vacant(&self) -> bool {
        self.table().is_empty()
    }

    fn heap_bytes(&self) -> usize {
        self.table().footprint().bytes
    }

    fn estimate_allocations(&self) -> usize {
        self.table().estimate_allocations()
    }

    fn duplicate(&self) -> Self {
        Self::from_table(self.table().duplicate())
    }

    fn relocate(&mut self, cursor: usize, relocator: &mut impl Relocator) -> Option<usize> {
        self.table_mut().relocate(cursor, relocator)
    }

    fn save(&self, sink: &mut ChunkSink) {
        self.save_rows(sink);
    }

    fn load(source: &mut ChunkSource) -> Result<Self, Corrupt> {
        Self::load_rows(source).map(Self::from_table)
    }

    fn digest(&self, element: &mut DigestSink) {
        self.digest_rows(element);
    }
}

//! What every type offers, so that persistence, copying and accounting are written once.

use super::engine::Footprint;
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

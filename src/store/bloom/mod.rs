//! Scalable Bloom filters: a stack of layers, each larger and stricter than the one before.

pub mod dump;
mod layer;
#[cfg(test)]
mod tests;

use xxhash_rust::xxh3::xxh3_128;

use self::layer::{Geometry, Layer};
use super::collection::{Collection, DigestSink};
use super::format::{ChunkSink, ChunkSource, Corrupt};
use super::memory::{Relocator, vec_bytes};

/// Every lookup visits every layer, so their number is bounded.
const MAX_LAYERS: usize = 1024;
/// No setting allows a larger filter, and none is loaded.
pub const MAX_BYTES: u64 = 64 << 30;
/// Small enough that the sum over all layers fits in an `i64`.
const MAX_ITEMS_PER_LAYER: u64 = 1 << 52;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Parameters {
    /// Above 0 and below 1.
    pub error_rate: f64,
    pub capacity: u64,
    /// How much larger each layer is than the one before; 0 for a filter that does not scale.
    pub expansion: u64,
}

impl Parameters {
    /// Layer `index` gets 6 / ((index + 6)(index + 7)) of the error rate. These shares add up to 1, and
    /// shrink slowly enough that the large, late layers stay small.
    fn geometry(&self, index: usize, capacity: u64) -> Geometry {
        let share = if self.expansion == 0 { 1.0 } else { 6.0 / ((index + 6) * (index + 7)) as f64 };
        Geometry::plan(capacity, self.error_rate * share)
    }
}

/// Why an item was not added.
#[derive(Debug, PartialEq, Eq)]
pub enum Refusal<E> {
    Full,
    /// Another layer would pass a fixed limit.
    CannotGrow,
    /// The caller did not allow another layer.
    Denied(E),
}

#[derive(Clone)]
pub struct Bloom {
    parameters: Parameters,
    /// Never empty; items go into the last.
    layers: Vec<Layer>,
}

impl Bloom {
    /// A filter that has allocated nothing yet, or nothing if it would be over [`MAX_BYTES`].
    pub fn new(parameters: Parameters) -> Option<Bloom> {
        let geometry = parameters.geometry(0, parameters.capacity);
        let possible = geometry.bytes() <= MAX_BYTES && geometry.capacity <= MAX_ITEMS_PER_LAYER;
        possible.then(|| Bloom { parameters, layers: vec![Layer::new(geometry, 0)] })
    }

    pub fn parameters(&self) -> Parameters {
        self.parameters
    }

    pub fn items(&self) -> u64 {
        self.layers.iter().map(|layer| layer.items).sum()
    }

    pub fn capacity(&self) -> u64 {
        self.layers.iter().map(|layer| layer.geometry.capacity).sum()
    }

    pub fn layer_count(&self) -> usize {
        self.layers.len()
    }

    /// The bytes of the bits, once every segment is in use.
    pub fn full_bytes(&self) -> u64 {
        self.layers.iter().map(|layer| layer.geometry.bytes()).sum()
    }

    pub fn contains(&self, item: &[u8]) -> bool {
        let hash = xxh3_128(item);
        self.layers.iter().rev().any(|layer| layer.contains(hash))
    }

    /// Tells whether the item is new. Before it grows, it asks `allow` with the new total and the added bytes.
    pub fn insert<E>(
        &mut self,
        item: &[u8],
        allow: impl FnOnce(u64, u64) -> Result<(), E>,
    ) -> Result<bool, Refusal<E>> {
        let (hash, count) = (xxh3_128(item), self.layers.len());
        self.layers.iter().for_each(|layer| layer.prefetch(hash));
        let last = &self.layers[count - 1];
        let has_room = last.items < last.geometry.capacity;
        if self.layers[..count - usize::from(has_room)].iter().rev().any(|layer| layer.contains(hash)) {
            return Ok(false);
        }
        if !has_room {
            self.grow(allow)?;
        }
        Ok(self.layers.last_mut().is_some_and(|layer| layer.insert(hash)))
    }

    #[cold]
    fn grow<E>(&mut self, allow: impl FnOnce(u64, u64) -> Result<(), E>) -> Result<(), Refusal<E>> {
        if self.parameters.expansion == 0 {
            return Err(Refusal::Full);
        }
        let count = self.layers.len();
        let capacity = self.layers[count - 1].geometry.capacity.saturating_mul(self.parameters.expansion);
        let geometry = self.parameters.geometry(count, capacity);
        let total_bytes = self.full_bytes().saturating_add(geometry.bytes());
        if count == MAX_LAYERS || total_bytes > MAX_BYTES || capacity > MAX_ITEMS_PER_LAYER {
            return Err(Refusal::CannotGrow);
        }
        allow(total_bytes, geometry.bytes()).map_err(Refusal::Denied)?;
        self.layers.push(Layer::new(geometry, 0));
        Ok(())
    }

    /// Whether the two put each item in the same bits.
    pub fn is_like(&self, other: &Bloom) -> bool {
        let mut pairs = self.layers.iter().zip(&other.layers);
        self.parameters == other.parameters && pairs.all(|(ours, theirs)| ours.geometry == theirs.geometry)
    }

    /// Adds the items of a filter that [`Bloom::is_like`] this one.
    pub fn unite(&mut self, other: &Bloom) {
        self.layers.iter_mut().zip(&other.layers).for_each(|(ours, theirs)| ours.unite(theirs));
        self.layers.extend(other.layers.iter().skip(self.layers.len()).cloned());
    }
}

impl Collection for Bloom {
    /// A reserved filter exists before it has items.
    fn is_vacant(&self) -> bool {
        false
    }

    fn heap_bytes(&self) -> usize {
        vec_bytes(&self.layers) + self.layers.iter().map(Layer::heap_bytes).sum::<usize>()
    }

    fn estimate_allocations(&self) -> usize {
        self.layers.iter().map(|layer| 2 + layer.geometry.segments).sum()
    }

    fn duplicate(&self) -> Self {
        self.clone()
    }

    fn relocate(&mut self, _: usize, relocator: &mut impl Relocator) -> Option<usize> {
        relocator.vec(&mut self.layers);
        self.layers.iter_mut().for_each(|layer| layer.relocate(relocator));
        None
    }

    fn save(&self, sink: &mut ChunkSink) {
        sink.chunk(|payload| self.push_header(payload));
        let mut position = 0;
        while self.segments_from(position).next().is_some() {
            sink.chunk(|payload| position = self.push_segments(position, payload));
        }
    }

    fn load(source: &mut ChunkSource) -> Result<Self, Corrupt> {
        let mut bloom = Bloom::read_header(source.payload()?.unwrap_or_default())?;
        while let Some(payload) = source.payload()? {
            bloom.read_segments(payload)?;
        }
        Ok(bloom)
    }

    fn digest(&self, element: &mut DigestSink) {
        let mut header = Vec::new();
        self.push_header(&mut header);
        element(&[&header]);
        for (position, words) in self.segments_from(0) {
            element(&[
                &position.to_le_bytes(),
                &words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>(),
            ]);
        }
    }
}

//! A filter as a header and batches of segments: the payloads of both RDB chunks and `SCANDUMP`.

use super::layer::{Geometry, Layer};
use super::{Bloom, MAX_BYTES, MAX_ITEMS_PER_LAYER, MAX_LAYERS, Parameters};
use crate::store::format::{self, Corrupt, Reader, push_varint, require};

/// XXH3-128 with seed 0, and the bit layout of fastbloom 0.17.
const HASH_SCHEME: u64 = 1;
/// A batch ends with the segment that takes it past this.
const BATCH_BYTES: usize = 1 << 20;
/// The iterator that comes with the header. A batch's is one more than the position after it.
pub const HEADER_ITERATOR: u64 = 1;

impl Bloom {
    pub(super) fn push_header(&self, output: &mut Vec<u8>) {
        push_varint(output, HASH_SCHEME);
        output.extend(self.parameters.error_rate.to_le_bytes());
        push_varint(output, self.parameters.expansion);
        push_varint(output, self.layers.len() as u64);
        for layer in &self.layers {
            layer.geometry.push(output);
            push_varint(output, layer.items);
        }
    }

    pub(super) fn read_header(payload: &[u8]) -> Result<Bloom, Corrupt> {
        let mut reader = Reader::new(payload);
        require(reader.varint()? == HASH_SCHEME, "the hash scheme is unknown")?;
        let (error_rate, expansion) =
            (f64::from_le_bytes(reader.array()?), reader.count(i64::MAX as usize)? as u64);
        require(error_rate > 0.0 && error_rate < 1.0, "the error rate is out of range")?;
        let mut layers = Vec::new();
        for _ in 0..reader.count(if expansion == 0 { 1 } else { MAX_LAYERS })? {
            let layer = Layer::new(Geometry::read(&mut reader)?, reader.varint()?);
            require(
                layer.items.max(layer.geometry.capacity) <= MAX_ITEMS_PER_LAYER,
                "a layer has too many items",
            )?;
            layers.push(layer);
        }
        reader.finish()?;
        let capacity = layers.first().ok_or(Corrupt("there are no layers"))?.geometry.capacity;
        let bloom = Bloom { parameters: Parameters { error_rate, capacity, expansion }, layers };
        require(bloom.full_bytes() <= MAX_BYTES, "the filter is too large").map(|()| bloom)
    }

    /// The segments in use, numbered across all layers, from `position` on.
    pub(super) fn segments_from(&self, position: usize) -> impl Iterator<Item = (usize, &[u64])> {
        let mut next_first = 0;
        self.layers.iter().flat_map(move |layer| {
            let first = next_first;
            next_first += layer.geometry.segments;
            layer.segments_from(position.saturating_sub(first)).map(move |(at, words)| (first + at, words))
        })
    }

    /// Appends a batch of segments from `position` on, and returns the position after it.
    pub(super) fn push_segments(&self, mut position: usize, output: &mut Vec<u8>) -> usize {
        for (at, words) in self.segments_from(position) {
            push_varint(output, at as u64);
            output.extend(words.iter().flat_map(|word| word.to_le_bytes()));
            position = at + 1;
            if output.len() >= BATCH_BYTES {
                break;
            }
        }
        position
    }

    /// The layer that holds the segment at `position`, and the segment's number in it.
    fn locate(&self, mut position: usize) -> Option<(usize, usize)> {
        let holds = |layer: &Layer| {
            position.checked_sub(layer.geometry.segments).map(|rest| position = rest).is_none()
        };
        self.layers.iter().position(holds).map(|layer| (layer, position))
    }

    /// Sets the bits of a batch, or changes nothing. Bits are never cleared, so no item can be lost.
    pub(super) fn read_segments(&mut self, payload: &[u8]) -> Result<(), Corrupt> {
        let (mut reader, mut batch) = (Reader::new(payload), Vec::new());
        while !reader.is_empty() {
            let (layer, at) =
                self.locate(reader.count(usize::MAX)?).ok_or(Corrupt("a segment is past the end"))?;
            batch.push((layer, at, reader.take(8 * self.layers[layer].geometry.segment_words)?));
        }
        for (layer, at, bytes) in batch {
            self.layers[layer]
                .unite_segment(at, bytes.as_chunks().0.iter().copied().map(u64::from_le_bytes).collect());
        }
        Ok(())
    }

    /// Identifies the first layer, so that a batch of an unlike filter is refused.
    fn fingerprint(&self) -> [u8; 4] {
        let mut geometry = Vec::new();
        self.layers[0].geometry.push(&mut geometry);
        crc32fast::hash(&geometry).to_le_bytes()
    }
}

/// The checksum covers the iterator too, so a chunk loads only under the one that it came with.
fn checksum(iterator: u64, body: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&iterator.to_le_bytes());
    hasher.update(body);
    hasher.finalize().to_le_bytes()
}

fn open(iterator: u64, chunk: &[u8]) -> Result<&[u8], Corrupt> {
    let (body, stored) = chunk.split_last_chunk().ok_or(Corrupt("the chunk is too short"))?;
    require(checksum(iterator, body) == *stored, "the chunk is damaged, or its iterator is another")?;
    let (version, payload) = body.split_first().ok_or(Corrupt("the chunk is too short"))?;
    require(i32::from(*version) == format::FIRST_VERSION, "its format version is unknown").map(|()| payload)
}

/// The chunk after `iterator` (0 at first) with its own iterator, or nothing after the last.
pub fn next_chunk(bloom: &Bloom, iterator: u64) -> Option<(u64, Vec<u8>)> {
    let mut chunk = vec![format::FIRST_VERSION as u8];
    let mut next = HEADER_ITERATOR;
    match iterator.checked_sub(HEADER_ITERATOR) {
        None => bloom.push_header(&mut chunk),
        Some(position) => {
            bloom.segments_from(position as usize).next()?;
            chunk.extend(bloom.fingerprint());
            next += bloom.push_segments(position as usize, &mut chunk) as u64;
        }
    }
    chunk.extend(checksum(next, &chunk));
    Some((next, chunk))
}

pub fn load_header(chunk: &[u8]) -> Result<Bloom, Corrupt> {
    Bloom::read_header(open(HEADER_ITERATOR, chunk)?)
}

pub fn load_batch(bloom: &mut Bloom, iterator: u64, chunk: &[u8]) -> Result<(), Corrupt> {
    require(iterator > HEADER_ITERATOR, "the key exists, and a header needs a new one")?;
    let segments = open(iterator, chunk)?.strip_prefix(&bloom.fingerprint());
    bloom.read_segments(segments.ok_or(Corrupt("the chunk is from an unlike filter"))?)
}

//! One filter of fixed capacity, cut into segments of at most 8 KB.
//!
//! An item lives wholly in one segment. Segments waste nothing in the allocator's size classes, keep an
//! item's bits close together, and are allocated on first use, so that no command touches gigabytes.

use std::hash::{BuildHasherDefault, DefaultHasher};

use fastbloom::BloomFilter;

use crate::store::format::{Corrupt, Reader, push_varint, require};
use crate::store::memory::{Relocator, prefetch, size_class};

const MAX_SEGMENT_WORDS: usize = 1024;
const SEGMENTS_PER_GROUP: usize = 1024;
const MAX_HASHES: usize = 64;
/// Below this, collisions of the 64-bit hash would matter more than the bits.
const MIN_ERROR_RATE: f64 = 1e-14;

/// The hasher is never used: items arrive as hashes.
type Segment = BloomFilter<BuildHasherDefault<DefaultHasher>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Geometry {
    pub capacity: u64,
    pub segments: usize,
    pub segment_words: usize,
    hashes: u32,
}

impl Geometry {
    /// The smallest layer that keeps to `error_rate` when it holds `capacity` items.
    /// It uses `libm`, whose results are the same on every platform, so that replicas grow alike.
    pub fn plan(capacity: u64, error_rate: f64) -> Geometry {
        let error_rate = error_rate.max(MIN_ERROR_RATE);
        let hashes = libm::round(-libm::log2(error_rate)).max(1.0);
        // Segments fill unevenly, which raises the mean rate by about this factor.
        let unevenness = libm::exp(0.35 * hashes * hashes * (hashes + 1.0) / (64 * MAX_SEGMENT_WORDS) as f64);
        let bits_per_item = -hashes / libm::log1p(-libm::pow(error_rate / unevenness, 1.0 / hashes));
        // Two words spare, because the formula flatters very small filters.
        let words = ((capacity as f64 * bits_per_item / 64.0) as usize).saturating_add(2);
        let segments = words.div_ceil(MAX_SEGMENT_WORDS);
        Geometry {
            capacity,
            segments,
            segment_words: size_class(8 * words.div_ceil(segments)) / 8,
            hashes: hashes as u32,
        }
    }

    pub fn bytes(&self) -> u64 {
        (self.segments as u64).saturating_mul(8 * self.segment_words as u64)
    }

    pub fn push(&self, output: &mut Vec<u8>) {
        for number in [self.capacity, self.segments as u64, self.segment_words as u64, self.hashes.into()] {
            push_varint(output, number);
        }
    }

    pub fn read(reader: &mut Reader) -> Result<Geometry, Corrupt> {
        let (capacity, segments) = (reader.varint()?, reader.count(u32::MAX as usize)?);
        let (segment_words, hashes) = (reader.count(MAX_SEGMENT_WORDS)?, reader.count(MAX_HASHES)? as u32);
        let min_words = if segments > 1 { MAX_SEGMENT_WORDS / 2 } else { 1 };
        require(
            capacity > 0 && segments > 0 && hashes > 0 && segment_words >= min_words,
            "a layer has no room",
        )?;
        Ok(Geometry { capacity, segments, segment_words, hashes })
    }
}

#[derive(Clone)]
pub struct Layer {
    pub geometry: Geometry,
    pub items: u64,
    /// Groups are allocated on first use too; an unused one is empty.
    groups: Vec<Box<[Option<Segment>]>>,
}

impl Layer {
    pub fn new(geometry: Geometry, items: u64) -> Layer {
        Layer { geometry, items, groups: Vec::new() }
    }

    /// The upper half of the hash picks the segment, and the lower half the bits.
    fn segment_for(&self, hash: u128) -> usize {
        (((hash >> 64) * self.geometry.segments as u128) >> 64) as usize
    }

    pub fn segment(&self, at: usize) -> Option<&Segment> {
        self.groups.get(at / SEGMENTS_PER_GROUP)?.get(at % SEGMENTS_PER_GROUP)?.as_ref()
    }

    fn slot(&mut self, at: usize) -> &mut Option<Segment> {
        let group = at / SEGMENTS_PER_GROUP;
        if self.groups.get(group).is_none_or(|segments| segments.is_empty()) {
            self.groups.resize_with(self.groups.len().max(group + 1), Box::default);
            let len = SEGMENTS_PER_GROUP.min(self.geometry.segments - group * SEGMENTS_PER_GROUP);
            self.groups[group] = vec![None; len].into();
        }
        &mut self.groups[group][at % SEGMENTS_PER_GROUP]
    }

    /// The segments in use, from number `start` on.
    pub fn segments_from(&self, start: usize) -> impl Iterator<Item = (usize, &[u64])> {
        let groups = self.groups.iter().enumerate().skip(start / SEGMENTS_PER_GROUP);
        let slots = groups.flat_map(|(group, slots)| (group * SEGMENTS_PER_GROUP..).zip(slots));
        slots.filter_map(move |(at, slot)| Some((at, slot.as_ref().filter(|_| at >= start)?.as_slice())))
    }

    pub fn contains(&self, hash: u128) -> bool {
        self.segment(self.segment_for(hash)).is_some_and(|segment| segment.contains_hash(hash as u64))
    }

    /// Starts loading the word that a lookup reads first, which decides half of all misses.
    pub fn prefetch(&self, hash: u128) {
        if let Some(words) = self.segment(self.segment_for(hash)).map(Segment::as_slice) {
            let first = ((u128::from(hash as u64) * words.len() as u128) >> 64) as usize;
            prefetch(&words[first..=first]);
        }
    }

    /// Tells whether the item is new.
    pub fn insert(&mut self, hash: u128) -> bool {
        let (at, geometry) = (self.segment_for(hash), self.geometry);
        let segment =
            self.slot(at).get_or_insert_with(|| new_segment(vec![0; geometry.segment_words], geometry));
        let added = !segment.insert_hash(hash as u64);
        self.items += u64::from(added);
        added
    }

    /// Sets these bits in segment `at`, whose size they must have.
    pub fn unite_segment(&mut self, at: usize, words: Vec<u64>) {
        let incoming = new_segment(words, self.geometry);
        match self.slot(at) {
            Some(segment) => segment.union(&incoming),
            slot => *slot = Some(incoming),
        }
    }

    /// Adds the items of a layer of the same geometry. Their overlap is estimated from the bits set.
    pub fn unite(&mut self, other: &Layer) {
        other.segments_from(0).for_each(|(at, words)| self.unite_segment(at, words.to_vec()));
        let set: u64 =
            self.segments_from(0).flat_map(|(_, words)| words).map(|word| u64::from(word.count_ones())).sum();
        let bits = 8.0 * self.geometry.bytes() as f64;
        let estimate =
            libm::round(-bits / f64::from(self.geometry.hashes) * libm::log1p(-(set as f64) / bits));
        let most = (self.items + other.items).min(super::MAX_ITEMS_PER_LAYER);
        self.items = (estimate as u64).clamp(self.items.max(other.items), most);
    }

    pub fn heap_bytes(&self) -> usize {
        let tables: usize = self.groups.iter().map(|group| size_class(size_of_val(&**group))).sum();
        tables + self.segments_from(0).count() * size_class(8 * self.geometry.segment_words)
    }

    /// Only the tables move: the crate keeps its bits to itself, and a full segment is whole pages.
    pub fn relocate(&mut self, relocator: &mut impl Relocator) {
        relocator.vec(&mut self.groups);
        self.groups.iter_mut().for_each(|group| relocator.slice(group));
    }
}

fn new_segment(words: Vec<u64>, geometry: Geometry) -> Segment {
    BloomFilter::from_vec(words).hasher(BuildHasherDefault::new()).hashes(geometry.hashes)
}

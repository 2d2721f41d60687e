//! The workloads that fill one large hash or set. A line in `ALL` adds one to every table that lists them.

use fastrand::Rng;

use super::entries::Entries;
use super::random::{TEN_DIGITS, distinct, seeded, user_ids, uuid_v4};
use super::real::RealData;

pub const FIRST_PHOTO: u64 = 1_101_000_000;

pub const PHOTOS: Workload = hash("photos", "ids from 1101000000 up → a random ten-digit id", photos).dense();

pub const ALL: &[Workload] = &[
    PHOTOS,
    hash("shuffled", "photos, written in random order", shuffled_photos).dense().memory_only(),
    hash("offset", "ids from 1101000000 up → id + 2200000000", offset_photos).dense().memory_only(),
    hash("sparse", "a random ten-digit id → a random ten-digit id", sparse),
    hash("named", "`user:<random below 10^7>` → random below 10^5", named),
    hash("tokens", "a random UUID → random below 10^8", tokens),
    real_hash("cities", "every city's id → its name, region and country, joined by bars", RealData::pairs),
    hash("visitors", "a set of random 60-bit integers", visitors).set(),
];

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    /// One hash whose fields are consecutive integers, which buckets can split by range.
    DenseHash,
    Hash,
    Set,
}

#[derive(Clone, Copy)]
enum Source {
    Generated(fn(usize, &mut Rng) -> Entries),
    Real(fn(&RealData) -> Option<Entries>),
}

#[derive(Clone, Copy)]
pub struct Workload {
    pub name: &'static str,
    /// What the page says of its data.
    pub about: &'static str,
    pub shape: Shape,
    /// Whether the speed tables list it without being asked to.
    pub timed: bool,
    source: Source,
}

pub const fn hash(
    name: &'static str,
    about: &'static str,
    generate: fn(usize, &mut Rng) -> Entries,
) -> Workload {
    Workload { name, about, shape: Shape::Hash, timed: true, source: Source::Generated(generate) }
}

pub const fn real_hash(
    name: &'static str,
    about: &'static str,
    take: fn(&RealData) -> Option<Entries>,
) -> Workload {
    Workload { name, about, shape: Shape::Hash, timed: true, source: Source::Real(take) }
}

pub fn names() -> Vec<&'static str> {
    ALL.iter().map(|workload| workload.name).collect()
}

impl Workload {
    const fn dense(self) -> Self {
        Self { shape: Shape::DenseHash, ..self }
    }

    const fn set(self) -> Self {
        Self { shape: Shape::Set, ..self }
    }

    const fn memory_only(self) -> Self {
        Self { timed: false, ..self }
    }

    pub fn is_real(&self) -> bool {
        matches!(self.source, Source::Real(_))
    }

    pub fn has_data(&self, real: &RealData) -> bool {
        !self.is_real() || !self.entries(real, 0).is_empty()
    }

    /// The same data on every call. Real data is taken whole, whatever the `count`.
    pub fn entries(&self, real: &RealData, count: usize) -> Entries {
        match self.source {
            Source::Generated(generate) => generate(count, &mut seeded()),
            Source::Real(take) => take(real).unwrap_or_default(),
        }
    }
}

fn photos(count: usize, rng: &mut Rng) -> Entries {
    (FIRST_PHOTO..).take(count).map(|id| (id.to_string(), rng.u64(TEN_DIGITS).to_string())).collect()
}

fn shuffled_photos(count: usize, rng: &mut Rng) -> Entries {
    let mut entries = photos(count, rng);
    entries.shuffle(rng);
    entries
}

fn offset_photos(count: usize, _: &mut Rng) -> Entries {
    (FIRST_PHOTO..).take(count).map(|id| (id.to_string(), (id + 2_200_000_000).to_string())).collect()
}

fn sparse(count: usize, rng: &mut Rng) -> Entries {
    distinct(count, TEN_DIGITS, rng).map(|id| (id.to_string(), rng.u64(TEN_DIGITS).to_string())).collect()
}

fn named(count: usize, rng: &mut Rng) -> Entries {
    user_ids(count, rng).map(|id| (format!("user:{id}"), rng.u32(..100_000).to_string())).collect()
}

fn tokens(count: usize, rng: &mut Rng) -> Entries {
    (0..count).map(|_| (uuid_v4(rng), rng.u32(..100_000_000).to_string())).collect()
}

fn visitors(count: usize, rng: &mut Rng) -> Entries {
    distinct(count, 0..1 << 60, rng).map(|id| (id.to_string(), "1")).collect()
}

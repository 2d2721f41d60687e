//! The hash and set workloads: their data and their targets.

use std::collections::HashSet;
use std::ops::Range;

use fastrand::Rng;

use super::options::Options;
use super::table::Target;

const SEED: u64 = 1;
pub const FIRST_PHOTO: u64 = 1_101_000_000;
pub const TEN_DIGITS: Range<u64> = 1_000_000_000..10_000_000_000;
pub const TINY_FIELDS: usize = 3;

/// Distinct fields with their values, in the order of writing. One buffer holds them all, as there
/// may be tens of millions.
#[derive(Clone, Default)]
pub struct Entries {
    bytes: Vec<u8>,
    /// Where each entry's field starts, its value starts and its value ends.
    bounds: Vec<[usize; 3]>,
}

impl Entries {
    pub fn push(&mut self, field: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(field.as_ref());
        let middle = self.bytes.len();
        self.bytes.extend_from_slice(value.as_ref());
        self.bounds.push([start, middle, self.bytes.len()]);
    }

    pub fn len(&self) -> usize {
        self.bounds.len()
    }

    pub fn is_empty(&self) -> bool {
        self.bounds.is_empty()
    }

    pub fn get(&self, index: usize) -> (&[u8], &[u8]) {
        let [start, middle, end] = self.bounds[index];
        (&self.bytes[start..middle], &self.bytes[middle..end])
    }

    /// Every index once, in a random order unrelated to the one that generated the data.
    pub fn random_order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.len()).collect();
        Rng::with_seed(SEED + 1).shuffle(&mut order);
        order
    }
}

impl<F: AsRef<[u8]>, V: AsRef<[u8]>> FromIterator<(F, V)> for Entries {
    fn from_iter<I: IntoIterator<Item = (F, V)>>(pairs: I) -> Self {
        let mut entries = Self::default();
        pairs.into_iter().for_each(|(field, value)| entries.push(field, value));
        entries
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    /// One hash whose fields are consecutive integers, which buckets can split by range.
    DenseHash,
    Hash,
    Set,
    /// A hash for every `TINY_FIELDS` entries. Each field is written `key/field`.
    TinyHashes,
}

#[derive(Clone, Copy)]
pub struct Workload {
    pub name: &'static str,
    pub shape: Shape,
    /// Bytes per entry; per key for tiny hashes.
    pub memory: Option<Target>,
    /// Our CPU time over the built-in command's, for writes and for reads.
    pub speed: Option<Target>,
    /// `None` for the workload that comes from a file.
    generate: Option<fn(usize, &mut Rng) -> Entries>,
}

const INTEGER_SPEED: Option<Target> = Target::new(1.0, 0.65);
const TEXT_SPEED: Option<Target> = Target::new(1.25, 0.85);

pub const PHOTOS: Workload =
    generated("photos", Shape::DenseHash, Target::new(5.0, 4.4), INTEGER_SPEED, photos);

pub const ALL: &[Workload] = &[
    PHOTOS,
    generated("shuffled", Shape::DenseHash, Target::new(6.0, 4.6), None, shuffled_photos),
    generated("offset", Shape::DenseHash, Target::new(1.6, 0.3), None, offset_photos),
    generated("sparse", Shape::Hash, Target::new(8.0, 6.6), INTEGER_SPEED, sparse),
    generated("named", Shape::Hash, Target::new(6.0, 3.3), TEXT_SPEED, named),
    generated("tokens", Shape::Hash, Target::new(22.0, 18.0), TEXT_SPEED, tokens),
    Workload {
        name: "cities",
        shape: Shape::Hash,
        memory: Target::new(21.0, 12.0),
        speed: TEXT_SPEED,
        generate: None,
    },
    generated("visitors", Shape::Set, Target::new(6.8, 5.7), Target::new(1.1, 0.7), visitors),
    generated("tiny", Shape::TinyHashes, Target::new(170.0, 120.0), None, tiny_hashes),
];

const fn generated(
    name: &'static str,
    shape: Shape,
    memory: Option<Target>,
    speed: Option<Target>,
    generate: fn(usize, &mut Rng) -> Entries,
) -> Workload {
    Workload { name, shape, memory, speed, generate: Some(generate) }
}

impl Workload {
    /// The selected workloads that have data.
    pub fn selected(options: &Options) -> impl Iterator<Item = Self> {
        ALL.iter().filter(|workload| options.wants_row(workload.name)).filter_map(|&workload| {
            if !workload.is_from_file() {
                return Some(workload);
            }
            let (path, _) = options.real_data.as_ref()?;
            // The row's targets were set for the cities, and say nothing of other data.
            let has_targets = path.file_name()?.to_string_lossy().starts_with(workload.name);
            Some(if has_targets {
                workload
            } else {
                Self { name: "file", memory: None, speed: None, ..workload }
            })
        })
    }

    pub fn is_from_file(&self) -> bool {
        self.generate.is_none()
    }

    /// The same data on every call. A file is taken whole, whatever the `count`.
    pub fn entries(&self, options: &Options, count: usize) -> Entries {
        match self.generate {
            Some(generate) => generate(count, &mut Rng::with_seed(SEED)),
            None => options.real_data.as_ref().expect("selected only with a file").1.clone(),
        }
    }
}

/// `count` different numbers from `range`, in random order.
pub fn distinct(count: usize, range: Range<u64>, rng: &mut Rng) -> impl Iterator<Item = u64> + use<> {
    let mut rng = rng.fork();
    let mut seen = HashSet::with_capacity(count);
    std::iter::repeat_with(move || rng.u64(range.clone()))
        .filter(move |&number| seen.insert(number))
        .take(count)
}

fn photos(count: usize, rng: &mut Rng) -> Entries {
    (FIRST_PHOTO..).take(count).map(|id| (id.to_string(), rng.u64(TEN_DIGITS).to_string())).collect()
}

fn shuffled_photos(count: usize, rng: &mut Rng) -> Entries {
    let mut entries = photos(count, rng);
    rng.shuffle(&mut entries.bounds);
    entries
}

fn offset_photos(count: usize, _: &mut Rng) -> Entries {
    (FIRST_PHOTO..).take(count).map(|id| (id.to_string(), (id + 2_200_000_000).to_string())).collect()
}

fn sparse(count: usize, rng: &mut Rng) -> Entries {
    distinct(count, TEN_DIGITS, rng).map(|id| (id.to_string(), rng.u64(TEN_DIGITS).to_string())).collect()
}

fn named(count: usize, rng: &mut Rng) -> Entries {
    // Past a million entries the range grows too, or the ids would become a gapless run.
    let ids = 0..10_000_000.max(10 * count as u64);
    distinct(count, ids, rng).map(|id| (format!("user:{id}"), rng.u32(..100_000).to_string())).collect()
}

fn tokens(count: usize, rng: &mut Rng) -> Entries {
    (0..count).map(|_| (uuid_v4(rng), rng.u32(..100_000_000).to_string())).collect()
}

fn uuid_v4(rng: &mut Rng) -> String {
    let (version, variant) = (0x4000 | rng.u16(..1 << 12), 0x8000 | rng.u16(..1 << 14));
    format!("{:08x}-{:04x}-{version:04x}-{variant:04x}-{:012x}", rng.u32(..), rng.u16(..), rng.u64(..1 << 48))
}

fn visitors(count: usize, rng: &mut Rng) -> Entries {
    distinct(count, 0..1 << 60, rng).map(|id| (id.to_string(), "1")).collect()
}

/// A tenth as many keys as the other workloads have entries.
fn tiny_hashes(count: usize, rng: &mut Rng) -> Entries {
    (0..count / 10 * TINY_FIELDS)
        .map(|n| (format!("user:{}/{}", n / TINY_FIELDS, n % TINY_FIELDS + 1), rng.u32(..1000).to_string()))
        .collect()
}

//! Random data that is the same in every run.

use std::collections::HashSet;
use std::ops::Range;

use fastrand::Rng;

pub const SEED: u64 = 1;
pub const TEN_DIGITS: Range<u64> = 1_000_000_000..10_000_000_000;

pub fn seeded() -> Rng {
    Rng::with_seed(SEED)
}

/// `count` different numbers from `range`, in random order.
pub fn distinct(count: usize, range: Range<u64>, rng: &mut Rng) -> impl Iterator<Item = u64> + use<> {
    let mut rng = rng.fork();
    let mut seen = HashSet::with_capacity(count);
    std::iter::repeat_with(move || rng.u64(range.clone()))
        .filter(move |&number| seen.insert(number))
        .take(count)
}

/// `count` different ids below 10^7. Past a million the range grows too, or they would become a gapless run.
pub fn user_ids(count: usize, rng: &mut Rng) -> impl Iterator<Item = u64> + use<> {
    distinct(count, 0..10_000_000.max(10 * count as u64), rng)
}

/// The number below `count` for this step. The stride shares no factor with the count, so each comes once.
pub fn scattered(step: u64, count: u64) -> u64 {
    step % count * 1_000_000_007 % count
}

/// Each item once, with neighbours far apart.
pub fn in_scattered_order<T>(items: &[T]) -> impl Iterator<Item = &T> {
    let count = items.len() as u64;
    (0..count).map(move |step| &items[scattered(step, count) as usize])
}

pub fn uuid_v4(rng: &mut Rng) -> String {
    let (version, variant) = (0x4000 | rng.u16(..1 << 12), 0x8000 | rng.u16(..1 << 14));
    format!("{:08x}-{:04x}-{version:04x}-{variant:04x}-{:012x}", rng.u32(..), rng.u16(..), rng.u64(..1 << 48))
}

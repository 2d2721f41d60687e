//! Counts records of one or two bytes by their whole value.

use crate::store::memory::prefetch;

const VALUES: usize = 1 << 16;
/// Narrow counters take half the cache. They are emptied after this many pages, before any can overflow.
const PAGES_PER_ROUND: usize = 1 << 19;
const LINE_BYTES: usize = 64;

/// Where each of four pairs of bytes is counted; it is its own inverse. Second bytes are mostly small, and
/// unmixed their counters would all compete for the same few sets of the cache.
fn counters_of(pairs: u64) -> u64 {
    pairs ^ (pairs >> 4 & 0x00f0_00f0_00f0_00f0)
}

fn count_words(words: &[[u8; 8]], counters: &mut [u32; VALUES]) {
    for word in words {
        let four = counters_of(u64::from_be_bytes(*word));
        [0, 16, 32, 48].into_iter().for_each(|shift| counters[usize::from((four >> shift) as u16)] += 1);
    }
}

/// How often each value occurs in `parts`, which hold whole records and at most a page each.
pub fn tally<'a>(parts: impl Iterator<Item = &'a [u8]>, record_bytes: usize) -> Vec<u64> {
    let (mut totals, mut parts) = (vec![0; VALUES], parts.peekable());
    let mut counters: Box<[u32; VALUES]> = vec![0; VALUES].try_into().expect("the length is right");
    while parts.peek().is_some() {
        for _ in 0..PAGES_PER_ROUND {
            let Some(part) = parts.next() else { break };
            // Pages are scattered, so the processor cannot foresee the next.
            let mut upcoming = parts.peek().copied().unwrap_or_default().chunks(LINE_BYTES);
            let (lines, rest) = part.as_chunks::<LINE_BYTES>();
            for line in lines {
                prefetch(upcoming.next().unwrap_or_default());
                count_words(line.as_chunks().0, &mut counters);
            }
            let (words, rest) = rest.as_chunks();
            count_words(words, &mut counters);
            for record in rest.chunks(record_bytes) {
                totals[record.iter().fold(0, |value, &byte| value << 8 | usize::from(byte))] += 1;
            }
        }
        for (counter, count) in (0..=u16::MAX).zip(counters.iter_mut().map(std::mem::take)) {
            let pair = counters_of(counter.into()) as u16;
            if record_bytes == 2 {
                totals[usize::from(pair)] += u64::from(count);
            } else {
                pair.to_be_bytes()
                    .into_iter()
                    .for_each(|record| totals[usize::from(record)] += u64::from(count));
            }
        }
    }
    totals
}

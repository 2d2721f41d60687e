//! One tally on several threads. They claim pages a stretch at a time, so any may come late or leave early.

use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock};

use super::pages::Pages;
use super::tally::tally;

/// About a third of a millisecond's work.
const STRETCH_PAGES: usize = 256;
/// Fewer bytes are counted before another thread has woken up.
const MIN_SHARED_BYTES: u64 = 8 << 20;

/// Work that any number of threads may join. Each leaves it once the function that it has passed returns true.
pub(crate) type SharedWork = Arc<dyn Fn(&dyn Fn() -> bool) + Send + Sync>;

struct Progress {
    unclaimed: Range<u64>,
    totals: Vec<u64>,
    /// The threads that have claimed pages, and have yet to add them to the totals.
    counting: usize,
}

struct Crew {
    pages: Pages,
    record_bytes: usize,
    progress: Mutex<Progress>,
    /// Each thread holds it for reading while it counts.
    at_work: RwLock<()>,
}

impl Crew {
    fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn claim(&self, is_first: bool) -> Option<Range<u64>> {
        let mut progress = self.progress();
        let Range { start, end } = Some(progress.unclaimed.clone()).filter(|rest| !rest.is_empty())?;
        let cut = self.pages.stored(start..end).nth(STRETCH_PAGES).map_or(end, |(offset, _)| offset);
        progress.unclaimed.start = cut;
        progress.counting += usize::from(is_first);
        Some(start..cut)
    }

    fn count(&self, must_leave: &dyn Fn() -> bool) {
        let _at_work = self.at_work.read();
        let Some(first) = self.claim(true) else { return };
        let later = std::iter::from_fn(|| if must_leave() { None } else { self.claim(false) });
        let parts = [first].into_iter().chain(later.fuse()).flat_map(|stretch| self.pages.stored(stretch));
        let counts = tally(parts.map(|(_, part)| part), self.record_bytes);
        let mut progress = self.progress();
        progress.totals.resize(counts.len(), 0);
        progress.totals.iter_mut().zip(counts).for_each(|(total, count)| *total += count);
        progress.counting -= 1;
    }
}

/// As [`tally`] for a range of the pages, with the help of whichever threads `recruit` finds.
pub fn tally_with_help(
    pages: &Pages,
    bytes: Range<u64>,
    record_bytes: usize,
    recruit: fn(SharedWork),
) -> Vec<u64> {
    if pages.stored_bytes(bytes.clone()) < MIN_SHARED_BYTES {
        return tally(pages.stored(bytes).map(|(_, part)| part), record_bytes);
    }
    let progress = Mutex::new(Progress { unclaimed: bytes, totals: Vec::new(), counting: 0 });
    let crew = Arc::new(Crew { pages: pages.clone(), record_bytes, progress, at_work: RwLock::new(()) });
    let helped = Arc::clone(&crew);
    recruit(Arc::new(move |must_leave| helped.count(must_leave)));
    crew.count(&|| false);
    drop(crew.at_work.write());
    let mut progress = crew.progress();
    assert_eq!(progress.counting, 0, "every thread has handed in its counts");
    std::mem::take(&mut progress.totals)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_counts_are_the_same_whoever_helps_and_for_how_long() {
        let (mut rng, mut pages, mut bytes) =
            (fastrand::Rng::with_seed(1), Pages::default(), vec![0; 3 << 20]);
        for offset in [0, 5 << 20, 1 << 50, 1 << 59] {
            rng.fill(&mut bytes);
            pages.write(offset, &bytes);
        }
        let recruits: [fn(SharedWork); 4] = [
            drop,
            |work| work(&|| true),
            |work| work(&|| false),
            |work| {
                for work in [work.clone(), work.clone(), work] {
                    std::thread::spawn(move || work(&|| fastrand::u8(..4) == 0));
                }
            },
        ];
        let range = 1000..pages.len() - 1000;
        for record_bytes in [1, 2] {
            let alone = tally(pages.stored(range.clone()).map(|(_, part)| part), record_bytes);
            assert!(
                recruits.iter().all(|&it| tally_with_help(&pages, range.clone(), record_bytes, it) == alone)
            );
        }
    }
}

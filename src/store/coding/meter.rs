//! Watches what is written, and tells when it is time to look at a table's values again: when the table has grown
//! or shrunk severalfold, when new values code otherwise than earlier ones did, and while short ones replace long ones.

use super::sample::NUMBER_BYTES;

/// A window of writes is an eighth of the table by bytes or by rows, and at least this much, so that chance does not look like change.
const MIN_WINDOW_BYTES: usize = 32 << 10;
const MIN_WINDOW_ROWS: usize = 256;
/// This many windows replace the whole table. After a change each brings a review, since any may be the last.
const FOLLOW_UP_WINDOWS: u8 = 9;
/// Neighbours among random values differ in 32 of their first 64 bits, and among texts in 24 at most.
const NOTABLE_FLIPS: f32 = 5.0;
/// A review waits for this much to be written, or else for a pause. Long values need more to learn from.
const URGENT_ROWS: usize = 512;
const URGENT_LONG_BYTES: usize = 1400 << 10;
/// A table of this size has given a full sample, and has to grow more to be worth another.
const MATURE_BYTES: usize = 1 << 20;
/// Below this, a dictionary for long values may not yet have paid for itself.
const MATURE_LONG_BYTES: usize = 4 << 20;

#[derive(Clone, Copy, Default)]
struct Window {
    rows: usize,
    written_bytes: usize,
    kept_bytes: usize,
    /// In how many of their first 64 bits the values differ from the one before.
    flips: usize,
}

#[derive(Clone, Copy, Default)]
pub struct Meter {
    window: Window,
    last_start: u64,
    /// Of the first window since the data or the codings changed: kept bytes for each written one, and written bytes and flips for each row.
    usual: Option<[f32; 3]>,
    reviewed_rows: usize,
    reviewed_bytes: usize,
    /// So many rows call for a review by their number alone.
    outgrown_rows: usize,
    /// Since the last sample.
    writes: usize,
    /// So many of them call for a review of a table that has been losing bytes.
    due_writes: Option<usize>,
    follow_ups: u8,
    idle_windows: u8,
    has_kept_codings: bool,
}

impl Meter {
    pub fn count(&mut self, written_bytes: usize, kept_bytes: usize) {
        self.writes += 1;
        self.window.rows += 1;
        self.window.written_bytes += written_bytes;
        self.window.kept_bytes += kept_bytes;
    }

    /// For a text that no coding has taken. Its size shows nothing when random bytes give way to documents.
    pub fn count_uncoded(&mut self, text: &[u8]) {
        let start = text.first_chunk().map_or(0, |start| u64::from_le_bytes(*start));
        self.window.flips += (start ^ std::mem::replace(&mut self.last_start, start)).count_ones() as usize;
    }

    /// Whether a review is due, for a table that now has so many rows.
    #[inline]
    pub fn calls_for_review(&mut self, rows: usize, has_learned: bool) -> bool {
        let is_full = self.window.rows >= MIN_WINDOW_ROWS
            && (self.window.written_bytes >= MIN_WINDOW_BYTES.max(self.reviewed_bytes / 8)
                || self.window.rows >= (4 * MIN_WINDOW_ROWS).max(rows / 8));
        let is_due = rows >= self.outgrown_rows
            || rows < self.reviewed_rows / 3
            || self.due_writes.is_some_and(|due| self.writes >= due)
            || (is_full && self.close_window(rows, has_learned));
        if is_due {
            self.window = Window::default();
        }
        is_due
    }

    #[cold]
    fn close_window(&mut self, table_rows: usize, has_learned: bool) -> bool {
        let Window { rows, written_bytes, kept_bytes, flips } = std::mem::take(&mut self.window);
        let now = [(kept_bytes, written_bytes), (written_bytes, rows), (flips, rows)]
            .map(|(part, whole)| part as f32 / whole as f32);
        let is_unforeseen = self.usual.is_none() && self.belies_review(now, has_learned);
        let usual = *self.usual.get_or_insert(now);
        let differs = |at: usize, factor: f32| now[at] > usual[at] * factor || usual[at] > now[at] * factor;
        let has_changed =
            is_unforeseen || differs(0, 1.25) || differs(1, 1.5) || (now[2] - usual[2]).abs() > NOTABLE_FLIPS;
        if has_changed {
            self.usual = Some(now);
        }
        // The last review may have kept the codings only just, and a little more drift then decides against them.
        if self.has_kept_codings && differs(0, 1.08) {
            self.outgrown_rows = self.outgrown_rows.min(2 * self.reviewed_rows);
        }
        if has_changed || self.follow_ups > 0 {
            self.follow_ups = if has_changed { FOLLOW_UP_WINDOWS } else { self.follow_ups - 1 };
            return has_changed || self.follow_ups == 0 || !self.has_only_grown_a_little(table_rows);
        }
        // Data may start to compress with no sign at all.
        self.idle_windows = (self.idle_windows + 1) % FOLLOW_UP_WINDOWS;
        self.idle_windows == 0 && !has_learned
    }

    /// Whether the rows that the last review saw are still there, and are most of the table. Another review would
    /// mostly sample them again.
    fn has_only_grown_a_little(&self, rows: usize) -> bool {
        let added = rows.saturating_sub(self.reviewed_rows);
        8 * added >= 7 * self.writes && added < self.reviewed_rows
    }

    /// The first window after new codings has no other to be compared with, and the data may have changed just then:
    /// its values are of another length than the sample's, or texts that gain nothing from what has been learned.
    fn belies_review(&self, [kept_share, row_bytes, _]: [f32; 3], has_learned: bool) -> bool {
        let sampled = self.reviewed_bytes as f32 / self.reviewed_rows as f32;
        let are_texts = row_bytes > (2 * NUMBER_BYTES) as f32;
        (sampled > 0.0 && !(sampled / 2.0..=sampled * 2.0).contains(&row_bytes))
            || (has_learned && are_texts && kept_share > 0.9)
    }

    /// Whether so much has been written since a review fell due that it should not wait for a pause.
    pub fn is_urgent(&self) -> bool {
        let Window { rows, written_bytes, .. } = self.window;
        written_bytes >= URGENT_LONG_BYTES
            || (rows >= URGENT_ROWS && written_bytes < rows * super::documents::MIN_BYTES)
    }

    /// Whether the last review saw less than two thirds of so many rows.
    pub fn is_outgrown_by(&self, rows: usize) -> bool {
        2 * rows > 3 * self.reviewed_rows
    }

    /// While short values replace long ones, the last few long ones are most of a sample's bytes, and a window more is
    /// too long to wait. These writes would take another quarter of the bytes, at the pace since the last sample.
    fn writes_to_lose_a_quarter(&self, bytes: usize) -> Option<usize> {
        let lost = self.reviewed_bytes.checked_sub(bytes).filter(|&lost| lost > self.reviewed_bytes / 10)?;
        Some(MIN_WINDOW_ROWS.max((self.writes as f64 * bytes as f64 / (4 * lost) as f64) as usize))
    }

    pub fn note_sample(&mut self, rows: usize, bytes: usize) {
        (self.due_writes, self.writes) = (self.writes_to_lose_a_quarter(bytes), 0);
        (self.reviewed_rows, self.reviewed_bytes) = (rows.max(1), bytes);
        let are_long = bytes >= self.reviewed_rows * super::documents::MIN_BYTES;
        let is_mature = bytes >= if are_long { MATURE_LONG_BYTES } else { MATURE_BYTES };
        self.outgrown_rows = self.reviewed_rows * if is_mature { 16 } else { 4 };
    }

    /// A plan that recodes nothing leaves what is usual, or a change just after its sample would pass for that.
    pub fn note_plan(&mut self, recodes: bool) {
        if recodes || self.usual.is_some() {
            self.window = Window::default();
        }
        (self.usual, self.has_kept_codings) = (self.usual.filter(|_| !recodes), !recodes);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROWS: usize = 30_000;

    /// How many of these writes it takes to bring a review.
    fn writes_until_review(meter: &mut Meter, most: usize, mut start: impl FnMut() -> u64) -> Option<usize> {
        (0..most).position(|_| {
            meter.count_uncoded(&start().to_le_bytes());
            meter.count(64, 64);
            meter.calls_for_review(ROWS, false)
        })
    }

    #[test]
    fn a_change_just_after_a_fruitless_review_is_noticed() {
        let (mut meter, mut rng) = (Meter::default(), fastrand::Rng::with_seed(1));
        meter.note_sample(ROWS, 64 * ROWS);
        assert_eq!(writes_until_review(&mut meter, ROWS / 4, || rng.u64(..)), None);
        meter.note_plan(false);
        assert_eq!(writes_until_review(&mut meter, ROWS, || 7), Some(ROWS / 8 - 1));
    }

    #[test]
    fn a_change_just_after_new_codings_is_noticed() {
        let is_noticed = |written_bytes, kept_bytes| {
            let mut meter = Meter::default();
            meter.note_sample(ROWS, 64 * ROWS);
            meter.note_plan(true);
            (0..ROWS / 8).any(|_| {
                meter.count(written_bytes, kept_bytes);
                meter.calls_for_review(ROWS, true)
            })
        };
        assert!(is_noticed(9, 6) && is_noticed(200, 100) && is_noticed(64, 64));
        assert!(!is_noticed(64, 30) && !is_noticed(50, 40));
    }

    #[test]
    fn a_table_that_loses_bytes_is_reviewed_at_each_quarter_until_it_stops() {
        let mut meter = Meter::default();
        let mut writes_after_sample = |bytes| {
            meter.note_sample(ROWS, bytes);
            (0..2000).for_each(|_| meter.count(8, 8));
            meter.due_writes
        };
        let due = [2_000_000, 1_000_000, 750_000, 740_000].map(&mut writes_after_sample);
        assert_eq!(due, [None, Some(500), Some(1500), None]);
    }

    /// The reviews from a change in the values until the table has grown fivefold, or been overwritten four times.
    fn reviews_after_a_change(added_rows: usize) -> usize {
        let (mut meter, mut rows) = (Meter::default(), ROWS);
        meter.note_sample(ROWS, 64 * ROWS);
        meter.note_plan(true);
        let brings_review = |&write: &usize| {
            rows += added_rows;
            meter.count(64, if write < ROWS / 4 { 20 } else { 40 });
            let is_due = meter.calls_for_review(rows, true);
            if is_due {
                meter.note_sample(rows, 64 * rows);
                meter.note_plan(false);
            }
            is_due
        };
        (0..4 * ROWS).filter(brings_review).count()
    }

    #[test]
    fn a_change_is_followed_up_at_each_window_of_overwrites_and_less_often_while_the_table_grows() {
        assert_eq!(reviews_after_a_change(0), 1 + usize::from(FOLLOW_UP_WINDOWS));
        // At the change, at twice the rows, and at the last window.
        assert_eq!(reviews_after_a_change(1), 3);
    }

    /// The rows at the next review of a mature table, whose new values of 64 bytes take 40 at first, and then so many.
    fn rows_at_next_review(has_recoded: bool, later_bytes: usize) -> Option<usize> {
        let mut meter = Meter::default();
        meter.note_sample(ROWS, 64 * ROWS);
        meter.note_plan(has_recoded);
        (ROWS..).find(|&rows| {
            meter.count(64, if rows < ROWS * 3 / 2 { 40 } else { later_bytes });
            meter.calls_for_review(rows, true)
        })
    }

    #[test]
    fn slight_drift_after_a_fruitless_review_brings_the_next_one_sooner() {
        assert_eq!(rows_at_next_review(false, 45), Some(2 * ROWS));
        assert_eq!(rows_at_next_review(false, 41), Some(16 * ROWS));
        assert_eq!(rows_at_next_review(true, 45), Some(16 * ROWS));
    }
}

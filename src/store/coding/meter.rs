//! Watches what is written, and tells when it is time to look at a table's values again. There are two reasons: the table
//! has grown or shrunk severalfold, or the latest writes are unlike the table, in their length or in how well they code.

use super::documents;
use crate::store::value::Value;

/// What a number counts as, beside a text's length.
const NUMBER_BYTES: usize = 4;
/// A window of writes is at least this much, so that chance does not look like change.
const MIN_WINDOW_BYTES: usize = 32 << 10;
const MIN_WINDOW_ROWS: usize = 256;
/// Writes that differ from the table by this factor bring a review.
const NOTABLE_DRIFT: f32 = 1.25;
/// A table that differs from its last sample by less has not changed.
const NOTABLE_CHANGE: f32 = 1.1;
/// A window's share of the table, by bytes or by rows.
const USUAL_SHARE: f32 = 1.0 / 8.0;
/// While short values replace long ones, each window brings a review: the last long ones mislead any sample.
const SHARE_WHILE_LOSING_BYTES: f32 = 1.0 / 64.0;
const MAX_SHARE: f32 = 8.0;
const MAX_SHARE_IF_UNCODED: f32 = 0.25;
/// A review waits for this much to be written, or else for a pause. Long values need more to learn from.
const URGENT_ROWS: usize = 512;
const URGENT_LONG_BYTES: usize = 1400 << 10;
/// A table of this size has given a full sample, and has to grow more to be worth another.
const MATURE_BYTES: usize = 1 << 20;
/// Below this, a dictionary for long values may not yet have paid for itself.
const MATURE_LONG_BYTES: usize = 4 << 20;

/// The sizes of some values.
#[derive(Clone, Copy, Default)]
pub struct Sizes {
    pub rows: usize,
    pub written_bytes: usize,
    pub coded_bytes: usize,
}

impl Sizes {
    pub fn add(&mut self, written: Value, coded: Value) {
        let bytes = |value| if let Value::Text(text) = value { text.len().max(1) } else { NUMBER_BYTES };
        self.rows += 1;
        self.written_bytes += bytes(written);
        self.coded_bytes += bytes(coded);
    }

    /// For so many rows like these.
    pub fn scaled_to(self, rows: usize) -> Sizes {
        let scale = |bytes: usize| (bytes as f64 * rows as f64 / self.rows.max(1) as f64) as usize;
        Sizes { rows, written_bytes: scale(self.written_bytes), coded_bytes: scale(self.coded_bytes) }
    }

    /// Whether a row's bytes differ by this factor, as written or as coded.
    fn differs_from(self, other: Sizes, factor: f32) -> bool {
        let other = other.scaled_to(self.rows);
        [(self.written_bytes, other.written_bytes), (self.coded_bytes, other.coded_bytes)]
            .into_iter()
            .any(|(ours, theirs)| ours.max(theirs) as f32 > factor * ours.min(theirs) as f32)
    }

    fn are_long(self) -> bool {
        self.written_bytes >= self.rows * documents::MIN_BYTES
    }
}

#[derive(Clone, Copy, Default)]
pub struct Meter {
    /// The whole table, as the last sample showed it.
    reviewed: Sizes,
    /// The latest writes.
    pub window: Sizes,
    /// It doubles while reviews find the table as it was, since writes to a few busy rows can be unlike the others for ever.
    window_share: f32,
}

impl Meter {
    /// Whether a review is due, for a table that now has so many rows.
    pub fn calls_for_review(&mut self, rows: usize, has_learned: bool) -> bool {
        let reviewed = self.reviewed;
        let mature_bytes = if reviewed.are_long() { MATURE_LONG_BYTES } else { MATURE_BYTES };
        let growth = if reviewed.written_bytes >= mature_bytes { 16 } else { 4 };
        if rows >= growth * reviewed.rows || rows < reviewed.rows / 3 {
            self.window = Sizes::default();
            return true;
        }
        if self.window_share == SHARE_WHILE_LOSING_BYTES {
            return self.window.rows as f32 >= self.window_share * rows as f32;
        }
        self.window.rows >= MIN_WINDOW_ROWS && self.has_drifted(rows, has_learned)
    }

    fn has_drifted(&mut self, rows: usize, has_learned: bool) -> bool {
        let share = self.window_share;
        let has_bytes = self.window.written_bytes >= MIN_WINDOW_BYTES
            && self.window.written_bytes as f32 >= share * self.reviewed.written_bytes as f32;
        if !has_bytes && (self.window.rows as f32) < share * rows as f32 {
            return false;
        }
        // No size shows it when random bytes give way to documents, so texts that nothing codes always count as drift.
        let window = std::mem::take(&mut self.window);
        let are_uncoded = !has_learned && window.coded_bytes > 2 * NUMBER_BYTES * window.rows;
        are_uncoded || window.differs_from(self.reviewed, NOTABLE_DRIFT)
    }

    /// Whether so much has been written since a review fell due that it should not wait for a pause.
    pub fn is_urgent(&self) -> bool {
        self.window.written_bytes >= URGENT_LONG_BYTES
            || (self.window.rows >= URGENT_ROWS && !self.window.are_long())
    }

    /// Whether the last review saw less than two thirds of so many rows.
    pub fn is_outgrown_by(&self, rows: usize) -> bool {
        2 * rows > 3 * self.reviewed.rows
    }

    pub fn note_sample(&mut self, table: Sizes) {
        let as_before = self.reviewed.scaled_to(table.rows);
        self.window_share = if as_before.written_bytes as f32 > NOTABLE_CHANGE * table.written_bytes as f32 {
            SHARE_WHILE_LOSING_BYTES
        } else if table.differs_from(as_before, NOTABLE_CHANGE) {
            USUAL_SHARE
        } else {
            let most = if table.coded_bytes < table.written_bytes { MAX_SHARE } else { MAX_SHARE_IF_UNCODED };
            (2.0 * self.window_share).clamp(SHARE_WHILE_LOSING_BYTES, most)
        };
        (self.reviewed, self.window) = (Sizes { rows: table.rows.max(1), ..table }, Sizes::default());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROWS: usize = 32_000;

    /// The reviews that so many overwrites bring, if none of them changes the table.
    fn reviews(writes: usize, [written, coded]: [usize; 2], has_learned: bool) -> usize {
        let mut meter = Meter::default();
        let table = Sizes { rows: 1, written_bytes: 64, coded_bytes: if has_learned { 20 } else { 64 } };
        meter.note_sample(table.scaled_to(ROWS));
        let mut reviews = 0;
        for _ in 0..writes {
            meter.window.add(Value::Text(&[0; 200][..written]), Value::Text(&[0; 200][..coded]));
            if meter.calls_for_review(ROWS, has_learned) {
                meter.note_sample(table.scaled_to(ROWS));
                reviews += 1;
            }
        }
        reviews
    }

    #[test]
    fn only_writes_that_are_unlike_the_table_bring_a_review() {
        assert_eq!(reviews(4 * ROWS, [70, 22], true), 0);
        for sizes in [[9, 6], [200, 20], [64, 64]] {
            assert!(reviews(ROWS / 8, sizes, true) > 0, "{sizes:?}");
        }
    }

    #[test]
    fn reviews_that_find_no_change_become_rare_but_go_on_while_nothing_is_learned() {
        assert_eq!(reviews(16 * ROWS, [9, 6], true), 7);
        assert!((64..70).contains(&reviews(16 * ROWS, [64, 64], false)));
    }
}

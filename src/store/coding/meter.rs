//! Watches what is written, and tells when it is time to look at a table's values again: when the table has grown
//! or shrunk severalfold, or when new values code otherwise than earlier ones did.

/// A window of writes is an eighth of the table by bytes or by rows, and at least this much, so that chance does not look like change.
const MIN_WINDOW_BYTES: usize = 32 << 10;
const MIN_WINDOW_ROWS: usize = 256;
/// After a change, this many windows replace the whole table, and every third brings another review.
const FOLLOW_UP_WINDOWS: u8 = 9;
/// A review waits for this much to be written, or else for a pause. Long values need more to learn from.
const URGENT_ROWS: usize = 512;
const URGENT_LONG_BYTES: usize = 1400 << 10;
/// A table of this size has given a full sample, and has to grow more to be worth another.
const MATURE_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, Default)]
struct Window {
    rows: usize,
    written_bytes: usize,
    kept_bytes: usize,
}

#[derive(Clone, Copy, Default)]
pub struct Meter {
    window: Window,
    /// The kept bytes for each written one, and the written bytes for each row, of the first window after a review.
    usual: Option<[f32; 2]>,
    reviewed_rows: usize,
    reviewed_bytes: usize,
    follow_ups: u8,
}

impl Meter {
    #[inline(always)]
    pub fn count(&mut self, written_bytes: usize, kept_bytes: usize) {
        self.window.rows += 1;
        self.window.written_bytes += written_bytes;
        self.window.kept_bytes += kept_bytes;
    }

    /// Whether a review is due, for a table that now has so many rows.
    #[inline]
    pub fn calls_for_review(&mut self, rows: usize, has_learned: bool) -> bool {
        let growth = if self.reviewed_bytes < MATURE_BYTES { 4 } else { 16 };
        let is_full = self.window.rows >= MIN_WINDOW_ROWS
            && (self.window.written_bytes >= MIN_WINDOW_BYTES.max(self.reviewed_bytes / 8)
                || self.window.rows >= (4 * MIN_WINDOW_ROWS).max(rows / 8));
        let is_due = rows >= growth * self.reviewed_rows
            || rows < self.reviewed_rows / 3
            || (is_full && self.close_window(has_learned));
        if is_due {
            self.window = Window::default();
        }
        is_due
    }

    #[cold]
    fn close_window(&mut self, has_learned: bool) -> bool {
        let Window { rows, written_bytes, kept_bytes } = std::mem::take(&mut self.window);
        let now = [kept_bytes as f32 / written_bytes as f32, written_bytes as f32 / rows as f32];
        let usual = *self.usual.get_or_insert(now);
        let differs = |at: usize, factor: f32| now[at] > usual[at] * factor || usual[at] > now[at] * factor;
        if differs(0, 1.25) || differs(1, 1.5) {
            self.follow_ups = FOLLOW_UP_WINDOWS;
            return true;
        }
        if self.follow_ups == 0 {
            // Data that does not compress shows no change in its ratio when it starts to.
            self.follow_ups = if has_learned { 0 } else { 2 * FOLLOW_UP_WINDOWS };
            return false;
        }
        self.follow_ups -= 1;
        self.follow_ups.is_multiple_of(if has_learned { 3 } else { FOLLOW_UP_WINDOWS })
    }

    /// Whether so much has been written since a review fell due that it should not wait for a pause.
    #[inline]
    pub fn is_urgent(&self) -> bool {
        let Window { rows, written_bytes, .. } = self.window;
        written_bytes >= URGENT_LONG_BYTES
            || (rows >= URGENT_ROWS && written_bytes < rows * super::documents::MIN_BYTES)
    }

    /// Whether the last review saw less than two thirds of so many rows.
    pub fn is_outgrown_by(&self, rows: usize) -> bool {
        2 * rows > 3 * self.reviewed_rows
    }

    pub fn note_sample(&mut self, rows: usize, bytes: usize) {
        (self.reviewed_rows, self.reviewed_bytes) = (rows.max(1), bytes);
    }

    pub fn note_plan(&mut self) {
        (self.window, self.usual) = (Window::default(), None);
    }
}

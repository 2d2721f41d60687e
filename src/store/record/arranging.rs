//! Which fields have a column, and moving their values in and out a slice at a time.

use std::ops::Range;

use super::Records;
use super::column::Column;
use super::sparse::Owner;
use crate::store::coding::{CodedTable, Job, Upkeep, Urgency, is_hosted};
use crate::store::text::Scratch;

/// Each column is an edit for every record that comes or goes.
pub const MAX_COLUMNS: usize = 256;
pub const MAX_NAME_BYTES: usize = 256;
/// A field gets a column once this many records have it, and one in the first share; it loses it below the second.
/// Between the two, a column and a sparse field cost about the same.
const MIN_HOLDERS: usize = 8;
const COMMON_SHARE: usize = 8;
const RARE_SHARE: usize = 32;
const SLICE_RECORDS: usize = 128;
const PACE_RECORDS: usize = 2;
const SLICE_BYTES: usize = 32 << 10;
/// So many tables are reviewed at a time, each holding a sample.
const TABLES_IN_HAND: usize = 4;

impl Records {
    /// Takes note that so many records now have this field in the sparse table.
    pub(super) fn note_sparse(&mut self, name: &[u8], holders: usize) {
        let is_common = holders >= MIN_HOLDERS && holders * COMMON_SHARE >= self.len();
        let has_room = self.columns.len() < MAX_COLUMNS && name.len() <= MAX_NAME_BYTES;
        if is_common && has_room && self.column_of(name, 0).is_none() {
            self.columns.reserve_exact(1);
            self.columns.push(Column::new(name, CodedTable::default(), 0));
            self.urgency = Urgency::Now;
        }
    }

    /// Call it after a column has changed, or the number of records has.
    pub(super) fn note_column(&mut self, at: usize) {
        let column = &mut self.columns[at];
        column.is_leaving |= column.holders * RARE_SHARE < column.reach() && column.reach() == self.ids.len();
        self.urgency =
            self.urgency.max(if column.is_leaving { Urgency::Now } else { column.values.urgency() });
    }

    pub(super) fn after_change(&mut self) {
        self.urgency = self.urgency.max(self.sparse.values.urgency());
        if !is_hosted() {
            self.settle();
        }
    }

    pub(super) fn owners(&self, ranks: Range<usize>) -> Vec<Owner> {
        let mut owners = Vec::with_capacity(ranks.len());
        self.ids.visit(ranks, |key, row| owners.push(Owner::new(key, row.value)));
        owners
    }

    /// Has each new record move the columns that lag behind by more than its own row. A flood of writes leaves the
    /// background too little time, and would otherwise stay ahead of them, with all its fields sparse.
    #[cold]
    pub(super) fn keep_pace(&mut self) {
        let (mut records, mut bytes) = (0, 0);
        for at in 0..self.columns.len() {
            let lags = !self.columns[at].is_leaving && self.columns[at].reach() < self.len();
            if lags && records < SLICE_RECORDS && bytes < SLICE_BYTES {
                (records, bytes) = (records + PACE_RECORDS, bytes + self.extend_column(at, PACE_RECORDS));
            }
        }
    }

    /// Lets a column reach up to so many more records, and returns the bytes of text that it has moved.
    fn extend_column(&mut self, at: usize, records: usize) -> usize {
        let (start, mut moved_bytes, mut scratch) = (self.columns[at].reach(), 0, Scratch::new());
        for owner in self.owners(start..self.len().min(start + records)) {
            let Records { columns, sparse, .. } = self;
            let column = &mut columns[at];
            let value =
                sparse.get(&owner, &column.name).map(|coded| sparse.values.decode(coded, &mut scratch).value);
            column.insert(column.reach(), value);
            if let Some(len) = value.map(|value| value.text().len()) {
                moved_bytes += len;
                sparse.remove(&owner, &column.name);
            }
            if moved_bytes >= SLICE_BYTES {
                break;
            }
        }
        self.note_column(at);
        moved_bytes
    }

    /// Takes a column's last values out, and drops it with the first.
    fn shorten_column(&mut self, at: usize) {
        let (end, mut moved_bytes, mut scratch) = (self.columns[at].reach(), 0, Scratch::new());
        let (owners, mut start) = (self.owners(end.saturating_sub(SLICE_RECORDS)..end), end);
        let Records { columns, sparse, .. } = self;
        for owner in owners.iter().rev() {
            start -= 1;
            if let Some(coded) = columns[at].get(start) {
                let value = columns[at].values.decode(coded, &mut scratch).value;
                moved_bytes += value.text().len();
                sparse.set(owner, &columns[at].name, value);
            }
            if moved_bytes >= SLICE_BYTES {
                break;
            }
        }
        columns[at].remove(start..end);
        if start == 0 {
            columns.remove(at);
            columns.shrink_to_fit();
        }
    }

    fn unfinished_column(&self) -> Option<usize> {
        self.columns.iter().position(|column| column.is_leaving || column.reach() < self.len())
    }

    fn tables_mut(&mut self) -> impl Iterator<Item = &mut CodedTable> {
        self.columns.iter_mut().map(|column| &mut column.values).chain([&mut self.sparse.values])
    }

    /// Asks every part again.
    pub(super) fn gather_urgency(&mut self) {
        let of_tables = self.tables_mut().map(|table| table.urgency()).max().unwrap_or_default();
        self.urgency = if self.unfinished_column().is_some() { Urgency::Now } else { of_tables };
    }
}

impl Upkeep for Records {
    fn urgency(&self) -> Urgency {
        self.urgency
    }

    fn tend(&mut self, submit: &mut dyn FnMut(Job)) -> bool {
        let has_worked = match self.unfinished_column() {
            Some(at) => {
                if self.columns[at].is_leaving {
                    self.shorten_column(at);
                } else {
                    self.extend_column(at, SLICE_RECORDS);
                }
                true
            }
            None => {
                let busy = self.tables_mut().filter(|table| table.urgency() != Urgency::None);
                busy.take(TABLES_IN_HAND).any(|table| table.tend(submit))
            }
        };
        self.gather_urgency();
        has_worked
    }
}

//! Many small hashes in one value, by column.
//!
//! ```text
//! ids           12      38      41         a table, with each record's deadline
//! name          Oslo    Bergen  Bodø       a `column` for each common field: a sequence, by the id's rank
//! population    709037  291940  -
//! sparse        (38, motto) → …            one table for all `sparse` fields, by id and name
//! ```
//!
//! A field starts sparse. `arranging` moves it into a column once it is common, and out again once it is not.
//! `view` reads a record, and `stored` saves and loads. Nothing here looks at a clock.

mod arranging;
mod collection;
mod column;
mod sparse;
mod stored;
#[cfg(test)]
mod tests;
mod view;

use smallvec::SmallVec;

use self::column::Column;
use self::sparse::{Owner, Sparse};
pub(crate) use self::view::Record;
use super::coding::Urgency;
use super::engine::{Cell, CodedCell, Deadline, NEVER, Table};
use super::field;
use super::value::Value;

/// The latest deadline, as for a key.
pub(crate) const MAX_DEADLINE: Deadline = i64::MAX as Deadline;

#[derive(Clone, Default)]
pub struct Records {
    /// The value is what [`Owner`] needs beside the key.
    ids: Table,
    columns: Vec<Column>,
    sparse: Sparse,
    /// The last number that a long id has been given.
    last_serial: i64,
    /// At least that of any part.
    urgency: Urgency,
}

/// Where a record is, until the next record comes or goes.
pub(crate) struct RecordPosition {
    rank: usize,
    pub deadline: Deadline,
    owner: Owner,
}

impl RecordPosition {
    fn new(rank: usize, key: &[u8], row: CodedCell) -> RecordPosition {
        RecordPosition { rank, deadline: row.deadline, owner: Owner::new(key, row.value) }
    }
}

impl Records {
    /// How many records there are, expired or not.
    pub fn len(&self) -> usize {
        self.ids.len()
    }

    pub fn is_empty(&self) -> bool {
        self.ids.is_empty()
    }

    /// The table that scans walk.
    pub(crate) fn ids(&self) -> &Table {
        &self.ids
    }

    pub(crate) fn place(&self, id: &[u8]) -> Option<RecordPosition> {
        field::with_key(Value::parse(id), |key| {
            self.ids.find(key).ok().map(|(rank, row)| RecordPosition::new(rank, key, row))
        })
    }

    /// Of the record at a rank that exists.
    pub(crate) fn place_at(&self, rank: usize) -> RecordPosition {
        let mut place = None;
        self.ids.visit(rank..rank + 1, |key, row| place = Some(RecordPosition::new(rank, key, row)));
        place.expect("the record exists")
    }

    /// The position of a field's column. Fields mostly come in one order, so the search starts at `likely`.
    fn column_of(&self, name: &[u8], likely: usize) -> Option<usize> {
        (likely..self.columns.len())
            .chain(0..likely.min(self.columns.len()))
            .find(|&at| self.columns[at].is_named(name))
    }

    /// As [`Records::column_of`], if that column reaches the record at `rank`.
    fn column_at(&self, name: &[u8], rank: usize, likely: usize) -> Option<usize> {
        self.column_of(name, likely).filter(|&at| rank < self.columns[at].reach())
    }

    /// Sets fields of a record, which it makes if need be, and returns how many are new. There must be some.
    pub fn set<'a>(&mut self, id: &[u8], pairs: impl Iterator<Item = (&'a [u8], &'a [u8])>) -> usize {
        let pairs = pairs.map(|(name, value)| (name, Value::parse(value)));
        let added = field::with_key(Value::parse(id), |key| match self.ids.find(key) {
            Ok((rank, row)) => self.set_fields(&RecordPosition::new(rank, key, row), pairs),
            Err(rank) => self.insert(rank, key, pairs),
        });
        self.after_change();
        added
    }

    fn set_fields<'a>(
        &mut self,
        place: &RecordPosition,
        pairs: impl Iterator<Item = (&'a [u8], Value<'a>)>,
    ) -> usize {
        let (mut likely, mut added) = (0, 0);
        for (name, value) in pairs {
            added += usize::from(match self.column_at(name, place.rank, likely) {
                Some(at) => {
                    likely = at + 1;
                    let is_new = self.columns[at].replace(place.rank, Some(value));
                    self.note_column(at);
                    is_new
                }
                None => self.set_sparse(&place.owner, name, value),
            });
        }
        added
    }

    pub(crate) fn set_field(&mut self, place: &RecordPosition, name: &[u8], value: Value) {
        self.set_fields(place, [(name, value)].into_iter());
        self.after_change();
    }

    fn insert<'a>(
        &mut self,
        rank: usize,
        key: &[u8],
        pairs: impl Iterator<Item = (&'a [u8], Value<'a>)>,
    ) -> usize {
        let row_value = Owner::row_value(key, &mut self.last_serial);
        let owner = Owner::new(key, row_value);
        self.ids.insert(key, CodedCell::plain(Cell::lasting(row_value)));
        let mut values: SmallVec<[Option<Value>; 16]> = smallvec::smallvec![None; self.columns.len()];
        let (mut likely, mut added) = (0, 0);
        for (name, value) in pairs {
            // A column that this very record has started does not reach it yet.
            let column = self
                .column_of(name, likely)
                .filter(|&at| at < values.len() && rank <= self.columns[at].reach());
            likely = column.map_or(likely, |at| at + 1);
            added += usize::from(match column {
                Some(at) => values[at].replace(value).is_none(),
                None => self.set_sparse(&owner, name, value),
            });
        }
        for (at, &value) in values.iter().enumerate() {
            if rank <= self.columns[at].reach() {
                self.columns[at].insert(rank, value);
            }
            self.note_column(at);
        }
        if self.urgency == Urgency::Now {
            self.keep_pace();
        }
        added
    }

    /// Tells whether the field is new.
    fn set_sparse(&mut self, owner: &Owner, name: &[u8], value: Value) -> bool {
        let Some(holders) = self.sparse.set(owner, name, value) else { return false };
        self.note_sparse(name, holders);
        true
    }

    /// Removes fields, and the record with its last one. Notes those that were there, and tells whether it is gone.
    pub(crate) fn remove_fields<'a>(
        &mut self,
        place: &RecordPosition,
        names: impl Iterator<Item = &'a [u8]>,
        mut note: impl FnMut(&'a [u8]),
    ) -> bool {
        for name in names {
            let was_there = match self.column_at(name, place.rank, 0) {
                Some(at) => {
                    let was_there = self.columns[at].get(place.rank).is_some()
                        && !self.columns[at].replace(place.rank, None);
                    self.note_column(at);
                    was_there
                }
                None => self.sparse.remove(&place.owner, name),
            };
            if was_there {
                note(name);
            }
        }
        let is_gone = self.record(place).len() == 0;
        if is_gone {
            self.remove(place)
        } else {
            self.after_change()
        }
        is_gone
    }

    pub(crate) fn remove(&mut self, place: &RecordPosition) {
        self.ids.remove_range(place.rank..place.rank + 1);
        self.sparse.remove_all(&place.owner);
        for at in 0..self.columns.len() {
            if place.rank < self.columns[at].reach() {
                self.columns[at].remove(place.rank..place.rank + 1);
            }
            self.note_column(at);
        }
        self.after_change();
    }

    /// Changes the deadline of a record, if it exists. One after the year 292 million is none.
    pub fn set_deadline(&mut self, id: &[u8], deadline: Deadline) {
        field::with_key(Value::parse(id), |key| {
            if let Some(CodedCell { value: Value::Number(serial), .. }) = self.ids.lookup(key) {
                let deadline = if deadline > MAX_DEADLINE { NEVER } else { deadline.max(1) };
                self.ids.insert(key, CodedCell::plain(Cell { value: Value::Number(serial), deadline }));
            }
        });
    }

    /// No record expires before this, though none need expire then.
    pub(crate) fn earliest_deadline(&self) -> Deadline {
        self.ids.earliest_deadline()
    }

    /// As [`Table::refill`], for the ids and the columns in turn. It takes and returns a table's number with the rank.
    pub(crate) fn refill(&mut self, (table, rank): (usize, usize)) -> Option<(usize, usize)> {
        let next = match table.checked_sub(1) {
            None => self.ids.refill(rank),
            Some(column) => self.columns.get_mut(column)?.values.refill(rank),
        };
        Some(next.map_or((table + 1, 0), |rank| (table, rank)))
    }

    /// As [`Table::correct_deadlines`], for one shard.
    pub(crate) fn correct_deadlines(&mut self, now: Deadline) {
        self.ids.correct_deadlines(now, 1);
    }

    /// Removes a few expired records, and visits their ids.
    pub(crate) fn remove_some_expired(&mut self, now: Deadline, mut visit: impl FnMut(Value)) {
        // Each is an edit in every column.
        let most = (256 / (1 + self.columns.len())).max(1);
        self.correct_deadlines(now);
        for rank in self.ids.longest_due_ranks(now).into_iter().rev().take(most) {
            let key = self.ids.key_at(rank);
            self.remove(&self.place_at(rank));
            visit(field::decode(&key, &mut Vec::new()));
        }
    }
}

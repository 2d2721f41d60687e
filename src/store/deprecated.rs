//! What earlier releases made public, and only outsiders still call. Nothing new belongs here.
//! These see a table's cells without their codings, which suits only a table that the caller has filled itself.

use std::ops::{ControlFlow, Range};

use super::engine::{Cell, CodedCell, Deadline, Direction, Table, integer_key};
use super::hash::Hash;
use super::list::List;
use super::text::Scratch;
use super::value::Value;

#[deprecated = "a table is the collections' own; use one of them"]
impl Table {
    pub fn get(&self, key: &[u8]) -> Option<Cell<'_>> {
        self.lookup(key).map(CodedCell::cell)
    }

    pub fn cell_at(&self, rank: usize) -> Option<Cell<'_>> {
        self.coded_at(rank).map(CodedCell::cell)
    }

    /// The row at `rank`, and whether no later row shares its shard.
    pub fn cell_in_shard(&self, rank: usize) -> Option<(Cell<'_>, bool)> {
        self.coded_in_shard(rank).map(|(coded, is_last)| (coded.cell(), is_last))
    }

    /// Visits these rows in ascending order until `visit` breaks.
    pub fn try_for_each<B>(
        &self,
        ranks: Range<usize>,
        mut visit: impl FnMut(&[u8], Cell) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        self.try_visit(ranks, |key, coded| visit(key, coded.cell()))
    }

    pub fn for_each(&self, ranks: Range<usize>, mut visit: impl FnMut(&[u8], Cell)) {
        self.visit(ranks, |key, coded| visit(key, coded.cell()));
    }

    pub fn for_each_toward(
        &self,
        direction: Direction,
        ranks: Range<usize>,
        mut visit: impl FnMut(&[u8], Cell),
    ) {
        self.visit_toward(direction, ranks, |key, coded| visit(key, coded.cell()));
    }

    /// Adds or replaces a row, and returns the deadline of the row that it replaced.
    pub fn put(&mut self, key: &[u8], cell: Cell) -> Option<Deadline> {
        self.insert(key, CodedCell::plain(cell)).map(|old_row| old_row.deadline)
    }

    /// Adds rows with consecutive integer keys from `first_key`, which must be above all others.
    pub fn extend_run(&mut self, first_key: i64, numbers: &[i64]) {
        for (step, &number) in (0..).zip(numbers) {
            self.insert(&integer_key(first_key + step), CodedCell::number(number));
        }
    }

    /// Removes a row, and returns its deadline.
    pub fn remove(&mut self, key: &[u8]) -> Option<Deadline> {
        self.delete(key).map(|old_row| old_row.deadline)
    }

    /// Removes the due rows of the shard that has waited longest, and visits their keys.
    pub fn remove_some_due(&mut self, now: Deadline, mut visit: impl FnMut(&[u8])) {
        self.delete_some_due(now, |key, _| visit(key));
    }
}

#[deprecated = "use `Hash::get`"]
impl Hash {
    /// The hash holds on to a value that it has to decode until its next change.
    pub fn find(&self, field: &[u8]) -> Option<Cell<'_>> {
        self.coded(field).map(|coded| self.values().lend(coded))
    }

    /// The value of a cell from [`Hash::find`], which has decoded it already.
    pub fn decode<'a>(&self, cell: Cell<'a>, _scratch: &'a mut Scratch) -> Cell<'a> {
        cell
    }
}

#[deprecated = "use `List::for_each`"]
impl List {
    /// The list holds on to an element that it has to decode until its next change.
    pub fn get(&self, index: usize) -> Option<Value<'_>> {
        self.coded_at(index).map(|coded| self.values().lend(coded).value)
    }
}

#[cfg(test)]
#[allow(deprecated)]
mod tests {
    use super::*;
    use crate::store::engine::NEVER;
    use crate::store::list::End;
    use crate::store::samples::{document, field_of_shape};

    #[test]
    fn coded_values_are_lent_as_they_were_written() {
        let (mut rng, mut hash, mut list) = (fastrand::Rng::with_seed(1), Hash::default(), List::default());
        let draw = |at: usize| {
            if at.is_multiple_of(3) { document(&mut rng, 1) } else { field_of_shape(&mut rng, at % 14) }
        };
        let values: Vec<_> = (0..3000).map(draw).collect();
        for (at, value) in values.iter().map(|value| Value::parse(value)).enumerate() {
            hash.put(&at.to_be_bytes(), Cell::lasting(value));
            list.push(End::Right, value);
            assert_eq!(
                (hash.find(&at.to_be_bytes()), list.get(at)),
                (Some(Cell::lasting(value)), Some(value))
            );
        }
        assert!((0..values.len()).all(|at| list.get(at) == Some(Value::parse(&values[at]))));
    }

    #[test]
    fn a_table_takes_and_gives_plain_cells() {
        let (mut table, dated, mut keys) =
            (Table::default(), Cell { deadline: 5, ..Cell::EMPTY }, Vec::new());
        table.extend_run(1, &[10, 20, 30]);
        assert_eq!(
            (table.put(&integer_key(2), dated), table.remove(&integer_key(3))),
            (Some(NEVER), Some(NEVER))
        );
        assert_eq!((table.get(&integer_key(2)), table.cell_in_shard(1)), (Some(dated), Some((dated, true))));
        table.remove_some_due(5, |key| keys.push(key.to_vec()));
        table.for_each(0..table.len(), |key, _| keys.push(key.to_vec()));
        assert_eq!(keys, [integer_key(2), integer_key(1)]);
        assert_eq!(table.cell_at(0), Some(Cell::lasting(Value::Number(10))));
    }
}

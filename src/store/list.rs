//! A list: a table whose keys are consecutive numbers, which take no bits.

use std::ops::Range;

use super::collection::{Collection, DigestSink, Sharded};
use super::engine::{Builder, Cell, Direction, Footprint, Table, integer_key};
use super::format::{ChunkSink, ChunkSource, Corrupt, RowWriter, read_rows};
use super::memory::{Relocator, vec_bytes};
use super::value::Value;

const MAX_PENDING: usize = 64;
/// In a shorter list the buffer would be a large share of the memory.
const MIN_ROWS_FOR_PENDING: usize = 2048;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Left,
    Right,
}

#[derive(Clone, Default)]
pub struct List {
    table: Table,
    /// The key of the first element.
    first: i64,
    /// Rows before the first element. They go with their shard, so that a pop need not shift its rows.
    popped: usize,
    /// The last elements, while they wait to enter the table together.
    pending: Vec<i64>,
}

impl List {
    #[inline]
    pub fn len(&self) -> usize {
        self.in_table() + self.pending.len()
    }

    #[inline]
    fn in_table(&self) -> usize {
        self.table.len() - self.popped
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn get(&self, index: usize) -> Option<Value<'_>> {
        match index.checked_sub(self.in_table()) {
            Some(at) => self.pending.get(at).copied().map(Value::Number),
            None => self.table.cell_at(self.popped + index).map(|cell| cell.value),
        }
    }

    /// Replaces the element at `index`, or appends one there.
    pub fn set(&mut self, index: usize, value: Value) {
        if index >= self.in_table() {
            self.flush();
        }
        self.table.put(&integer_key(self.first + index as i64), Cell::lasting(value));
    }

    fn flush(&mut self) {
        self.table.extend_run(self.first + self.in_table() as i64, &std::mem::take(&mut self.pending));
    }

    #[inline]
    pub fn push(&mut self, end: End, value: Value) {
        match (end, value) {
            (End::Right, Value::Number(number)) if self.table.len() >= MIN_ROWS_FOR_PENDING => {
                if self.pending.len() == MAX_PENDING {
                    self.flush();
                }
                self.pending.reserve_exact(MAX_PENDING - self.pending.len());
                self.pending.push(number);
            }
            (End::Right, _) => self.set(self.len(), value),
            (End::Left, _) => {
                (self.first, self.popped) = (self.first - 1, self.popped.saturating_sub(1));
                self.table.put(&integer_key(self.first), Cell::lasting(value));
            }
        }
    }

    /// Removes an element, and returns what `use_value` makes of it.
    #[inline]
    pub fn pop<R>(&mut self, end: End, use_value: impl FnOnce(Value) -> R) -> Option<R> {
        if let Some(number) = self.pending.pop_if(|_| end == End::Right) {
            return Some(use_value(Value::Number(number)));
        }
        if self.in_table() == 0 {
            self.flush();
        }
        let rank = self.popped + if end == End::Left { 0 } else { self.in_table().checked_sub(1)? };
        let (cell, ends_shard) = self.table.cell_in_shard(rank)?;
        let result = use_value(cell.value);
        if end == End::Right {
            self.table.remove_range(rank..rank + 1);
        } else {
            (self.first, self.popped) = (self.first + 1, self.popped + 1);
            if ends_shard {
                self.table.remove_range(0..std::mem::take(&mut self.popped));
            }
        }
        Some(result)
    }

    /// Keeps only the elements at these indexes.
    pub fn trim(&mut self, kept: Range<usize>) {
        self.flush();
        self.table.remove_range(self.popped + kept.end..self.table.len());
        self.table.remove_range(0..std::mem::take(&mut self.popped) + kept.start);
        self.first += kept.start as i64;
    }

    pub fn for_each(&self, indexes: Range<usize>, direction: Direction, mut visit: impl FnMut(Value)) {
        let ends = [indexes.start, indexes.end];
        let [start, end] = ends.map(|index| index.saturating_sub(self.in_table()));
        let pending = self.pending[start..end].iter().map(|&number| Value::Number(number));
        let [start, end] = ends.map(|index| self.popped + index.min(self.in_table()));
        if direction == Direction::Descending {
            pending.clone().rev().for_each(&mut visit);
        }
        self.table.for_each_toward(direction, start..end, |_, cell| visit(cell.value));
        if direction == Direction::Ascending {
            pending.for_each(visit);
        }
    }
}

impl Sharded for List {
    fn entries(&self) -> usize {
        self.len()
    }

    fn footprint(&self) -> Footprint {
        self.table.footprint()
    }
}

impl Collection for List {
    #[inline]
    fn is_vacant(&self) -> bool {
        self.is_empty()
    }

    fn heap_bytes(&self) -> usize {
        self.footprint().bytes + vec_bytes(&self.pending)
    }

    fn estimate_allocations(&self) -> usize {
        self.table.estimate_allocations()
    }

    fn duplicate(&self) -> Self {
        List { table: self.table.duplicate(), pending: self.pending.clone(), ..*self }
    }

    fn relocate(&mut self, cursor: usize, relocator: &mut impl Relocator) -> Option<usize> {
        relocator.vec(&mut self.pending);
        self.table.relocate(cursor, relocator)
    }

    fn save(&self, sink: &mut ChunkSink) {
        let mut writer = RowWriter::new(sink, 1);
        self.for_each(0..self.len(), Direction::Ascending, |element| writer.push(&[element]));
        writer.flush();
    }

    fn load(source: &mut ChunkSource) -> Result<Self, Corrupt> {
        let (mut builder, mut key) = (Builder::default(), 0);
        read_rows(source, 1, |[element]| {
            builder.push(&integer_key(key), Cell::lasting(element.canonical()));
            key += 1;
            Ok(())
        })?;
        Ok(List { table: builder.finish(), ..List::default() })
    }

    fn digest(&self, element: &mut DigestSink) {
        let mut index = 0u64;
        self.for_each(0..self.len(), Direction::Ascending, |value| {
            value.with_bytes(|bytes| element(&[&index.to_le_bytes(), bytes]));
            index += 1;
        });
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;
    use crate::store::format::{from_chunks, to_chunks};
    use crate::store::samples::{SHAPES, field_of_shape};

    #[test]
    fn random_edits_match_a_deque() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut list, mut model) = (List::default(), VecDeque::new());
        for round in 0..90 {
            let (push_percent, left_percent) = (rng.u32(25..90), [0, 50, 100][round % 3]);
            for _ in 0..rng.usize(..12_000) >> rng.u32(..5) {
                let (value, left) =
                    (field_of_shape(&mut rng, round / 3 % 2 * round % SHAPES), rng.u32(..100) < left_percent);
                if rng.u32(..100) < push_percent {
                    list.push(if left { End::Left } else { End::Right }, Value::parse(&value));
                    if left { model.push_front(value) } else { model.push_back(value) }
                } else if rng.u32(..9) == 0 && !model.is_empty() {
                    let index = model.len() - 1 - (rng.usize(..model.len()) >> rng.u32(..12));
                    assert_eq!(list.get(index), Some(Value::parse(&model[index])));
                    list.set(index, Value::parse(&value));
                    model[index] = value;
                } else if left == (round % 2 == 0) {
                    assert_eq!(list.pop(End::Left, |value| value.to_vec()), model.pop_front());
                } else {
                    assert_eq!(list.pop(End::Right, |value| value.to_vec()), model.pop_back());
                }
            }
            if round % 7 == 0 {
                let end = rng.usize(..=model.len());
                let start = rng.usize(..=end);
                list.trim(start..end);
                model = model.drain(start..end).collect();
            }
            if round % 11 == 0 && !model.is_empty() {
                list = from_chunks(&to_chunks(&list)).unwrap();
            }
            let mut found = VecDeque::new();
            list.for_each(0..list.len(), Direction::Descending, |value| found.push_front(value.to_vec()));
            assert!(found == model && list.get(model.len()).is_none());
        }
    }
}

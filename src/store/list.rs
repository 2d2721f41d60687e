//! A list: a table whose keys are consecutive numbers, which take no bits.

use std::ops::Range;

use super::collection::{Collection, DigestSink, Sharded};
use super::engine::{Builder, Cell, Direction, Footprint, Table, integer_key};
use super::format::{ChunkSink, ChunkSource, Corrupt, RowWriter, read_rows};
use super::memory::Relocator;
use super::value::Value;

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
}

impl List {
    #[inline]
    pub fn len(&self) -> usize {
        self.table.len() - self.popped
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn get(&self, index: usize) -> Option<Value<'_>> {
        self.table.cell_at(self.popped + index).map(|cell| cell.value)
    }

    /// Replaces the element at `index`, which must exist.
    pub fn set(&mut self, index: usize, value: Value) {
        self.table.put(&integer_key(self.first + index as i64), Cell::lasting(value));
    }

    #[inline]
    pub fn push(&mut self, end: End, value: Value) {
        if end == End::Right {
            return self.table.push(&integer_key(self.first + self.len() as i64), Cell::lasting(value));
        }
        self.first -= 1;
        self.popped = self.popped.saturating_sub(1);
        self.set(0, value);
    }

    /// Removes an element, and returns what `use_value` makes of it.
    #[inline]
    pub fn pop<R>(&mut self, end: End, use_value: impl FnOnce(Value) -> R) -> Option<R> {
        let last = self.len().checked_sub(1)?;
        let (cell, ends_shard) =
            self.table.cell_in_shard(self.popped + if end == End::Left { 0 } else { last })?;
        let result = use_value(cell.value);
        if end == End::Right {
            self.table.remove_range(self.popped + last..self.table.len());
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
        self.table.remove_range(self.popped + kept.end..self.table.len());
        self.table.remove_range(0..std::mem::take(&mut self.popped) + kept.start);
        self.first += kept.start as i64;
    }

    pub fn for_each(&self, indexes: Range<usize>, direction: Direction, mut visit: impl FnMut(Value)) {
        let ranks = self.popped + indexes.start..self.popped + indexes.end;
        self.table.for_each_toward(direction, ranks, |_, cell| visit(cell.value));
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
        self.footprint().bytes
    }

    fn estimate_allocations(&self) -> usize {
        self.table.estimate_allocations()
    }

    fn duplicate(&self) -> Self {
        List { table: self.table.duplicate(), ..*self }
    }

    fn relocate(&mut self, cursor: usize, relocator: &mut impl Relocator) -> Option<usize> {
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
            for _ in 0..rng.usize(..6000) >> rng.u32(..8) {
                let (value, left) =
                    (field_of_shape(&mut rng, round / 3 % SHAPES), rng.u32(..100) < left_percent);
                if rng.u32(..100) < push_percent {
                    list.push(if left { End::Left } else { End::Right }, Value::parse(&value));
                    if left { model.push_front(value) } else { model.push_back(value) }
                } else if rng.u32(..9) == 0 && !model.is_empty() {
                    let index = rng.usize(..model.len());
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

//! A list: a table whose rows have no keys, and are found by rank. `search` finds them by value.

mod search;
#[cfg(test)]
mod tests;

use std::ops::Range;

use super::coding::{CodedTable, Loader};
use super::collection::{Collection, DigestSink, Sharded};
use super::engine::{Cell, CodedCell, Direction, Footprint};
use super::format::{ChunkSink, ChunkSource, Corrupt, RowWriter, read_rows};
use super::memory::{Relocator, size_class, vec_bytes};
use super::text::Scratch;
use super::value::Value;

const MAX_PENDING: usize = 64;
/// A list of this many rows takes [`Ends`]. In a shorter one they would be a large share of the memory.
const LONG_ROWS: usize = 2048;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Left,
    Right,
}

#[derive(Clone)]
pub struct List(ListRepr);

#[derive(Clone)]
enum ListRepr {
    Short(CodedTable),
    Long(Box<(CodedTable, Ends)>),
}

const _: () = assert!(size_of::<List>() == size_of::<CodedTable>());

/// What makes a long queue quick.
#[derive(Clone, Default)]
struct Ends {
    /// Rows before the first element. They go with their shard, so that a pop need not shift its rows.
    popped: usize,
    /// The last elements, while they wait to enter the table together.
    pending: Vec<i64>,
}

static NO_ENDS: Ends = Ends { popped: 0, pending: Vec::new() };

impl Default for List {
    fn default() -> Self {
        List(ListRepr::Short(CodedTable::default()))
    }
}

impl List {
    fn parts(&self) -> (&CodedTable, &Ends) {
        match &self.0 {
            ListRepr::Short(values) => (values, &NO_ENDS),
            ListRepr::Long(long) => (&long.0, &long.1),
        }
    }

    fn parts_mut(&mut self) -> (&mut CodedTable, Option<&mut Ends>) {
        match &mut self.0 {
            ListRepr::Short(values) => (values, None),
            ListRepr::Long(long) => (&mut long.0, Some(&mut long.1)),
        }
    }

    pub(crate) fn values(&self) -> &CodedTable {
        self.parts().0
    }

    pub(crate) fn values_mut(&mut self) -> &mut CodedTable {
        self.parts_mut().0
    }

    pub fn len(&self) -> usize {
        self.in_table() + self.parts().1.pending.len()
    }

    fn in_table(&self) -> usize {
        let (values, ends) = self.parts();
        values.table().len() - ends.popped
    }

    pub fn is_empty(&self) -> bool {
        if let ListRepr::Short(values) = &self.0 { values.table().is_empty() } else { self.len() == 0 }
    }

    pub(super) fn coded_at(&self, index: usize) -> Option<CodedCell<'_>> {
        let (values, ends) = self.parts();
        match index.checked_sub(self.in_table()) {
            Some(at) => ends.pending.get(at).copied().map(CodedCell::number),
            None => values.table().coded_at(ends.popped + index),
        }
    }

    /// Replaces the element at `index`, or appends one there.
    pub fn set(&mut self, index: usize, value: Value) {
        if index == self.len() {
            return self.push(End::Right, value);
        }
        let (values, popped) = self.flushed();
        values.replace_at(popped + index, value);
    }

    /// The table with every element in it, and the rank of the first.
    fn flushed(&mut self) -> (&mut CodedTable, usize) {
        let (values, ends) = self.parts_mut();
        let Some(Ends { popped, pending }) = ends else { return (values, 0) };
        if !pending.is_empty() {
            values.append_numbers(&std::mem::take(pending));
        }
        (values, *popped)
    }

    /// Takes or gives up the [`Ends`] as the list's length asks.
    #[cold]
    fn change_form(&mut self) {
        let (values, popped) = self.flushed();
        values.remove_range(0..popped);
        let values = std::mem::take(values);
        self.0 = match values.table().len() {
            LONG_ROWS.. => ListRepr::Long(Box::new((values, Ends::default()))),
            _ => ListRepr::Short(values),
        };
    }

    fn after_removal(&mut self) {
        if matches!(self.0, ListRepr::Long(_)) && self.len() < LONG_ROWS / 8 {
            self.change_form();
        }
    }

    pub fn push(&mut self, end: End, value: Value) {
        match (self.parts_mut().1, end, value) {
            (Some(Ends { pending, .. }), End::Right, Value::Number(number))
                if pending.len() < pending.capacity().min(MAX_PENDING) =>
            {
                pending.push(number)
            }
            _ => self.push_to_table(end, value),
        }
    }

    /// For an element that changes the table, or has those that wait before it enter it.
    fn push_to_table(&mut self, end: End, value: Value) {
        match (self.parts_mut(), end, value) {
            ((values, None), _, _) => {
                values.insert_at(if end == End::Left { 0 } else { values.table().len() }, value);
                if !values.table().is_flat_within(usize::MAX) && values.table().len() >= LONG_ROWS {
                    self.change_form();
                }
            }
            ((values, Some(ends)), End::Right, Value::Number(number)) => {
                if ends.pending.len() == MAX_PENDING {
                    values.append_numbers(&ends.pending);
                    ends.pending.clear();
                }
                ends.pending.reserve_exact(MAX_PENDING - ends.pending.len());
                ends.pending.push(number);
            }
            ((_, Some(_)), End::Right, _) => {
                let values = self.flushed().0;
                values.insert_at(values.table().len(), value);
            }
            ((values, Some(Ends { popped: 0, .. })), End::Left, _) => values.insert_at(0, value),
            ((values, Some(Ends { popped, .. })), End::Left, _) => {
                *popped -= 1;
                values.replace_at(*popped, value);
            }
        }
    }

    /// Removes an element, and returns what `use_value` makes of it.
    pub fn pop<R>(&mut self, end: End, use_value: impl FnOnce(Value) -> R) -> Option<R> {
        if let (_, Some(ends)) = self.parts_mut()
            && let Some(number) = ends.pending.pop_if(|_| end == End::Right)
        {
            self.after_removal();
            return Some(use_value(Value::Number(number)));
        }
        let (in_table, popped) = (self.in_table().checked_sub(1)?, self.parts().1.popped);
        let (rank, (values, ends)) = (popped + if end == End::Left { 0 } else { in_table }, self.parts_mut());
        let (coded, ends_shard) = values.table().coded_in_shard(rank)?;
        let result = use_value(values.decode(coded, &mut Scratch::new()).value);
        match ends.filter(|_| end == End::Left) {
            Some(ends) if ends_shard => values.remove_range(0..std::mem::take(&mut ends.popped) + 1),
            Some(ends) => ends.popped += 1,
            None => values.remove_range(rank..rank + 1),
        }
        self.after_removal();
        Some(result)
    }

    /// Keeps only the elements at these indexes.
    pub fn trim(&mut self, staying: Range<usize>) {
        let (values, popped) = self.flushed();
        values.remove_range(popped + staying.end..values.table().len());
        if popped + staying.start > 0 {
            values.remove_range(0..popped + staying.start);
        }
        if let (_, Some(ends)) = self.parts_mut() {
            ends.popped = 0;
        }
        self.after_removal();
    }

    /// Adds an element before the one at `index`, or at the end.
    pub fn insert(&mut self, index: usize, value: Value) {
        if index == 0 || index == self.len() {
            return self.push(if index == 0 { End::Left } else { End::Right }, value);
        }
        let (values, popped) = self.flushed();
        values.insert_at(popped + index, value);
    }

    /// Visits the elements' lengths, without decompressing any.
    pub(crate) fn for_each_len(&self, indexes: Range<usize>, mut visit: impl FnMut(usize)) {
        let ((values, ends), in_table) = (self.parts(), self.in_table());
        let [start, end] = [indexes.start, indexes.end].map(|index| ends.popped + index.min(in_table));
        values.table().visit(start..end, |_, coded| visit(values.decoded_len(coded)));
        let pending =
            &ends.pending[indexes.start.saturating_sub(in_table)..indexes.end.saturating_sub(in_table)];
        pending.iter().for_each(|&number| visit(Value::Number(number).printed_len()));
    }

    pub fn for_each(&self, indexes: Range<usize>, direction: Direction, mut visit: impl FnMut(Value)) {
        let ((values, ends), in_table, mut scratch) = (self.parts(), self.in_table(), Scratch::new());
        let bounds = [indexes.start, indexes.end];
        let [start, end] = bounds.map(|index| index.saturating_sub(in_table));
        let pending = ends.pending[start..end].iter().map(|&number| Value::Number(number));
        let [start, end] = bounds.map(|index| ends.popped + index.min(in_table));
        if direction == Direction::Descending {
            pending.clone().rev().for_each(&mut visit);
        }
        values
            .table()
            .visit_toward(direction, start..end, |_, coded| visit(values.decode(coded, &mut scratch).value));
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
        self.values().table().footprint()
    }
}

impl Collection for List {
    fn is_vacant(&self) -> bool {
        self.is_empty()
    }

    fn heap_bytes(&self) -> usize {
        let (values, ends) = self.parts();
        let boxed = if let ListRepr::Long(long) = &self.0 { size_class(size_of_val(&**long)) } else { 0 };
        values.heap_bytes() + boxed + vec_bytes(&ends.pending)
    }

    fn estimate_allocations(&self) -> usize {
        self.values().table().estimate_allocations()
    }

    fn duplicate(&self) -> Self {
        List(match &self.0 {
            ListRepr::Short(values) => ListRepr::Short(values.duplicate()),
            ListRepr::Long(long) => ListRepr::Long(Box::new((long.0.duplicate(), long.1.clone()))),
        })
    }

    fn relocate(&mut self, cursor: usize, relocator: &mut impl Relocator) -> Option<usize> {
        let (values, ends) = self.parts_mut();
        if let Some(ends) = ends {
            relocator.vec(&mut ends.pending);
        }
        values.relocate(cursor, relocator)
    }

    fn save(&self, sink: &mut ChunkSink) {
        let mut writer = RowWriter::new(sink, 1);
        self.for_each(0..self.len(), Direction::Ascending, |element| writer.push(&[element]));
        writer.flush();
    }

    fn load(source: &mut ChunkSource) -> Result<Self, Corrupt> {
        let mut loader = Loader::default();
        read_rows(source, 1, |[element]| {
            loader.push_value(Cell::lasting(element.canonical()));
            Ok(())
        })?;
        let mut list = List(ListRepr::Short(loader.finish()));
        list.change_form();
        Ok(list)
    }

    fn digest(&self, element: &mut DigestSink) {
        let mut index = 0u64;
        self.for_each(0..self.len(), Direction::Ascending, |value| {
            value.with_bytes(|bytes| element(&[&index.to_le_bytes(), bytes]));
            index += 1;
        });
    }
}

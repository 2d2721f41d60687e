//! Fields, their values and their deadlines. Nothing here looks at a clock.

use std::ops::Range;

use super::coding::{CodedTable, LazyValue, Loader};
use super::collection::{Collection, DigestSink, Sharded};
pub use super::deadline::MAX_DEADLINE;
use super::engine::{Cell, CodedCell, Deadline, Footprint, NEVER, Pairs, Table};
use super::format::{Chunk, ChunkSink, ChunkSource, Corrupt, RowWriter, require};
use super::memory::Relocator;
use super::text::Scratch;
use super::value::Value;
use super::{deadline, field};

#[derive(Clone, Default)]
pub struct Hash(CodedTable);

impl Hash {
    /// For its keys and deadlines; its values may be coded.
    pub fn table(&self) -> &Table {
        self.0.table()
    }

    pub(crate) fn values(&self) -> &CodedTable {
        &self.0
    }

    pub(crate) fn values_mut(&mut self) -> &mut CodedTable {
        &mut self.0
    }

    pub fn len(&self) -> usize {
        self.table().len()
    }

    pub fn is_empty(&self) -> bool {
        self.table().is_empty()
    }

    /// A field's value and deadline, which may have passed.
    pub fn get<'a>(&'a self, field: &[u8], scratch: &'a mut Scratch) -> Option<Cell<'a>> {
        self.coded(field).map(|coded| self.0.decode(coded, scratch))
    }

    pub(crate) fn coded(&self, field: &[u8]) -> Option<CodedCell<'_>> {
        field::with_key(Value::parse(field), |key| self.table().lookup(key))
    }

    /// Expired or not.
    pub(crate) fn lookup(&self, field: &[u8]) -> Option<LazyValue<'_>> {
        self.coded(field).map(|coded| self.0.lazy(coded))
    }

    /// The deadline of a field that exists.
    pub fn deadline(&self, field: &[u8]) -> Option<Deadline> {
        self.coded(field).map(|coded| coded.deadline)
    }

    /// Returns the deadline of the field that it replaced.
    pub fn put(&mut self, field: &[u8], cell: Cell) -> Option<Deadline> {
        let replaced = field::with_key(Value::parse(field), |key| {
            self.0.write(cell, |table, coded| table.insert(key, coded))
        });
        replaced.map(|old_row| old_row.deadline)
    }

    /// Adds to a field's integer, if it has one and that is quickly done, and returns the sum.
    pub(crate) fn add_in_place(&mut self, field: &[u8], increment: i64) -> Option<i64> {
        field::with_key(Value::parse(field), |key| {
            self.0.change_number(key, |old| old.checked_add(increment))
        })
    }

    /// Changes the deadline of a field, if it exists.
    pub fn set_deadline(&mut self, field: &[u8], deadline: Deadline) {
        field::with_key(Value::parse(field), |key| self.0.retime(key, deadline));
    }

    /// Returns the deadline of the field that it removed.
    pub fn remove(&mut self, field: &[u8]) -> Option<Deadline> {
        field::with_key(Value::parse(field), |key| self.0.remove(key)).map(|old_row| old_row.deadline)
    }

    /// Visits the fields at these ranks, expired or not.
    pub fn for_each(&self, ranks: Range<usize>, mut visit: impl FnMut(Value, Cell)) {
        let mut scratch = Scratch::new();
        self.for_each_lazily(ranks, |field, value| {
            visit(field, Cell { deadline: value.deadline(), value: value.decode(&mut scratch) })
        });
    }

    /// As [`Hash::for_each`], for a caller that may not need the values.
    pub(crate) fn for_each_lazily(&self, ranks: Range<usize>, mut visit: impl FnMut(Value, LazyValue)) {
        let mut name = Vec::new();
        self.table().visit(ranks, |key, coded| visit(field::decode(key, &mut name), self.0.lazy(coded)));
    }

    /// No field expires before this, though none need expire then.
    pub fn earliest_deadline(&self) -> Deadline {
        self.table().earliest_deadline()
    }

    /// In ascending order. The time grows with them, and not with the hash.
    pub fn expired_ranks(&self, now: Deadline) -> Vec<usize> {
        self.table().due_ranks(now)
    }

    /// Removes and visits the expired fields of one shard.
    pub fn remove_some_expired(&mut self, now: Deadline, mut visit: impl FnMut(Value)) {
        let mut scratch = Vec::new();
        self.0.remove_some_due(now, |key| visit(field::decode(key, &mut scratch)));
    }
}

impl Sharded for Hash {
    fn entries(&self) -> usize {
        self.len()
    }

    fn footprint(&self) -> Footprint {
        self.table().footprint()
    }
}

impl Collection for Hash {
    fn is_vacant(&self) -> bool {
        self.is_empty()
    }

    fn heap_bytes(&self) -> usize {
        self.0.heap_bytes()
    }

    fn estimate_allocations(&self) -> usize {
        self.table().estimate_allocations()
    }

    fn duplicate(&self) -> Self {
        Hash(self.0.duplicate())
    }

    fn relocate(&mut self, cursor: usize, relocator: &mut impl Relocator) -> Option<usize> {
        self.0.relocate(cursor, relocator)
    }

    fn save(&self, sink: &mut ChunkSink) {
        let mut writer = RowWriter::new(sink, if self.earliest_deadline() == NEVER { 2 } else { 3 });
        let (mut ranks, mut pairs) = (0..self.len(), Pairs::default());
        while !ranks.is_empty() {
            match self.table().read_pairs(&mut ranks, &mut pairs) {
                Ok(()) => writer.push_numbers(&[&pairs.keys, &pairs.numbers]),
                Err(others) => self.for_each(others, |field, Cell { value, deadline }| {
                    writer.push(&[field, value, deadline::stored(deadline)]);
                }),
            }
        }
        writer.flush();
    }

    fn load(source: &mut ChunkSource) -> Result<Self, Corrupt> {
        let mut loader = Loader::default();
        while let Some(payload) = source.payload()? {
            let chunk = Chunk::read(payload, 2..=3)?;
            if let (2, Some(fields), Some(values)) = (chunk.columns(), chunk.numbers(0), chunk.numbers(1))
                && loader.push_pairs(fields, values)
            {
                continue;
            }
            for [field, value, deadline] in (0..chunk.rows()).map(|at| chunk.row(at)) {
                let cell = Cell { value: value.canonical(), deadline: deadline::load(deadline)? };
                require(
                    field::with_key(field.canonical(), |key| loader.push(key, cell)),
                    "a field is repeated",
                )?;
            }
        }
        Ok(Hash(loader.finish()))
    }

    fn digest(&self, element: &mut DigestSink) {
        self.for_each(0..self.len(), |field, Cell { value, deadline }| {
            let parts = if deadline == NEVER { 2 } else { 3 };
            field.with_bytes(|field| {
                value.with_bytes(|value| element(&[field, value, &deadline.to_le_bytes()][..parts]))
            });
        });
    }
}

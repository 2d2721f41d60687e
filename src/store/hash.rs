//! Fields, their values and their deadlines. Nothing here looks at a clock.

use std::ops::{ControlFlow, Range};

use super::collection::{DigestSink, Tabular};
use super::engine::{Builder, Cell, Deadline, NEVER, Table};
use super::field;
use super::format::{ChunkSink, ChunkSource, Corrupt, RowWriter, read_rows, require};
use super::value::Value;

/// The latest deadline, in the year 4199, as in the built-in.
pub const MAX_DEADLINE: Deadline = (1 << 46) - 1;

#[derive(Clone, Default)]
pub struct Hash(Table);

impl Hash {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A field's value and deadline, which may have passed.
    #[inline]
    pub fn get(&self, field: &[u8]) -> Option<Cell<'_>> {
        field::with_key(Value::parse(field), |key| self.0.get(key))
    }

    /// Returns the deadline of the field that it replaced.
    #[inline]
    pub fn put(&mut self, field: &[u8], cell: Cell) -> Option<Deadline> {
        field::with_key(Value::parse(field), |key| self.0.put(key, cell))
    }

    /// Changes the deadline of a field, if it exists.
    pub fn set_deadline(&mut self, field: &[u8], deadline: Deadline) {
        if let Some(value) = self.get(field).map(|cell| cell.value.to_vec()) {
            self.put(field, Cell { value: Value::parse(&value), deadline });
        }
    }

    /// Returns the deadline of the field that it removed.
    pub fn remove(&mut self, field: &[u8]) -> Option<Deadline> {
        field::with_key(Value::parse(field), |key| self.0.remove(key))
    }

    /// Visits the fields at these ranks, expired or not.
    pub fn for_each(&self, ranks: Range<usize>, visit: impl FnMut(Value, Cell)) {
        field::for_each(&self.0, ranks, visit);
    }

    /// No field expires before this, though none need expire then.
    #[inline]
    pub fn earliest_deadline(&self) -> Deadline {
        self.0.earliest_deadline()
    }

    /// In ascending order. The time grows with them, and not with the hash.
    pub fn expired_ranks(&self, now: Deadline) -> Vec<usize> {
        let mut ranks = Vec::new();
        let _ = self.0.try_for_each_due(now, &mut |rank| {
            ranks.push(rank);
            ControlFlow::Continue(())
        });
        ranks
    }

    /// Removes and visits the expired fields of one shard.
    pub fn remove_some_expired(&mut self, now: Deadline, mut visit: impl FnMut(Value)) {
        let mut scratch = Vec::new();
        self.0.remove_some_due(now, |key| visit(field::decode(key, &mut scratch)));
    }
}

impl Tabular for Hash {
    fn from_table(table: Table) -> Self {
        Hash(table)
    }

    fn table(&self) -> &Table {
        &self.0
    }

    fn table_mut(&mut self) -> &mut Table {
        &mut self.0
    }

    fn save_rows(&self, sink: &mut ChunkSink) {
        let mut writer = RowWriter::new(sink, if self.earliest_deadline() == NEVER { 2 } else { 3 });
        self.for_each(0..self.len(), |field, Cell { value, deadline }| {
            writer.push(&[field, value, Value::Number(if deadline == NEVER { 0 } else { deadline as i64 })]);
        });
        writer.flush();
    }

    fn load_rows(source: &mut ChunkSource) -> Result<Table, Corrupt> {
        let mut builder = Builder::default();
        read_rows(source, 2, |[field, value, deadline]| {
            let deadline = match deadline {
                Value::Number(0) => NEVER,
                Value::Number(time) if time as u64 <= MAX_DEADLINE => time as u64,
                _ => return Err(Corrupt("a deadline is out of range")),
            };
            let cell = Cell { value: value.canonical(), deadline };
            require(field::with_key(field.canonical(), |key| builder.push(key, cell)), "a field is repeated")
        })?;
        Ok(builder.finish())
    }

    fn digest_rows(&self, element: &mut DigestSink) {
        self.for_each(0..self.len(), |field, Cell { value, deadline }| {
            let parts = if deadline == NEVER { 2 } else { 3 };
            field.with_bytes(|field| {
                value.with_bytes(|value| element(&[field, value, &deadline.to_le_bytes()][..parts]))
            });
        });
    }
}

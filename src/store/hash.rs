//! Fields and their values.

use std::ops::Range;

use super::collection::{DigestSink, Tabular};
use super::engine::{Builder, Cell, Table};
use super::field;
use super::format::{ChunkSink, ChunkSource, Corrupt, RowWriter, read_rows, require};
use super::value::Value;

#[derive(Clone, Default)]
pub struct Hash(Table);

impl Hash {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn get(&self, field: &[u8]) -> Option<Value<'_>> {
        field::with_key(Value::parse(field), |key| self.0.get(key)).map(|cell| cell.value)
    }

    /// Tells whether the field is new.
    #[inline]
    pub fn set(&mut self, field: &[u8], value: Value) -> bool {
        field::with_key(Value::parse(field), |key| self.0.put(key, Cell::lasting(value))).is_none()
    }

    pub fn remove(&mut self, field: &[u8]) -> bool {
        field::with_key(Value::parse(field), |key| self.0.remove(key)).is_some()
    }

    /// Visits the fields at these ranks, with their values.
    pub fn for_each(&self, ranks: Range<usize>, mut visit: impl FnMut(Value, Value)) {
        field::for_each(&self.0, ranks, |field, cell| visit(field, cell.value));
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
        let mut writer = RowWriter::new(sink, 2);
        self.for_each(0..self.len(), |field, value| writer.push(&[field, value]));
        writer.flush();
    }

    fn load_rows(source: &mut ChunkSource) -> Result<Table, Corrupt> {
        let mut builder = Builder::default();
        read_rows(source, 2, |[field, value]| {
            let cell = Cell::lasting(value.canonical());
            require(field::with_key(field.canonical(), |key| builder.push(key, cell)), "a field is repeated")
        })?;
        Ok(builder.finish())
    }

    fn digest_rows(&self, element: &mut DigestSink) {
        self.for_each(0..self.len(), |field, value| {
            field.with_bytes(|field| value.with_bytes(|value| element(&[field, value])));
        });
    }
}

//! Fields, their values and their deadlines. Nothing here looks at a clock.

use std::ops::{ControlFlow, Range};

use super::collection::{Collection, DigestSink, Sharded};
use super::engine::{Builder, Cell, Deadline, Footprint, NEVER, Table};
use super::field;
use super::format::{ChunkSink, ChunkSource, Corrupt, RowWriter, read_rows, require};
use super::memory::{Relocator, size_class};
use super::text::{Codec, Scratch, is_short_text, looks_coded};
use super::value::Value;

/// The latest deadline, in the year 4199, as in the built-in.
pub const MAX_DEADLINE: Deadline = (1 << 46) - 1;
/// A hash that reaches this size with a short text starts to compress. It is small enough to check in one go
/// that no value so far looks coded, and large enough for a table of symbols to pay.
const CODED_FROM_FIELDS: usize = 4096;

#[derive(Clone)]
pub struct Hash(Form);

#[derive(Clone)]
enum Form {
    Plain(Table),
    Coded(Box<(Table, Codec)>),
}

const _: () = assert!(size_of::<Hash>() == size_of::<Table>());

impl Default for Hash {
    fn default() -> Self {
        Hash::new(Table::default(), None)
    }
}

impl Hash {
    fn new(table: Table, codec: Option<Codec>) -> Hash {
        Hash(match codec {
            Some(codec) => Form::Coded(Box::new((table, codec))),
            None => Form::Plain(table),
        })
    }

    /// For its keys and deadlines; its values may be coded.
    #[inline(always)]
    pub fn table(&self) -> &Table {
        match &self.0 {
            Form::Plain(table) => table,
            Form::Coded(coded) => &coded.0,
        }
    }

    #[inline(always)]
    fn parts_mut(&mut self) -> (&mut Table, Option<&mut Codec>) {
        match &mut self.0 {
            Form::Plain(table) => (table, None),
            Form::Coded(coded) => (&mut coded.0, Some(&mut coded.1)),
        }
    }

    #[inline(always)]
    fn codec(&self) -> Option<&Codec> {
        if let Form::Coded(coded) = &self.0 { Some(&coded.1) } else { None }
    }

    #[inline(always)]
    pub fn decode<'a>(&self, cell: Cell<'a>, scratch: &'a mut Scratch) -> Cell<'a> {
        Cell { value: self.codec().map_or(cell.value, |codec| codec.decode(cell.value, scratch)), ..cell }
    }

    pub fn len(&self) -> usize {
        self.table().len()
    }

    pub fn is_empty(&self) -> bool {
        self.table().is_empty()
    }

    /// A field's value and deadline, which may have passed.
    #[inline]
    pub fn get<'a>(&'a self, field: &[u8], scratch: &'a mut Scratch) -> Option<Cell<'a>> {
        self.find(field).map(|cell| self.decode(cell, scratch))
    }

    /// A field as it is kept, which tells about its size; [`Hash::decode`] gives its value.
    #[inline(always)]
    pub fn find(&self, field: &[u8]) -> Option<Cell<'_>> {
        field::with_key(Value::parse(field), |key| self.table().get(key))
    }

    /// The deadline of a field that exists.
    #[inline]
    pub fn deadline(&self, field: &[u8]) -> Option<Deadline> {
        self.find(field).map(|cell| cell.deadline)
    }

    /// Returns the deadline of the field that it replaced.
    #[inline]
    pub fn put(&mut self, field: &[u8], cell: Cell) -> Option<Deadline> {
        let ((table, codec), mut scratch) = (self.parts_mut(), Scratch::new());
        let value = codec.map_or(cell.value, |codec| codec.encode(cell.value, &mut scratch));
        let replaced = field::with_key(Value::parse(field), |key| table.put(key, Cell { value, ..cell }));
        if is_short_text(cell.value) && replaced.is_none() && table.len() == CODED_FROM_FIELDS {
            self.start_coding();
        }
        replaced
    }

    #[cold]
    fn start_coding(&mut self) {
        let Form::Plain(table) = &mut self.0 else { return };
        let check = |_: &[u8], cell: Cell| {
            if looks_coded(cell.value) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        if table.try_for_each(0..table.len(), check).is_continue() {
            *self = Hash::new(std::mem::take(table), Some(Codec::default()));
        }
    }

    /// Changes the deadline of a field, if it exists.
    pub fn set_deadline(&mut self, field: &[u8], deadline: Deadline) {
        if let Some(kept) = self.find(field).map(|cell| cell.value.to_vec()) {
            let cell = Cell { value: Value::parse(&kept), deadline };
            field::with_key(Value::parse(field), |key| self.parts_mut().0.put(key, cell));
        }
    }

    /// Returns the deadline of the field that it removed.
    pub fn remove(&mut self, field: &[u8]) -> Option<Deadline> {
        field::with_key(Value::parse(field), |key| self.parts_mut().0.remove(key))
    }

    /// Visits the fields at these ranks, expired or not.
    pub fn for_each(&self, ranks: Range<usize>, mut visit: impl FnMut(Value, Cell)) {
        let mut scratch = Scratch::new();
        field::for_each(self.table(), ranks, |field, cell| visit(field, self.decode(cell, &mut scratch)));
    }

    /// No field expires before this, though none need expire then.
    #[inline]
    pub fn earliest_deadline(&self) -> Deadline {
        self.table().earliest_deadline()
    }

    /// In ascending order. The time grows with them, and not with the hash.
    pub fn expired_ranks(&self, now: Deadline) -> Vec<usize> {
        let mut ranks = Vec::new();
        let _ = self.table().try_for_each_due(now, &mut |rank| {
            ranks.push(rank);
            ControlFlow::Continue(())
        });
        ranks
    }

    /// Removes and visits the expired fields of one shard.
    pub fn remove_some_expired(&mut self, now: Deadline, mut visit: impl FnMut(Value)) {
        let mut scratch = Vec::new();
        self.parts_mut().0.remove_some_due(now, |key| visit(field::decode(key, &mut scratch)));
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
    #[inline]
    fn is_vacant(&self) -> bool {
        self.is_empty()
    }

    fn heap_bytes(&self) -> usize {
        self.footprint().bytes
            + self.codec().map_or(0, |codec| size_class(size_of::<(Table, Codec)>()) + codec.heap_bytes())
    }

    fn estimate_allocations(&self) -> usize {
        self.table().estimate_allocations()
    }

    fn duplicate(&self) -> Self {
        Hash::new(self.table().duplicate(), self.codec().cloned())
    }

    fn relocate(&mut self, cursor: usize, relocator: &mut impl Relocator) -> Option<usize> {
        self.parts_mut().0.relocate(cursor, relocator)
    }

    fn save(&self, sink: &mut ChunkSink) {
        let mut writer = RowWriter::new(sink, if self.earliest_deadline() == NEVER { 2 } else { 3 });
        self.for_each(0..self.len(), |field, Cell { value, deadline }| {
            writer.push(&[field, value, Value::Number(if deadline == NEVER { 0 } else { deadline as i64 })]);
        });
        writer.flush();
    }

    fn load(source: &mut ChunkSource) -> Result<Self, Corrupt> {
        let (mut builder, mut codec, mut scratch) = (Builder::default(), None::<Codec>, Scratch::new());
        let (mut fields, mut may_code) = (0, true);
        read_rows(source, 2, |[field, value, deadline]| {
            let deadline = match deadline {
                Value::Number(0) => NEVER,
                Value::Number(time) if time as u64 <= MAX_DEADLINE => time as u64,
                _ => return Err(Corrupt("a deadline is out of range")),
            };
            let value = value.canonical();
            (fields, may_code) = (fields + 1, may_code && !looks_coded(value));
            if may_code && fields >= CODED_FROM_FIELDS && is_short_text(value) {
                codec.get_or_insert_default();
            }
            let cell = Cell {
                value: codec.as_mut().map_or(value, |codec| codec.encode(value, &mut scratch)),
                deadline,
            };
            require(field::with_key(field.canonical(), |key| builder.push(key, cell)), "a field is repeated")
        })?;
        Ok(Hash::new(builder.finish(), codec))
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

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::store::format::{from_chunks, to_chunks};
    use crate::store::samples::any_field;

    #[test]
    fn text_is_compressed_as_it_drifts_and_every_value_comes_back() {
        for binary_from in [0, 9000] {
            let mut rng = fastrand::Rng::with_seed(1);
            let (mut hash, mut model, mut plain) = (Hash::default(), BTreeMap::new(), Table::default());
            for step in 0..60_000usize {
                let words =
                    [["north", "field", "ton", " "], ["сан", "\0\0", "ville|", "é"]][step / 20_000 % 2];
                let text = (0..rng.usize(..9) << (step % 999 / 998 * 4))
                    .flat_map(|_| words[rng.usize(..4)].bytes())
                    .collect();
                let value = if step >= binary_from && step % 20 == 0 { any_field(&mut rng) } else { text };
                let field = rng.u32(..90_000).to_string();
                let cell = Cell::lasting(Value::parse(&value));
                hash.put(field.as_bytes(), cell);
                hash.set_deadline(field.as_bytes(), NEVER);
                field::with_key(Value::parse(field.as_bytes()), |key| plain.put(key, cell));
                model.insert(field, value);
            }
            assert_eq!(hash.heap_bytes() < plain.footprint().bytes * 7 / 10, binary_from > 0);
            for hash in [from_chunks(&to_chunks(&hash)).unwrap(), hash.duplicate()] {
                for (field, value) in &model {
                    assert_eq!(
                        hash.get(field.as_bytes(), &mut Scratch::new()).unwrap().value,
                        Value::parse(value)
                    );
                }
            }
        }
    }
}

//! Records as a collection: their memory, and their stored rows of a tag, an item and a deadline.
//!
//! ```text
//! −2     a name        the next of the common fields, which all come first
//! −1     an id         starts a record, and has its deadline
//! 0 up   a value       of the common field with that number
//! text   a value       of the field with that name
//! ```

use super::arranging::{MAX_COLUMNS, MAX_NAME_BYTES};
use super::column::Column;
use super::sparse::{Owner, Sparse};
use super::{MAX_DEADLINE, Place, Records};
use crate::store::coding::{Loader, Upkeep, Urgency};
use crate::store::collection::{Collection, DigestSink, Sharded};
use crate::store::engine::{Builder, Cell, Deadline, Footprint, Key, NEVER, Table};
use crate::store::format::{ChunkSink, ChunkSource, Corrupt, RowWriter, read_rows, require};
use crate::store::memory::{Relocator, size_class, vec_bytes};
use crate::store::text::Scratch;
use crate::store::value::Value;
use crate::store::{deadline, field};

const NAME: i64 = -2;
const ID: i64 = -1;
const REPEATED_FIELD: &str = "a field is repeated";

impl Records {
    fn tables(&self) -> impl Iterator<Item = &Table> {
        let columns = self.columns.iter().map(|column| column.values.table());
        [&self.ids, &self.sparse.holders, self.sparse.values.table()].into_iter().chain(columns)
    }
}

impl Sharded for Records {
    fn entries(&self) -> usize {
        self.len()
    }

    fn footprint(&self) -> Footprint {
        let add = |sum: Footprint, part: Footprint| Footprint {
            shards: sum.shards + part.shards,
            bytes: sum.bytes + part.bytes,
        };
        self.tables().map(Table::footprint).fold(Footprint::default(), add)
    }
}

impl Collection for Records {
    #[inline]
    fn is_vacant(&self) -> bool {
        self.is_empty()
    }

    fn heap_bytes(&self) -> usize {
        let columns: usize =
            self.columns.iter().map(|it| size_class(it.name.len()) + it.values.heap_bytes()).sum();
        let sparse = self.sparse.values.heap_bytes() + self.sparse.holders.footprint().bytes;
        self.ids.footprint().bytes + vec_bytes(&self.columns) + columns + sparse
    }

    fn estimate_allocations(&self) -> usize {
        self.tables().map(Table::estimate_allocations).sum()
    }

    fn duplicate(&self) -> Self {
        Records {
            ids: self.ids.duplicate(),
            columns: self.columns.iter().map(Column::duplicate).collect(),
            sparse: Sparse {
                values: self.sparse.values.duplicate(),
                holders: self.sparse.holders.duplicate(),
            },
            ..*self
        }
    }

    /// The cursor is a table's position in its upper bits, and a rank in the rest.
    fn relocate(&mut self, cursor: usize, relocator: &mut impl Relocator) -> Option<usize> {
        const RANK_BITS: u32 = usize::BITS - 10;
        let (first, mut rank) = (cursor >> RANK_BITS, cursor & ((1 << RANK_BITS) - 1));
        for at in first..3 + self.columns.len() {
            let unfinished = match (at, std::mem::take(&mut rank)) {
                (0, rank) => self.ids.relocate(rank, relocator),
                (1, rank) => self.sparse.holders.relocate(rank, relocator),
                (2, rank) => self.sparse.values.relocate(rank, relocator),
                (_, rank) => self.columns[at - 3].values.relocate(rank, relocator),
            };
            if let Some(rank) = unfinished {
                return Some(at << RANK_BITS | rank);
            }
            if relocator.should_stop() {
                return Some((at + 1) << RANK_BITS);
            }
        }
        None
    }

    fn save(&self, sink: &mut ChunkSink) {
        let mut writer = RowWriter::new(sink, if self.earliest_deadline() == NEVER { 2 } else { 3 });
        self.columns
            .iter()
            .for_each(|it| writer.push(&[Value::Number(NAME), Value::Text(&it.name), Value::NONE]));
        let mut scratch = Scratch::new();
        self.for_each(0..self.len(), |id, &Place { deadline, .. }, record| {
            writer.push(&[Value::Number(ID), id, deadline::stored(deadline)]);
            record.for_each_in(|column, name, values, kept| {
                let value = values.decode(kept, &mut scratch).value;
                match column {
                    Some(at) => writer.push(&[Value::Number(at as i64), value, Value::NONE]),
                    None => name.with_bytes(|name| writer.push(&[Value::Text(name), value, Value::NONE])),
                }
            });
        });
        writer.flush();
    }

    fn load(source: &mut ChunkSource) -> Result<Self, Corrupt> {
        let mut load = Load::default();
        read_rows(source, 2, |[tag, item, deadline]| match (tag, deadline) {
            (Value::Number(ID), Value::Number(0)) => load.start_record(item, NEVER),
            (Value::Number(ID), Value::Number(time @ 1..)) => {
                load.start_record(item, MAX_DEADLINE.min(time as u64))
            }
            (Value::Number(NAME), Value::NONE) => item.with_bytes(|name| load.declare(name)),
            (Value::Number(number @ 0..), Value::NONE) => load.add_common(number as usize, item.canonical()),
            (Value::Text(name), Value::NONE) => load.add_named(name, item.canonical()),
            _ => Err(Corrupt("a row has an unknown tag or a wrong deadline")),
        })?;
        load.finish()
    }

    fn digest(&self, element: &mut DigestSink) {
        self.for_each(0..self.len(), |id, place, record| {
            // A long id is hashed once, and not once for each field.
            let id = id.with_bytes(xxhash_rust::xxh3::xxh3_128).to_le_bytes();
            element(&[&id, &place.deadline.to_le_bytes()]);
            record.for_each(|name, value| {
                name.with_bytes(|name| value.with_bytes(|value| element(&[&id, name, value])))
            });
        });
    }
}

/// A common field's values so far.
#[derive(Default)]
struct Growing {
    values: Loader,
    rows: usize,
    holders: usize,
}

/// While ids ascend, the ids and the columns are built in bulk. From the first that does not, records are inserted.
#[derive(Default)]
struct Load {
    records: Records,
    names: Vec<Box<[u8]>>,
    ids: Builder,
    columns: Vec<Growing>,
    is_unordered: bool,
    count: usize,
    /// Of the latest record.
    key: Key,
    owner: Option<Owner>,
    deadline: Deadline,
    fields: usize,
}

impl Load {
    fn declare(&mut self, name: &[u8]) -> Result<(), Corrupt> {
        require(self.count == 0, "a common field is named after the first record")?;
        require(
            self.names.len() < MAX_COLUMNS && name.len() <= MAX_NAME_BYTES,
            "common fields are too many or too long",
        )?;
        require(self.names.iter().all(|known| **known != *name), REPEATED_FIELD)?;
        self.names.push(name.into());
        self.columns.push(Growing::default());
        Ok(())
    }

    fn end_record(&mut self) -> Result<(), Corrupt> {
        require(self.count == 0 || self.fields > 0, "a record has no field")?;
        for column in self.columns.iter_mut().filter(|column| column.rows < self.count) {
            column.values.push_absent();
            column.rows += 1;
        }
        Ok(())
    }

    fn start_record(&mut self, id: Value, deadline: Deadline) -> Result<(), Corrupt> {
        self.end_record()?;
        let key = field::with_key(id.canonical(), Key::from_slice);
        if self.count > 0 && key <= self.key {
            self.end_bulk();
        }
        let (row, owner) = self.records.next_row(&key, deadline);
        if self.is_unordered {
            let rank = self.records.ids.rank(&key).err().ok_or(Corrupt("an id is repeated"))?;
            self.records.ids.put(&key, row);
            let reached = self.records.columns.iter_mut().filter(|column| rank <= column.reach());
            reached.for_each(|column| column.insert(rank, None));
        } else {
            self.ids.push(&key, row);
        }
        (self.key, self.owner, self.deadline, self.count, self.fields) =
            (key, Some(owner), deadline, self.count + 1, 0);
        Ok(())
    }

    fn add_common(&mut self, number: usize, value: Value) -> Result<(), Corrupt> {
        require(number < self.names.len() && self.count > 0, "a value has no record or no name")?;
        if self.is_unordered {
            return self.add_named(&self.names[number].clone(), value);
        }
        let column = &mut self.columns[number];
        require(column.rows < self.count, REPEATED_FIELD)?;
        column.values.push_value(Cell::lasting(value));
        (column.rows, column.holders, self.fields) = (column.rows + 1, column.holders + 1, self.fields + 1);
        Ok(())
    }

    fn add_named(&mut self, name: &[u8], value: Value) -> Result<(), Corrupt> {
        let owner = self.owner.clone().ok_or(Corrupt("a value has no record or no name"))?;
        let is_new = if self.is_unordered {
            let place =
                Place { rank: self.records.ids.lower_bound(&self.key), deadline: self.deadline, owner };
            self.records.set_fields(&place, [(name, value)].into_iter()) > 0
        } else if let Some(number) = self.names.iter().position(|known| **known == *name) {
            return self.add_common(number, value);
        } else {
            self.records.sparse.set(&owner, name, value).is_some()
        };
        if self.records.sparse.values.urgency() == Urgency::Now {
            self.records.sparse.values.settle();
        }
        self.fields += 1;
        require(is_new, REPEATED_FIELD)
    }

    fn end_bulk(&mut self) {
        if !std::mem::replace(&mut self.is_unordered, true) {
            let column = |(name, growing): (&[u8], Growing)| {
                Column::new(name, growing.values.finish(), growing.holders)
            };
            self.records.columns =
                self.names.iter().map(|name| &**name).zip(self.columns.drain(..)).map(column).collect();
            self.records.ids = std::mem::take(&mut self.ids).finish();
        }
    }

    fn finish(mut self) -> Result<Records, Corrupt> {
        self.end_record()?;
        self.end_bulk();
        (0..self.records.columns.len()).for_each(|at| self.records.note_column(at));
        self.records.gather_urgency();
        self.records.settle();
        Ok(self.records)
    }
}

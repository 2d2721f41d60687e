//! Records that are being loaded. While ids ascend, the ids and the columns are built in bulk. From the first that does
//! not, records are inserted.

use crate::store::coding::{Loader, Sample, Upkeep, Urgency};
use crate::store::engine::{Builder, Cell, CodedCell, Deadline, Key, Rows};
use crate::store::format::{Corrupt, require};
use crate::store::forms::Decimal;
use crate::store::record::arranging::{MAX_COLUMNS, MAX_NAME_BYTES};
use crate::store::record::column::Column;
use crate::store::record::sparse::Owner;
use crate::store::record::{RecordPosition, Records};
use crate::store::value::Value;

const REPEATED_FIELD: &str = "a field is repeated";
pub const NO_FIELD: &str = "a record has no field";

/// What a record has for a common field.
#[derive(Clone, Copy)]
pub enum Common<'a> {
    Absent,
    Value(Value<'a>),
    Decimal(Decimal, i64),
}

#[derive(Default)]
struct Bulk {
    ids: Builder,
    /// Each with how many of its rows have a value.
    columns: Vec<(Loader, usize)>,
}

pub struct Assembly {
    records: Records,
    names: Vec<Box<[u8]>>,
    bulk: Option<Bulk>,
    /// Below every key at first.
    last_key: Key,
}

impl Assembly {
    pub fn in_bulk() -> Assembly {
        Assembly { bulk: Some(Bulk::default()), ..Assembly::by_inserting() }
    }

    pub fn by_inserting() -> Assembly {
        Assembly { records: Records::default(), names: Vec::new(), bulk: None, last_key: Key::new() }
    }

    pub fn common_fields(&self) -> usize {
        self.names.len()
    }

    /// Names the next common field, before any record.
    pub fn declare(&mut self, name: &[u8]) -> Result<(), Corrupt> {
        require(
            self.names.len() < MAX_COLUMNS && name.len() <= MAX_NAME_BYTES,
            "common fields are too many or too long",
        )?;
        require(!self.is_common(name), REPEATED_FIELD)?;
        self.names.push(name.into());
        if let Some(bulk) = &mut self.bulk {
            bulk.columns.push(Default::default());
        }
        Ok(())
    }

    /// Shows what a common field's values will be like, before any record.
    pub fn teach(&mut self, number: usize, sample: &Sample) {
        if let Some(bulk) = &mut self.bulk {
            bulk.columns[number].0 = Loader::taught_by(sample);
        }
    }

    pub fn is_common(&self, name: &[u8]) -> bool {
        self.names.iter().any(|known| **known == *name)
    }

    /// Looks at the keys of the records that come next. All earlier records must be complete.
    pub fn expect(&mut self, ids: &Rows) {
        let mut last = &self.last_key[..];
        let ascend =
            (0..ids.len()).map(|at| ids.key_at(at)).all(|key| std::mem::replace(&mut last, key) < key);
        self.last_key = Key::from_slice(last);
        if !ascend {
            self.end_bulk();
        }
    }

    /// Returns the id's row, by which its fields are then added.
    pub fn add_id(&mut self, key: &[u8], deadline: Deadline) -> Result<Cell<'static>, Corrupt> {
        let row = Cell { value: Owner::row_value(key, &mut self.records.last_serial), deadline };
        if let Some(bulk) = &mut self.bulk {
            bulk.ids.push(key, row);
            return Ok(row);
        }
        let rank = self.records.ids.rank(key).err().ok_or(Corrupt("an id is repeated"))?;
        self.records.ids.insert(key, CodedCell::plain(row));
        let reached = self.records.columns.iter_mut().filter(|column| rank <= column.reach());
        reached.for_each(|column| column.insert(rank, None));
        Ok(row)
    }

    /// In bulk, each common field must be given once for each id, in their order.
    pub fn add_common<'r>(
        &mut self,
        id: impl FnOnce() -> (&'r [u8], Cell<'r>),
        number: usize,
        common: Common,
    ) -> Result<(), Corrupt> {
        let Some(bulk) = &mut self.bulk else { return self.insert_common(id(), number, common) };
        let (values, holders) = &mut bulk.columns[number];
        match common {
            Common::Absent => values.push_absent(),
            Common::Value(value) => values.push_value(Cell::lasting(value)),
            Common::Decimal(decimal, digits) => values.push_decimal(decimal, digits),
        }
        *holders += usize::from(!matches!(common, Common::Absent));
        Ok(())
    }

    fn insert_common(&mut self, id: (&[u8], Cell), number: usize, common: Common) -> Result<(), Corrupt> {
        let name = self.names[number].clone();
        match common {
            Common::Absent => Ok(()),
            Common::Value(value) => self.add_named(id, &name, value),
            Common::Decimal(decimal, digits) => {
                decimal.with_value(digits, |it| self.add_named(id, &name, it))
            }
        }
    }

    /// In bulk, the name must not be a common one.
    pub fn add_named(&mut self, (key, row): (&[u8], Cell), name: &[u8], value: Value) -> Result<(), Corrupt> {
        let (records, owner) = (&mut self.records, Owner::new(key, row.value));
        if self.bulk.is_some() {
            require(records.sparse.set(&owner, name, value).is_some(), REPEATED_FIELD)?;
            if records.sparse.values.urgency() == Urgency::Now {
                records.sparse.values.settle();
            }
            return Ok(());
        }
        let place = RecordPosition { rank: records.ids.lower_bound(key), deadline: row.deadline, owner };
        require(records.set_fields(&place, [(name, value)].into_iter()) > 0, REPEATED_FIELD)?;
        if records.urgency().max(records.sparse.values.urgency()) == Urgency::Now {
            records.gather_urgency();
            records.settle();
        }
        Ok(())
    }

    fn end_bulk(&mut self) {
        if let Some(Bulk { ids, columns }) = self.bulk.take() {
            let named = self.names.iter().zip(columns);
            self.records.columns =
                named.map(|(name, (values, holders))| Column::new(name, values.finish(), holders)).collect();
            self.records.ids = ids.finish();
        }
    }

    pub fn finish(mut self) -> Records {
        self.end_bulk();
        (0..self.records.columns.len()).for_each(|at| self.records.note_column(at));
        self.records.gather_urgency();
        self.records.settle();
        self.records
    }
}

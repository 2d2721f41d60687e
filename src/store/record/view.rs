//! Reading records.

use std::collections::BTreeMap;
use std::ops::Range;

use smallvec::SmallVec;

use super::column::Column;
use super::{RecordPosition, Records};
use crate::store::coding::{LazyValue, is_absent};
use crate::store::engine::{Cell, CodedCell};
use crate::store::field;
use crate::store::text::Scratch;
use crate::store::value::Value;

/// A walk reads so many rows of each column at a time.
const BATCH_RECORDS: usize = 256;

/// One record's fields, found and not yet decoded.
pub struct Record<'a> {
    records: &'a Records,
    place: &'a RecordPosition,
    /// With their columns' positions.
    common: SmallVec<[(usize, CodedCell<'a>); 8]>,
    sparse_ranks: Range<usize>,
}

impl<'a> Record<'a> {
    fn new(
        records: &'a Records,
        place: &'a RecordPosition,
        in_column: impl Fn(usize) -> Option<CodedCell<'a>>,
    ) -> Self {
        let mut common = SmallVec::new();
        for at in 0..records.columns.len() {
            if let Some(coded) = in_column(at).filter(|coded| !is_absent(coded.coding)) {
                common.push((at, coded));
            }
        }
        Record { records, place, common, sparse_ranks: records.sparse.ranks(&place.owner) }
    }

    pub fn len(&self) -> usize {
        self.common.len() + self.sparse_ranks.len()
    }

    /// Visits each field's name and value.
    pub fn for_each_lazily(&self, mut visit: impl FnMut(Value, LazyValue)) {
        let Records { columns, sparse, .. } = self.records;
        for &(at, coded) in &self.common {
            visit(Value::Text(&columns[at].name), columns[at].values.lazy(coded));
        }
        sparse.for_each(&self.place.owner, self.sparse_ranks.clone(), |name, coded| {
            visit(name, sparse.values.lazy(coded))
        });
    }

    /// As [`Record::for_each_lazily`], with the values decoded.
    pub fn for_each(&self, mut visit: impl FnMut(Value, Value)) {
        let mut scratch = Scratch::new();
        self.for_each_lazily(|name, value| visit(name, value.decode(&mut scratch)));
    }

    /// The bytes of its names and values as they were written.
    pub fn written_bytes(&self) -> usize {
        let mut bytes = 0;
        self.for_each_lazily(|name, value| bytes += name.printed_len() + value.len());
        bytes
    }
}

/// How many records have a field, and the bytes that it takes.
#[derive(Clone, Copy, Default)]
pub struct Usage {
    pub records: usize,
    pub bytes: usize,
}

impl Records {
    pub(crate) fn field(&self, place: &RecordPosition, name: &[u8]) -> Option<LazyValue<'_>> {
        match self.column_at(name, place.rank, 0).map(|at| &self.columns[at]) {
            Some(column) => Some(column.values.lazy(column.get(place.rank)?)),
            None => Some(self.sparse.values.lazy(self.sparse.get(&place.owner, name)?)),
        }
    }

    /// As [`Records::field`], for the record at a rank. A common field is found without the record's id.
    pub(crate) fn field_at(&self, rank: usize, name: &[u8]) -> Option<LazyValue<'_>> {
        match self.column_at(name, rank, 0).map(|at| &self.columns[at]) {
            Some(column) => Some(column.values.lazy(column.get(rank)?)),
            None => self.field(&self.place_at(rank), name),
        }
    }

    pub(crate) fn record<'a>(&'a self, place: &'a RecordPosition) -> Record<'a> {
        // All the columns' cache misses overlap, instead of coming one after another.
        let rows: SmallVec<[_; 8]> =
            self.columns.iter().map(|it| it.values.table().approach(place.rank)).collect();
        Record::new(self, place, |at| rows[at]())
    }

    /// Visits the records at these ranks, expired or not, with their ids.
    pub(crate) fn for_each(
        &self,
        ranks: Range<usize>,
        mut visit: impl FnMut(Value, &RecordPosition, &Record),
    ) {
        let (mut batches, mut id) = (vec![Vec::new(); self.columns.len()], Vec::new());
        for start in ranks.clone().step_by(BATCH_RECORDS) {
            let (end, mut rank) = (ranks.end.min(start + BATCH_RECORDS), start);
            for (batch, column) in batches.iter_mut().zip(&self.columns) {
                batch.clear();
                column.values.table().visit(start..end.min(column.reach()), |_, coded| batch.push(coded));
            }
            self.ids.visit(start..end, |key, row| {
                let place = RecordPosition::new(rank, key, row);
                let in_batch = |at: usize| batches[at].get(rank - start).copied();
                visit(field::decode(key, &mut id), &place, &Record::new(self, &place, in_batch));
                rank += 1;
            });
        }
    }

    /// At least as many as there are different names of fields.
    pub(crate) fn most_names(&self) -> usize {
        self.columns.len() + self.sparse.holders.len()
    }

    /// Whether the name has a column, or some record has it.
    pub(crate) fn has_name(&self, name: &[u8]) -> bool {
        self.column_of(name, 0).is_some()
            || field::with_key(Value::parse(name), |key| self.sparse.holders.lookup(key).is_some())
    }

    /// Names the techniques and codings of its values, some of them many times.
    pub(crate) fn describe(&self, note: &mut impl FnMut(&'static str)) {
        self.columns.iter().for_each(|column| column.values.describe(note));
    }

    /// By name. The sparse fields share their table's bytes by their numbers of records.
    pub(crate) fn usage(&self) -> BTreeMap<Vec<u8>, Usage> {
        let in_column = |column: &Column| {
            (column.name.to_vec(), Usage { records: column.holders, bytes: column.values.heap_bytes() })
        };
        let mut usage: BTreeMap<_, _> = self.columns.iter().map(in_column).collect();
        let (holders, values) = (&self.sparse.holders, &self.sparse.values);
        let row_bytes =
            (values.heap_bytes() + holders.footprint().bytes) as f64 / values.table().len().max(1) as f64;
        field::for_each(holders, 0..holders.len(), |name, Cell { value, .. }| {
            let (total, records) = (
                usage.entry(name.to_vec()).or_default(),
                if let Value::Number(count) = value { count as usize } else { 0 },
            );
            *total = Usage {
                records: total.records + records,
                bytes: total.bytes + (records as f64 * row_bytes).ceil() as usize,
            };
        });
        usage.retain(|_, usage| usage.records > 0);
        usage
    }
}

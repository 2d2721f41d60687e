//! Reading a key where it lies.

use super::columns;
use super::content::{Content, ContentType};
use super::rows::Rows;
use super::usage::Usage;
use super::{Fold, Kind};
use crate::store::engine::{Deadline, PLAIN};
use crate::store::value::Value;

/// Where a key is, while [`Fold::still_has`] it.
#[derive(Clone, Copy)]
pub struct Row {
    version: u64,
    kind: usize,
    rank: usize,
    /// Of a string that is a plain number, which spares a second way down to its shard.
    number: Option<i64>,
    pub deadline: Deadline,
    pub content_type: ContentType,
}

impl Fold {
    pub fn find(&self, name: &[u8]) -> Option<Row> {
        self.kinds.iter().enumerate().rev().find_map(|(at, kind)| {
            let (rank, row) = kind.find(name)?;
            let (deadline, content_type) = (row.deadline, kind.type_of(row));
            let number = match (row.value, row.coding, content_type) {
                (Value::Number(number), PLAIN, ContentType::String) => Some(number),
                _ => None,
            };
            Some(Row { version: self.version, kind: at, rank, number, deadline, content_type })
        })
    }

    /// Whether it is this fold's, and no key has come or gone since it was found. The other methods insist on that.
    pub fn still_has(&self, row: Row) -> bool {
        row.version == self.version
    }

    fn kind_of(&self, row: Row) -> &Kind {
        assert!(self.still_has(row), "a row is used before the fold changes");
        &self.kinds[row.kind]
    }

    pub fn read(&self, row: Row, content: &mut Content) {
        let kind = self.kind_of(row);
        if let Some(number) = row.number {
            content.restart(ContentType::String, row.deadline);
            return content.push_value(Value::Number(number));
        }
        kind.rows.read(row.rank, kind.ids().coded_at(row.rank).expect("it is there"), content);
    }

    /// Visits the values that a hash has for these fields. It may use `scratch`.
    pub fn read_fields<'a>(
        &self,
        row: Row,
        fields: impl Iterator<Item = &'a [u8]>,
        scratch: &mut Content,
        mut visit: impl FnMut(Option<Value>),
    ) {
        if let Rows::Columns(records) = &self.kind_of(row).rows {
            return columns::read_fields(records, row.rank, fields, visit);
        }
        self.read(row, scratch);
        for field in fields {
            visit(scratch.pairs().find(|&(name, _)| name == field).map(|(_, value)| Value::Text(value)));
        }
    }

    /// Notes a use, by which a key's usage becomes what `change` makes of it.
    pub fn touch(&mut self, row: Row, now: u64, change: impl FnOnce(Usage) -> Usage) {
        let old = self.kind_of(row).marks.get(row.rank);
        let (usage, kinds) = (change(self.scale.usage(old, now)), &self.kinds);
        let new = self.scale.mark(usage, old, || kinds.iter().map(Kind::len).sum(), now);
        if new != old {
            self.kinds[row.kind].marks.set(row.rank, new);
        }
    }
}

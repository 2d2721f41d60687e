//! The keys of one kind, by their ids. They have tables of their own, and so learn codings of their own.

use std::collections::BTreeSet;
use std::ops::{ControlFlow, Range};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::columns;
use super::content::{Content, ContentType};
use super::template::Template;
use crate::store::coding::{Job, Upkeep, Urgency};
use crate::store::collection::Collection;
use crate::store::engine::{Cell, CodedCell, Deadline, NEVER, Table};
use crate::store::field;
use crate::store::format::{Corrupt, require};
use crate::store::hash::Hash;
use crate::store::memory::Relocator;
use crate::store::record::Records;
use crate::store::text::Scratch;
use crate::store::value::Value;

const DUE_AT_A_TIME: usize = 32;
const CHECKED: &str = "a row was packed here, or checked as it was loaded";

/// What a trace is marked with, so that a walk can pass over the older ones.
pub type Epoch = i64;

pub(super) enum Rows {
    Packed(Hash),
    Columns(Records),
}

pub struct Kind {
    /// It grows with each new kind, and is 0 for a catch-all.
    pub(super) serial: u64,
    pub(super) template: Template,
    /// A catch-all takes any.
    pub content_type: Option<ContentType>,
    pub(super) rows: Rows,
    /// The ids of keys that have left while a scan might be open.
    pub(super) traces: Table,
    /// How many keys have a deadline.
    pub expiring: usize,
    /// About what they all would take as keys of the server.
    pub plain_bytes: usize,
}

impl Kind {
    pub(super) fn catch_all() -> Kind {
        Kind::with_rows(Template::any(), None, Rows::Packed(Hash::default()))
    }

    pub(super) fn new(template: Template, content_type: ContentType, by_columns: bool) -> Kind {
        let rows = if by_columns { Rows::Columns(Records::default()) } else { Rows::Packed(Hash::default()) };
        Kind::with_rows(template, Some(content_type), rows)
    }

    pub(super) fn with_rows(template: Template, content_type: Option<ContentType>, rows: Rows) -> Kind {
        static LAST_SERIAL: AtomicU64 = AtomicU64::new(0);
        let serial = content_type.map_or(0, |_| LAST_SERIAL.fetch_add(1, Relaxed) + 1);
        let mut kind = Kind {
            serial,
            template,
            content_type,
            rows,
            traces: Table::default(),
            expiring: 0,
            plain_bytes: 0,
        };
        let mut expiring = 0;
        _ = kind.ids().try_for_each_due(NEVER - 1, &mut |_| {
            expiring += 1;
            ControlFlow::Continue(())
        });
        kind.expiring = expiring;
        kind
    }

    pub(super) fn is_catch_all(&self) -> bool {
        self.content_type.is_none()
    }

    /// Its names, with a star for the id.
    pub fn outline(&self) -> Vec<u8> {
        self.template.outline()
    }

    /// For its keys and deadlines.
    pub(super) fn ids(&self) -> &Table {
        match &self.rows {
            Rows::Packed(hash) => hash.table(),
            Rows::Columns(records) => records.ids(),
        }
    }

    pub fn len(&self) -> usize {
        self.ids().len()
    }

    pub(super) fn is_vacant(&self) -> bool {
        self.ids().is_empty() && self.traces.is_empty()
    }

    pub fn heap_bytes(&self) -> usize {
        let rows = match &self.rows {
            Rows::Packed(hash) => hash.heap_bytes(),
            Rows::Columns(records) => records.heap_bytes(),
        };
        rows + self.traces.footprint().bytes
    }

    pub fn encodings(&self) -> BTreeSet<&'static str> {
        let mut encodings = BTreeSet::new();
        let note = &mut |name| _ = encodings.insert(name);
        field::describe(self.ids(), note);
        match &self.rows {
            Rows::Packed(hash) => hash.values().describe(note),
            Rows::Columns(records) => {
                note("columns");
                records.describe(note);
            }
        }
        encodings
    }

    /// Makes `name` the one that a key of these tables stands for.
    pub(super) fn write_name(&self, key: &[u8], id: &mut Vec<u8>, name: &mut Vec<u8>) {
        field::decode(key, id).with_bytes(|id| self.template.write_name(id, name));
    }

    /// `rank` must be below the length.
    pub fn name_at(&self, rank: usize) -> Vec<u8> {
        let mut name = Vec::new();
        self.write_name(&self.ids().key_at(rank), &mut Vec::new(), &mut name);
        name
    }

    pub(super) fn type_of(&self, row: CodedCell) -> ContentType {
        match (self.content_type, &self.rows) {
            (None, Rows::Packed(hash)) => {
                ContentType::of_packed(hash.values().decode(row, &mut Scratch::new()).value)
            }
            (content_type, _) => content_type.unwrap_or_default(),
        }
    }

    pub(super) fn find(&self, name: &[u8]) -> Option<(Deadline, ContentType)> {
        let row = field::with_key(Value::parse(&self.template.id_of(name)?), |key| self.ids().lookup(key))?;
        Some((row.deadline, self.type_of(row)))
    }

    pub(super) fn has_columns_for(&self, name: &[u8]) -> bool {
        matches!(self.rows, Rows::Columns(_)) && self.template.id_of(name).is_some()
    }

    pub(super) fn accepts(&self, name: &[u8], content: &Content) -> bool {
        self.content_type.is_none_or(|own| own == content.content_type)
            && self.template.id_of(name).is_some()
            && !matches!(&self.rows, Rows::Columns(records) if !columns::suit(records, content))
    }

    /// For a key that it accepts and lacks.
    pub(super) fn put(&mut self, name: &[u8], content: &Content) {
        let id = self.template.id_of(name).expect("the name fits");
        match &mut self.rows {
            Rows::Packed(hash) => {
                hash.put(
                    &id,
                    Cell { value: Value::parse(content.pack(&mut Vec::new())), deadline: content.deadline },
                );
            }
            Rows::Columns(records) => columns::put(records, &id, content),
        }
        self.forget_trace(name);
        self.expiring += usize::from(content.deadline != NEVER);
        self.plain_bytes = self.plain_bytes.saturating_add(content.plain_bytes(name.len()));
    }

    pub(super) fn take(&mut self, name: &[u8], content: &mut Content, trace: Option<Epoch>) -> bool {
        let Some(id) = (!self.ids().is_empty()).then(|| self.template.id_of(name)).flatten() else {
            return false;
        };
        match &mut self.rows {
            Rows::Packed(hash) => {
                let mut scratch = Scratch::new();
                let Some(row) = hash.get(&id, &mut scratch) else { return false };
                content.unpack(row.value, row.deadline).expect(CHECKED);
                hash.remove(&id);
            }
            Rows::Columns(records) => {
                let Some(position) = records.place(&id) else { return false };
                columns::read(&records.record(&position), position.deadline, content).expect(CHECKED);
                records.remove(&position);
            }
        }
        if let Some(epoch) = trace {
            field::with_key(Value::parse(&id), |key| self.traces.insert(key, CodedCell::number(epoch)));
        }
        self.expiring -= usize::from(content.deadline != NEVER);
        self.plain_bytes = self.plain_bytes.saturating_sub(content.plain_bytes(name.len()));
        true
    }

    /// Visits the keys at these ranks, and fails at a row or a name that no key could have.
    pub(super) fn try_for_each(
        &self,
        ranks: Range<usize>,
        mut visit: impl FnMut(&[u8], &Content),
    ) -> Result<(), Corrupt> {
        let (mut name, mut content, mut outcome) = (Vec::new(), Content::default(), Ok(()));
        let mut offer = |id: Value, read: &mut dyn FnMut(&mut Content) -> Result<(), Corrupt>| {
            outcome = outcome.and_then(|()| read(&mut content)).and_then(|()| {
                let fits = id.with_bytes(|id| {
                    self.template.write_name(id, &mut name);
                    self.template.id_of(&name).is_some_and(|again| again == id)
                });
                let has_type = self.content_type.is_none_or(|own| own == content.content_type);
                require(fits && has_type, "a folded key is not of its kind").map(|()| visit(&name, &content))
            });
        };
        match &self.rows {
            Rows::Packed(hash) => hash
                .for_each(ranks, |id, row| offer(id, &mut |content| content.unpack(row.value, row.deadline))),
            Rows::Columns(records) => records.for_each(ranks, |id, position, record| {
                offer(id, &mut |content| columns::read(record, position.deadline, content))
            }),
        }
        outcome
    }

    pub fn for_each(&self, visit: impl FnMut(&[u8], &Content)) {
        self.try_for_each(0..self.len(), visit).expect(CHECKED);
    }

    pub(super) fn has_trace(&self, name: &[u8]) -> bool {
        let id = (!self.traces.is_empty()).then(|| self.template.id_of(name)).flatten();
        id.is_some_and(|id| field::with_key(Value::parse(&id), |key| self.traces.lookup(key).is_some()))
    }

    pub(super) fn forget_trace(&mut self, name: &[u8]) {
        if let Some(id) = (!self.traces.is_empty()).then(|| self.template.id_of(name)).flatten() {
            field::with_key(Value::parse(&id), |key| self.traces.delete(key));
        }
    }

    pub(super) fn forget_traces(&mut self) {
        self.traces = Table::default();
    }

    pub(super) fn some_due_names(&mut self, now: Deadline) -> Vec<Vec<u8>> {
        match &mut self.rows {
            Rows::Packed(hash) => hash.values_mut().correct_deadlines(now),
            Rows::Columns(records) => records.correct_deadlines(now),
        }
        self.ids()
            .longest_due_ranks(now)
            .into_iter()
            .take(DUE_AT_A_TIME)
            .map(|rank| self.name_at(rank))
            .collect()
    }

    pub(super) fn relocate(&mut self, cursor: usize, relocator: &mut impl Relocator) -> Option<usize> {
        match &mut self.rows {
            Rows::Packed(hash) => hash.relocate(cursor, relocator),
            Rows::Columns(records) => records.relocate(cursor, relocator),
        }
    }
}

impl Upkeep for Kind {
    fn urgency(&self) -> Urgency {
        match &self.rows {
            Rows::Packed(hash) => hash.values().urgency(),
            Rows::Columns(records) => records.urgency(),
        }
    }

    fn tend(&mut self, submit: &mut dyn FnMut(Job)) -> bool {
        match &mut self.rows {
            Rows::Packed(hash) => hash.values_mut().tend(submit),
            Rows::Columns(records) => records.tend(submit),
        }
    }
}

//! The keys of one kind, by their ids. They have tables of their own, and so learn codings of their own.
//!
//! A key that is unfolded for a command may leave its row behind, so that folding it again writes only what has changed.
//! Such a row is *stale*, and nothing but [`Kind::put`] ever reads it.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::content::{Content, ContentType};
use super::rows::{CHECKED, Rows};
use super::template::Template;
use super::usage::{Marks, UNMARKED};
use crate::store::engine::{CodedCell, Deadline, NEVER, Table};
use crate::store::field;
use crate::store::format::{Corrupt, require};
use crate::store::hash::Hash;
use crate::store::memory::Relocator;
use crate::store::record::Records;
use crate::store::value::Value;

/// A kind is refilled once it has grown by such a part, and by so many rows.
const REFILL_GROWTH: usize = 8;
const REFILL_ROWS: usize = 1024;
const DUE_AT_A_TIME: usize = 32;
/// Defragmentation's cursors from here on are ranks among the marks.
const IN_MARKS: usize = 1 << (usize::BITS - 1);

/// What a trace is marked with, so that a walk can pass over the older ones.
pub type Epoch = i64;

/// What a key leaves behind as it is taken out.
#[derive(Clone, Copy, Default)]
pub struct Remains {
    /// With it, a [`super::Fold::walk`] still lists the name.
    pub trace: Option<Epoch>,
    /// Its row, where that pays. The name must then come back, to be put or forgotten.
    pub row: bool,
}

pub struct Kind {
    /// It grows with each new kind, and is 0 for a catch-all.
    pub(super) serial: u64,
    pub(super) template: Template,
    /// A catch-all takes any.
    pub content_type: Option<ContentType>,
    pub(super) rows: Rows,
    pub(super) marks: Marks,
    /// The ids of the stale rows. They are never more than the others, so that a random row is soon a key.
    pub(super) stale: Table,
    /// The ids of keys that have left while a scan might be open.
    pub(super) traces: Table,
    /// How many keys have a deadline.
    pub expiring: usize,
    /// About what they all would take as keys of the server.
    pub plain_bytes: usize,
    /// How many rows it had when its shards were last full, and the place that a refill has come to.
    full_at_rows: usize,
    refilling: Option<(usize, usize)>,
}

pub(super) fn with_key<R>(id: &[u8], work: impl FnOnce(&[u8]) -> R) -> R {
    field::with_key(Value::parse(id), work)
}

impl Kind {
    pub(super) fn catch_all(has_slots: bool) -> Kind {
        Kind::with_rows(Template::any().with_slots(has_slots), None, Rows::Packed(Hash::default()))
    }

    pub(super) fn new(template: Template, content_type: ContentType, by_columns: bool) -> Kind {
        let rows = if by_columns { Rows::Columns(Records::default()) } else { Rows::Packed(Hash::default()) };
        Kind::with_rows(template, Some(content_type), rows)
    }

    pub(super) fn with_rows(template: Template, content_type: Option<ContentType>, rows: Rows) -> Kind {
        static LAST_SERIAL: AtomicU64 = AtomicU64::new(0);
        let serial = content_type.map_or(0, |_| LAST_SERIAL.fetch_add(1, Relaxed) + 1);
        let mut expiring = 0;
        _ = rows.ids().try_for_each_due(NEVER - 1, &mut |_| {
            expiring += 1;
            ControlFlow::Continue(())
        });
        let (marks, stale, traces) = Default::default();
        let (full_at_rows, refilling) = (rows.ids().len(), None);
        Kind {
            serial,
            template,
            content_type,
            rows,
            marks,
            stale,
            traces,
            expiring,
            plain_bytes: 0,
            full_at_rows,
            refilling,
        }
    }

    pub(super) fn is_catch_all(&self) -> bool {
        self.content_type.is_none()
    }

    /// Its names, with a star for the id.
    pub fn outline(&self) -> Vec<u8> {
        self.template.outline()
    }

    /// For the keys and deadlines of its rows, the stale ones too.
    pub(super) fn ids(&self) -> &Table {
        self.rows.ids()
    }

    pub fn len(&self) -> usize {
        self.ids().len() - self.stale.len()
    }

    pub(super) fn is_vacant(&self) -> bool {
        self.ids().is_empty() && self.traces.is_empty()
    }

    pub fn heap_bytes(&self) -> usize {
        let notes = [&self.marks.0, &self.stale, &self.traces];
        self.rows.heap_bytes() + notes.iter().map(|table| table.footprint().bytes).sum::<usize>()
    }

    pub fn encodings(&self) -> BTreeSet<&'static str> {
        let mut encodings = BTreeSet::new();
        let note = &mut |name| _ = encodings.insert(name);
        field::describe(self.ids(), note);
        self.rows.describe(note);
        encodings
    }

    /// Makes `name` the one that a key of these tables stands for.
    pub(super) fn write_name(&self, key: &[u8], id: &mut Vec<u8>, name: &mut Vec<u8>) {
        field::decode(key, id).with_bytes(|id| self.template.write_name(id, name));
    }

    /// `rank` must be that of a row.
    pub fn name_at(&self, rank: usize) -> Vec<u8> {
        let mut name = Vec::new();
        self.write_name(&self.ids().key_at(rank), &mut Vec::new(), &mut name);
        name
    }

    pub(super) fn type_of(&self, row: CodedCell) -> ContentType {
        self.content_type.unwrap_or_else(|| self.rows.type_of(row))
    }

    pub(super) fn is_stale(&self, key: &[u8]) -> bool {
        !self.stale.is_empty() && self.stale.lookup(key).is_some()
    }

    /// Gives `work` the key that a name has in these tables, unless it does not fit or `table` is empty.
    fn with_key_in<R>(&self, table: &Table, name: &[u8], work: impl FnOnce(&[u8]) -> Option<R>) -> Option<R> {
        if table.is_empty() { None } else { with_key(&self.template.id_of(name)?, work) }
    }

    /// With its rank.
    pub(super) fn find(&self, name: &[u8]) -> Option<(usize, CodedCell<'_>)> {
        self.with_key_in(self.ids(), name, |key| self.ids().find(key).ok().filter(|_| !self.is_stale(key)))
    }

    pub(super) fn has_columns_for(&self, name: &[u8]) -> bool {
        matches!(self.rows, Rows::Columns(_)) && self.template.fits(name)
    }

    pub(super) fn accepts(&self, name: &[u8], content: &Content) -> bool {
        self.content_type.is_none_or(|own| own == content.content_type)
            && self.template.fits(name)
            && self.rows.suit(content)
    }

    /// For a key that it accepts and lacks.
    pub(super) fn put(&mut self, name: &[u8], content: &Content) {
        let id = self.template.id_of(name).expect("the name fits");
        let rank_in = |rows: &Rows| with_key(&id, |key| rows.ids().lower_bound(key));
        if !self.stale.is_empty() && with_key(&id, |key| self.stale.delete(key)).is_some() {
            let rank = rank_in(&self.rows);
            self.rows.update(rank, &id, content);
            self.marks.set(rank, content.mark);
        } else {
            self.rows.insert(&id, content);
            if content.mark != UNMARKED || !self.marks.0.is_empty() {
                self.marks.insert(rank_in(&self.rows), content.mark);
            }
        }
        self.forget_trace(name);
        self.expiring += usize::from(content.deadline != NEVER);
        self.plain_bytes = self.plain_bytes.saturating_add(content.plain_bytes(name.len()));
    }

    /// Without `content`, the key is not read.
    pub(super) fn take(&mut self, name: &[u8], content: Option<&mut Content>, remains: Remains) -> bool {
        let id = (!self.ids().is_empty()).then(|| self.template.id_of(name)).flatten();
        id.and_then(|id| {
            with_key(&id, |key| {
                let (rank, row) = self.ids().find(key).ok().filter(|_| !self.is_stale(key))?;
                let (expires, mut bytes, mut stays) =
                    (row.deadline != NEVER, self.plain_bytes / self.len(), false);
                if let Some(content) = content {
                    self.rows.read(rank, row, content);
                    (content.mark, bytes) = (self.marks.get(rank), content.plain_bytes(name.len()));
                    stays = remains.row && !self.is_catch_all() && self.rows.is_costly(content);
                }
                if stays && self.stale.len() + 1 < self.len() {
                    self.stale.insert(key, CodedCell::number(0));
                } else {
                    self.remove_row(rank, key);
                    self.drop_stale_beyond(self.len());
                }
                if let Some(epoch) = remains.trace {
                    self.traces.insert(key, CodedCell::number(epoch));
                }
                self.expiring -= usize::from(expires);
                self.plain_bytes = self.plain_bytes.saturating_sub(bytes);
                Some(())
            })
        })
        .is_some()
    }

    pub(super) fn remove_row(&mut self, rank: usize, key: &[u8]) {
        self.rows.remove(rank, key);
        self.marks.remove(rank);
    }

    /// Tells whether the key's row was stale.
    pub(super) fn drop_if_stale(&mut self, key: &[u8]) -> bool {
        let is_stale = !self.stale.is_empty() && self.stale.delete(key).is_some();
        if is_stale {
            self.remove_row(self.ids().lower_bound(key), key);
        }
        is_stale
    }

    pub(super) fn drop_stale_beyond(&mut self, most: usize) {
        while self.stale.len() > most {
            self.drop_if_stale(&self.stale.key_at(0));
        }
    }

    pub(super) fn forget_row(&mut self, name: &[u8]) {
        if let Some(id) = (!self.stale.is_empty()).then(|| self.template.id_of(name)).flatten() {
            with_key(&id, |key| self.drop_if_stale(key));
        }
    }

    /// Visits its keys, and fails at a row or a name that no key could have.
    pub(super) fn try_for_each(&self, mut visit: impl FnMut(&[u8], &Content)) -> Result<(), Corrupt> {
        let (mut name, mut content, mut outcome) = (Vec::new(), Content::default(), Ok(()));
        self.rows.for_each(0..self.ids().len(), |id, read| {
            if !self.stale.is_empty() && field::with_key(id, |key| self.is_stale(key)) {
                return;
            }
            outcome = outcome.and_then(|()| read(&mut content)).and_then(|()| {
                let fits = id.with_bytes(|id| {
                    self.template.write_name(id, &mut name);
                    self.template.id_of(&name).is_some_and(|again| again == id)
                });
                let has_type = self.content_type.is_none_or(|own| own == content.content_type);
                require(fits && has_type, "a folded key is not of its kind").map(|()| visit(&name, &content))
            });
        });
        outcome
    }

    pub fn for_each(&self, visit: impl FnMut(&[u8], &Content)) {
        self.try_for_each(visit).expect(CHECKED);
    }

    pub(super) fn has_trace(&self, name: &[u8]) -> bool {
        self.with_key_in(&self.traces, name, |key| self.traces.lookup(key).map(drop)).is_some()
    }

    pub(super) fn forget_trace(&mut self, name: &[u8]) {
        if let Some(id) = (!self.traces.is_empty()).then(|| self.template.id_of(name)).flatten() {
            with_key(&id, |key| self.traces.delete(key));
        }
    }

    pub(super) fn some_due_names(&mut self, now: Deadline) -> Vec<Vec<u8>> {
        let (mut ranks, mut names) = (self.rows.some_due(now), Vec::new());
        ranks.truncate(DUE_AT_A_TIME);
        for rank in ranks.into_iter().rev() {
            if !self.drop_if_stale(&self.ids().key_at(rank)) {
                names.push(self.name_at(rank));
            }
        }
        names
    }

    /// Ids that arrive out of order leave about a tenth of each shard empty, and in a cluster all do.
    pub(super) fn wants_refill(&self) -> bool {
        let least_growth = REFILL_ROWS.max(self.full_at_rows / REFILL_GROWTH);
        self.refilling.is_some() || self.ids().len() >= self.full_at_rows + least_growth
    }

    /// No row changes its rank.
    pub(super) fn refill_some(&mut self) {
        if self.refilling.is_none() {
            self.full_at_rows = self.ids().len();
        }
        self.refilling = self.rows.refill(self.refilling.unwrap_or_default());
    }

    pub(super) fn relocate(&mut self, cursor: usize, relocator: &mut impl Relocator) -> Option<usize> {
        let in_rows = (cursor < IN_MARKS).then(|| self.rows.relocate(cursor, relocator)).flatten();
        in_rows
            .or_else(|| Some(IN_MARKS + self.marks.0.relocate(cursor.saturating_sub(IN_MARKS), relocator)?))
    }
}

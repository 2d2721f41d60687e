//! A kind's keys by their ids, in one of two layouts.

use std::ops::Range;

use super::columns;
use super::content::{Content, ContentType};
use crate::store::coding::Upkeep;
use crate::store::collection::Collection;
use crate::store::engine::{Cell, CodedCell, Deadline, Table};
use crate::store::format::Corrupt;
use crate::store::hash::Hash;
use crate::store::memory::Relocator;
use crate::store::record::Records;
use crate::store::text::Scratch;
use crate::store::value::Value;

pub(super) const CHECKED: &str = "a row was packed here, or checked as it was loaded";
/// A shorter value is written again about as quickly as it is compared.
const COSTLY_BYTES: usize = 32;

pub(super) enum Rows {
    Packed(Hash),
    Columns(Records),
}

/// Fills a content with a row's key.
pub(super) type ReadRow<'a> = &'a mut dyn FnMut(&mut Content) -> Result<(), Corrupt>;

impl Rows {
    /// For its keys and deadlines.
    pub fn ids(&self) -> &Table {
        match self {
            Rows::Packed(hash) => hash.table(),
            Rows::Columns(records) => records.ids(),
        }
    }

    pub fn heap_bytes(&self) -> usize {
        match self {
            Rows::Packed(hash) => hash.heap_bytes(),
            Rows::Columns(records) => records.heap_bytes(),
        }
    }

    pub fn describe(&self, note: &mut impl FnMut(&'static str)) {
        match self {
            Rows::Packed(hash) => hash.values().describe(note),
            Rows::Columns(records) => {
                note("columns");
                records.describe(note);
            }
        }
    }

    pub fn type_of(&self, row: CodedCell) -> ContentType {
        match self {
            Rows::Packed(hash) => {
                ContentType::of_packed(hash.values().decode(row, &mut Scratch::new()).value)
            }
            Rows::Columns(_) => ContentType::Hash,
        }
    }

    pub fn suit(&self, content: &Content) -> bool {
        !matches!(self, Rows::Columns(records) if !columns::suit(records, content))
    }

    /// Whether [`Rows::update`] could save much over taking this key out and putting it in.
    pub fn is_costly(&self, content: &Content) -> bool {
        matches!(self, Rows::Columns(_)) || content.item_bytes() >= COSTLY_BYTES
    }

    /// For a content that suits them, and an id that they lack.
    pub fn insert(&mut self, id: &[u8], content: &Content) {
        match self {
            Rows::Packed(hash) => {
                let mut packed = Vec::new();
                hash.put(
                    id,
                    Cell { value: Value::parse(content.pack(&mut packed)), deadline: content.deadline },
                );
            }
            Rows::Columns(records) => columns::put(records, id, content),
        }
    }

    /// Writes only what differs from the row at `rank`, which has this id.
    pub fn update(&mut self, rank: usize, id: &[u8], content: &Content) {
        let hash = match self {
            Rows::Columns(records) => return columns::update(records, rank, id, content),
            Rows::Packed(hash) => hash,
        };
        let (mut packed, mut scratch) = (Vec::new(), Scratch::new());
        let new = Cell { value: Value::parse(content.pack(&mut packed)), deadline: content.deadline };
        let old = hash.values().decode(hash.table().coded_at(rank).expect("it is there"), &mut scratch);
        if old.value != new.value {
            hash.put(id, new);
        } else if old.deadline != new.deadline {
            hash.set_deadline(id, new.deadline);
        }
    }

    /// `row` is the one that [`Rows::ids`] has at `rank`.
    pub fn read(&self, rank: usize, row: CodedCell, content: &mut Content) {
        let outcome = match self {
            Rows::Packed(hash) => {
                content.unpack(hash.values().decode(row, &mut Scratch::new()).value, row.deadline)
            }
            Rows::Columns(records) => {
                columns::read(&records.record(&records.place_at(rank)), row.deadline, content)
            }
        };
        outcome.expect(CHECKED);
    }

    pub fn remove(&mut self, rank: usize, key: &[u8]) {
        match self {
            Rows::Packed(hash) => _ = hash.values_mut().remove(key),
            Rows::Columns(records) => records.remove(&records.place_at(rank)),
        }
    }

    /// Visits the ids at these ranks, each with a way to read its row.
    pub fn for_each(&self, ranks: Range<usize>, mut visit: impl FnMut(Value, ReadRow)) {
        match self {
            Rows::Packed(hash) => hash
                .for_each(ranks, |id, row| visit(id, &mut |content| content.unpack(row.value, row.deadline))),
            Rows::Columns(records) => records.for_each(ranks, |id, position, record| {
                visit(id, &mut |content| columns::read(record, position.deadline, content))
            }),
        }
    }

    /// The ranks of some rows whose deadlines are not after `now`. There may be more even if this finds none.
    pub fn some_due(&mut self, now: Deadline) -> Vec<usize> {
        match self {
            Rows::Packed(hash) => hash.values_mut().correct_deadlines(now),
            Rows::Columns(records) => records.correct_deadlines(now),
        }
        self.ids().longest_due_ranks(now)
    }

    /// As [`Records::refill`].
    pub fn refill(&mut self, (table, rank): (usize, usize)) -> Option<(usize, usize)> {
        match self {
            Rows::Packed(hash) => Some((table, hash.values_mut().refill(rank)?)),
            Rows::Columns(records) => records.refill((table, rank)),
        }
    }

    pub fn relocate(&mut self, cursor: usize, relocator: &mut impl Relocator) -> Option<usize> {
        match self {
            Rows::Packed(hash) => hash.relocate(cursor, relocator),
            Rows::Columns(records) => records.relocate(cursor, relocator),
        }
    }

    pub fn upkeep(&self) -> &dyn Upkeep {
        match self {
            Rows::Packed(hash) => hash.values(),
            Rows::Columns(records) => records,
        }
    }

    pub fn upkeep_mut(&mut self) -> &mut dyn Upkeep {
        match self {
            Rows::Packed(hash) => hash.values_mut(),
            Rows::Columns(records) => records,
        }
    }
}

//! A table whose values go through a codebook. It gets a coder of its own only once it is large enough to pay for one.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;

use elsa::sync::FrozenVec;

use super::codebook::{ABSENT, BLANK, Codebook, pack_unlearned};
use super::coder::Coder;
use super::plan::Job;
use super::sample::Sample;
use super::{IS_ON, Upkeep, Urgency, is_hosted};
use crate::store::engine::{Cell, CodedCell, Coding, Deadline, OldRow, PLAIN, Table};
use crate::store::forms::Decimal;
use crate::store::memory::{Relocator, size_class};
use crate::store::text::Scratch;
use crate::store::value::Value;

/// Less than this has nothing to teach that would pay.
pub const MIN_ROWS: usize = 9;
pub const MIN_BYTES: usize = 4 << 10;
/// A smaller table that has learned nothing gives its coder up again; a larger one keeps it, to remember that.
const KEEPS_CODER_BYTES: usize = 64 << 10;

#[derive(Clone)]
pub struct CodedTable(CodedRepr);

#[derive(Clone)]
enum CodedRepr {
    Bare(Table),
    WithCoder(Box<TableWithCoder>),
}

struct TableWithCoder {
    table: Table,
    coder: Coder,
    /// Decoded values that [`CodedTable::lend`] has handed out since the last change.
    lent: OnceLock<Box<FrozenVec<Box<[u8]>>>>,
}

impl Clone for TableWithCoder {
    fn clone(&self) -> TableWithCoder {
        TableWithCoder { table: self.table.clone(), coder: self.coder.clone(), lent: OnceLock::new() }
    }
}

const _: () = assert!(size_of::<CodedTable>() == size_of::<Table>());

impl Default for CodedTable {
    fn default() -> Self {
        CodedTable(CodedRepr::Bare(Table::default()))
    }
}

/// How a table without a coder keeps a value.
pub(super) fn encode_bare<'a>(cell: Cell<'a>, scratch: &'a mut Scratch) -> CodedCell<'a> {
    let Value::Text(text) = cell.value else { return CodedCell::plain(cell) };
    match IS_ON.load(Relaxed).then(|| pack_unlearned(text, true, scratch)).flatten() {
        Some((coding, packed)) => CodedCell { value: packed.value(scratch), coding, deadline: cell.deadline },
        None => CodedCell::plain(cell),
    }
}

/// Whether it is time to try a coder on a table that has none, and has just had a text written to it.
///
/// Such a table has nowhere to count. So a small one is tried as it grows past each doubling, at sizes that no
/// application aims for, and otherwise by a lot that is drawn for each byte.
fn deserves_coder(table: &Table, text_len: usize, has_grown: bool) -> bool {
    if table.is_flat_within(MIN_BYTES) {
        return false;
    }
    let (rows, lot) = (table.len(), fastrand::usize(..2 * KEEPS_CODER_BYTES));
    let doubles = has_grown && rows.is_multiple_of(MIN_ROWS) && (rows / MIN_ROWS).is_power_of_two();
    let least_bytes = match lot {
        _ if doubles || lot < text_len => MIN_BYTES,
        _ if lot < 256 * text_len => KEEPS_CODER_BYTES,
        _ => return false,
    };
    rows >= MIN_ROWS && IS_ON.load(Relaxed) && table.takes_at_least(least_bytes)
}

impl CodedTable {
    pub(super) fn new(table: Table, coder: Option<Coder>) -> CodedTable {
        CodedTable(match coder {
            Some(coder) => {
                CodedRepr::WithCoder(Box::new(TableWithCoder { table, coder, lent: OnceLock::new() }))
            }
            None => CodedRepr::Bare(table),
        })
    }

    /// For its keys and deadlines; its values may be coded.
    pub fn table(&self) -> &Table {
        match &self.0 {
            CodedRepr::Bare(table) => table,
            CodedRepr::WithCoder(inner) => &inner.table,
        }
    }

    fn parts_mut(&mut self) -> (&mut Table, Option<&mut Coder>) {
        match &mut self.0 {
            CodedRepr::Bare(table) => (table, None),
            CodedRepr::WithCoder(inner) => {
                inner.lent.take();
                (&mut inner.table, Some(&mut inner.coder))
            }
        }
    }

    pub(super) fn codebook(&self) -> &Codebook {
        if let CodedRepr::WithCoder(inner) = &self.0 { &inner.coder.codebook } else { &BLANK }
    }

    /// The cell that was written.
    pub fn decode<'a>(&self, coded: CodedCell<'a>, scratch: &'a mut Scratch) -> Cell<'a> {
        Cell { value: self.codebook().decode(coded, scratch), deadline: coded.deadline }
    }

    /// As [`Codebook::decimal_form`].
    pub fn decimal_form(&self, coding: Coding) -> Option<Decimal> {
        self.codebook().decimal_form(coding)
    }

    /// The length of the value that was written, without decompressing it.
    pub fn decoded_len(&self, coded: CodedCell) -> usize {
        self.codebook().decoded_len(coded)
    }

    /// As [`CodedTable::decode`], for a caller that brings no room. The table holds the bytes until its next change.
    /// Only a hosted table can have coded values and no coder, and its host always brings room.
    pub fn lend<'a>(&'a self, coded: CodedCell<'a>) -> Cell<'a> {
        let (CodedRepr::WithCoder(inner), true) = (&self.0, coded.coding != PLAIN) else {
            return coded.cell();
        };
        let text = self.decode(coded, &mut Scratch::new()).value.to_vec();
        Cell {
            value: Value::parse(inner.lent.get_or_init(Box::default).push_get(text.into())),
            ..coded.cell()
        }
    }

    /// Codes a value, has `store` put it in the table, and accounts for any row that this replaces.
    pub fn write(
        &mut self,
        cell: Cell,
        store: impl FnOnce(&mut Table, CodedCell) -> Option<OldRow>,
    ) -> Option<OldRow> {
        let ((table, mut coder), mut scratch) = (self.parts_mut(), Scratch::new());
        let coded = match &mut coder {
            Some(coder) => coder.encode(cell, &mut scratch),
            None => encode_bare(cell, &mut scratch),
        };
        let replaced = store(table, coded);
        match (coder, cell.value) {
            (Some(coder), _) => {
                if let Some(old_row) = replaced {
                    coder.codebook.release(old_row.coding, 1);
                }
                self.after_change();
            }
            (None, Value::Text(text)) if deserves_coder(table, text.len(), replaced.is_none()) => {
                self.take_coder(Coder::default());
            }
            (None, _) if coded.coding != PLAIN && !is_hosted() => self.take_coder(Coder::resting(MIN_ROWS)),
            (None, _) => {}
        }
        replaced
    }

    #[cold]
    fn take_coder(&mut self, coder: Coder) {
        *self = CodedTable::new(std::mem::take(self.parts_mut().0), Some(coder));
        self.after_change();
    }

    fn after_change(&mut self) {
        if let CodedRepr::WithCoder(inner) = &mut self.0 {
            inner.coder.watch(inner.table.len());
            if !is_hosted() {
                self.settle();
            }
        }
    }

    /// As [`Table::change_number`].
    pub fn change_number(&mut self, key: &[u8], change: impl FnOnce(i64) -> Option<i64>) -> Option<i64> {
        self.parts_mut().0.change_number(key, change)
    }

    /// Changes the deadline of a row, if it exists.
    pub fn retime(&mut self, key: &[u8], deadline: Deadline) {
        let table = self.parts_mut().0;
        if let Some(coded) = table.lookup(key) {
            let text = Scratch::from_slice(coded.value.text());
            let value = if let Value::Number(number) = coded.value {
                Value::Number(number)
            } else {
                Value::Text(&text)
            };
            table.insert(key, CodedCell { value, coding: coded.coding, deadline });
        }
    }

    /// Appends numbers to a sequence as they are.
    pub fn append_numbers(&mut self, numbers: &[i64]) {
        match &mut self.0 {
            CodedRepr::Bare(table) => table.append_numbers(numbers),
            CodedRepr::WithCoder(_) => {
                numbers.iter().for_each(|&number| self.insert_at(self.table().len(), Value::Number(number)))
            }
        }
    }

    /// Adds a value to a sequence, before the one at `rank`.
    pub fn insert_at(&mut self, rank: usize, value: Value) {
        self.write(Cell::lasting(value), |table, coded| {
            table.insert_at(rank, coded);
            None
        });
    }

    pub fn replace_at(&mut self, rank: usize, value: Value) -> Option<OldRow> {
        self.write(Cell::lasting(value), |table, coded| table.replace_at(rank, coded))
    }

    pub fn insert_absent(&mut self, rank: usize) {
        self.parts_mut().0.insert_at(rank, ABSENT);
        self.after_change();
    }

    pub fn replace_by_absent(&mut self, rank: usize) -> Option<OldRow> {
        let (table, mut coder) = self.parts_mut();
        let old_row = table.replace_at(rank, ABSENT)?;
        if let Some(coder) = &mut coder {
            coder.codebook.release(old_row.coding, 1);
        }
        Some(old_row)
    }

    pub fn remove(&mut self, key: &[u8]) -> Option<OldRow> {
        let (table, mut coder) = self.parts_mut();
        let removed = table.delete(key)?;
        if let Some(coder) = &mut coder {
            coder.note_removal(removed.coding, 1, 0);
        }
        self.after_change();
        Some(removed)
    }

    pub fn remove_range(&mut self, ranks: Range<usize>) {
        let (table, coder) = self.parts_mut();
        if let Some(coder) = coder {
            table.count_codings(ranks.clone(), |coding, rows| coder.note_removal(coding, rows, ranks.start));
        }
        table.remove_range(ranks);
        self.after_change();
    }

    /// As [`Table::correct_deadlines`], for one shard.
    pub fn correct_deadlines(&mut self, now: Deadline) {
        self.parts_mut().0.correct_deadlines(now, 1);
    }

    /// As [`Table::remove_some_due`].
    pub fn remove_some_due(&mut self, now: Deadline, mut visit: impl FnMut(&[u8])) {
        let (table, mut coder) = self.parts_mut();
        table.delete_some_due(now, |key, coding| {
            if let Some(coder) = &mut coder {
                coder.note_removal(coding, 1, 0);
            }
            visit(key);
        });
        self.after_change();
    }

    /// Names the techniques and codings in use, some of them many times.
    pub fn describe(&self, note: &mut impl FnMut(&'static str)) {
        self.table().describe(note);
        self.table().describe_codings(&mut |coding| note(self.codebook().name(coding)));
    }

    /// What a [`super::Loader`] can learn as much from as this table has, if that is anything.
    pub fn sample(&self) -> Option<Sample> {
        let mut sample = (!self.codebook().is_blank()).then(Sample::default)?;
        while !sample.draw_some(self.table(), self.codebook()) {}
        Some(sample)
    }

    /// The bytes of what has been learned, which do not grow with the rows.
    pub fn learned_bytes(&self) -> usize {
        self.codebook().heap_bytes()
    }

    pub fn heap_bytes(&self) -> usize {
        let coder = if let CodedRepr::WithCoder(it) = &self.0 {
            size_class(size_of::<TableWithCoder>()) + it.coder.heap_bytes()
        } else {
            0
        };
        self.table().footprint().bytes + coder
    }

    /// A copy that shares no shard. Trained models never change, and stay shared until either side replaces them.
    pub fn duplicate(&self) -> CodedTable {
        let coder = if let CodedRepr::WithCoder(inner) = &self.0 { Some(inner.coder.clone()) } else { None };
        CodedTable::new(self.table().duplicate(), coder)
    }

    pub fn relocate(&mut self, cursor: usize, relocator: &mut impl Relocator) -> Option<usize> {
        self.parts_mut().0.relocate(cursor, relocator)
    }

    /// As [`Table::refill`].
    pub fn refill(&mut self, rank: usize) -> Option<usize> {
        self.parts_mut().0.refill(rank)
    }

    /// Gives up a coder that has nothing to show.
    pub(super) fn shed_idle_coder(&mut self) {
        if let CodedRepr::WithCoder(inner) = &mut self.0
            && inner.coder.urgency() == Urgency::None
            && inner.coder.codebook.is_blank()
            && is_hosted()
            && !inner.table.takes_at_least(KEEPS_CODER_BYTES)
        {
            self.0 = CodedRepr::Bare(std::mem::take(&mut inner.table));
        }
    }
}

impl Upkeep for CodedTable {
    fn urgency(&self) -> Urgency {
        if let CodedRepr::WithCoder(inner) = &self.0 { inner.coder.urgency() } else { Urgency::None }
    }

    fn tend(&mut self, submit: &mut dyn FnMut(Job)) -> bool {
        let (table, coder) = self.parts_mut();
        let has_worked = coder.is_none_or(|coder| coder.tend(table, submit));
        self.shed_idle_coder();
        has_worked
    }
}

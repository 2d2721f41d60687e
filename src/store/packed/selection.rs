//! Which records an aggregate takes, and the walk over them.

use std::cmp::Ordering;
use std::ops::{ControlFlow, Range, RangeInclusive};

use super::Problem;
use super::crew::{SharedWork, tally_with_help};
use super::kind::{Kind, parse_integer};
use super::layout::{Datum, Field, Layout};
use super::pages::{PAGE_BYTES, Pages};
use super::window::{Column, Window};
use crate::store::bitmap::Bitmap;
use crate::store::bits::mask;
use crate::store::value::parse_real;

/// Which of less, equal and greater pass.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Comparison([bool; 3]);

impl Comparison {
    const NOT_EQUAL: Comparison = Comparison([true, false, true]);

    pub fn parse(operator: &[u8]) -> Option<Comparison> {
        Some(Comparison(match operator {
            b"<" => [true, false, false],
            b"<=" => [true, true, false],
            b"=" => [false, true, false],
            b"!=" => Self::NOT_EQUAL.0,
            b">=" => [false, true, true],
            b">" => [false, false, true],
            _ => return None,
        }))
    }

    fn passes(self, ordering: Ordering) -> bool {
        self.0[(ordering as i8 + 1) as usize]
    }

    fn asks_for_order(self) -> bool {
        self.0[0] != self.0[2]
    }
}

enum Operand {
    /// Compared with the code after `flip`, and possibly outside the codes' range.
    Code { wanted: i128, flip: u64, has_nil: bool },
    /// Compared with the label or the text.
    Bytes(Vec<u8>),
}

struct Condition {
    field: Field,
    comparison: Comparison,
    operand: Operand,
}

impl Condition {
    /// Nil is unequal to everything, and neither less nor greater.
    fn apply(&self, window: &mut Window, codes: &mut Vec<u64>) {
        let Condition { field, comparison, .. } = self;
        let nil_passes = *comparison == Comparison::NOT_EQUAL;
        match &self.operand {
            &Operand::Code { wanted, flip, has_nil } => {
                window.read(Column { offset: field.offset, bits: field.bits() }, codes);
                window.retain(codes, |code| {
                    let passes = comparison.passes(i128::from(code ^ flip).cmp(&wanted));
                    if has_nil && code == 0 { nil_passes } else { passes }
                });
            }
            Operand::Bytes(wanted) => {
                let passes = |&pick| match field.read(&window.bytes, window.record_bit(pick) + field.offset) {
                    Datum::Label(label) => comparison.passes(label.cmp(wanted)),
                    Datum::Text(text) => comparison.passes(text.as_slice().cmp(wanted)),
                    _ => nil_passes,
                };
                codes.clear();
                codes.extend(window.picks.iter().map(passes).map(u64::from));
                window.retain(codes, |passed| passed == 1);
            }
        }
    }
}

/// Snapshots of a key and of the sets that its ids must be in, so it can be handed to another thread.
pub struct Selection {
    pages: Pages,
    pub layout: Layout,
    ids: RangeInclusive<u64>,
    id_sets: Vec<Bitmap>,
    conditions: Vec<Condition>,
    /// Offers work to other threads.
    pub(crate) recruit: fn(SharedWork),
}

impl Selection {
    /// Every record that is present.
    pub fn all(pages: &Pages, layout: &Layout) -> Selection {
        let (ids, id_sets, conditions) = (0..=layout.last_id, Vec::new(), Vec::new());
        Selection { pages: pages.clone(), layout: layout.clone(), ids, id_sets, conditions, recruit: drop }
    }

    pub fn within(&mut self, first: u64, last: u64) {
        self.ids = first.max(*self.ids.start())..=last.min(*self.ids.end());
    }

    pub fn among(&mut self, ids: Bitmap) {
        self.id_sets.push(ids);
        // The smallest set leads the walk.
        self.id_sets.sort_by_key(Bitmap::len);
    }

    /// A real is rounded as it would be if it were stored, so `=` finds what was written.
    pub fn filter(&mut self, name: &[u8], comparison: Comparison, value: &[u8]) -> Result<(), Problem> {
        let field = self.layout.field(name)?.clone();
        let not_a_number = || field.problem("the value is not a number for field", "");
        let nullable = |wanted| Operand::Code { wanted, flip: 0, has_nil: true };
        let operand = match (field.kind, &field.labels) {
            (Kind::Integer(integer), _) => {
                let wanted = parse_integer(value).ok_or_else(not_a_number)? - integer.min();
                Operand::Code { wanted, flip: integer.sign_bit(), has_nil: false }
            }
            (Kind::Real(real), _) => nullable(match real.code(parse_real(value).ok_or_else(not_a_number)?) {
                Ok(code) => code.into(),
                Err(true) => i128::from(mask(real.bits)) + 1,
                Err(false) => -1,
            }),
            (_, Some(labels)) if !comparison.asks_for_order() => {
                nullable(labels.code(value).map_or(-1, i128::from))
            }
            _ => Operand::Bytes(value.into()),
        };
        self.conditions.push(Condition { field, comparison, operand });
        Ok(())
    }

    /// The bytes from record `first_id` to the last that may be selected.
    fn bytes_from(&self, first_id: u64) -> Range<u64> {
        let (bits, end_id) = (self.layout.record_bits as u64, self.ids.end() + 1);
        if first_id >= end_id { 0..0 } else { first_id * bits / 8..(end_id * bits).div_ceil(8) }
    }

    /// At most about this many records are visited.
    pub fn estimate_records(&self) -> u64 {
        let stored = self.pages.stored_bytes(self.bytes_from(*self.ids.start()));
        // Each page may also hold a sliver of one more record, which counts where records are wide.
        let records =
            (8 * stored).div_ceil(self.layout.record_bits as u64) + stored.div_ceil(PAGE_BYTES as u64);
        records.min(self.id_sets.first().map_or(u64::MAX, Bitmap::len))
    }

    /// About how many nanoseconds a walk takes, at the slowest.
    pub fn estimate_nanos(&self) -> u64 {
        let per_record = 4 * (1 + self.layout.record_bits / 64) + 20 * self.conditions.len();
        // A member of a set may have a window to itself.
        self.estimate_records().saturating_mul((per_record + 200 * self.id_sets.len()) as u64)
    }

    /// The ids from `id` on that the next window covers. Gaps in the pages and in the leading set are leapt.
    fn next_ids(&self, mut id: u64) -> Option<Range<u64>> {
        let bits = self.layout.record_bits as u64;
        loop {
            id = self.id_sets.first().map_or(Some(id), |set| set.first_from(id))?;
            let (offset, part) = self.pages.stored(self.bytes_from(id)).next()?;
            let (first, end) = (8 * offset / bits, (8 * (offset + part.len() as u64)).div_ceil(bits));
            if first <= id {
                return Some(id..end.min(self.ids.end() + 1));
            }
            id = first;
        }
    }

    fn apply_conditions(&self, window: &mut Window, codes: &mut Vec<u64>) {
        window.retain_present(codes);
        self.conditions.iter().for_each(|condition| condition.apply(window, codes));
    }

    /// Visits windows in ascending order, with the selected records picked.
    pub fn try_for_each<B>(&self, mut visit: impl FnMut(&mut Window) -> ControlFlow<B>) -> ControlFlow<B> {
        let (mut window, mut codes, mut id) = (Window::default(), Vec::new(), *self.ids.start());
        while let Some(ids) = self.next_ids(id) {
            let count = (ids.end - ids.start) as usize;
            window.fill(&self.pages, &self.layout, ids.start, count);
            match self.id_sets.split_first() {
                None => window.picks.extend(0..count as u32),
                Some((leader, others)) => leader.for_each(&(ids.start..=ids.end - 1), usize::MAX, |id| {
                    if others.iter().all(|set| set.contains(id)) {
                        window.picks.push((id - ids.start) as u32);
                    }
                }),
            }
            self.apply_conditions(&mut window, &mut codes);
            visit(&mut window)?;
            id = ids.end;
        }
        ControlFlow::Continue(())
    }

    /// As [`Selection::try_for_each`] for a visitor that needs no ids. If it is given a list, the record
    /// at position `i` stands for `list[i]` equal ones.
    ///
    /// Records of one or two bytes are tallied straight from the pages, so that conditions and grouping
    /// run once per distinct record.
    pub fn try_for_each_weighted<B>(
        &self,
        mut visit: impl FnMut(&mut Window, Option<&[u64]>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let bits = self.layout.record_bits;
        if !matches!(bits, 8 | 16) || !self.id_sets.is_empty() || self.estimate_records() < 1 << bits {
            return self.try_for_each(|window| visit(window, None));
        }
        let tally = tally_with_help(&self.pages, self.bytes_from(*self.ids.start()), bits / 8, self.recruit);
        let mut window = Window::of_all_records(bits / 8);
        window.picks.extend((0..1 << bits).filter(|&record| tally[record as usize] > 0));
        self.apply_conditions(&mut window, &mut Vec::new());
        visit(&mut window, Some(&tally))
    }
}

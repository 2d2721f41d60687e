//! Changing records. A change that fails leaves the record and the labels as they were.

use std::collections::HashSet;

use smallvec::SmallVec;

use super::Problem;
use super::backlog::{Backlogged, PATCH_BYTES};
use super::kind::Kind;
use super::layout::{Checked, Layout, RecordSpan, load, store};
use crate::store::bits;

#[derive(Clone, Copy)]
pub enum Overflow {
    Fail,
    Saturate,
    Wrap,
}

pub struct Records<'a> {
    pub(super) bytes: &'a mut Backlogged,
    pub layout: &'a mut Layout,
}

impl Records<'_> {
    /// Sets fields by name. Of two values for one field, the later counts.
    pub fn set<'v>(
        &mut self,
        id: u64,
        values: impl Iterator<Item = (&'v [u8], &'v [u8])>,
    ) -> Result<(), Problem> {
        let place = self.layout.place(id)?;
        // The codes of a short record gather in a word, and any other value in the list.
        let (mut mask, mut bits, mut others) = (0, 0, SmallVec::<[(usize, Checked); 8]>::new());
        for (name, value) in values {
            let position = self.layout.position(name)?;
            let field = &self.layout.fields[position];
            if !others.is_empty() {
                others.retain(|earlier| earlier.0 != position);
            }
            match field.check(value)? {
                Checked::Code(code) if place.len <= PATCH_BYTES => {
                    let shift = 8 * PATCH_BYTES - place.bit - field.offset - field.bits();
                    let own = u128::from(bits::mask(field.kind.bits())) << shift;
                    (mask, bits) = (mask | own, bits & !own | u128::from(code) << shift);
                }
                other => others.push((position, other)),
            }
        }
        if mask != 0 {
            self.bytes.overwrite_bits(place.first_byte, place.len, mask, bits);
        }
        if mask == 0 || !others.is_empty() {
            self.write(place, &others);
        }
        Ok(())
    }

    /// Writes values to the fields at their positions.
    #[inline(never)]
    fn write(&mut self, place: RecordSpan, values: &[(usize, Checked)]) {
        self.bytes.overwrite(place.first_byte, place.len, |bytes| {
            for &(position, value) in values {
                let field = &mut self.layout.fields[position];
                field.write(bytes, place.bit + field.offset, value);
            }
        });
    }

    /// Returns the new value.
    pub fn increment(
        &mut self,
        id: u64,
        name: &[u8],
        delta: i128,
        overflow: Overflow,
    ) -> Result<i128, Problem> {
        let (place, field) = (self.layout.place(id)?, self.layout.field(name)?);
        let Kind::Integer(integer) = field.kind else {
            return Err(field.problem("field", " is not an integer"));
        };
        let (bit, bits) = (place.bit + field.offset, field.bits());
        let old = self.bytes.pages().with_bytes(place.first_byte, place.len, |bytes| load(bytes, bit, bits));
        let sum = integer.value(old) + delta;
        let code = match overflow {
            Overflow::Fail => {
                integer.code(sum).ok_or_else(|| field.problem("the result would overflow field", ""))?
            }
            Overflow::Saturate => integer.wrapped(sum.clamp(integer.min(), integer.max())),
            Overflow::Wrap => integer.wrapped(sum),
        };
        self.bytes.overwrite(place.first_byte, place.len, |bytes| store(bytes, bit, bits, code));
        Ok(integer.value(code))
    }

    /// Zeroes records, and returns how many were present. The string keeps its length.
    pub fn delete(&mut self, ids: &[u64]) -> Result<usize, Problem> {
        let places: Vec<RecordSpan> =
            ids.iter().map(|&id| self.layout.place(id)).collect::<Result<_, _>>()?;
        let (pages, record_bits) = (self.bytes.pages_mut(), self.layout.record_bits);
        let was_present = |place: &RecordSpan| {
            let words = (0..record_bits).step_by(64).map(|at| (place.bit + at, (record_bits - at).min(64)));
            let any_set = |bytes: &[u8]| words.clone().any(|(bit, bits)| load(bytes, bit, bits) != 0);
            let present = pages.with_bytes(place.first_byte, place.len, any_set);
            if present {
                let clear = |bytes: &mut [u8]| words.for_each(|(bit, bits)| store(bytes, bit, bits, 0));
                pages.edit(place.first_byte, place.len, clear);
            }
            present
        };
        Ok(places.into_iter().filter(was_present).count())
    }

    /// Appends those of the labels that are new, and returns how many they are.
    pub fn learn(&mut self, name: &[u8], labels: &[&[u8]]) -> Result<usize, Problem> {
        let position = self.layout.position(name)?;
        let field = &mut self.layout.fields[position];
        let is_new = |label: &&&[u8]| field.labels.as_ref().is_some_and(|known| known.code(label).is_none());
        let new = labels.iter().filter(is_new).collect::<HashSet<_>>().len();
        field.check_room(new)?;
        for label in labels {
            field.labels.get_or_insert_default().learn(label);
        }
        Ok(new)
    }
}

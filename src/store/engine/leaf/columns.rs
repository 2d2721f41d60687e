//! The kinds of column that a shard's rows are made of, and numbers that lie in the heap instead.

use crate::store::bits::{mask, width_of};
use crate::store::engine::rows::{CODING_BITS, CodedCell, Coding};
use crate::store::value::{Value, unzigzag, zigzag};

/// A frame-of-reference column: each row holds `value - base` in `width` bits.
#[derive(Clone, Copy, Default)]
pub struct Column {
    pub base: u64,
    pub width: u32,
}

impl Column {
    pub fn offset(self, value: u64) -> u64 {
        value.wrapping_sub(self.base)
    }

    pub fn holds(self, value: u64) -> bool {
        self.offset(value) <= mask(self.width)
    }

    pub fn value(self, offset: u64) -> u64 {
        self.base.wrapping_add(offset)
    }
}

/// The range of the values seen so far.
#[derive(Clone, Copy)]
pub struct Spread {
    pub min: i64,
    pub max: i64,
}

impl Spread {
    pub const EMPTY: Spread = Spread { min: i64::MAX, max: i64::MIN };

    pub fn add(&mut self, value: i64) {
        self.min = self.min.min(value);
        self.max = self.max.max(value);
    }

    /// The narrowest column for this range, with its spare codes where later values are likeliest.
    pub fn column(self) -> Column {
        if self.min > self.max {
            return Column::default();
        }
        let span = self.max.abs_diff(self.min);
        let width = width_of(span);
        let starts_at_zero = self.min >= 0 && self.max as u64 <= mask(width);
        let base = if starts_at_zero { 0 } else { (self.min as u64).wrapping_sub((mask(width) - span) / 2) };
        Column { base, width }
    }

    /// For the codes of texts. Without the code of a number, which is 0, lengths are quicker to add up.
    pub fn text_column(self) -> Column {
        let column = self.column();
        Column { base: column.base.max((1..=self.max).contains(&self.min).into()), ..column }
    }
}

/// Set in the coding of a number whose bytes lie in the heap, as a text's do.
pub const IN_HEAP: Coding = 1 << CODING_BITS;

/// The number's shortest bytes in place of the number. [`from_heap`] undoes it.
#[inline(always)]
pub fn to_heap<'a>(coded: CodedCell<'a>, bytes: &'a mut [u8; 8]) -> CodedCell<'a> {
    let Value::Number(number) = coded.value else { return coded };
    *bytes = zigzag(number).to_le_bytes();
    let len = width_of(zigzag(number)).div_ceil(8) as usize;
    CodedCell { value: Value::Text(&bytes[..len]), coding: coded.coding | IN_HEAP, ..coded }
}

#[cold]
pub fn from_heap(coded: CodedCell) -> CodedCell {
    let code = coded.value.text().iter().rev().fold(0, |code, &byte| code << 8 | u64::from(byte));
    CodedCell { value: Value::Number(unzigzag(code)), coding: coded.coding & !IN_HEAP, ..coded }
}

/// The column of codings: no bits for one, a bit to choose between two, and else the coding itself.
#[derive(Clone, Copy, Default)]
pub struct Codings {
    pub palette: [Coding; 2],
    pub width: u32,
}

impl Codings {
    /// For the codings whose bits are set.
    pub fn of(set: u128) -> Codings {
        let palette =
            [set.trailing_zeros() % 128, set.checked_ilog2().unwrap_or(0)].map(|coding| coding as Coding);
        Codings { palette, width: if set.count_ones() <= 2 { set.count_ones() / 2 } else { CODING_BITS + 1 } }
    }

    pub fn holds(self, coding: Coding) -> bool {
        coding == self.palette[0] || coding == self.palette[1] || self.width > 1
    }

    pub fn offset(self, coding: Coding) -> u64 {
        if self.width > 1 { coding.into() } else { (coding != self.palette[0]).into() }
    }

    pub fn value(self, offset: u64) -> Coding {
        if self.width > 1 { offset as Coding } else { self.palette[offset as usize % 2] }
    }
}

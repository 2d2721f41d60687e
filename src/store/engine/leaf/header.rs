//! A shard's header: the shape of its columns, and where its sections lie.

use super::index::{Index, IndexKind};
use crate::store::bits::{self, PADDING_BYTES, array, mask, width_of};
use crate::store::engine::rows::{Cell, Deadline, NEVER};
use crate::store::value::Value;

const FIXED_BYTES: usize = 44;
/// In a shard that has deadlines, their column's base and the earliest of them follow the fixed part.
const DEADLINE_BASE_BYTES: usize = 8;
const EARLIEST_AT: usize = FIXED_BYTES + DEADLINE_BASE_BYTES;
const DEADLINE_WIDTH_AT: usize = 11;

/// A frame-of-reference column: each row holds `value - base` in `width` bits.
#[derive(Clone, Copy, Default)]
pub struct Column {
    pub base: u64,
    pub width: u32,
}

impl Column {
    #[inline(always)]
    fn offset(self, value: u64) -> u64 {
        value.wrapping_sub(self.base)
    }

    #[inline(always)]
    fn holds(self, value: u64) -> bool {
        self.offset(value) <= mask(self.width)
    }

    #[inline(always)]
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

    #[inline(always)]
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
}

/// A row's fixed-width part in row order, as offsets into the columns.
pub type Offsets = [u64; 5];

#[derive(Clone, Copy)]
pub struct Header {
    pub rows: usize,
    pub index: Index,
    pub prefix_len: usize,
    pub head_len: usize,
    pub heap_len: usize,
    /// The key's length after the prefix.
    pub suffix_len: Column,
    /// See [`Cell::text_code`].
    pub text_code: Column,
    pub number: Column,
    /// Whether `number` holds `value - head`, which is constant when values follow their keys.
    pub relative: bool,
    /// Offset 0 means no deadline.
    pub deadline: Column,
}

impl Header {
    #[inline(always)]
    pub fn read_rows(bytes: &[u8]) -> usize {
        usize::from(u16::from_le_bytes(array(bytes, 0)))
    }

    #[inline(always)]
    pub fn read(bytes: &[u8]) -> Header {
        let fixed = &bytes[..FIXED_BYTES + DEADLINE_BASE_BYTES];
        let word = |at| u32::from_le_bytes(array(fixed, at));
        let column = |base, at: usize| Column { base, width: u32::from(fixed[at]) };
        Header {
            rows: Self::read_rows(fixed),
            index: Index {
                bits: usize::from(u16::from_le_bytes(array(fixed, 2))),
                kind: IndexKind::from_byte(fixed[4]),
                low_width: u32::from(fixed[5]),
                base: bits::load(fixed, 28),
            },
            head_len: usize::from(fixed[6]),
            relative: fixed[7] != 0,
            prefix_len: word(12) as usize,
            heap_len: word(16) as usize,
            suffix_len: column(word(20).into(), 8),
            text_code: column(word(24).into(), 9),
            number: column(bits::load(fixed, 36), 10),
            deadline: column(bits::load(fixed, FIXED_BYTES), DEADLINE_WIDTH_AT),
        }
    }

    /// No row expires before this. Removing a row leaves it as it is, and so perhaps too early.
    #[inline(always)]
    pub fn read_earliest(bytes: &[u8]) -> Deadline {
        if bytes.get(DEADLINE_WIDTH_AT).is_some_and(|&width| width > 0) {
            bits::load(bytes, EARLIEST_AT)
        } else {
            NEVER
        }
    }

    #[inline(always)]
    pub fn write_earliest(bytes: &mut [u8], deadline: Deadline) {
        if bytes[DEADLINE_WIDTH_AT] > 0 {
            bytes[EARLIEST_AT..][..size_of::<Deadline>()].copy_from_slice(&deadline.to_le_bytes());
        }
    }

    /// Writes the parts that change when a row is added or removed in place.
    #[inline(always)]
    pub fn write_counts(&self, bytes: &mut [u8]) {
        let fixed = &mut bytes[..FIXED_BYTES];
        fixed[0..2].copy_from_slice(&(self.rows as u16).to_le_bytes());
        fixed[2..4].copy_from_slice(&(self.index.bits as u16).to_le_bytes());
        fixed[4] = self.index.kind as u8;
        fixed[16..20].copy_from_slice(&(self.heap_len as u32).to_le_bytes());
        fixed[28..36].copy_from_slice(&self.index.base.to_le_bytes());
    }

    pub fn write(&self, bytes: &mut [u8]) {
        self.write_counts(bytes);
        let [low, suffix_len, text_code, number, deadline] = self.widths().map(|width| width as u8);
        let (head_len, relative) = (self.head_len as u8, u8::from(self.relative));
        bytes[5..12].copy_from_slice(&[low, head_len, relative, suffix_len, text_code, number, deadline]);
        bytes[12..16].copy_from_slice(&(self.prefix_len as u32).to_le_bytes());
        bytes[20..24].copy_from_slice(&(self.suffix_len.base as u32).to_le_bytes());
        bytes[24..28].copy_from_slice(&(self.text_code.base as u32).to_le_bytes());
        bytes[36..44].copy_from_slice(&self.number.base.to_le_bytes());
        if self.deadline.width > 0 {
            bytes[FIXED_BYTES..][..DEADLINE_BASE_BYTES].copy_from_slice(&self.deadline.base.to_le_bytes());
        }
    }

    #[inline(always)]
    pub fn widths(&self) -> [u32; 5] {
        [
            self.index.low_width,
            self.suffix_len.width,
            self.text_code.width,
            self.number.width,
            self.deadline.width,
        ]
    }

    #[inline(always)]
    pub fn row_bits(&self) -> usize {
        self.widths().into_iter().sum::<u32>() as usize
    }

    #[inline(always)]
    pub fn prefix_at(&self) -> usize {
        if self.deadline.width > 0 { EARLIEST_AT + size_of::<Deadline>() } else { FIXED_BYTES }
    }

    #[inline(always)]
    pub fn index_at(&self) -> usize {
        self.prefix_at() + self.prefix_len
    }

    #[inline(always)]
    pub fn rows_at(&self) -> usize {
        self.index_at() + self.index.bytes()
    }

    /// The bit at which row `at` starts.
    #[inline(always)]
    pub fn row_bit(&self, at: usize) -> usize {
        self.rows_at() * 8 + at * self.row_bits()
    }

    #[inline(always)]
    pub fn heap_at(&self) -> usize {
        self.row_bit(self.rows).div_ceil(8)
    }

    #[inline(always)]
    pub fn end(&self) -> usize {
        self.heap_at() + self.heap_len
    }

    /// The smallest allocation that holds the shard.
    #[inline(always)]
    pub fn size(&self) -> usize {
        self.end() + PADDING_BYTES
    }

    #[inline(always)]
    fn number_code(&self, head: u64, number: i64) -> u64 {
        (number as u64).wrapping_sub(if self.relative { head } else { 0 })
    }

    #[inline(always)]
    pub fn number_from(&self, head: u64, offset: u64) -> i64 {
        self.number.value(offset).wrapping_add(if self.relative { head } else { 0 }) as i64
    }

    #[inline(always)]
    pub fn deadline_from(&self, offset: u64) -> Deadline {
        if offset == 0 { NEVER } else { self.deadline.value(offset) }
    }

    /// Whether the columns can hold this row as they are.
    #[inline(always)]
    pub fn holds(&self, head: u64, suffix_len: usize, cell: Cell) -> bool {
        let number_fits = match cell.value {
            Value::Number(number) => self.number.holds(self.number_code(head, number)),
            Value::Text(_) => true,
        };
        let deadline_fits = cell.deadline == NEVER
            || (self.deadline.holds(cell.deadline) && self.deadline.offset(cell.deadline) != 0);
        number_fits
            && deadline_fits
            && self.suffix_len.holds(suffix_len as u64)
            && self.text_code.holds(cell.text_code())
    }

    #[inline(always)]
    pub fn offsets(&self, head: u64, suffix_len: usize, cell: Cell) -> Offsets {
        [
            head & mask(self.index.low_width),
            self.suffix_len.offset(suffix_len as u64),
            self.text_code.offset(cell.text_code()),
            match cell.value {
                Value::Number(number) => self.number.offset(self.number_code(head, number)),
                Value::Text(_) => 0,
            },
            if cell.deadline == NEVER { 0 } else { self.deadline.offset(cell.deadline) },
        ]
    }
}

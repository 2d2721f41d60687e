//! A shard's header: the shape of its columns, and where its sections lie.

use super::columns::{Codings, Column, to_heap};
use super::index::{Index, IndexKind};
use crate::store::bits::{self, PADDING_BYTES, array, mask};
use crate::store::engine::key;
use crate::store::engine::rows::{CodedCell, Deadline, NEVER};
use crate::store::memory::size_class;
use crate::store::value::Value;

pub const MAX_ROWS: usize = 1024;
/// Larger shards spread the header and directory entry thinner, but each write moves more bytes. So a shard of
/// short rows stops at the first of these sizes, and only one of long rows may reach the second.
pub const USUAL_BYTES: usize = 2048;
pub const MAX_BYTES: usize = 16 << 10;
/// About what a shard takes in its parent.
const DIRECTORY_BYTES: usize = 40;

/// Where so many rows all have bytes in the heap, their section grows in steps. Most inserts then leave the heap's
/// start where it is, and an appended row moves nothing.
const MIN_STEPPED_ROWS: usize = 64;
const HEAP_STEP_BYTES: usize = 32;

const FIXED_BYTES: usize = 48;
/// In a shard that has deadlines, their column's base and the earliest of them follow the fixed part.
const DEADLINE_BASE_BYTES: usize = 8;
const EARLIEST_AT: usize = FIXED_BYTES + DEADLINE_BASE_BYTES;
const DEADLINE_WIDTH_AT: usize = 11;

/// The size of a shard's last section; see `exceptions.rs`.
#[derive(Clone, Copy, Default)]
pub struct Exceptions {
    pub count: usize,
    pub bytes: usize,
}

/// A key as a row holds it.
#[derive(Clone, Copy)]
pub struct Cut<'a> {
    pub head: u64,
    /// For the first two columns.
    pub low: u64,
    pub len: usize,
    pub tail: &'a [u8],
}

/// A row's fixed-width part in row order, as offsets into the columns.
type Offsets = [u64; 6];

/// The most that a shard of this shape should take, unless it has only one row.
#[inline(always)]
pub fn limit_bytes(size: usize, rows: usize) -> usize {
    match size {
        _ if size <= 8 * rows => USUAL_BYTES,
        _ if size <= 24 * rows => USUAL_BYTES + USUAL_BYTES / 2,
        _ if size <= 64 * rows => 2 * USUAL_BYTES,
        _ if size <= 128 * rows => 4 * USUAL_BYTES,
        _ => MAX_BYTES,
    }
}

/// What each row costs in a shard of this size, with the allocator's and the directory's share.
pub fn bytes_per_row(size: usize, rows: usize) -> f32 {
    (size_class(size) + DIRECTORY_BYTES) as f32 / rows as f32
}

/// What is not inlined takes it by value. A reference would keep it in memory, and out of registers, on the usual path.
#[derive(Clone, Copy, Default)]
pub struct Header {
    pub rows: usize,
    pub index: Index,
    pub prefix_len: usize,
    pub head_len: usize,
    pub heap_len: usize,
    /// The key's length after the prefix; in a front-coded shard, that of its tail.
    pub suffix_len: Column,
    /// See [`CodedCell::text_code`].
    pub text_code: Column,
    pub number: Column,
    /// Whether `number` holds `value - head`, which is constant when values follow their keys.
    pub relative: bool,
    /// For numbers of all sizes, or among as many texts, which one column would serve badly.
    pub has_numbers_in_heap: bool,
    /// Offset 0 means no deadline.
    pub deadline: Column,
    pub codings: Codings,
    pub exceptions: Exceptions,
}

impl Header {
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
                kind: IndexKind::from_byte(fixed[4] & 3),
                low_width: u32::from(fixed[5]),
                base: bits::load(fixed, 28),
            },
            head_len: usize::from(fixed[6] & 0xf),
            has_numbers_in_heap: fixed[4] & 4 != 0,
            relative: fixed[6] & 0x10 != 0,
            codings: Codings { palette: array(fixed, 44), width: u32::from(fixed[6] >> 5) },
            exceptions: Exceptions {
                count: fixed[7].into(),
                bytes: u16::from_le_bytes(array(fixed, 46)).into(),
            },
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
        fixed[4] = self.index.kind as u8 | u8::from(self.has_numbers_in_heap) << 2;
        fixed[7] = self.exceptions.count as u8;
        fixed[46..48].copy_from_slice(&(self.exceptions.bytes as u16).to_le_bytes());
        fixed[16..20].copy_from_slice(&(self.heap_len as u32).to_le_bytes());
        fixed[28..36].copy_from_slice(&self.index.base.to_le_bytes());
    }

    pub fn write(self, bytes: &mut [u8]) {
        self.write_counts(bytes);
        let [low, suffix_len, text_code, number, deadline, coding] = self.widths().map(|width| width as u8);
        bytes[5..7].copy_from_slice(&[low, self.head_len as u8 | u8::from(self.relative) << 4 | coding << 5]);
        bytes[8..12].copy_from_slice(&[suffix_len, text_code, number, deadline]);
        bytes[44..46].copy_from_slice(&self.codings.palette);
        bytes[12..16].copy_from_slice(&(self.prefix_len as u32).to_le_bytes());
        bytes[20..24].copy_from_slice(&(self.suffix_len.base as u32).to_le_bytes());
        bytes[24..28].copy_from_slice(&(self.text_code.base as u32).to_le_bytes());
        bytes[36..44].copy_from_slice(&self.number.base.to_le_bytes());
        if self.deadline.width > 0 {
            bytes[FIXED_BYTES..][..DEADLINE_BASE_BYTES].copy_from_slice(&self.deadline.base.to_le_bytes());
        }
    }

    #[inline(always)]
    pub fn widths(&self) -> [u32; 6] {
        [
            self.index.low_width,
            self.suffix_len.width,
            self.text_code.width,
            self.number.width,
            self.deadline.width,
            self.codings.width,
        ]
    }

    #[inline(always)]
    pub fn row_bits(&self) -> usize {
        self.widths().into_iter().sum::<u32>() as usize
    }

    pub fn prefix_at(&self) -> usize {
        if self.deadline.width > 0 { EARLIEST_AT + size_of::<Deadline>() } else { FIXED_BYTES }
    }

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
        let is_stepped = (self.rows >= MIN_STEPPED_ROWS)
            & ((self.text_code.base > 0) | (self.suffix_len.base > self.head_len as u64));
        let spare_bits = if is_stepped { 8 * HEAP_STEP_BYTES - 1 } else { 7 };
        self.rows_at() + ((self.rows * self.row_bits() + spare_bits) & !spare_bits) / 8
    }

    #[inline(always)]
    pub fn exceptions_at(&self) -> usize {
        self.heap_at() + self.heap_len
    }

    #[inline(always)]
    pub fn end(&self) -> usize {
        self.exceptions_at() + self.exceptions.bytes
    }

    /// The smallest allocation that holds the shard.
    #[inline(always)]
    pub fn size(&self) -> usize {
        self.end() + PADDING_BYTES
    }

    #[inline(always)]
    pub fn limit_bytes(&self) -> usize {
        limit_bytes(self.size(), self.rows)
    }

    #[inline(always)]
    pub fn is_within_limit(&self) -> bool {
        self.size() <= USUAL_BYTES || self.size() <= self.limit_bytes()
    }

    /// Whether more rows like these would only cost more each, because they fill no larger size class as well.
    #[cold]
    pub fn is_best_left_full(self) -> bool {
        let (size, limit) = (self.size(), self.limit_bytes());
        if 2 * size < limit && 2 * self.rows < MAX_ROWS {
            return false;
        }
        let row_bytes = (size - FIXED_BYTES) as f32 / self.rows as f32;
        let larger =
            std::iter::successors(Some(size_class(size)), |class| Some(size_class(class + 1))).skip(1);
        larger.take_while(|&class| class <= limit).all(|class| {
            let more = (((class - size) as f32 / row_bytes) as usize).min(MAX_ROWS - self.rows);
            bytes_per_row(class, self.rows + more) >= bytes_per_row(size, self.rows)
        })
    }

    fn number_code(&self, head: u64, number: i64) -> u64 {
        (number as u64).wrapping_sub(if self.relative { head } else { 0 })
    }

    pub fn number_from(&self, head: u64, offset: u64) -> i64 {
        self.number.value(offset).wrapping_add(if self.relative { head } else { 0 }) as i64
    }

    pub fn deadline_from(&self, offset: u64) -> Deadline {
        if offset == 0 { NEVER } else { self.deadline.value(offset) }
    }

    /// A value as this shard's columns take it.
    pub fn stored<'a>(&self, coded: CodedCell<'a>, bytes: &'a mut [u8; 8]) -> CodedCell<'a> {
        if self.has_numbers_in_heap { to_heap(coded, bytes) } else { coded }
    }

    /// How a key that has the shard's prefix is kept. `shared` is what its suffix has of the one before.
    #[inline(always)]
    pub fn cut<'a>(&self, suffix: &'a [u8], shared: usize) -> Cut<'a> {
        if self.index.is_front_coded() {
            return Cut { head: 0, low: shared as u64, len: suffix.len() - shared, tail: &suffix[shared..] };
        }
        let head = key::head(suffix, self.head_len);
        let tail = key::tail(suffix, self.head_len);
        Cut { head, low: head & mask(self.index.low_width), len: suffix.len(), tail }
    }

    pub fn holds_key(&self, low: u64, len: usize) -> bool {
        low <= mask(self.index.low_width) && self.suffix_len.holds(len as u64)
    }

    pub fn holds_deadline(&self, deadline: Deadline) -> bool {
        deadline == NEVER || (self.deadline.holds(deadline) && self.deadline.offset(deadline) != 0)
    }

    #[inline(always)]
    pub fn holds_value(&self, head: u64, coded: CodedCell) -> bool {
        let number_fits = match coded.value {
            Value::Number(number) => self.number.holds(self.number_code(head, number)),
            Value::Text(_) => true,
        };
        number_fits && self.text_code.holds(coded.text_code()) && self.codings.holds(coded.coding)
    }

    /// Whether two more bits are all that the row lacks: of the number column, or for texts whose lengths vary.
    pub fn nearly_holds(self, head: u64, coded: CodedCell) -> bool {
        let widened =
            |Column { base, width }| Column { base: base.wrapping_sub(mask(width)), width: width + 2 };
        let is_among_texts = coded.text_code() > 0 && self.text_code.base > 0 && self.text_code.width > 0;
        let text_code = if is_among_texts { widened(self.text_code) } else { self.text_code };
        Header { number: widened(self.number), text_code, ..self }.holds_value(head, coded)
    }

    /// What the columns hold for a row whose value is an exception, unless that would waste too much.
    pub fn filler(self, head: u64, deadline: Deadline) -> Option<CodedCell<'static>> {
        let value = match self.text_code.base as usize {
            0 => Value::Number(self.number_from(head, 0)),
            code => Value::Text([0; 64].get(..code - 1)?),
        };
        Some(CodedCell { value, coding: self.codings.palette[0], deadline })
    }

    pub fn key_offsets(&self, low: u64, len: usize) -> [u64; 2] {
        [low, self.suffix_len.offset(len as u64)]
    }

    #[inline(always)]
    pub fn offsets(&self, cut: Cut, coded: CodedCell) -> Offsets {
        let [low, len] = self.key_offsets(cut.low, cut.len);
        [
            low,
            len,
            self.text_code.offset(coded.text_code()),
            match coded.value {
                Value::Number(number) => self.number.offset(self.number_code(cut.head, number)),
                Value::Text(_) => 0,
            },
            if coded.deadline == NEVER { 0 } else { self.deadline.offset(coded.deadline) },
            self.codings.offset(coded.coding),
        ]
    }
}

//! The part of a shard that finds rows by head. A head is a bucket number and `low_width` low bits;
//! the low bits sit in the row, and the buckets are kept here in the cheapest of three ways.
//!
//! ```text
//! heads 4 5 6 7     Run     no bits: row i has head base + i
//! heads 4 5 7 9     Bitmap  110101: a bit per possible head
//! buckets 4 4 5 7   Unary   1101001: a one per row, a zero to step to the next bucket (Elias-Fano)
//! ```
//!
//! A front-coded shard has no heads and no index; see `front.rs`.
//!
//! The bits fill whole words, and the unused end of the last word is zero.

use std::ops::Range;

use crate::store::bits::{self, mask, select_in_word};

/// A bitmap is chosen while it spends at most this many bits a row, where Elias-Fano breaks even.
const BITMAP_BITS_PER_ROW: u64 = 4;
/// Waste that is never worth a re-encoding.
const SPARE_BITS: u64 = 64;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum IndexKind {
    #[default]
    Run = 0,
    Bitmap = 1,
    Unary = 2,
    Front = 3,
}

impl IndexKind {
    #[inline(always)]
    pub fn from_byte(byte: u8) -> Self {
        match byte {
            0 => Self::Run,
            1 => Self::Bitmap,
            2 => Self::Unary,
            _ => Self::Front,
        }
    }
}

#[derive(Clone, Copy, Default)]
pub struct Index {
    pub kind: IndexKind,
    /// The first bucket.
    pub base: u64,
    pub low_width: u32,
    /// For a run, the length of the all-ones bitmap that it stands for.
    pub bits: usize,
}

impl Index {
    /// The smallest index for `rows` ascending heads from `first` to `last`.
    pub fn choose(first: u64, last: u64, rows: usize, distinct: bool) -> Index {
        let gap = (last - first) / rows as u64;
        if distinct && gap < BITMAP_BITS_PER_ROW {
            return Index::dense(first, (last - first) as usize + 1, rows);
        }
        let low_width = gap.checked_ilog2().unwrap_or(0);
        let base = first >> low_width;
        Index { kind: IndexKind::Unary, base, low_width, bits: ((last >> low_width) - base) as usize + rows }
    }

    /// In place of a head's low bits, each row tells in `low_width` bits how much of its key the one before has.
    pub fn front_coded(low_width: u32) -> Index {
        Index { kind: IndexKind::Front, base: 0, low_width, bits: 0 }
    }

    pub fn is_front_coded(&self) -> bool {
        self.kind == IndexKind::Front
    }

    /// Whether each row has a bit.
    pub fn has_bits(&self) -> bool {
        matches!(self.kind, IndexKind::Bitmap | IndexKind::Unary)
    }

    #[inline(always)]
    fn dense(base: u64, bits: usize, rows: usize) -> Index {
        Index {
            kind: if bits == rows { IndexKind::Run } else { IndexKind::Bitmap },
            base,
            low_width: 0,
            bits,
        }
    }

    pub fn bytes(&self) -> usize {
        if self.kind == IndexKind::Run { 0 } else { self.bits.div_ceil(64) * 8 }
    }

    /// Whether `bits` is still a fair size for `rows` rows; if not, the shard is encoded afresh.
    #[inline(always)]
    fn in_proportion(&self, bits: u64, rows: usize) -> bool {
        let rows = rows as u64;
        match self.kind {
            IndexKind::Unary => {
                bits <= 4 * rows + SPARE_BITS && (self.low_width == 0 || 3 * rows <= 2 * bits + SPARE_BITS)
            }
            _ => bits <= (BITMAP_BITS_PER_ROW + 2) * rows + SPARE_BITS,
        }
    }

    /// The bit of the row at position `at` that has this head.
    pub fn bit_of(&self, head: u64, at: usize) -> usize {
        ((head >> self.low_width) - self.base) as usize + if self.kind == IndexKind::Unary { at } else { 0 }
    }

    /// The bucket of the row at position `at` that has this bit.
    pub fn bucket_of(&self, bit: usize, at: usize) -> u64 {
        self.base + (bit - if self.kind == IndexKind::Unary { at } else { 0 }) as u64
    }

    /// No row's bucket is above this one.
    pub fn last_bucket(&self, rows: usize) -> u64 {
        self.base + (self.bits - if self.kind == IndexKind::Unary { rows } else { 1 }) as u64
    }

    /// The index after one more row with `head` joins `rows` others, unless it would be wasteful.
    /// `shares_bucket` tells whether one of them is in the same bucket.
    #[inline(always)]
    pub fn grown(&self, head: u64, rows: usize, shares_bucket: bool) -> Option<Index> {
        if self.is_front_coded() {
            return Some(*self);
        }
        let unary = self.kind == IndexKind::Unary;
        let bucket = head >> self.low_width;
        let base = self.base.min(bucket);
        let bits = (self.last_bucket(rows).max(bucket) - base).saturating_add(if unary {
            rows as u64 + 1
        } else {
            1
        });
        if bits > u64::from(u16::MAX) || !self.in_proportion(bits, rows + 1) || (shares_bucket && !unary) {
            return None;
        }
        let bits = bits as usize;
        Some(if unary { Index { base, bits, ..*self } } else { Index::dense(base, bits, rows + 1) })
    }

    /// The index after row `at` of `rows` leaves, unless it would be wasteful.
    pub fn shrunk(&self, at: usize, rows: usize) -> Option<Index> {
        let index = match self.kind {
            IndexKind::Front => return Some(*self),
            IndexKind::Run if at == 0 => Index::dense(self.base + 1, rows - 1, rows - 1),
            IndexKind::Run if at == rows - 1 => Index::dense(self.base, rows - 1, rows - 1),
            IndexKind::Run | IndexKind::Bitmap => Index::dense(self.base, self.bits, rows - 1),
            IndexKind::Unary => Index { bits: self.bits - 1, ..*self },
        };
        index.in_proportion(index.bits as u64, rows - 1).then_some(index)
    }

    /// The rows in the bucket of `head`; if there are none, the empty range where they would be.
    #[inline(always)]
    pub fn bucket_rows(&self, words: &[u8], head: u64, rows: usize) -> Range<usize> {
        let Some(bucket) = (head >> self.low_width).checked_sub(self.base) else { return 0..0 };
        let buckets = if self.kind == IndexKind::Unary { self.bits - rows + 1 } else { self.bits };
        if bucket >= buckets as u64 {
            return rows..rows;
        }
        let bucket = bucket as usize;
        match self.kind {
            IndexKind::Run | IndexKind::Front => bucket..bucket + 1,
            IndexKind::Bitmap => {
                let whole = words[..bucket / 64 * 8].as_chunks().0.iter();
                let before: u32 = whole.map(|word| u64::from_le_bytes(*word).count_ones()).sum();
                let word = bits::load(words, bucket / 64 * 8);
                let at = (before + (word & mask(bucket as u32 % 64)).count_ones()) as usize;
                at..at + (word >> (bucket % 64) & 1) as usize
            }
            IndexKind::Unary => {
                let start = if bucket == 0 { 0 } else { select(words, bucket - 1, u64::MAX) + 1 };
                let mut end = start;
                while end < self.bits {
                    let ones = (bits::load(words, end / 64 * 8) >> (end % 64)).trailing_ones() as usize;
                    end += ones;
                    if ones == 0 || end % 64 != 0 {
                        break;
                    }
                }
                start - bucket..end - bucket
            }
        }
    }

    /// The buckets of the rows from position `at` on, which must exist.
    #[inline(always)]
    pub fn buckets_from<'a>(&self, words: &'a [u8], at: usize) -> Buckets<'a> {
        let (word_at, word) = if !self.has_bits() {
            (0, 0)
        } else {
            let bit = select(words, at, 0);
            (bit / 64 * 8, bits::load(words, bit / 64 * 8) & !mask(bit as u32 % 64))
        };
        Buckets { index: *self, words, word_at, word, at }
    }
}

/// The position of the one that has `rank` ones before it, after an exclusive or with `flip`.
#[inline(always)]
fn select(words: &[u8], mut rank: usize, flip: u64) -> usize {
    let mut at = 0;
    loop {
        let word = bits::load(words, at) ^ flip;
        let ones = word.count_ones() as usize;
        if rank < ones {
            return at * 8 + select_in_word(word, rank as u32) as usize;
        }
        rank -= ones;
        at += 8;
    }
}

/// Walks the rows' buckets in order.
pub struct Buckets<'a> {
    index: Index,
    words: &'a [u8],
    word_at: usize,
    word: u64,
    at: usize,
}

impl Buckets<'_> {
    /// The next row's bucket. The caller counts the rows.
    #[inline(always)]
    pub fn advance(&mut self) -> u64 {
        let at = self.at;
        self.at += 1;
        if !self.index.has_bits() {
            return self.index.base + at as u64;
        }
        while self.word == 0 {
            self.word_at += 8;
            self.word = bits::load(self.words, self.word_at);
        }
        let bit = self.word_at * 8 + self.word.trailing_zeros() as usize;
        self.word &= self.word - 1;
        self.index.bucket_of(bit, at)
    }
}

//! Values from all over a table, in an order of which any first part is a fair sample too.

use super::codebook::{Codebook, is_absent};
use super::documents;
use super::meter::Sizes;
use crate::store::engine::Table;
use crate::store::memory::vec_bytes;
use crate::store::text::Scratch;
use crate::store::value::Value;

/// Drawing ends at the first of these. More trains little better, and long values wait uncompressed meanwhile.
pub const MAX_ROWS: usize = 4096;
const MAX_SHORT_BYTES: usize = 48 << 10;
pub const MAX_LONG_BYTES: usize = 600 << 10;
/// So that a few huge values are not the whole sample.
const MAX_TEXT_BYTES: usize = 16 << 10;
const SLICE_ROWS: usize = 256;
const SLICE_BYTES: usize = 32 << 10;
/// One buffer would now and then be copied whole into fresh pages, which measured over 2 ms.
const BLOCK_BYTES: usize = 64 << 10;

#[derive(Default)]
pub struct Sample {
    /// The texts one after another, none of them in two blocks.
    blocks: Vec<Vec<u8>>,
    lens: Vec<u32>,
    pub numbers: Vec<i64>,
    short_bytes: usize,
    long_bytes: usize,
    /// Before any was cut short or left out.
    sizes: Sizes,
    drawn: usize,
    turn: usize,
    table_rows: usize,
}

/// The rank of each turn, of which there are as many as ranks of so many bits. The first 2^n turns fall in the 2^n parts
/// of a table, one in each and anywhere in it (Owen's scrambling, by a hash of the kind of Laine and Karras). Even steps
/// would meet values that repeat at a fixed distance either never or always, and many values could pass for few.
fn rank_in_turn(turn: usize, bits: u32) -> usize {
    // An even factor lets each bit change only those above it.
    const FACTORS: [u64; 3] = [0x9e37_79b9_7f4a_7c16, 0xbf58_476d_1ce4_e5ba, 0x94d0_49bb_1331_11ec];
    let start = turn as u64 + (FACTORS[0] >> 1);
    let mixed = FACTORS.into_iter().fold(start, |word, factor| word ^ word.wrapping_mul(factor));
    mixed.reverse_bits().unbounded_shr(u64::BITS - bits) as usize
}

impl Sample {
    /// For values that were drawn elsewhere, from so many of a table's rows.
    pub fn of(drawn: usize, table_rows: usize) -> Sample {
        Sample { drawn, table_rows, ..Sample::default() }
    }

    pub fn drawn(&self) -> usize {
        self.drawn
    }

    pub fn table_rows(&self) -> usize {
        self.table_rows
    }

    fn is_full(&self) -> bool {
        self.lens.len() + self.numbers.len() >= MAX_ROWS
            || self.short_bytes >= MAX_SHORT_BYTES
            || self.long_bytes >= MAX_LONG_BYTES
    }

    /// Draws some more rows, and tells whether that is enough.
    pub fn draw_some(&mut self, table: &Table, codebook: &Codebook) -> bool {
        let (len, slice_end, mut scratch) =
            (table.len(), self.sizes.written_bytes + SLICE_BYTES, Scratch::new());
        let bits = len.next_power_of_two().ilog2();
        self.table_rows = len;
        for _ in 0..SLICE_ROWS {
            if self.drawn >= len.min(MAX_ROWS) || self.is_full() {
                return true;
            }
            if self.sizes.written_bytes >= slice_end {
                break;
            }
            let mut ranks = (self.turn..1 << bits).map(|turn| (turn, rank_in_turn(turn, bits)));
            let Some((turn, rank)) = ranks.find(|&(_, rank)| rank < len) else { return true };
            (self.turn, self.drawn) = (turn + 1, self.drawn + 1);
            if let Some(coded) = table.coded_at(rank).filter(|coded| !is_absent(coded.coding)) {
                self.add_coded(codebook.decode(coded, &mut scratch), coded.value);
            }
        }
        false
    }

    pub fn add(&mut self, value: Value) {
        self.add_coded(value, value);
    }

    fn add_coded(&mut self, value: Value, coded: Value) {
        self.sizes.add(value, coded);
        match value {
            _ if self.is_full() => {}
            Value::Number(number) => self.numbers.push(number),
            Value::Text(text) if text.len() > documents::MAX_BYTES => {}
            Value::Text(text) => self.keep_text(&text[..text.len().min(MAX_TEXT_BYTES)]),
        }
    }

    fn keep_text(&mut self, text: &[u8]) {
        match self.blocks.last_mut() {
            Some(block) if block.len() + text.len() <= BLOCK_BYTES => block.extend_from_slice(text),
            // Only the first starts small, for most keys are.
            Some(_) => {
                let mut block = Vec::with_capacity(BLOCK_BYTES);
                block.extend_from_slice(text);
                self.blocks.push(block);
            }
            None => self.blocks.push(text.to_vec()),
        }
        self.lens.push(text.len() as u32);
        let is_short = text.len() < documents::MIN_BYTES;
        *if is_short { &mut self.short_bytes } else { &mut self.long_bytes } += text.len();
    }

    pub fn texts(&self) -> Vec<&[u8]> {
        let (mut blocks, mut rest) = (self.blocks.iter(), &[][..]);
        let take = |&len: &u32| {
            if rest.is_empty() && len > 0 {
                rest = blocks.next().expect("each text is in a block");
            }
            rest.split_off(..len as usize).expect("no text is in two blocks")
        };
        self.lens.iter().map(take).collect()
    }

    /// How many of the table's rows each drawn one stands for.
    pub fn scale(&self) -> f64 {
        (self.table_rows as f64 / self.drawn.max(1) as f64).max(1.0)
    }

    /// An estimate for all of the table's values.
    pub(super) fn table_sizes(&self) -> Sizes {
        self.sizes.scaled_to(self.table_rows)
    }

    pub fn heap_bytes(&self) -> usize {
        let texts = vec_bytes(&self.blocks) + self.blocks.iter().map(vec_bytes).sum::<usize>();
        texts + vec_bytes(&self.lens) + vec_bytes(&self.numbers)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn texts_come_back_across_blocks() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..50 {
            let mut text = || {
                let len =
                    [0, rng.usize(..200), MAX_TEXT_BYTES, rng.usize(..2 * MAX_TEXT_BYTES)][rng.usize(..4)];
                vec![rng.u8(..); len]
            };
            let (texts, mut sample): (Vec<_>, _) = ((0..40).map(|_| text()).collect(), Sample::default());
            texts.iter().for_each(|text| sample.add(Value::Text(text)));
            let expected = texts.iter().map(|text| &text[..text.len().min(MAX_TEXT_BYTES)]);
            assert!(sample.texts().into_iter().eq(expected));
        }
    }

    #[test]
    fn any_first_turns_take_one_rank_from_each_part() {
        for (bits, turn_bits) in [(0, 0), (1, 1), (9, 9), (9, 4), (20, 12), (40, 7)] {
            let part = |turn| rank_in_turn(turn, bits) >> (bits - turn_bits);
            let mut parts: Vec<usize> = (0..1 << turn_bits).map(part).collect();
            parts.sort_unstable();
            assert!(parts.into_iter().eq(0..1 << turn_bits));
        }
    }
}

//! A table of up to 255 short byte strings, each written as one byte, after FSST (Boncz, Neumann and Leis, 2020).
//! Any other byte takes two. Each text is coded on its own, so it can be read without its neighbours.

use std::cmp::Reverse;

use foldhash::{HashMap, HashMapExt};

use super::Scratch;
use crate::store::bits::{load, mask};

const ESCAPE: u8 = 255;
const MAX_SYMBOL_BYTES: usize = 8;
pub const MAX_TEXT_BYTES: usize = 240;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Symbol {
    /// The first byte is the least significant.
    bytes: u64,
    len: u8,
}

/// Symbols are ordered by first byte and then longest first, so the first match is the best.
#[derive(Clone)]
pub struct Symbols {
    bytes: [u64; 256],
    lens: [u8; 256],
    /// The codes of the symbols that start with byte `b` are `starts[b]..starts[b + 1]`.
    starts: [u8; 257],
}

impl Symbols {
    pub fn empty() -> Symbols {
        Symbols { bytes: [0; 256], lens: [0; 256], starts: [0; 257] }
    }

    /// Visits the pieces of a text of at most [`MAX_TEXT_BYTES`] with their codes.
    #[inline(always)]
    fn for_each_piece(&self, text: &[u8], mut visit: impl FnMut(u8, Symbol)) {
        let (mut padded, mut at) = ([0; MAX_TEXT_BYTES + MAX_SYMBOL_BYTES], 0);
        padded[..text.len()].copy_from_slice(text);
        while at < text.len() {
            let (word, first) = (load(&padded, at), usize::from(padded[at]));
            let matches = |&code: &u8| {
                let len = self.lens[usize::from(code)];
                word & mask(8 * u32::from(len)) == self.bytes[usize::from(code)]
                    && at + usize::from(len) <= text.len()
            };
            let code = (self.starts[first]..self.starts[first + 1]).find(matches).unwrap_or(ESCAPE);
            let len = self.lens[usize::from(code)].max(1);
            visit(code, Symbol { bytes: word & mask(8 * u32::from(len)), len });
            at += usize::from(len);
        }
    }

    #[inline]
    pub fn encode(&self, text: &[u8], codes: &mut Scratch) {
        self.for_each_piece(text, |code, piece| {
            codes.push(code);
            if code == ESCAPE {
                codes.push(piece.bytes as u8);
            }
        });
    }

    /// The codes must come from [`Symbols::encode`].
    #[inline]
    pub fn decode(&self, codes: &[u8], text: &mut Scratch) {
        let (mut padded, mut len, mut codes) = ([0; MAX_TEXT_BYTES + MAX_SYMBOL_BYTES], 0, codes.iter());
        while let Some(&code) = codes.next() {
            let bytes = if code == ESCAPE {
                codes.next().map_or(0, |&byte| byte.into())
            } else {
                self.bytes[usize::from(code)]
            };
            padded[len..len + MAX_SYMBOL_BYTES].copy_from_slice(&bytes.to_le_bytes());
            len += usize::from(self.lens[usize::from(code)].max(1));
        }
        text.extend_from_slice(&padded[..len]);
    }

    /// A better table for these texts: the pieces that this one cuts them into, and pairs of neighbouring
    /// pieces, by the bytes that they cover.
    pub fn refined<'a>(&self, texts: impl Iterator<Item = &'a [u8]>) -> Symbols {
        let mut uses = HashMap::<Symbol, u32>::with_capacity(3000);
        for text in texts {
            let mut previous = Symbol::default();
            self.for_each_piece(text, |_, piece| {
                *uses.entry(piece).or_default() += 1;
                if previous.len > 0 && usize::from(previous.len + piece.len) <= MAX_SYMBOL_BYTES {
                    let pair = Symbol {
                        bytes: previous.bytes | piece.bytes << (8 * previous.len),
                        len: previous.len + piece.len,
                    };
                    *uses.entry(pair).or_default() += 1;
                }
                previous = piece;
            });
        }
        // A single byte is worth far more than its length: without it, every use is an escape.
        let worth = |symbol: Symbol, uses: u32| uses * if symbol.len == 1 { 16 } else { symbol.len.into() };
        let common = uses.into_iter().filter(|(symbol, uses)| *uses > 2 || symbol.len == 1);
        let mut ranked: Vec<_> =
            common.map(|(symbol, uses)| (Reverse(worth(symbol, uses)), symbol)).collect();
        ranked.sort_unstable();
        ranked.truncate(ESCAPE.into());
        ranked.sort_unstable_by_key(|(_, symbol)| (symbol.bytes as u8, Reverse(symbol.len), symbol.bytes));
        let mut table = Symbols::empty();
        for (code, (_, symbol)) in ranked.iter().enumerate() {
            (table.bytes[code], table.lens[code]) = (symbol.bytes, symbol.len);
        }
        table.starts = std::array::from_fn(|byte| {
            ranked.partition_point(|(_, it)| usize::from(it.bytes as u8) < byte) as u8
        });
        table
    }
}

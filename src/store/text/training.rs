//! Choosing symbols. Each round codes the sample with the table so far, and keeps the pieces, and the pairs of
//! neighbouring pieces, that save the most.

use std::cmp::Reverse;
use std::hint::select_unpredictable;

use super::Scratch;
use super::symbols::{ESCAPE, MAX_SYMBOL_BYTES, Symbol, Symbols};

/// Symbols can double in length with each. The early rounds need only part of the sample.
const SAMPLE_EIGHTHS_BY_ROUND: [usize; 7] = [1, 1, 2, 2, 4, 4, 8];
/// A piece is a symbol's code, or 256 more than an escaped byte.
const PIECES: usize = 512;

impl Symbols {
    pub fn train(texts: &[&[u8]]) -> Symbols {
        // On the stack, since a server at its limit would evict keys for half a megabyte that is soon free again.
        let mut pair_uses = [0; PIECES * PIECES];
        let table = SAMPLE_EIGHTHS_BY_ROUND.into_iter().fold(Symbols::new(Vec::new()), |table, eighths| {
            table.refined(&texts[..(texts.len() * eighths).div_ceil(8)], &mut pair_uses)
        });
        // A round can also push out a good symbol, and lose a tenth.
        let refined = table.refined(texts, &mut pair_uses);
        let tested = &texts[..texts.len().div_ceil(4)];
        std::cmp::min_by_key(refined, table, |table| table.coded_len_of_all(tested))
    }

    fn coded_len_of_all(&self, texts: &[&[u8]]) -> usize {
        let mut codes = Scratch::new();
        texts.iter().for_each(|text| self.encode(text, &mut codes));
        codes.len()
    }

    fn piece(&self, piece: usize) -> Symbol {
        let escaped = || Symbol { bytes: (piece as u128 % 256).to_le_bytes(), len: 1 };
        u8::try_from(piece).map_or_else(|_| escaped(), |code| self.symbol(code))
    }

    /// `pair_uses` is all zeros before and after.
    fn refined(&self, texts: &[&[u8]], pair_uses: &mut [u16]) -> Symbols {
        let most_pairs: usize = texts.iter().map(|text| text.len()).sum();
        let (mut uses, mut pairs, mut distinct_pairs) = ([0u32; PIECES], vec![0u32; most_pairs], 0);
        for text in texts {
            let mut previous = None;
            self.for_each_piece(text, |code, first| {
                let piece = select_unpredictable(code == ESCAPE, 256 + usize::from(first), code.into());
                uses[piece] += 1;
                if let Some(pair) = previous.replace(piece).map(|previous| previous * PIECES + piece) {
                    // Always written and kept only if new, because a branch on that would be mispredicted.
                    pairs[distinct_pairs] = pair as u32;
                    distinct_pairs += usize::from(pair_uses[pair] == 0);
                    pair_uses[pair] = pair_uses[pair].saturating_add(1);
                }
            });
        }
        let used = (0..PIECES).filter(|&piece| uses[piece] > 0);
        let mut candidates: Vec<_> = used.map(|piece| (self.piece(piece), uses[piece])).collect();
        for pair in pairs[..distinct_pairs].iter().map(|&pair| pair as usize) {
            let uses = std::mem::take(&mut pair_uses[pair]);
            if uses <= 2 {
                continue;
            }
            let (left, right) = (self.piece(pair / PIECES), self.piece(pair % PIECES));
            if usize::from(left.len + right.len) <= MAX_SYMBOL_BYTES {
                let bytes = (left.word() | right.word() << (8 * left.len)).to_le_bytes();
                candidates.push((Symbol { bytes, len: left.len + right.len }, uses.into()));
            }
        }
        // A use saves about a byte at any length, and a single byte's a share of an escape. Length counts for a little, so
        // that a symbol that is always followed by the same bytes grows.
        let worth =
            |symbol: Symbol, uses: u32| uses * if symbol.len == 1 { 10 } else { 16 + u32::from(symbol.len) };
        candidates.sort_by_cached_key(|&(symbol, uses)| Reverse(worth(symbol, uses)));
        Symbols::new(candidates.into_iter().map(|(symbol, _)| symbol))
    }
}

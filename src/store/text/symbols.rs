//! A table of up to 248 byte strings, each written as one byte, after FSST (Boncz, Neumann and Leis, 2020).
//! Other bytes stand as they are, up to eight after one escape, which suits the floats in a binary document.
//! Each text is coded on its own, so it can be read without its neighbours.
//!
//! Symbols run to 16 bytes, twice FSST's, so that a JSON member's name with its punctuation is one symbol.

use std::hint::select_unpredictable;

use super::Scratch;

/// The code before one plain byte. Each code below it, down to `LONGEST_ESCAPE`, is for one byte more.
pub(super) const ESCAPE: u8 = 255;
const LONGEST_ESCAPE: u8 = 248;
pub(super) const MAX_SYMBOL_BYTES: usize = 16;
/// In place of the length of a code that has no symbol. No text fits it.
const NO_LEN: u8 = u8::MAX;
/// A symbol is found by as many first bytes as its tier has, in a table with one place for each hash. A search
/// then has no loop, at the price that two symbols cannot share a place.
const TIER_BYTES: [usize; 4] = [1, 2, 3, 6];
const _: () = assert!(TIER_BYTES[1] + 1 == TIER_BYTES[2] && TIER_BYTES[3] <= 8);
const TIER_STARTS: [usize; 5] = [0, 256, 1280, 1792, 2048];

/// The first `len` bytes of a word, for each length.
static MASKS: [u128; MAX_SYMBOL_BYTES + 1] = {
    let (mut masks, mut len) = ([0; MAX_SYMBOL_BYTES + 1], 1);
    while len <= MAX_SYMBOL_BYTES {
        masks[len] = u128::MAX >> (128 - 8 * len);
        len += 1;
    }
    masks
};

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Symbol {
    /// Padded with zeros.
    pub bytes: [u8; MAX_SYMBOL_BYTES],
    pub len: u8,
}

impl Symbol {
    pub fn word(self) -> u128 {
        u128::from_le_bytes(self.bytes)
    }
}

fn place(start: u64, tier: usize) -> usize {
    let (first, places) = (start & MASKS[TIER_BYTES[tier]] as u64, TIER_STARTS[tier + 1] - TIER_STARTS[tier]);
    let hash =
        if tier == 0 { first } else { first.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - places.ilog2()) };
    TIER_STARTS[tier] + hash as usize
}

#[derive(Clone)]
pub struct Symbols {
    /// By code.
    bytes: Box<[[u8; MAX_SYMBOL_BYTES]; 256]>,
    lens: [u8; 256],
    codes: [u8; TIER_STARTS[4]],
}

impl Symbols {
    /// Of the first of these symbols that find a free place.
    pub(super) fn new(symbols: impl IntoIterator<Item = Symbol>) -> Symbols {
        let bytes = Box::new([[0; MAX_SYMBOL_BYTES]; 256]);
        let (mut table, mut code) =
            (Symbols { bytes, lens: [NO_LEN; 256], codes: [ESCAPE; TIER_STARTS[4]] }, 0);
        for symbol in symbols {
            let tier = TIER_BYTES.partition_point(|&len| len <= symbol.len.into()) - 1;
            let place = &mut table.codes[place(symbol.word() as u64, tier)];
            if *place == ESCAPE {
                (table.bytes[usize::from(code)], table.lens[usize::from(code)]) = (symbol.bytes, symbol.len);
                (*place, code) = (code, code + 1);
            }
            if code == LONGEST_ESCAPE {
                break;
            }
        }
        table
    }

    pub(super) fn symbol(&self, code: u8) -> Symbol {
        Symbol { bytes: self.bytes[usize::from(code)], len: self.lens[usize::from(code)] }
    }

    /// The code and the length of the longest symbol that `bytes` start with, of which `left` belong to the text.
    ///
    /// Each piece waits for the length of the one before. Long symbols are rare or come in a pattern, so a branch takes
    /// them out of that wait; among short ones it would be mispredicted.
    #[inline(always)]
    fn longest(&self, bytes: &[u8; MAX_SYMBOL_BYTES], left: usize) -> (u8, usize) {
        let word = u128::from_le_bytes(*bytes);
        let candidate = |tier| self.codes[place(word as u64, tier)];
        let (single, pair, short, long) = (candidate(0), candidate(1), candidate(2), candidate(3));
        let unlike = |code| word ^ self.symbol(code).word();
        let len = |code| usize::from(self.symbol(code).len);
        let fits = |code| len(code) <= left;
        let starts_alike =
            |code, len: usize| (unlike(code) as u64).wrapping_shl((8 * len as u32).wrapping_neg()) == 0;
        if starts_alike(long, TIER_BYTES[3]) && fits(long) && unlike(long) & MASKS[len(long)] == 0 {
            return (long, len(long));
        }
        // Code and length share a word, so that one conditional move picks both.
        let piece = |code: u8, len: usize| u64::from(code) << 32 | len as u64;
        let or = |code, len, other| {
            select_unpredictable(starts_alike(code, len) & fits(code), piece(code, len), other)
        };
        let best = or(short, len(short), or(pair, TIER_BYTES[1], piece(single, 1)));
        ((best >> 32) as u8, best as u32 as usize)
    }

    /// Visits the pieces of a text, each with its code and its first byte.
    pub(super) fn for_each_piece(&self, text: &[u8], mut visit: impl FnMut(u8, u8)) {
        // Near the end, words come from a padded copy.
        const ENDING_BYTES: usize = 2 * MAX_SYMBOL_BYTES;
        let (mut ending, ending_at) =
            ([0; ENDING_BYTES + MAX_SYMBOL_BYTES], text.len().saturating_sub(ENDING_BYTES));
        ending[..text.len() - ending_at].copy_from_slice(&text[ending_at..]);
        let mut at = 0;
        while at < ending_at
            && let Some(bytes) = text[at..].first_chunk()
        {
            let (code, len) = self.longest(bytes, MAX_SYMBOL_BYTES);
            visit(code, bytes[0]);
            at += len;
        }
        let (mut at, end) = (at - ending_at, text.len() - ending_at);
        while at < end
            && let Some(bytes) = ending[at..].first_chunk()
        {
            let (code, len) = self.longest(bytes, end - at);
            visit(code, bytes[0]);
            at += len;
        }
    }

    /// Appends the text's codes.
    pub fn encode(&self, text: &[u8], codes: &mut Scratch) {
        // An escape costs a byte. It ends with eight plain ones, with the text, or with a symbol that saves as much.
        let (mut len, mut open_escape) = (codes.len(), None::<usize>);
        match len + text.len() + text.len() / 8 + 2 {
            most if len == 0 && most <= codes.inline_size() => *codes = Scratch::from_buf([0; _]),
            most => codes.resize(most, 0),
        }
        let room = codes.as_mut_slice();
        self.for_each_piece(text, |code, first| {
            // A lone byte costs no more after an escape than as a symbol, and keeps the escape open for the next.
            if let Some(at) = open_escape.take()
                && matches!(self.lens[usize::from(code)], 1 | NO_LEN)
            {
                (room[at], room[len], len) = (room[at] - 1, first, len + 1);
                open_escape = (room[at] > LONGEST_ESCAPE).then_some(at);
            } else {
                room[len..len + 2].copy_from_slice(&[code, first]);
                open_escape = (code == ESCAPE).then_some(len);
                len += 1 + usize::from(code == ESCAPE);
            }
        });
        codes.truncate(len);
    }

    /// Takes the first symbol off what [`Symbols::encode`] wrote. A run of plain bytes counts as one.
    fn next_symbol(&self, codes: &mut &[u8]) -> Option<Symbol> {
        let &code = codes.split_off_first()?;
        if code < LONGEST_ESCAPE {
            return Some(self.symbol(code));
        }
        let len = ESCAPE - code + 1;
        let near_end = || codes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
        let word = codes.first_chunk().map_or_else(near_end, |bytes| u64::from_le_bytes(*bytes));
        *codes = codes.get(usize::from(len)..).unwrap_or_default();
        Some(Symbol { bytes: (u128::from(word) & MASKS[usize::from(len)]).to_le_bytes(), len })
    }

    pub fn decoded_len(&self, mut codes: &[u8]) -> usize {
        std::iter::from_fn(|| self.next_symbol(&mut codes)).map(|symbol| usize::from(symbol.len)).sum()
    }

    /// Makes `text` what the codes came from.
    pub fn decode(&self, mut codes: &[u8], text: &mut Scratch) {
        *text = Scratch::from_buf([0; _]);
        let mut len = self.decode_some(&mut codes, text);
        if !codes.is_empty() {
            text.resize(len + self.decoded_len(codes) + MAX_SYMBOL_BYTES, 0);
            len += self.decode_some(&mut codes, &mut text[len..]);
        }
        text.truncate(len);
    }

    /// Takes codes while there is room for a longest symbol, and returns the bytes that they stand for.
    fn decode_some(&self, codes: &mut &[u8], room: &mut [u8]) -> usize {
        let (mut len, Some(last_place)) = (0, room.len().checked_sub(MAX_SYMBOL_BYTES)) else { return 0 };
        while len <= last_place
            && let [code, rest @ ..] = *codes
        {
            // Each symbol is copied whole, and the next overwrites its padding.
            let target = &mut room[len..][..MAX_SYMBOL_BYTES];
            if *code < LONGEST_ESCAPE {
                target.copy_from_slice(&self.bytes[usize::from(*code)]);
                (len, *codes) = (len + usize::from(self.lens[usize::from(*code)]), rest);
            } else if let Some(plain) = self.next_symbol(codes) {
                target.copy_from_slice(&plain.bytes);
                len += usize::from(plain.len);
            }
        }
        len
    }

    pub fn heap_bytes(&self) -> usize {
        size_of_val(&*self.bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_mix_of_symbols_and_plain_bytes_fits_its_room_and_comes_back() {
        let pieces: [&[u8]; 6] = [b"a", b"bc", b"def", b"ghijk", b"lmnopq", b"lmnxyz0123456789"];
        let symbol = |piece: &&[u8]| Symbol {
            bytes: std::array::from_fn(|at| piece.get(at).copied().unwrap_or(0)),
            len: piece.len() as u8,
        };
        let (symbols, mut rng) = (Symbols::new(pieces.iter().map(symbol)), fastrand::Rng::with_seed(1));
        for _ in 0..20_000 {
            let (mut text, len, plain_share) = (Vec::new(), rng.usize(..300), rng.u8(..=10));
            while text.len() < len {
                let piece = pieces[rng.usize(..pieces.len())];
                match rng.u8(..10) < plain_share {
                    true => text.push([0, b'a', 0xff][rng.usize(..3)]),
                    false => text.extend_from_slice(&piece[..piece.len() - rng.usize(..2)]),
                }
            }
            let (mut codes, mut back) = (Scratch::new(), Scratch::new());
            symbols.encode(&text, &mut codes);
            symbols.decode(&codes, &mut back);
            assert_eq!((&back[..], symbols.decoded_len(&codes)), (&text[..], text.len()));
        }
    }
}

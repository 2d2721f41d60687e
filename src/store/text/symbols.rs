//! A table of up to 248 byte strings, each written as one byte, after FSST (Boncz, Neumann and Leis, 2020).
//! Other bytes stand as they are, up to eight after one escape, which suits the floats in a binary document.
//! Each text is coded on its own, so it can be read without its neighbours.
//!
//! Symbols run to 16 bytes, twice FSST's, so that a JSON member's name with its punctuation is one symbol.

use super::Scratch;

/// The code before one plain byte. Each code below it, down to `LONGEST_ESCAPE`, is for one byte more.
pub(super) const ESCAPE: u8 = 255;
const LONGEST_ESCAPE: u8 = 248;
pub(super) const MAX_SYMBOL_BYTES: usize = 16;
/// A symbol is found by as many first bytes as its tier has, in a table with one place for each hash. A search
/// then has no branch to mispredict, at the price that two symbols cannot share a place.
const TIER_BYTES: [usize; 4] = [1, 2, 3, 6];
const _: () = assert!(TIER_BYTES[1] == 2 && TIER_BYTES[3] <= 8);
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
    #[inline(always)]
    pub fn word(self) -> u128 {
        u128::from_le_bytes(self.bytes)
    }
}

#[inline(always)]
fn place(word: u128, tier: usize) -> usize {
    let (first, places) =
        ((word & MASKS[TIER_BYTES[tier]]) as u64, TIER_STARTS[tier + 1] - TIER_STARTS[tier]);
    let hash =
        if tier == 0 { first } else { first.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - places.ilog2()) };
    TIER_STARTS[tier] + hash as usize
}

#[derive(Clone)]
pub struct Symbols {
    /// By code. An unused code, and the escapes, have no length.
    bytes: Box<[[u8; MAX_SYMBOL_BYTES]; 256]>,
    lens: [u8; 256],
    codes: [u8; TIER_STARTS[4]],
}

impl Symbols {
    /// Of the first of these symbols that find a free place.
    pub(super) fn new(symbols: impl IntoIterator<Item = Symbol>) -> Symbols {
        let bytes = Box::new([[0; MAX_SYMBOL_BYTES]; 256]);
        let (mut table, mut code) = (Symbols { bytes, lens: [0; 256], codes: [ESCAPE; TIER_STARTS[4]] }, 0);
        for symbol in symbols {
            let tier = TIER_BYTES.partition_point(|&len| len <= symbol.len.into()) - 1;
            let place = &mut table.codes[place(symbol.word(), tier)];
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

    #[inline(always)]
    pub(super) fn symbol(&self, code: u8) -> Symbol {
        Symbol { bytes: self.bytes[usize::from(code)], len: self.lens[usize::from(code)] }
    }

    /// Visits the pieces of a text, each with its code and its first byte.
    #[inline(always)]
    pub(super) fn for_each_piece(&self, text: &[u8], mut visit: impl FnMut(u8, u8)) {
        // Near the end, words come from a padded copy.
        let (mut ending, ending_at) =
            ([0; 2 * MAX_SYMBOL_BYTES], text.len().saturating_sub(MAX_SYMBOL_BYTES));
        ending[..text.len() - ending_at].copy_from_slice(&text[ending_at..]);
        let mut at = 0;
        while at < text.len() {
            let from = if at < ending_at { &text[at..] } else { &ending[at - ending_at..] };
            let word = from.first_chunk().map_or(0, |bytes| u128::from_le_bytes(*bytes));
            let (mut code, mut len) = (self.codes[place(word, 0)], 1);
            for tier in 1..TIER_BYTES.len() {
                let candidate = self.codes[place(word, tier)];
                let symbol = self.symbol(candidate);
                let symbol_len = usize::from(symbol.len);
                // A tier bounds its symbols' lengths, and so how much has to be compared.
                let is_alike = match TIER_BYTES.get(tier + 1) {
                    Some(3) => word as u16 == symbol.word() as u16,
                    Some(_) => word as u64 & MASKS[symbol_len % 8] as u64 == symbol.word() as u64,
                    None => word & MASKS[symbol_len.min(MAX_SYMBOL_BYTES)] == symbol.word(),
                };
                let matches = is_alike & (symbol_len.wrapping_sub(1) < text.len() - at);
                (code, len) = std::hint::select_unpredictable(matches, (candidate, symbol_len), (code, len));
            }
            visit(code, word as u8);
            at += len;
        }
    }

    /// Appends the text's codes.
    #[inline]
    pub fn encode(&self, text: &[u8], codes: &mut Scratch) {
        // A byte takes two at most.
        let (mut short, mut long) = ([0; 512], Vec::new());
        if 2 * text.len() > short.len() {
            long.resize(2 * text.len(), 0);
        }
        let room = if long.is_empty() { &mut short[..] } else { &mut long };
        let (mut len, mut open_escape) = (0, None::<usize>);
        self.for_each_piece(text, |code, first| {
            // A lone byte costs no more after an escape than as a symbol, and keeps the escape open for the next.
            if let Some(at) = open_escape.take()
                && self.lens[usize::from(code)] <= 1
            {
                (room[at], room[len], len) = (room[at] - 1, first, len + 1);
                open_escape = (room[at] > LONGEST_ESCAPE).then_some(at);
            } else {
                room[len..len + 2].copy_from_slice(&[code, first]);
                open_escape = (code == ESCAPE).then_some(len);
                len += 1 + usize::from(code == ESCAPE);
            }
        });
        codes.extend_from_slice(&room[..len]);
    }

    /// Visits the symbols of what [`Symbols::encode`] wrote, and each run of plain bytes as one.
    #[inline(always)]
    fn for_each_symbol(&self, mut codes: &[u8], mut visit: impl FnMut(&Symbol)) {
        while let Some(&code) = codes.split_off_first() {
            if code < LONGEST_ESCAPE {
                visit(&self.symbol(code));
                continue;
            }
            let mut plain = Symbol { len: ESCAPE - code + 1, ..Symbol::default() };
            let bytes = codes.split_off(..usize::from(plain.len)).unwrap_or_default();
            plain.bytes.iter_mut().zip(bytes).for_each(|(to, from)| *to = *from);
            visit(&plain);
        }
    }

    #[inline]
    pub fn decoded_len(&self, codes: &[u8]) -> usize {
        let mut len = 0;
        self.for_each_symbol(codes, |symbol| len += usize::from(symbol.len));
        len
    }

    /// Makes `text` what the codes came from.
    #[inline]
    pub fn decode(&self, codes: &[u8], text: &mut Scratch) {
        const PART_BYTES: usize = 224;
        let (mut part, mut len) = ([0; PART_BYTES + MAX_SYMBOL_BYTES], 0);
        text.clear();
        self.for_each_symbol(
            codes,
            #[inline(always)]
            |symbol| {
                if len >= PART_BYTES {
                    text.extend_from_slice(&part[..std::mem::take(&mut len)]);
                }
                part[len..len + MAX_SYMBOL_BYTES].copy_from_slice(&symbol.bytes);
                len += usize::from(symbol.len);
            },
        );
        text.extend_from_slice(&part[..len]);
    }

    pub fn heap_bytes(&self) -> usize {
        size_of_val(&*self.bytes)
    }
}

//! Hex digests, ULIDs, base62 and base64 tokens: four, five or six bits for each character.

use super::{Conversion, Packed};
use crate::store::text::Scratch;
use crate::store::value::Value;

/// Shorter runs are more often words than tokens.
pub const MIN_LEN: usize = 12;
const ABSENT: u8 = 0x80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alphabet {
    LowerHex,
    UpperHex,
    Crockford,
    Base32,
    /// It has base62's characters too.
    UrlBase64,
    Base64,
}

/// Each is in byte order, so that packed tokens sort as their texts do.
const CHARACTERS: [&[u8]; 6] = [
    b"0123456789abcdef",
    b"0123456789ABCDEF",
    b"0123456789ABCDEFGHJKMNPQRSTVWXYZ",
    b"234567ABCDEFGHIJKLMNOPQRSTUVWXYZ",
    b"-0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ_abcdefghijklmnopqrstuvwxyz",
    b"+/0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz",
];

static VALUES: [[u8; 256]; 6] = {
    let (mut values, mut at) = ([[ABSENT; 256]; 6], 0);
    while at < 6 * 64 {
        if at % 64 < CHARACTERS[at / 64].len() {
            values[at / 64][CHARACTERS[at / 64][at % 64] as usize] = (at % 64) as u8;
        }
        at += 1;
    }
    values
};

impl Alphabet {
    /// The narrowest first.
    pub const ALL: [Alphabet; 6] =
        [Self::LowerHex, Self::UpperHex, Self::Crockford, Self::Base32, Self::UrlBase64, Self::Base64];

    pub fn bits(self) -> usize {
        4 + self as usize / 2
    }

    pub const fn has(self, byte: u8) -> bool {
        VALUES[self as usize][byte as usize] != ABSENT
    }

    pub fn has_all(self, text: &[u8]) -> bool {
        text.iter().fold(0, |seen, &byte| seen | VALUES[self as usize][usize::from(byte)]) & ABSENT == 0
    }

    pub fn packed_len(self, len: usize) -> usize {
        (len * self.bits()).div_ceil(8)
    }

    /// Fills `packed` with the characters' bits after leading zeros, and tells whether all are in the alphabet.
    pub fn pack(self, text: &[u8], packed: &mut [u8]) -> bool {
        let (values, bits, mut seen) = (&VALUES[self as usize], self.bits(), 0);
        let mut word_of = |characters: &[u8]| {
            characters.iter().fold(0u64, |word, &character| {
                seen |= values[usize::from(character)];
                word << bits | u64::from(values[usize::from(character)])
            })
        };
        // Eight characters are a whole number of bytes, from four to six: two stores that overlap.
        let (first, octets) = text.as_rchunks::<8>();
        let (start, rest) = packed.split_at_mut(packed.len() - octets.len() * bits);
        for (at, octet) in (0..).step_by(bits).zip(octets) {
            let word = word_of(octet);
            rest[at..][..4].copy_from_slice(&((word >> (8 * bits - 32)) as u32).to_be_bytes());
            rest[at + bits - 4..][..4].copy_from_slice(&(word as u32).to_be_bytes());
        }
        let mut word = word_of(first);
        start.iter_mut().rev().for_each(|byte| (*byte, word) = (word as u8, word >> 8));
        seen & ABSENT == 0
    }

    /// Fills `text` from the last bits of `packed`.
    pub fn unpack(self, packed: &[u8], text: &mut [u8]) {
        let (alphabet, bits) = (CHARACTERS[self as usize], self.bits());
        for (characters, bytes) in text.rchunks_mut(8).zip(packed.rchunks(bits)) {
            let mut word = bytes.iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
            for character in characters.iter_mut().rev() {
                (*character, word) = (alphabet[word as usize & (alphabet.len() - 1)], word >> bits);
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Radix {
    pub alphabet: Alphabet,
    /// Without it, a set bit before the first character tells the length.
    len: Option<u16>,
}

impl Conversion for Radix {
    const NAME: &str = "radix";

    fn guess(text: &[u8], offer: &mut impl FnMut(Self)) {
        // A look at the start spares reading all of a document.
        let fits = |alphabet: &Alphabet| {
            text.get(..MIN_LEN).is_some_and(|start| alphabet.has_all(start)) && alphabet.has_all(text)
        };
        if let Some(alphabet) = Alphabet::ALL.into_iter().find(fits) {
            [text.len().try_into().ok(), None].into_iter().for_each(|len| offer(Radix { alphabet, len }));
        }
    }

    fn pack(self, text: &[u8], bytes: &mut Scratch) -> Option<Packed> {
        let fits = self.len.map_or(text.len() >= MIN_LEN, |len| text.len() == len.into());
        if !fits || !self.alphabet.has_all(&text[..MIN_LEN]) {
            return None;
        }
        let (bits, mark) = (text.len() * self.alphabet.bits(), u8::from(self.len.is_none()));
        bytes.clear();
        bytes.resize((bits + usize::from(mark)).div_ceil(8), 0);
        let fits = self.alphabet.pack(text, bytes);
        bytes[0] |= mark << (bits % 8);
        fits.then_some(Packed::Bytes)
    }

    fn print(self, packed: Value, text: &mut Scratch) {
        let (packed, start) = (packed.text(), text.len());
        let marked_len =
            || (8 * packed.len() - 1 - packed[0].leading_zeros() as usize) / self.alphabet.bits();
        text.resize(start + self.len.map_or_else(marked_len, usize::from), 0);
        self.alphabet.unpack(packed, &mut text[start..]);
    }
}

//! Few distinct values, each kept once. A value's code is its place in the order of first appearance.

use hashbrown::HashTable;
use xxhash_rust::xxh3::xxh3_64;

use crate::store::memory::{size_class, vec_bytes};
use crate::store::value::parse_canonical;

pub const MAX_WORDS: usize = 16_384;
pub const MAX_WORD_BYTES: usize = 512;

#[derive(Clone)]
pub struct Words {
    bytes: Vec<u8>,
    /// Word `i` runs from `bounds[i]` to `bounds[i + 1]`.
    bounds: Vec<u32>,
    codes: HashTable<u16>,
    /// How many words a sample suggested; none for a list of the frequent values, which takes no others.
    pub expected: Option<usize>,
    /// Whether plain integers are among the words.
    pub takes_integers: bool,
}

fn word_in<'a>(bytes: &'a [u8], bounds: &[u32], code: usize) -> &'a [u8] {
    &bytes[bounds[code] as usize..bounds[code + 1] as usize]
}

impl Words {
    pub fn new(expected: Option<usize>, takes_integers: bool) -> Words {
        Words { bytes: Vec::new(), bounds: vec![0], codes: HashTable::new(), expected, takes_integers }
    }

    pub fn closed(words: impl Iterator<Item = Vec<u8>>) -> Words {
        let mut list = Words::new(None, false);
        for word in words {
            list.takes_integers |= parse_canonical(&word).is_some();
            list.add(xxh3_64(&word), &word);
        }
        list
    }

    /// Whether this list can go on in place of `wanted`. Words that are no longer used go only with the whole list.
    pub fn serves_as(&self, wanted: &Words) -> bool {
        let known = (0..wanted.len()).filter_map(|code| self.known_code(wanted.word(code)));
        let is_complete =
            self.expected.is_some() == wanted.expected.is_some() && 8 * known.count() >= 7 * wanted.len();
        is_complete
            && self.takes_integers == wanted.takes_integers
            && self.len() <= 3 * wanted.expected.unwrap_or(wanted.len()) + 8
    }

    fn find(&self, hash: u64, word: &[u8]) -> Option<usize> {
        self.codes.find(hash, |&code| self.word(code.into()) == word).map(|&code| code.into())
    }

    pub fn len(&self) -> usize {
        self.codes.len()
    }

    pub fn word(&self, code: usize) -> &[u8] {
        word_in(&self.bytes, &self.bounds, code)
    }

    pub fn known_code(&self, word: &[u8]) -> Option<usize> {
        self.find(xxh3_64(word), word)
    }

    /// The word's code. A new word gets one only while the words stay few beside the `rows` that use them.
    pub fn code(&mut self, word: &[u8], rows: usize) -> Option<usize> {
        let hash = (word.len() <= MAX_WORD_BYTES).then(|| xxh3_64(word))?;
        let has_room = |expected| self.len() < MAX_WORDS.min(2 * expected + 8 + rows / 64);
        match self.find(hash, word) {
            None if self.expected.is_some_and(has_room) => Some(self.add(hash, word)),
            known => known,
        }
    }

    #[cold]
    fn add(&mut self, hash: u64, word: &[u8]) -> usize {
        let (code, Words { bytes, bounds, codes, .. }) = (self.len(), self);
        if bytes.len() + word.len() > bytes.capacity() {
            bytes.reserve_exact(word.len() + bytes.len() / 4);
        }
        bytes.extend_from_slice(word);
        bounds.push(bytes.len() as u32);
        codes.insert_unique(hash, code as u16, |&code| xxh3_64(word_in(bytes, bounds, code.into())));
        code
    }

    pub fn heap_bytes(&self) -> usize {
        vec_bytes(&self.bytes) + vec_bytes(&self.bounds) + size_class(self.codes.allocation_size())
    }
}

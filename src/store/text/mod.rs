//! Compression of a large hash's short text values, learned from the values as they are written.
//!
//! A coded value starts with a byte that no UTF-8 text starts with, which names its table of symbols. Other
//! values stay as they are. Tables are only ever added, so nothing is coded twice. None of this is stored.

mod symbols;

use smallvec::SmallVec;

use self::symbols::{MAX_TEXT_BYTES, Symbols};
use super::memory::{size_class, vec_bytes};
use super::value::Value;

/// Room for a value on its way in or out.
pub type Scratch = SmallVec<[u8; 256]>;

/// Table `i` is marked `FIRST_MARK + i`, and the last mark escapes a plain value that starts with any of them.
const FIRST_MARK: u8 = 0x80;
const PLAIN_MARK: u8 = 0xbf;
const MIN_TEXT_BYTES: usize = 4;
const SAMPLE_BYTES: usize = 8 << 10;
/// One in so many values is sampled, so that a sample spans more than the latest few.
const SAMPLING_STEP: usize = 32;
/// Each takes some tenths of a millisecond, and has a write to itself.
const ROUNDS: u8 = 4;
const FIRST_REST_BYTES: usize = 32 << 10;

#[derive(Clone)]
enum Phase {
    /// Until this many more bytes have been written.
    Resting(usize),
    Sampling {
        seen: usize,
    },
    Training {
        table: Box<Symbols>,
        rounds: u8,
    },
}

#[derive(Clone)]
pub struct Codec {
    tables: Vec<Symbols>,
    phase: Phase,
    /// Texts, each after its length.
    sample: Vec<u8>,
    /// It grows, and faster when training brings nothing, so that training's share of the time vanishes.
    rest_bytes: usize,
}

impl Default for Codec {
    fn default() -> Self {
        Codec {
            tables: Vec::new(),
            phase: Phase::Sampling { seen: 0 },
            sample: Vec::new(),
            rest_bytes: FIRST_REST_BYTES,
        }
    }
}

/// Whether a plain value could be mistaken for a coded one.
#[inline]
pub fn looks_coded(value: Value) -> bool {
    matches!(value.text(), [FIRST_MARK..=PLAIN_MARK, ..])
}

#[inline]
pub fn is_short_text(value: Value) -> bool {
    (MIN_TEXT_BYTES..=MAX_TEXT_BYTES).contains(&value.text().len())
}

fn texts(mut sample: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || sample.split_off_first().and_then(|&len| sample.split_off(..usize::from(len))))
}

impl Codec {
    /// The form in which to keep a value.
    #[inline]
    pub fn encode<'a>(&mut self, value: Value<'a>, scratch: &'a mut Scratch) -> Value<'a> {
        if is_short_text(value) {
            self.learn(value.text());
            if let Some(table) = self.tables.last() {
                scratch.clear();
                scratch.push(FIRST_MARK + (self.tables.len() - 1) as u8);
                table.encode(value.text(), scratch);
                if scratch.len() < value.text().len() {
                    return Value::Text(scratch);
                }
            }
        }
        if !looks_coded(value) {
            return value;
        }
        scratch.clear();
        scratch.push(PLAIN_MARK);
        scratch.extend_from_slice(value.text());
        Value::Text(scratch)
    }

    #[inline]
    pub fn decode<'a>(&self, kept: Value<'a>, scratch: &'a mut Scratch) -> Value<'a> {
        match kept.text() {
            [PLAIN_MARK, plain @ ..] => Value::Text(plain),
            [mark @ FIRST_MARK..PLAIN_MARK, codes @ ..] => {
                scratch.clear();
                self.tables[usize::from(mark - FIRST_MARK)].decode(codes, scratch);
                Value::Text(scratch)
            }
            _ => kept,
        }
    }

    #[inline]
    fn learn(&mut self, text: &[u8]) {
        match &mut self.phase {
            Phase::Resting(bytes @ 1..) => *bytes = bytes.saturating_sub(text.len()),
            Phase::Resting(0) => self.phase = Phase::Sampling { seen: 0 },
            Phase::Sampling { .. } if self.sample.len() + MAX_TEXT_BYTES >= SAMPLE_BYTES => {
                self.phase = Phase::Training { table: Box::new(Symbols::empty()), rounds: 0 };
            }
            Phase::Sampling { seen } => {
                *seen += 1;
                if self.tables.is_empty() || seen.is_multiple_of(SAMPLING_STEP) {
                    self.sample.push(text.len() as u8);
                    self.sample.extend_from_slice(text);
                }
            }
            Phase::Training { table, rounds: rounds @ ..ROUNDS } => {
                **table = table.refined(texts(&self.sample));
                *rounds += 1;
            }
            Phase::Training { .. } => self.finish_training(),
        }
    }

    /// Keeps the new table if it is clearly better on the sample than what there is.
    #[cold]
    fn finish_training(&mut self) {
        let Phase::Training { table, .. } = std::mem::replace(&mut self.phase, Phase::Resting(usize::MAX))
        else {
            return;
        };
        let sample = std::mem::take(&mut self.sample);
        let bytes_with = |table: Option<&Symbols>| {
            let coded_len = |table: &Symbols, text| {
                let mut codes = Scratch::new();
                table.encode(text, &mut codes);
                1 + codes.len()
            };
            texts(&sample)
                .map(|text| table.map_or(text.len(), |table| coded_len(table, text).min(text.len())))
                .sum::<usize>()
        };
        if bytes_with(Some(&table)) * 100 <= bytes_with(self.tables.last()) * 90 {
            self.tables.reserve_exact(1);
            self.tables.push(*table);
            self.rest_bytes += self.rest_bytes / 6;
        } else {
            self.rest_bytes = self.rest_bytes.saturating_mul(2);
        }
        if self.tables.len() < usize::from(PLAIN_MARK - FIRST_MARK) {
            self.phase = Phase::Resting(self.rest_bytes);
        }
    }

    pub fn heap_bytes(&self) -> usize {
        let in_training =
            if matches!(self.phase, Phase::Training { .. }) { size_class(size_of::<Symbols>()) } else { 0 };
        vec_bytes(&self.tables) + vec_bytes(&self.sample) + in_training
    }
}

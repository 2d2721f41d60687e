//! What an earlier release made public for coding text. The collections use `coding` instead, and only outsiders use this.
//!
//! A value that the codec has coded starts with a byte that no UTF-8 text starts with.

use super::{Scratch, Symbols};
use crate::store::memory::vec_bytes;
use crate::store::value::Value;

/// The first mark starts a coded value, and the last escapes a plain one that starts with any of them.
const FIRST_MARK: u8 = 0x80;
const PLAIN_MARK: u8 = 0xbf;
const MIN_TEXT_BYTES: usize = 4;
const MAX_TEXT_BYTES: usize = 240;
const SAMPLED_TEXTS: usize = 512;

/// Learns one table from its first texts, and uses it for the later ones.
#[derive(Clone, Default)]
pub struct Codec {
    table: Option<Symbols>,
    sample: Vec<Vec<u8>>,
}

/// Whether a plain value could be mistaken for a coded one.
pub fn looks_coded(value: Value) -> bool {
    matches!(value.text(), [FIRST_MARK..=PLAIN_MARK, ..])
}

pub fn is_short_text(value: Value) -> bool {
    (MIN_TEXT_BYTES..=MAX_TEXT_BYTES).contains(&value.text().len())
}

impl Codec {
    /// The form in which to keep a value.
    pub fn encode<'a>(&mut self, value: Value<'a>, scratch: &'a mut Scratch) -> Value<'a> {
        if is_short_text(value) {
            self.learn(value.text());
            if let Some(table) = &self.table {
                scratch.clear();
                scratch.push(FIRST_MARK);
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

    pub fn decode<'a>(&self, kept: Value<'a>, scratch: &'a mut Scratch) -> Value<'a> {
        match (kept.text(), &self.table) {
            ([PLAIN_MARK, plain @ ..], _) => Value::Text(plain),
            ([FIRST_MARK, codes @ ..], Some(table)) => {
                table.decode(codes, scratch);
                Value::Text(scratch)
            }
            _ => kept,
        }
    }

    fn learn(&mut self, text: &[u8]) {
        if self.table.is_none() {
            self.sample.push(text.to_vec());
        }
        if self.sample.len() == SAMPLED_TEXTS {
            let sample = std::mem::take(&mut self.sample);
            self.table = Some(Symbols::train(&sample.iter().map(Vec::as_slice).collect::<Vec<_>>()));
        }
    }

    pub fn heap_bytes(&self) -> usize {
        let sample_bytes = vec_bytes(&self.sample) + self.sample.iter().map(vec_bytes).sum::<usize>();
        sample_bytes + self.table.as_ref().map_or(0, Symbols::heap_bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::samples::{any_field, document};

    #[test]
    fn the_codec_shrinks_text_and_gives_every_value_back() {
        let (mut rng, mut codec, mut saved) = (fastrand::Rng::with_seed(1), Codec::default(), 0);
        for step in 0..9000 {
            let bytes = if step % 9 == 0 { any_field(&mut rng) } else { document(&mut rng, 1) };
            let (value, mut kept, mut scratch) = (Value::parse(&bytes), Scratch::new(), Scratch::new());
            let kept = codec.encode(value, &mut kept);
            saved += value.text().len() as isize - kept.text().len() as isize;
            assert_eq!(codec.decode(kept, &mut scratch), value);
        }
        assert!(saved > 9000 * 30, "{saved}");
    }
}

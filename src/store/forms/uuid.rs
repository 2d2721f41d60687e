//! A UUID in one case, as its 16 bytes.

use super::radix::Alphabet;
use super::{Conversion, Packed};
use crate::store::text::Scratch;
use crate::store::value::Value;

const TEXT_BYTES: usize = 36;
/// Where each group of digits starts among the digits, and how long it is.
const GROUPS: [(usize, usize); 5] = [(0, 8), (8, 4), (12, 4), (16, 4), (20, 12)];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Uuid {
    pub is_upper: bool,
}

impl Uuid {
    pub const TEXT_BYTES: usize = TEXT_BYTES;

    fn alphabet(self) -> Alphabet {
        if self.is_upper { Alphabet::UpperHex } else { Alphabet::LowerHex }
    }

    pub fn bytes(self, text: &[u8]) -> Option<[u8; 16]> {
        let text: &[u8; TEXT_BYTES] = text.try_into().ok()?;
        if [text[8], text[13], text[18], text[23]] != [b'-'; 4] {
            return None;
        }
        let (mut digits, mut bytes) = ([0; 32], [0; 16]);
        for (dashes, (at, len)) in GROUPS.into_iter().enumerate() {
            digits[at..at + len].copy_from_slice(&text[at + dashes..][..len]);
        }
        self.alphabet().pack(&digits, &mut bytes).then_some(bytes)
    }

    pub fn text(self, bytes: &[u8]) -> [u8; TEXT_BYTES] {
        let (mut digits, mut text) = ([0; 32], [b'-'; TEXT_BYTES]);
        self.alphabet().unpack(&bytes[..16], &mut digits);
        for (dashes, (at, len)) in GROUPS.into_iter().enumerate() {
            text[at + dashes..][..len].copy_from_slice(&digits[at..at + len]);
        }
        text
    }
}

impl Conversion for Uuid {
    const NAME: &str = "uuid";

    fn guess(text: &[u8], offer: &mut impl FnMut(Self)) {
        [false, true]
            .map(|is_upper| Uuid { is_upper })
            .into_iter()
            .filter(|it| it.bytes(text).is_some())
            .for_each(offer);
    }

    fn pack(self, text: &[u8], bytes: &mut Scratch) -> Option<Packed> {
        bytes.clear();
        bytes.extend_from_slice(&self.bytes(text)?);
        Some(Packed::Bytes)
    }

    fn print(self, packed: Value, text: &mut Scratch) {
        text.extend_from_slice(&self.text(packed.text()));
    }
}

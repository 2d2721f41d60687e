//! `10.0.3.7`, `512:90210`, `1.24.3`: a few numbers with one mark between them, as the digits of one number.

use super::{Conversion, POWERS_OF_TEN, Packed, number_of};
use crate::store::text::Scratch;
use crate::store::value::{Value, parse_digits};

const MAX_TEXT_BYTES: usize = 40;
const MAX_PARTS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tuple {
    parts: u8,
    separator: u8,
    /// Every part but the first is below it.
    radix: u64,
}

impl Tuple {
    pub const IPV4: Tuple = Tuple { parts: 4, separator: b'.', radix: 256 };

    pub fn number(self, text: &[u8]) -> Option<i64> {
        let (mut number, mut parts) = (0u64, 0);
        for digits in text.split(|&byte| byte == self.separator) {
            let is_canonical = !matches!(digits, [] | [b'0', _, ..]);
            let part =
                parse_digits(digits).filter(|&part| is_canonical && (parts == 0 || part < self.radix))?;
            (number, parts) = (number.checked_mul(self.radix)?.checked_add(part)?, parts + 1);
        }
        i64::try_from(number).ok().filter(|_| parts == usize::from(self.parts))
    }
}

impl Conversion for Tuple {
    const NAME: &str = "tuple";

    fn guess(text: &[u8], offer: &mut impl FnMut(Self)) {
        if text.len() > MAX_TEXT_BYTES || !text.first().is_some_and(u8::is_ascii_digit) {
            return;
        }
        let Some(&separator) = text.iter().find(|byte| !byte.is_ascii_digit()) else { return };
        let parts = || text.split(|&byte| byte == separator);
        let Some(&radix) = parts().skip(1).map(<[u8]>::len).max().and_then(|len| POWERS_OF_TEN.get(len))
        else {
            return;
        };
        let own = Tuple { parts: parts().count().min(MAX_PARTS) as u8, separator, radix };
        [Tuple::IPV4, own].into_iter().filter(|form| form.number(text).is_some()).for_each(offer);
    }

    fn pack(self, text: &[u8], _: &mut Scratch) -> Option<Packed> {
        self.number(text).map(Packed::Number)
    }

    fn print(self, packed: Value, text: &mut Scratch) {
        let (mut number, mut buffer) = (number_of(packed) as u64, [self.separator; MAX_TEXT_BYTES]);
        let mut start = buffer.len() + 1;
        for left in (0..self.parts).rev() {
            let mut part = if left == 0 { number } else { number % self.radix };
            (number, start) = (number / self.radix, start - 1);
            loop {
                start -= 1;
                (buffer[start], part) = (b'0' + (part % 10) as u8, part / 10);
                if part == 0 {
                    break;
                }
            }
        }
        text.extend_from_slice(&buffer[start..]);
    }
}

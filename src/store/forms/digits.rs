//! `007`: a number padded with zeros to a fixed width.

use super::{Conversion, Packed, number_of, print_digits};
use crate::store::text::Scratch;
use crate::store::value::{Value, parse_digits};

const MAX_WIDTH: usize = 18;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Digits {
    width: u8,
}

impl Conversion for Digits {
    const NAME: &str = "digits";

    fn guess(text: &[u8], offer: &mut impl FnMut(Self)) {
        if (2..=MAX_WIDTH).contains(&text.len()) && parse_digits(text).is_some() {
            offer(Digits { width: text.len() as u8 });
        }
    }

    fn pack(self, text: &[u8], _: &mut Scratch) -> Option<Packed> {
        (text.len() == self.width.into())
            .then(|| parse_digits(text))?
            .map(|number| Packed::Number(number as i64))
    }

    fn print(self, packed: Value, text: &mut Scratch) {
        let digits = &mut [0; MAX_WIDTH][..self.width.into()];
        print_digits(number_of(packed) as u64, digits);
        text.extend_from_slice(digits);
    }
}

//! `2026-03-01`, with or without `T12:30:59.250`, as a count of its smallest unit. A zone is the form's suffix.
//!
//! Every month counts as 31 days: the number only has to be dense and to print back, not to be a real time.

use super::{Conversion, POWERS_OF_TEN, Packed, number_of, print_digits};
use crate::store::text::Scratch;
use crate::store::value::{Value, parse_digits};

const TEMPLATE: &[u8; 29] = b"0000-00-00T00:00:00.000000000";
const DATE_BYTES: usize = 10;
const SECONDS_BYTES: usize = 19;
/// Nanoseconds fit for some centuries around it.
const FIRST_YEAR: i64 = 1970;
/// After the year: where each part's two digits start, its first value, and how many it has.
const PARTS: [(usize, i64, i64); 5] = [(5, 1, 12), (8, 1, 31), (11, 0, 24), (14, 0, 60), (17, 0, 60)];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timestamp {
    /// How much of the template it has.
    pub len: u8,
    /// Between the date and the time.
    pub separator: u8,
}

impl Timestamp {
    fn mark(self, at: usize) -> u8 {
        if at == DATE_BYTES { self.separator } else { TEMPLATE[at] }
    }

    fn parts(self) -> &'static [(usize, i64, i64)] {
        &PARTS[..if usize::from(self.len) == DATE_BYTES { 2 } else { 5 }]
    }
}

impl Conversion for Timestamp {
    const NAME: &str = "timestamp";

    fn guess(text: &[u8], offer: &mut impl FnMut(Self)) {
        let has_fraction = (SECONDS_BYTES + 2..=TEMPLATE.len()).contains(&text.len());
        let form =
            Timestamp { len: text.len() as u8, separator: text.get(DATE_BYTES).copied().unwrap_or(b'T') };
        if (has_fraction || matches!(text.len(), DATE_BYTES | SECONDS_BYTES))
            && form.pack(text, &mut Scratch::new()).is_some()
        {
            offer(form);
        }
    }

    fn pack(self, text: &[u8], _: &mut Scratch) -> Option<Packed> {
        let year = (text.len() == self.len.into()).then(|| parse_digits(&text[..4]))??;
        let mut number = year as i64 - FIRST_YEAR;
        for &(at, first, count) in self.parts() {
            let part = parse_digits(&text[at..at + 2])? as i64 - first;
            number = (text[at - 1] == self.mark(at - 1) && (0..count).contains(&part))
                .then(|| number * count + part)?;
        }
        match text.get(SECONDS_BYTES..) {
            None | Some([]) => Some(Packed::Number(number)),
            Some([b'.', fraction @ ..]) => {
                let whole = number.checked_mul(POWERS_OF_TEN[fraction.len()] as i64)?;
                whole.checked_add(parse_digits(fraction)? as i64).map(Packed::Number)
            }
            Some(_) => None,
        }
    }

    fn print(self, packed: Value, text: &mut Scratch) {
        let (mut number, mut buffer) = (number_of(packed), *TEMPLATE);
        buffer[DATE_BYTES] = self.separator;
        if let Some(fraction) = buffer.get_mut(SECONDS_BYTES + 1..self.len.into()) {
            let unit = POWERS_OF_TEN[fraction.len()] as i64;
            print_digits(number.rem_euclid(unit) as u64, fraction);
            number = number.div_euclid(unit);
        }
        for (at, first, count) in PARTS.into_iter().rev() {
            if at < self.len.into() {
                print_digits((first + number.rem_euclid(count)) as u64, &mut buffer[at..at + 2]);
                number = number.div_euclid(count);
            }
        }
        print_digits((FIRST_YEAR + number) as u64, &mut buffer[..4]);
        text.extend_from_slice(&buffer[..self.len.into()]);
    }
}

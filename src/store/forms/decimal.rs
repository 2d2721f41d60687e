//! `-12.50` as −1250. The form knows the scale, so `1.50` and `1.5` stay apart.

use super::{Conversion, POWERS_OF_TEN, Packed, number_of, print_digits};
use crate::store::text::Scratch;
use crate::store::value::Value;

const MAX_DIGITS: usize = 18;

/// Prints `scale` decimals, and then drops final zeros down to `min_scale`, as programs do that print a float.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decimal {
    pub scale: u8,
    pub min_scale: u8,
}

impl Decimal {
    /// Calls `use_value` with the value that these digits stand for.
    pub fn with_value<R>(self, digits: i64, use_value: impl FnOnce(Value) -> R) -> R {
        let mut text = Scratch::new();
        self.print(Value::Number(digits), &mut text);
        use_value(Value::parse(&text))
    }

    /// All the digits as one number, and how many follow the point. No form has `007`, `.5`, `5.` or `-0.0`.
    pub fn parse(text: &[u8]) -> Option<(i64, u8)> {
        let unsigned = text.strip_prefix(b"-").unwrap_or(text);
        if unsigned.len() > MAX_DIGITS
            || matches!(unsigned, [] | [b'.', ..] | [.., b'.'] | [b'0', b'0'..=b'9', ..])
        {
            return None;
        }
        let (mut digits, mut scale) = (0, 0);
        for (at, &byte) in unsigned.iter().enumerate() {
            match byte {
                b'0'..=b'9' => digits = digits * 10 + i64::from(byte - b'0'),
                b'.' if scale == 0 => scale = (unsigned.len() - at - 1) as u8,
                _ => return None,
            }
        }
        if unsigned.len() == text.len() {
            Some((digits, scale))
        } else {
            (digits > 0).then_some((-digits, scale))
        }
    }
}

impl Conversion for Decimal {
    const NAME: &str = "decimal";

    fn guess(text: &[u8], offer: &mut impl FnMut(Self)) {
        if let Some((_, scale)) = Decimal::parse(text) {
            [scale, scale.min(1), 0].into_iter().for_each(|min_scale| offer(Decimal { scale, min_scale }));
        }
    }

    fn pack(self, text: &[u8], _: &mut Scratch) -> Option<Packed> {
        let (digits, scale) = Decimal::parse(text)?;
        let prints_alike = scale == self.min_scale || (scale > self.min_scale && digits % 10 != 0);
        let missing = self.scale.checked_sub(scale).filter(|_| prints_alike)?;
        digits.checked_mul(POWERS_OF_TEN[usize::from(missing)] as i64).map(Packed::Number)
    }

    fn print(self, packed: Value, text: &mut Scratch) {
        let (number, mut buffer) = (number_of(packed), [b'.'; 24]);
        let point = buffer.len() - 1 - usize::from(self.scale);
        let (mut whole, mut start) = (print_digits(number.unsigned_abs(), &mut buffer[point + 1..]), point);
        while start == point || whole > 0 {
            start -= 1;
            whole = print_digits(whole, &mut buffer[start..=start]);
        }
        if number < 0 {
            start -= 1;
            buffer[start] = b'-';
        }
        let optional = &buffer[point + 1 + usize::from(self.min_scale)..];
        let end = buffer.len() - optional.iter().rev().take_while(|&&digit| digit == b'0').count();
        text.extend_from_slice(&buffer[start..if end == point + 1 { point } else { end }]);
    }
}

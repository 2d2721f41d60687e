//! C's `long double`, in which the server does `HINCRBYFLOAT` and reads a timeout.

use std::ffi::{c_char, c_int};

use crate::store::forms::{Decimal, POWERS_OF_TEN};
use crate::store::text::Scratch;

/// The server's limit on such a number's text; the largest finite one has 4,933 digits.
const MAX_TEXT_BYTES: usize = 5 * 1024;
const USUAL_TEXT_BYTES: usize = 64;

#[derive(Clone, Copy)]
#[repr(C)]
pub struct LongDouble([u8; 16]);

unsafe extern "C" {
    fn shardpack_long_double_parse(text: *const c_char, len: usize, number: &mut LongDouble) -> c_int;
    safe fn shardpack_long_double_divide(dividend: i64, divisor: u64, number: &mut LongDouble) -> c_int;
    safe fn shardpack_long_double_rounded(number: &LongDouble) -> f64;
    safe fn shardpack_long_double_is_finite(number: &LongDouble) -> c_int;
    fn shardpack_long_double_print_sum(
        left: &LongDouble,
        right: &LongDouble,
        text: *mut c_char,
        capacity: usize,
    ) -> c_int;
}

impl LongDouble {
    pub fn parse(text: &[u8]) -> Option<LongDouble> {
        let mut number = LongDouble([0; 16]);
        if let Some((digits, scale)) = Decimal::parse(text)
            && shardpack_long_double_divide(digits, POWERS_OF_TEN[usize::from(scale)], &mut number) != 0
        {
            return Some(number);
        }
        let terminated = (text.len() < MAX_TEXT_BYTES).then(|| [text, b"\0"].concat())?;
        // SAFETY: the text has the given length and then a NUL.
        let valid =
            unsafe { shardpack_long_double_parse(terminated.as_ptr().cast(), text.len(), &mut number) };
        (valid != 0).then_some(number)
    }

    pub fn rounded(self) -> f64 {
        shardpack_long_double_rounded(&self)
    }

    pub fn is_finite(self) -> bool {
        shardpack_long_double_is_finite(&self) != 0
    }

    /// The sum as the server prints it, if it is finite.
    pub fn sum_as_text(self, other: LongDouble) -> Option<Scratch> {
        let mut text = Scratch::new();
        for capacity in [USUAL_TEXT_BYTES, MAX_TEXT_BYTES] {
            text.resize(capacity, 0);
            // SAFETY: the buffer has the given capacity.
            let len =
                unsafe { shardpack_long_double_print_sum(&self, &other, text.as_mut_ptr().cast(), capacity) };
            text.truncate(usize::try_from(len).ok()?);
            if text.len() < capacity {
                break;
            }
        }
        let zeros = text.iter().rev().take_while(|&&digit| digit == b'0').count();
        text.truncate(text.len() - zeros - usize::from(text[text.len() - zeros - 1] == b'.'));
        Some(if text[..] == *b"-0" { Scratch::from_slice(b"0") } else { text })
    }
}

//! C's `long double`, in which the server does `HINCRBYFLOAT`.

use std::ffi::{c_char, c_int};

/// The server's limit on such a number's text; the largest finite one has 4,933 digits.
const MAX_TEXT_BYTES: usize = 5 * 1024;

#[derive(Clone, Copy)]
#[repr(C)]
pub struct LongDouble([u8; 16]);

unsafe extern "C" {
    fn shardpack_long_double_parse(text: *const c_char, len: usize, number: &mut LongDouble) -> c_int;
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
        let terminated = (text.len() < MAX_TEXT_BYTES).then(|| [text, b"\0"].concat())?;
        let mut number = LongDouble([0; 16]);
        // SAFETY: the text has the given length and then a NUL.
        let valid =
            unsafe { shardpack_long_double_parse(terminated.as_ptr().cast(), text.len(), &mut number) };
        (valid != 0).then_some(number)
    }

    pub fn is_finite(self) -> bool {
        shardpack_long_double_is_finite(&self) != 0
    }

    /// The sum as the server prints it, if it is finite.
    pub fn sum_as_text(self, other: LongDouble) -> Option<Vec<u8>> {
        let mut text = vec![0u8; MAX_TEXT_BYTES];
        // SAFETY: the buffer has the given capacity.
        let len =
            unsafe { shardpack_long_double_print_sum(&self, &other, text.as_mut_ptr().cast(), text.len()) };
        text.truncate(usize::try_from(len).ok()?);
        while text.pop_if(|byte| *byte == b'0').is_some() {}
        text.pop_if(|byte| *byte == b'.');
        Some(if text == b"-0" { b"0".to_vec() } else { text })
    }
}

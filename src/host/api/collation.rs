//! The order of text in the server's locale.

use std::cmp::Ordering;
use std::ffi::{CStr, c_char, c_int};

pub fn collate(left: &CStr, right: &CStr) -> Ordering {
    unsafe extern "C" {
        fn strcoll(left: *const c_char, right: *const c_char) -> c_int;
    }
    // SAFETY: both are C strings.
    unsafe { strcoll(left.as_ptr(), right.as_ptr()) }.cmp(&0)
}

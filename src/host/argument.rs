//! A command's arguments, borrowed from the server.

use std::marker::PhantomData;

use redis_module::raw::RedisModuleString;

use super::error::{Error, Outcome};
use crate::store::value::parse_canonical;

/// A server string that lives for `'a`.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Arg<'a> {
    pub(super) raw: *mut RedisModuleString,
    lifetime: PhantomData<&'a [u8]>,
}

impl<'a> Arg<'a> {
    /// # Safety
    /// `argv` must point to `argc` strings, all of which stay alive and unchanged for `'a`.
    pub(super) unsafe fn slice(argv: *mut *mut RedisModuleString, argc: i32) -> &'a [Arg<'a>] {
        // SAFETY: `Arg` is transparent over the pointer, and the caller vouches for the rest.
        unsafe { std::slice::from_raw_parts(argv.cast(), argc as usize) }
    }

    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        let mut len = 0;
        // SAFETY: the string lives for `'a`, and the server returns its buffer and length.
        unsafe {
            let start = api!(RedisModule_StringPtrLen)(self.raw, &mut len);
            std::slice::from_raw_parts(start.cast(), len)
        }
    }

    /// Whether this is `word`, in any case.
    pub fn is(self, word: &str) -> bool {
        self.bytes().eq_ignore_ascii_case(word.as_bytes())
    }

    #[inline]
    pub fn integer(self) -> Outcome<i64> {
        parse_canonical(self.bytes()).ok_or(Error::NOT_AN_INTEGER)
    }

    /// An integer of at least `min`; anything else is `error`.
    pub fn at_least(self, min: usize, error: Error) -> Outcome<usize> {
        let count = self.integer().ok().and_then(|number| usize::try_from(number).ok());
        count.filter(|&count| count >= min).ok_or(error)
    }
}

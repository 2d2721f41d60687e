//! A command's arguments, borrowed from the server.

use std::marker::PhantomData;

use redis_module::raw::RedisModuleString;
use smallvec::SmallVec;

use super::error::{Error, Outcome};
use crate::store::value::{parse_canonical, parse_id};

/// A server string that lives for `'a`.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Arg<'a> {
    pub(in crate::host) raw: *mut RedisModuleString,
    lifetime: PhantomData<&'a [u8]>,
}

impl<'a> Arg<'a> {
    /// # Safety
    /// `raw` must be a string that stays alive and unchanged for `'a`.
    pub(in crate::host) unsafe fn new(raw: *mut RedisModuleString) -> Self {
        Arg { raw, lifetime: PhantomData }
    }

    /// # Safety
    /// `argv` must point to `argc` strings, all of which stay alive and unchanged for `'a`.
    pub(in crate::host) unsafe fn slice(argv: *mut *mut RedisModuleString, argc: i32) -> &'a [Arg<'a>] {
        // SAFETY: `Arg` is transparent over the pointer, and the caller vouches for the rest.
        unsafe { std::slice::from_raw_parts(argv.cast(), argc as usize) }
    }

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

    /// What this word stands for, in any case.
    pub fn choice<T, const N: usize>(self, meanings: [(&str, T); N]) -> Option<T> {
        meanings.into_iter().find(|(word, _)| self.is(word)).map(|(_, meaning)| meaning)
    }

    pub fn integer(self) -> Outcome<i64> {
        parse_canonical(self.bytes()).ok_or(Error::NOT_AN_INTEGER)
    }

    /// A number from 0 to 2^64 − 1; leading zeros are fine.
    pub fn id(self) -> Outcome<u64> {
        parse_id(self.bytes())
            .ok_or(Error::fixed("ERR value is not an integer from 0 to 18446744073709551615"))
    }

    /// All the ids or the first error, so that a command can check them before it changes anything.
    pub fn ids(args: &[Arg]) -> Outcome<SmallVec<[u64; 8]>> {
        let mut ids = SmallVec::new();
        args.iter().try_for_each(|arg| arg.id().map(|id| ids.push(id)))?;
        Ok(ids)
    }

    /// A double as the server reads one: infinities are, and NaN is not.
    pub fn double(self) -> Outcome<f64> {
        let mut number = 0.0;
        // SAFETY: the string is alive, and `number` is a place for the result.
        let status = unsafe { api!(RedisModule_StringToDouble)(self.raw, &mut number) };
        if status == 0 { Ok(number) } else { Err(Error::NOT_A_FLOAT) }
    }

    /// An integer of at least `min`; anything else is `error`.
    pub fn at_least(self, min: usize, error: Error) -> Outcome<usize> {
        let count = self.integer().ok().and_then(|number| usize::try_from(number).ok());
        count.filter(|&count| count >= min).ok_or(error)
    }
}

//! A command while the filter has it.

use std::ffi::c_int;

use redis_module::raw::RedisModuleCommandFilterCtx;

use crate::host::api::{Arg, OwnedString};

pub struct Incoming {
    raw: *mut RedisModuleCommandFilterCtx,
    word_count: usize,
}

impl Incoming {
    /// # Safety
    /// `call` must be that of a filter that runs for as long as the result lives.
    pub unsafe fn new(call: *mut RedisModuleCommandFilterCtx) -> Incoming {
        // SAFETY: the filter is running.
        Incoming { raw: call, word_count: unsafe { api!(RedisModule_CommandFilterArgsCount)(call) as usize } }
    }

    /// At least one.
    pub fn word_count(&self) -> usize {
        self.word_count
    }

    /// `at` must be below the count.
    pub fn word(&self, at: usize) -> Arg<'_> {
        // SAFETY: the filter is running, and the word lives until it is replaced, which takes `&mut self`.
        unsafe { Arg::new(api!(RedisModule_CommandFilterArgGet)(self.raw, at as c_int)) }
    }

    /// Redis 7.0 does not tell.
    pub fn client_id(&self) -> Option<u64> {
        // SAFETY: the filter is running.
        unsafe { optional_api!(RedisModule_CommandFilterGetClientId).map(|client_id| client_id(self.raw)) }
    }

    pub fn words_from(&self, start: usize) -> impl Iterator<Item = Arg<'_>> {
        (start..self.word_count()).map(|at| self.word(at))
    }

    /// `at` must be below the count.
    pub fn replace(&mut self, at: usize, word: OwnedString) {
        // SAFETY: the filter is running, and the server takes over the reference.
        unsafe { api!(RedisModule_CommandFilterArgReplace)(self.raw, at as c_int, word.into_raw()) };
    }

    /// Only once, and before any other change: for a script's command, Valkey 9.1 makes room only as it first copies the words.
    pub fn insert_after_name(&mut self, word: OwnedString) {
        // SAFETY: the filter is running, and the server takes over the reference.
        unsafe { api!(RedisModule_CommandFilterArgInsert)(self.raw, 1, word.into_raw()) };
        self.word_count += 1;
    }
}

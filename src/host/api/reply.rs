//! Replies, written straight to the client's buffer.

use std::ffi::{CStr, c_long};

use redis_module::raw::{self, RedisModuleCtx};

use super::calling::Answer;
use super::context::Context;
use super::error::Error;
use super::flavor::prints_doubles_slowly;
use super::strings::c_line;
use crate::store::value::Value;

/// Sends one element, with the number of elements that it announces.
macro_rules! send {
    ($reply:ident, $announced:expr, $function:ident $(, $argument:expr)*) => {{
        $reply.owed = ($reply.owed + $announced).saturating_sub(1);
        // SAFETY: the context outlives the `Reply`, and the server copies what the arguments point to.
        unsafe { api!($function)($reply.ctx $(, $argument)*) };
    }};
}

pub struct Reply {
    ctx: *mut RedisModuleCtx,
    /// Elements announced and not yet sent, so that a failure midway still leaves the client in step.
    owed: usize,
    /// Asked of the server once, and only when it matters.
    is_resp3: Option<bool>,
}

impl Reply {
    /// # Safety
    /// `ctx` must stay valid for as long as the `Reply` exists.
    pub(in crate::host) unsafe fn new(ctx: *mut RedisModuleCtx) -> Self {
        Self { ctx, owed: 1, is_resp3: None }
    }

    pub fn is_resp3(&mut self) -> bool {
        // SAFETY: the context outlives the `Reply`.
        let ask = || unsafe { Context::new(self.ctx) }.has_any_flag(raw::REDISMODULE_CTX_FLAGS_RESP3);
        *self.is_resp3.get_or_insert_with(ask)
    }

    pub fn integer(&mut self, number: i64) {
        send!(self, 0, RedisModule_ReplyWithLongLong, number);
    }

    pub fn count(&mut self, count: usize) {
        self.integer(count as i64);
    }

    /// 1 or 0, in both protocols.
    pub fn flag(&mut self, set: bool) {
        self.integer(set.into());
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        send!(self, 0, RedisModule_ReplyWithStringBuffer, bytes.as_ptr().cast(), bytes.len());
    }

    pub fn value(&mut self, value: Value) {
        value.with_bytes(|bytes| self.bytes(bytes));
    }

    pub fn value_or_null(&mut self, value: Option<Value>) {
        match value {
            Some(value) => self.value(value),
            None => self.null(),
        }
    }

    /// A boolean in RESP3, and 1 or 0 in RESP2.
    pub fn boolean(&mut self, value: bool) {
        send!(self, 0, RedisModule_ReplyWithBool, value.into());
    }

    /// As a string, because RESP integers are signed.
    pub fn unsigned(&mut self, number: u64) {
        self.bytes(itoa::Buffer::new().format(number).as_bytes());
    }

    pub fn double(&mut self, number: f64) {
        match prints_doubles_slowly().then(|| self.as_digits(number)).flatten() {
            Some(integer) => self.value(Value::Number(integer)),
            None => send!(self, 0, RedisModule_ReplyWithDouble, number),
        }
    }

    /// The integer whose digits are the very reply for this double, as they are in RESP2 for up to 17 digits.
    fn as_digits(&mut self, number: f64) -> Option<i64> {
        let integer = number as i64;
        let is_whole = (integer as f64).to_bits() == number.to_bits() && number.abs() < 1e17;
        (is_whole && !self.is_resp3()).then_some(integer)
    }

    pub fn null(&mut self) {
        send!(self, 0, RedisModule_ReplyWithNull);
    }

    pub fn null_array(&mut self) {
        send!(self, 0, RedisModule_ReplyWithNullArray);
    }

    pub fn status(&mut self, text: &CStr) {
        send!(self, 0, RedisModule_ReplyWithSimpleString, text.as_ptr());
    }

    pub fn ok(&mut self) {
        self.status(c"OK");
    }

    pub fn array(&mut self, len: usize) {
        send!(self, len, RedisModule_ReplyWithArray, len as c_long);
    }

    pub fn set(&mut self, len: usize) {
        send!(self, len, RedisModule_ReplyWithSet, len as c_long);
    }

    pub fn map(&mut self, pairs: usize) {
        send!(self, 2 * pairs, RedisModule_ReplyWithMap, pairs as c_long);
    }

    /// Passes on another command's reply.
    pub fn relay(&mut self, answer: &Answer) {
        send!(self, 0, RedisModule_ReplyWithCallReply, answer.0);
    }

    pub fn error(&mut self, error: &Error) {
        match error {
            Error::Arity => send!(self, 0, RedisModule_WrongArity),
            Error::SlotIsMoving => {
                self.error(&Error::fixed("TRYAGAIN Multiple keys request during rehashing of slot"))
            }
            Error::Text(text) => send!(self, 0, RedisModule_ReplyWithError, c_line(text).as_ptr()),
        }
    }

    /// Sends `error` for everything that the client is still waiting for.
    #[cold]
    pub(in crate::host) fn fail(&mut self, error: &Error) {
        while self.owed > 0 {
            self.error(error);
        }
    }
}

//! Settings, as `CONFIG GET shardpack.*` shows them.

use std::ffi::{c_char, c_int, c_void};
use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};

use redis_module::raw::{self, RedisModuleCtx, RedisModuleString};

use super::error::Error;
use super::strings::c_line;

pub struct Setting {
    pub name: &'static str,
    default: i64,
    range: RangeInclusive<i64>,
    value: AtomicI64,
    /// For a setting of `yes` or `no`, which is kept there instead.
    switch: Option<&'static AtomicBool>,
}

impl Setting {
    /// A name that ends in `-bytes` takes units, such as `512mb`.
    pub const fn new(name: &'static str, default: i64, range: RangeInclusive<i64>) -> Self {
        Self { name, default, range, value: AtomicI64::new(default), switch: None }
    }

    /// One that is on by default.
    pub const fn switch(name: &'static str, switch: &'static AtomicBool) -> Self {
        Self { switch: Some(switch), ..Self::new(name, 1, 0..=1) }
    }

    #[inline]
    pub fn get(&self) -> u64 {
        self.value.load(Relaxed) as u64
    }

    /// The refusal of `what`, for being over this limit.
    pub fn exceeded_by(&self, what: &str, advice: &str) -> Error {
        Error::because(format_args!("{what} would exceed shardpack.{} ({}); {advice}", self.name, self.get()))
    }

    /// # Safety
    /// `ctx` must be the context of the module's load.
    pub(in crate::host) unsafe fn register(&'static self, ctx: *mut RedisModuleCtx) -> c_int {
        let flags = if self.name.ends_with("-bytes") { raw::REDISMODULE_CONFIG_MEMORY } else { 0 };
        // SAFETY: the server copies the name, and hands the `'static` value back to the two callbacks only.
        unsafe {
            if let Some(switch) = self.switch {
                let (name, switch) = (c_line(self.name), switch.as_ptr().cast());
                return api!(RedisModule_RegisterBoolConfig)(
                    ctx,
                    name.as_ptr(),
                    1,
                    0,
                    Some(is_on),
                    Some(turn),
                    None,
                    switch,
                );
            }
            api!(RedisModule_RegisterNumericConfig)(
                ctx,
                c_line(self.name).as_ptr(),
                self.default,
                flags,
                *self.range.start(),
                *self.range.end(),
                Some(get),
                Some(set),
                None,
                self.value.as_ptr().cast(),
            )
        }
    }
}

unsafe extern "C" fn get(_name: *const c_char, value: *mut c_void) -> i64 {
    // SAFETY: `register` passed the address of a static atomic.
    unsafe { AtomicI64::from_ptr(value.cast()) }.load(Relaxed)
}

unsafe extern "C" fn set(
    _name: *const c_char,
    new: i64,
    value: *mut c_void,
    _: *mut *mut RedisModuleString,
) -> c_int {
    // SAFETY: `register` passed the address of a static atomic.
    unsafe { AtomicI64::from_ptr(value.cast()) }.store(new, Relaxed);
    raw::REDISMODULE_OK as c_int
}

unsafe extern "C" fn is_on(_name: *const c_char, switch: *mut c_void) -> c_int {
    // SAFETY: `register` passed the address of a static atomic.
    unsafe { AtomicBool::from_ptr(switch.cast()) }.load(Relaxed).into()
}

unsafe extern "C" fn turn(
    _name: *const c_char,
    on: c_int,
    switch: *mut c_void,
    _: *mut *mut RedisModuleString,
) -> c_int {
    // SAFETY: `register` passed the address of a static atomic.
    unsafe { AtomicBool::from_ptr(switch.cast()) }.store(on != 0, Relaxed);
    raw::REDISMODULE_OK as c_int
}

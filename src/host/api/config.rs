//! Settings, as `CONFIG GET shardpack.*` shows them.

use std::ffi::{c_char, c_int, c_void};
use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicPtr, Ordering::Relaxed};

use redis_module::raw::{self, RedisModuleCtx, RedisModuleString};

use super::argument::Arg;
use super::context::Context;
use super::error::Error;
use super::guard::guarded;
use super::strings::{OwnedString, c_line};

pub struct Setting {
    pub name: &'static str,
    default: i64,
    /// Whether the default suits this server. If not, it is 0.
    default_suits: fn() -> bool,
    range: RangeInclusive<i64>,
    value: AtomicI64,
    takes_units: bool,
    /// For a setting of `yes` or `no`, which is kept there instead.
    switch: Option<&'static AtomicBool>,
    text: Option<&'static Text>,
}

/// A setting's text, which is empty by default, and what it takes effect through. Each step may refuse, with a cause.
pub struct Text {
    accept: fn(&[u8]) -> Result<(), String>,
    apply: fn(Context) -> Result<(), String>,
    current: AtomicPtr<RedisModuleString>,
}

impl Text {
    pub const fn new(
        accept: fn(&[u8]) -> Result<(), String>,
        apply: fn(Context) -> Result<(), String>,
    ) -> Self {
        Text { accept, apply, current: AtomicPtr::new(std::ptr::null_mut()) }
    }
}

impl Setting {
    pub const fn new(name: &'static str, default: i64, range: RangeInclusive<i64>) -> Self {
        Self {
            name,
            default,
            default_suits: || true,
            range,
            value: AtomicI64::new(default),
            takes_units: false,
            switch: None,
            text: None,
        }
    }

    pub(in crate::host) const fn zero_unless(self, default_suits: fn() -> bool) -> Self {
        Self { default_suits, ..self }
    }

    /// It takes units, such as `512mb`.
    pub const fn in_bytes(self) -> Self {
        Self { takes_units: true, ..self }
    }

    /// Its default is what the switch starts as.
    pub const fn switch(name: &'static str, switch: &'static AtomicBool) -> Self {
        Self { switch: Some(switch), ..Self::new(name, 1, 0..=1) }
    }

    pub const fn text(name: &'static str, text: &'static Text) -> Self {
        Self { text: Some(text), ..Self::new(name, 0, 0..=0) }
    }

    /// Lets the value from the configuration file take effect, which the server does only for later ones.
    pub(in crate::host) fn apply(&self, context: Context) -> Result<(), String> {
        self.text.map_or(Ok(()), |text| (text.apply)(context))
    }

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
        let flags = if self.takes_units { raw::REDISMODULE_CONFIG_MEMORY } else { 0 };
        // SAFETY: the server copies the name, and hands the `'static` value back to its callbacks only.
        unsafe {
            if let Some(text) = self.text {
                return api!(RedisModule_RegisterStringConfig)(
                    ctx,
                    c_line(self.name).as_ptr(),
                    c"".as_ptr(),
                    0,
                    Some(get_text),
                    Some(set_text),
                    Some(apply_text),
                    std::ptr::from_ref(text).cast_mut().cast(),
                );
            }
            if let Some(switch) = self.switch {
                let (name, default, switch) =
                    (c_line(self.name), switch.load(Relaxed), switch.as_ptr().cast());
                return api!(RedisModule_RegisterBoolConfig)(
                    ctx,
                    name.as_ptr(),
                    default.into(),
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
                if (self.default_suits)() { self.default } else { 0 },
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

/// Runs a step of a text's change, and tells the server how it went.
///
/// # Safety
/// `error` must be the callback's place for a string that the server then frees.
unsafe fn report(error: *mut *mut RedisModuleString, step: impl FnOnce() -> Result<(), String>) -> c_int {
    let Err(cause) = guarded(step).unwrap_or(Err("an internal error".into())) else {
        return raw::REDISMODULE_OK as c_int;
    };
    // SAFETY: the caller vouches for the place.
    unsafe { error.write(OwnedString::new(cause.as_bytes()).into_raw()) };
    raw::REDISMODULE_ERR as c_int
}

unsafe extern "C" fn get_text(_name: *const c_char, text: *mut c_void) -> *mut RedisModuleString {
    // SAFETY: `register` passed the address of a static `Text`.
    unsafe { &*text.cast::<Text>() }.current.load(Relaxed)
}

unsafe extern "C" fn set_text(
    _name: *const c_char,
    new: *mut RedisModuleString,
    text: *mut c_void,
    error: *mut *mut RedisModuleString,
) -> c_int {
    // SAFETY: `register` passed the address of a static `Text`, whose string only the main thread uses, and which
    // owns it. The new string is alive during this callback.
    unsafe {
        let (text, new) = (&*text.cast::<Text>(), Arg::new(new).bytes());
        report(error, || {
            (text.accept)(new)?;
            let old = text.current.swap(OwnedString::new(new).into_raw(), Relaxed);
            if !old.is_null() {
                api!(RedisModule_FreeString)(std::ptr::null_mut(), old);
            }
            Ok(())
        })
    }
}

unsafe extern "C" fn apply_text(
    ctx: *mut RedisModuleCtx,
    text: *mut c_void,
    error: *mut *mut RedisModuleString,
) -> c_int {
    // SAFETY: `register` passed the address of a static `Text`, and the context is valid during this callback.
    unsafe { report(error, || ((*text.cast::<Text>()).apply)(Context::new(ctx))) }
}

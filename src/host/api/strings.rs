//! Strings that we hand to the server.

use std::ffi::CString;

use redis_module::raw::RedisModuleString;

use super::argument::Arg;

/// `text` for a C function that takes one line.
pub fn c_line(text: &str) -> CString {
    CString::new(text.replace(['\0', '\r', '\n'], " ")).unwrap_or_default()
}

/// A server string that we own a reference to.
#[repr(transparent)]
pub struct OwnedString(*mut RedisModuleString);

impl OwnedString {
    pub fn new(bytes: &[u8]) -> Self {
        // SAFETY: the bytes are copied, and a string without a context lives until it is freed.
        Self(unsafe {
            api!(RedisModule_CreateString)(std::ptr::null_mut(), bytes.as_ptr().cast(), bytes.len())
        })
    }

    /// # Safety
    /// `raw` must be null, or a reference that nobody else will give up.
    pub(in crate::host) unsafe fn from_nullable(raw: *mut RedisModuleString) -> Option<Self> {
        (!raw.is_null()).then(|| Self(raw))
    }

    /// # Safety
    /// `raw` must be a live string, of which this takes a reference of its own.
    pub(in crate::host) unsafe fn holding(raw: *mut RedisModuleString) -> Self {
        // SAFETY: the caller vouches for the string.
        Self(unsafe { api!(RedisModule_HoldString)(std::ptr::null_mut(), raw) })
    }

    /// Another reference to the very same string.
    pub(in crate::host) fn share(&self) -> Self {
        // SAFETY: the string is alive, and the new owner gives the reference up.
        unsafe { api!(RedisModule_RetainString)(std::ptr::null_mut(), self.0) };
        Self(self.0)
    }

    /// Hands the reference to whoever is to free it, if anyone.
    pub(in crate::host) fn into_raw(self) -> *mut RedisModuleString {
        std::mem::ManuallyDrop::new(self).0
    }

    pub fn as_arg(&self) -> Arg<'_> {
        // SAFETY: the string lives, unchanged, as long as `self`.
        unsafe { Arg::new(self.0) }
    }
}

impl Drop for OwnedString {
    fn drop(&mut self) {
        // SAFETY: this gives up the one reference that we own.
        unsafe { api!(RedisModule_FreeString)(std::ptr::null_mut(), self.0) }
    }
}

//! Walking the keys of a database.

use std::ffi::c_void;

use redis_module::raw::{RedisModuleCtx, RedisModuleKey, RedisModuleScanCursor, RedisModuleString};

use super::keyspace::Keyspace;
use crate::host::api::OwnedString;

/// A place in a database or in a built-in value.
pub struct ScanCursor(pub(super) *mut RedisModuleScanCursor);

impl Default for ScanCursor {
    fn default() -> Self {
        // SAFETY: it takes no arguments.
        ScanCursor(unsafe { api!(RedisModule_ScanCursorCreate)() })
    }
}

impl Drop for ScanCursor {
    fn drop(&mut self) {
        // SAFETY: the cursor is ours, and is not used again.
        unsafe { api!(RedisModule_ScanCursorDestroy)(self.0) }
    }
}

impl Keyspace<'_> {
    /// Appends a few names from the selected database, and tells whether there are more. It touches no key.
    pub(in crate::host) fn scan(&self, cursor: &mut ScanCursor, names: &mut Vec<OwnedString>) -> bool {
        unsafe extern "C" fn keep(
            _: *mut RedisModuleCtx,
            name: *mut RedisModuleString,
            _: *mut RedisModuleKey,
            names: *mut c_void,
        ) {
            // SAFETY: `scan` passes its vector, and does not touch it meanwhile. The name lives until we return.
            unsafe { (*names.cast::<Vec<OwnedString>>()).push(OwnedString::holding(name)) }
        }
        // SAFETY: the context and the cursor are valid, and the callback gets the vector that it expects.
        unsafe {
            api!(RedisModule_Scan)(self.context.raw, cursor.0, Some(keep), (&raw mut *names).cast()) != 0
        }
    }
}

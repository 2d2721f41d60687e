//! Walking the keys of a database.

use std::ffi::c_void;
use std::time::{Duration, Instant};

use redis_module::raw::{RedisModuleCtx, RedisModuleKey, RedisModuleScanCursor, RedisModuleString};

use super::keyspace::Keyspace;
use crate::host::api::{Arg, Context, OwnedString};

/// A walk that nothing calls for waits this many times as long as the last one took.
const REST_PER_WORK: u32 = 200;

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

/// A walk over the keys of every database, in slices.
#[derive(Default)]
pub struct KeyWalk {
    database: i32,
    cursor: ScanCursor,
    spent: Duration,
}

impl KeyWalk {
    /// Visits keys with their database selected, for as long as it `may_go_on`. Tells whether any are left.
    pub fn advance(
        &mut self,
        context: Context,
        may_go_on: impl Fn() -> bool,
        mut visit: impl FnMut(i32, Arg),
    ) -> bool {
        let (keys, mut names, start) = (Keyspace::new(context), Vec::new(), Instant::now());
        while context.select(self.database) && may_go_on() {
            let database = self.database;
            if !keys.scan(&mut self.cursor, &mut names) {
                (self.database, self.cursor) = (database + 1, ScanCursor::default());
            }
            names.drain(..).for_each(|name| visit(database, name.as_arg()));
        }
        self.spent += start.elapsed();
        context.select(self.database)
    }

    /// Of one that has ended.
    pub fn rest(&self) -> Duration {
        self.spent * REST_PER_WORK
    }
}

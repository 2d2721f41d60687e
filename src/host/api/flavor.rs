//! Where servers differ.

use std::ffi::{CStr, c_int, c_void};
use std::sync::LazyLock;

/// Valkey's option that allows `CLUSTER MIGRATESLOTS`. On Redis this bit may mean something else.
pub const VALKEY_ATOMIC_SLOT_MIGRATION: c_int = 1 << 5;

/// Valkey from version 9, known by its offering atomic slot migration.
pub fn is_valkey_9() -> bool {
    // SAFETY: that is the function's type, and it takes no arguments.
    let options = unsafe {
        later_api::<unsafe extern "C" fn() -> c_int>(c"ValkeyModule_GetModuleOptionsAll")
            .map_or(0, |all| all())
    };
    options & VALKEY_ATOMIC_SLOT_MIGRATION != 0
}

/// Valkey has handed an event's subscriber the very client that raised it, and left that client in the event's database.
/// With any subscriber, a `MOVE` or a `COPY … DB` of any key then sends the client's next writes to the wrong database,
/// and is itself replicated there. 9.1.2 is the first release that we have seen without the fault.
pub fn key_events_are_safe() -> bool {
    valkey_version().is_none_or(|version| version >= 0x09_01_02)
}

/// The number of an event that comes after a command has run, and before it is replicated.
pub const VALKEY_COMMAND_SUCCEEDED: u64 = 20;

/// Whether the server has [`VALKEY_COMMAND_SUCCEEDED`].
pub fn tells_of_finished_commands() -> bool {
    // It came with the event for refused commands, and the server tells only of that one.
    let event = redis_module::raw::RedisModuleEvent { id: 22, dataver: 1 };
    // SAFETY: it takes any event.
    is_valkey_9() && unsafe { api!(RedisModule_IsSubEventSupported)(event, 0) != 0 }
}

/// Valkey 9 has left a pipeline unanswered for ever if the end of a command arrived while an earlier one was blocked.
/// 9.1.2 is the first release that we have seen without the fault.
pub fn pipelines_survive_blocking() -> bool {
    valkey_version().is_none_or(|version| !(0x09_00_00..0x09_01_02).contains(&version))
}

/// For a client with `CLIENT NO-TOUCH`, finding a key has crashed the server unless a command was running: in a filter
/// from Redis 7.2 on, and from Redis 8 on for a woken client too. These are the first releases that we have seen without the fault.
pub fn lookups_need_a_command() -> bool {
    static IS_FAULTY: LazyLock<bool> = LazyLock::new(|| match valkey_version() {
        Some(version) => version < 0x09_01_00,
        None => (0x07_02_00..0x08_06_03).contains(&server_version()),
    });
    *IS_FAULTY
}

/// Redis 7.0 does not tell a filter whose command it has.
pub fn filters_know_clients() -> bool {
    // SAFETY: the pointer is only read.
    unsafe { optional_api!(RedisModule_CommandFilterGetClientId).is_some() }
}

/// Redis 7.0 serves a woken client whatever has become of the server meanwhile, and has no way for us to ask.
pub fn waiters_are_checked_again() -> bool {
    server_version() >= 0x07_02_00
}

/// Redis 7.0 prints every double with `snprintf`, which takes longer than all the rest of a command.
pub fn prints_doubles_slowly() -> bool {
    static IS_SLOW: LazyLock<bool> = LazyLock::new(|| server_version() < 0x07_02_00);
    *IS_SLOW
}

/// Redis and Valkey 8 find a command's slot on the I/O thread; Redis 8.4 finds its keys there in any mode.
pub fn asks_on_io_threads(is_cluster: bool) -> bool {
    let version = server_version();
    if is_cluster { version >= 0x08_00_00 } else { version >= 0x08_04_00 && !is_valkey_9() }
}

fn server_version() -> c_int {
    // SAFETY: it takes no arguments.
    unsafe { api!(RedisModule_GetServerVersion)() }
}

fn valkey_version() -> Option<c_int> {
    // SAFETY: that is the function's type, and it takes no arguments.
    unsafe {
        later_api::<unsafe extern "C" fn() -> c_int>(c"ValkeyModule_GetServerVersion")
            .map(|version| version())
    }
}

/// A function that the bindings lack, as it is newer than they are or Valkey's alone.
///
/// # Safety
/// `F` must be the type of the function's pointer.
pub unsafe fn later_api<F>(name: &CStr) -> Option<F> {
    let mut function = None;
    // SAFETY: the server stores a function pointer, if it has one by that name.
    unsafe { api!(RedisModule_GetApi)(name.as_ptr(), (&raw mut function).cast::<c_void>()) };
    function
}

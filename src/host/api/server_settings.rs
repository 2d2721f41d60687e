//! The server's own settings, as far as our behaviour follows them.

use std::cell::Cell;

use super::calling::Part;
use super::context::Context;
use super::main_thread::MainThread;

/// Up to so many entries, of so many bytes each, the server keeps a collection in one compact piece.
#[derive(Clone, Copy)]
pub struct CompactLimit {
    pub entries: usize,
    pub item_bytes: usize,
}

#[derive(Clone, Copy)]
pub struct ServerSettings {
    pub hash: CompactLimit,
    pub set: CompactLimit,
    pub sorted_set: CompactLimit,
    /// For a set of integers alone.
    pub intset_entries: usize,
    /// Valkey's `import-mode`, in which another server decides what expires.
    pub is_import_target: bool,
    /// Whether `notify-keyspace-events` has any of the letters for events that name a hash's fields.
    pub sends_subkeys: bool,
    /// Beside ours, and the one that runs Valkey's scripts.
    pub has_other_modules: bool,
    /// Valkey's `enable-debug-assert`, with which it aborts if a key is looked for in another slot than its own.
    pub asserts_slots: bool,
}

static KNOWN: MainThread<Cell<Option<ServerSettings>>> = MainThread::new(Cell::new(None));

/// Call it after `CONFIG SET`, and when a module has been loaded.
pub fn forget_server_settings() {
    KNOWN.set(None);
}

impl Context<'_> {
    /// Nothing if the server has no such setting, or no `CONFIG`.
    pub(in crate::host) fn server_setting(self, name: &str) -> Option<Vec<u8>> {
        let answer = self.ask(c"CONFIG", &["GET", name]).ok()?;
        answer.whole().elements().get(1).map(|value| value.bytes().into())
    }

    pub(in crate::host) fn server_number(self, name: &str) -> Option<usize> {
        str::from_utf8(&self.server_setting(name)?).ok()?.parse().ok()
    }

    /// Where the server does not tell, its defaults.
    pub fn server_settings(self) -> ServerSettings {
        let settings = KNOWN.get().unwrap_or_else(|| self.read_server_settings());
        KNOWN.set(Some(settings));
        settings
    }

    fn read_server_settings(self) -> ServerSettings {
        let number = |name: &str| self.server_number(name);
        let is_on = |name: &str| self.server_setting(name).is_some_and(|value| value == b"yes");
        let intset_entries = number("set-max-intset-entries");
        let limit = |kind: &str, default_entries| CompactLimit {
            entries: number(&format!("{kind}-max-listpack-entries")).unwrap_or(default_entries),
            item_bytes: number(&format!("{kind}-max-listpack-value")).unwrap_or(64),
        };
        let events = self.server_setting("notify-keyspace-events").unwrap_or_default();
        let is_other = |module: &Part| {
            module.elements().get(1).is_none_or(|name| !matches!(name.bytes(), b"shardpack" | b"lua"))
        };
        let modules = self.ask(c"MODULE", &["LIST"]).ok();
        ServerSettings {
            has_other_modules: modules.is_none_or(|modules| modules.whole().elements().iter().any(is_other)),
            hash: limit("hash", 512),
            // A server that tells the one limit and not the other, as Redis 7.0 does, has no such sets.
            set: limit("set", if intset_entries.is_some() { 0 } else { 128 }),
            sorted_set: limit("zset", 128),
            intset_entries: intset_entries.unwrap_or(512),
            is_import_target: is_on("import-mode"),
            asserts_slots: is_on("enable-debug-assert"),
            sends_subkeys: events.iter().any(|letter| b"STIV".contains(letter)),
        }
    }
}

//! What the server tells of its clients.

use std::ffi::c_int;

use redis_module::raw;

use super::calling::{NO_USER, last_error};
use super::context::Context;
use super::strings::OwnedString;

/// A client that has a connection.
#[derive(Clone, Copy)]
pub struct Connection {
    pub database: i32,
    pub is_in_transaction: bool,
    pub is_tracking: bool,
    pub is_blocked: bool,
    pub is_subscribed: bool,
}

/// A line of `CLIENT LIST`.
pub struct ListedClient {
    pub id: u64,
    line: String,
}

impl ListedClient {
    pub fn field(&self, name: &str) -> Option<&str> {
        self.line.split(' ').find_map(|field| field.strip_prefix(name)?.strip_prefix('='))
    }

    pub fn has_any_flag(&self, letters: &[char]) -> bool {
        self.field("flags").is_some_and(|flags| flags.contains(letters))
    }
}

impl Context<'_> {
    /// Nothing for a client without a connection, and no name for one without a user.
    pub(in crate::host) fn user_name_of(self, client_id: u64) -> Option<Option<OwnedString>> {
        // SAFETY: the context is valid, and the server returns a new string, or null and sets `errno`.
        let name = unsafe {
            OwnedString::from_nullable(api!(RedisModule_GetClientUserNameById)(self.raw, client_id))
        };
        (name.is_some() || last_error() == Some(NO_USER)).then_some(name)
    }

    /// A script's client is not, nor is another module's.
    pub(in crate::host) fn is_connected(self, client_id: u64) -> bool {
        self.user_name_of(client_id).is_some()
    }

    /// It takes a system call, which [`Context::is_connected`] does not.
    pub(in crate::host) fn connection(self, client_id: u64) -> Option<Connection> {
        // Valkey 9.1 crashes if it is asked about a client whose command is running and that has no connection.
        if !self.is_connected(client_id) {
            return None;
        }
        // SAFETY: a context means the main thread, and the struct is plain data of the version that it claims.
        let (status, info) = unsafe {
            let mut info = raw::RedisModuleClientInfo { version: 1, ..std::mem::zeroed() };
            (api!(RedisModule_GetClientInfoById)((&raw mut info).cast(), client_id), info)
        };
        let has = |flag: u32| info.flags & u64::from(flag) != 0;
        (status == raw::REDISMODULE_OK as c_int).then(|| Connection {
            database: info.db.into(),
            is_in_transaction: has(raw::REDISMODULE_CLIENTINFO_FLAG_MULTI),
            is_tracking: has(raw::REDISMODULE_CLIENTINFO_FLAG_TRACKING),
            is_blocked: has(raw::REDISMODULE_CLIENTINFO_FLAG_BLOCKED),
            is_subscribed: has(raw::REDISMODULE_CLIENTINFO_FLAG_PUBSUB),
        })
    }

    /// The database of a command that has no key to ask. Any other key could lie outside its transaction's slot.
    pub fn keyless_database(self) -> i32 {
        let connection = self.is_in_transaction_or_script().then(|| self.connection(self.client_id()));
        connection.flatten().map_or_else(|| self.selected_database(), |it| it.database)
    }

    /// Those that `CLIENT LIST selection…` shows. Nothing without `CLIENT`.
    pub(in crate::host) fn clients(self, selection: &[&str]) -> Option<Vec<ListedClient>> {
        let answer = self.ask(c"CLIENT", &[&["LIST"], selection].concat()).ok()?;
        let listed = |line: &str| {
            let client = ListedClient { id: 0, line: line.into() };
            Some(ListedClient { id: client.field("id")?.parse().ok()?, ..client })
        };
        Some(String::from_utf8_lossy(answer.whole().bytes()).lines().filter_map(listed).collect())
    }

    /// The ids of those with any of these flags.
    pub(in crate::host) fn clients_flagged(self, selection: &[&str], letters: &[char]) -> Option<Vec<u64>> {
        Some(self.clients(selection)?.iter().filter(|it| it.has_any_flag(letters)).map(|it| it.id).collect())
    }

    /// It runs none of the commands that it has queued.
    pub(in crate::host) fn close_client(self, client_id: u64) {
        // SAFETY: the context is valid, and the id may be any.
        unsafe { api!(RedisModule_DeauthenticateAndCloseClient)(self.raw, client_id) };
    }

    /// Whether the client feeds a server in Valkey's `import-mode`, so that nothing has expired in its eyes.
    pub fn is_import_source(self) -> bool {
        self.server_settings().is_import_target
            && self
                .clients_flagged(&["ID", &self.client_id().to_string()], &['I'])
                .is_some_and(|ids| !ids.is_empty())
    }
}

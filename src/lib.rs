//! shardpack: very many small records in very little memory, inside Redis or Valkey.

mod commands;
mod host;
pub mod store;

/// Everything that the module registers.
static MODULE: host::Module =
    host::Module { name: c"shardpack", families: commands::FAMILIES, settings: commands::SETTINGS };

host::entry_point!(MODULE);

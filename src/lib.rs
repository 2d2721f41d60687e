//! shardpack: very many small records in very little memory, inside Redis or Valkey.

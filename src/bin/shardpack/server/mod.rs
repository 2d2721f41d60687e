//! Talking to a server or a cluster: connections, routing, and scans of the keyspace.
//!
//! It knows keys and replies, and nothing of what keys hold. It may use `options` and `display`.

pub mod keys;
pub mod link;
pub mod request;

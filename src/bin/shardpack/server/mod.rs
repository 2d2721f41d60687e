//! Talking to a server or a cluster: connections, routing, and scans of the keyspace.
//!
//! `link` sends each `request` to the right `node`, which `address` and `topology` find. It knows keys and
//! replies, and nothing of what keys hold. It may use `options` and `findings`.

pub mod address;
pub mod facts;
pub mod keys;
pub mod link;
mod node;
pub mod request;
pub mod topology;
pub mod watch;

//! Talking to a server or a cluster: connections, routing, and scans of the keyspace.
//!
//! A `link` sends each `request` to the right `node`, by its `routing`. `opening` makes one from an `address`, and has
//! `facts` and `topology` ask the server through it. All this knows keys and replies, and nothing of what keys hold. It
//! may use `options` and `findings`.

pub mod address;
pub mod facts;
pub mod keys;
pub mod link;
mod node;
mod opening;
pub mod request;
mod routing;
pub mod topology;
pub mod watch;

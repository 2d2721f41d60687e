//! Throwaway servers and a small raw RESP client, for the tests and benchmarks.

mod client;
mod cluster;
mod document;
mod programs;
mod reply;
mod server;

pub use client::{Arg, Client, Command, encode_command, figure, words};
pub use cluster::Cluster;
pub use document::document;
pub use programs::{APPLICATIONS, Libraries, other_module};
pub use reply::Reply;
pub use server::{Builder, Server, free_port, module_path, server_can_fold, wait_until};

//! Adopted keys. The oracle runs every twin's own tests under its built-in name; here is what those do not reach.

mod clients;
mod converting;
mod mixing;
mod permissions;
mod setting;

use testkit::{Client, Server};

/// A server that adopts `a:*`.
fn adopting() -> Server {
    adopting_with(Server::builder())
}

fn adopting_with(settings: testkit::Builder) -> Server {
    settings.config("shardpack.adopt", "a:*").config("repl-diskless-sync-delay", 0).start()
}

/// Redis 7.0 bars the commands that may wait from scripts; later servers, and we, let them answer at once.
fn suits_a_script(command: &[Vec<u8>]) -> bool {
    !command[0].starts_with(b"B")
}

fn is_ours(client: &mut Client, key: &str) -> bool {
    client.call(&["SHARD.INFO", key]).error().is_none()
}

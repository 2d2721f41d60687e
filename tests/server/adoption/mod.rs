//! Adopted keys. The oracle runs every twin's own tests under its built-in name; here is what those do not reach.

mod clients;
mod converting;
mod importing;
mod memory;
mod mixing;
mod permissions;
mod random;
mod scans;
mod setting;
mod sorting;
mod states;
mod traces;

use testkit::{Builder, Client, Server};

/// A server that adopts `a:*`.
fn adopting() -> Server {
    adopting_with(Server::builder())
}

fn adopting_with(settings: Builder) -> Server {
    let [_, adopting] = plain_and_adopting(settings);
    adopting.start()
}

fn plain_and_adopting(settings: Builder) -> [Builder; 2] {
    let settings = settings.config("repl-diskless-sync-delay", 0);
    [settings.clone().without_module(), settings.config("shardpack.adopt", "a:*")]
}

/// Redis 7.0 bars the commands that may wait from scripts; later servers, and we, let them answer at once.
fn suits_a_script(command: &[Vec<u8>]) -> bool {
    !command[0].starts_with(b"B")
}

pub fn is_ours(client: &mut Client, key: &str) -> bool {
    client.call(&["SHARD.INFO", key]).error().is_none()
}

//! Small keys on a plain server and on one that folds, with the same commands.

use testkit::{Command, cmd};

use super::batch::{Batch, Expect};
use super::duel::{Script, Side};
use super::probe::AT_EVERY_CHANCE;
use super::settings::Settings;
use crate::data::keyspaces::{Held, Key};
use crate::data::random::in_scattered_order;

pub const EVERYTHING: (&str, &str) = ("shardpack.fold", "*");

/// Each key is folded again as soon as it has been used.
pub fn folding(settings: &Settings, script: Script) -> Side {
    Side { configs: &[EVERYTHING, AT_EVERY_CHANCE], ..Side::ours(settings, script) }
}

pub fn with_items(command: Command, items: &[Vec<u8>]) -> Command {
    command.into_iter().chain(items.iter().cloned()).collect()
}

pub fn writes<'k>(keys: impl IntoIterator<Item = &'k Key>) -> Batch {
    let mut batch = Batch::default();
    for key in keys {
        let (name, ttl) = (key.name(), key.ttl_seconds);
        let (command, expect) = match &key.held {
            Held::Text(text) => (
                with_items(cmd!["SET", name, text], &ttl.map_or(Vec::new(), |ttl| cmd!["EX", ttl])),
                Expect::Ok,
            ),
            Held::Count(count) => (cmd!["INCRBY", name, *count], Expect::Integer(*count)),
            Held::Hash(items) => (with_items(cmd!["HSET", name], items), Expect::Integer(items.len() / 2)),
            Held::List(items) => (with_items(cmd!["RPUSH", name], items), Expect::Integer(items.len())),
            Held::Scored(members) => {
                let items: Vec<_> = members.iter().flat_map(|(score, member)| cmd![*score, member]).collect();
                (with_items(cmd!["ZADD", name], &items), Expect::Integer(members.len()))
            }
        };
        batch.push(&command, expect);
        if let Some(ttl) = ttl.filter(|_| command[0] != b"SET") {
            batch.push(&cmd!["EXPIRE", name, ttl], Expect::Integer(1));
        }
    }
    batch
}

/// Of each key's whole value, which must come back as it was written.
pub fn reads(keys: &[Key]) -> Batch {
    let mut batch = Batch::default();
    for key in in_scattered_order(keys) {
        let name = key.name();
        let (command, items): (_, Vec<&[u8]>) = match &key.held {
            Held::Text(text) => {
                batch.push(&cmd!["GET", name], Expect::Bulk(text));
                continue;
            }
            Held::Count(count) => {
                batch.push(&cmd!["GET", name], Expect::Bulk(count.to_string().as_bytes()));
                continue;
            }
            Held::Hash(items) => (cmd!["HGETALL", name], items.iter().map(Vec::as_slice).collect()),
            Held::List(items) => (cmd!["LRANGE", name, 0, -1], items.iter().map(Vec::as_slice).collect()),
            Held::Scored(members) => {
                (cmd!["ZRANGE", name, 0, -1], members.iter().map(|(_, it)| it.as_slice()).collect())
            }
        };
        // A hash with a long value has no order.
        let is_unordered = command[0] == b"HGETALL" && items.iter().any(|item| item.len() > 64);
        batch.push(&command, if is_unordered { Expect::Unordered(&items) } else { Expect::Bulks(&items) });
    }
    batch
}

//! What folded keys need beside the filter: stand-ins for the commands over all keys, which are `scan` and the others in
//! `keyspace`, those for a `cluster`, the `reads` in place, and a few commands of our own. `builtin_scan` is the server's part of a scan, adopted keys included.

mod builtin_scan;
mod cluster;
mod info;
mod keyspace;
mod reads;
mod scan;

use crate::host::{Command, Family, folding};

pub const FAMILY: Family =
    Family::new("Folded keys", "keyspace", &[COMMANDS]).with_settings(folding::SETTINGS);
pub const STAND_INS: Family = Family::new(
    "Stand-ins for the commands over all keys or over a slot, which are not for clients to call",
    "keyspace",
    &[scan::COMMANDS, keyspace::COMMANDS, cluster::COMMANDS],
);

pub const READS: Family =
    Family::new("Reads of folded keys, which clients need not call", "", &[reads::COMMANDS]);

#[rustfmt::skip]
const COMMANDS: &[Command] = &[
    Command::new("SHARD.FOLDINFO", "", info::fold_info).random()
        .about("O(shards)", "Returns each kind of folded name, with its database, type, keys, bytes and encodings."),
    Command::new("SHARD.SCANUNFOLDED", "cursor [MATCH pattern] [COUNT count:integer] [TYPE type]", |call, args| {
        call.run_if_permitted(c"scan", args).map(|page| call.reply.relay(&page))
    }).random()
        .about("O(1) for each key", "Is the server's own `SCAN`, which passes over the folded keys."),
    Command::new("SHARD.FOLDLOG", "[(FOLDED | UNFOLDED | DROPPED) database:integer name...]", |call, args| {
        folding::replay(call.context, args).map(|()| call.reply.ok())
    }).unseen()
        .about("O(1) for each name", "Tells a replay of the AOF which keys were folded, unfolded or dropped with their slot. From a client it does nothing."),
];

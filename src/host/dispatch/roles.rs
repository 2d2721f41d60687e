//! Which of a command's words are keys, and what else folding has to know of it.
//!
//! The lists are a short cut and no more. A command that is not here, because it is new, renamed or another module's, is
//! taken to use each of its words as a key, and to block.

use std::sync::LazyLock;

use hashbrown::HashTable;

use super::command::{Command, REGISTERED};
use super::key_specs::KeyPattern;
use super::names::spread;
use super::shortcuts::Shortcut;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// Its first argument is its only key, which it makes no larger.
    ReadsFirst,
    /// Its first argument is its only key, and may gain the others.
    WritesFirst,
    /// Its first argument is its only key, and may get any value.
    ReplacesFirst,
    WritesPairs,
    /// Any argument may be a key, and none grows.
    ReadsAny,
    /// Any argument may be a key, and may get any value.
    WritesAny,
    Blocks,
    Sorts,
    Watches,
    Unwatches,
    BeginsOrEndsTransaction,
    /// It needs a stand-in to see the folded keys.
    ListsKeys,
    /// It may change its client's database, user or mode.
    ChangesClient,
    ChangesUsers,
    /// Its own commands pass the filter, but a cluster routes it by the keys that it declares.
    RunsScript,
    Cluster,
    Keyless,
    Unknown,
}

const BUILTINS: [(Role, &str); 17] = [
    (
        Role::ReadsFirst,
        "get getdel getex getrange substr strlen getbit bitcount bitpos bitfield_ro digest delex delifeq type dump ttl \
         pttl expiretime pexpiretime expire pexpire expireat pexpireat persist move incr decr incrby decrby incrbyfloat \
         hget hmget hgetall hexists hlen hstrlen hkeys hvals hscan hrandfield hdel hgetdel hgetex httl hpttl hexpiretime \
         hpexpiretime hexpire hpexpire hexpireat hpexpireat hpersist llen lindex lrange lpos lpop rpop lrem ltrim scard \
         sismember smismember smembers srandmember sscan spop srem zcard zcount zlexcount zscore zmscore zrank zrevrank \
         zrange zrevrange zrangebyscore zrevrangebyscore zrangebylex zrevrangebylex zscan zrandmember zpopmin zpopmax \
         zrem zremrangebyrank zremrangebyscore zremrangebylex geodist geohash geopos geosearch georadius_ro \
         georadiusbymember_ro xadd xlen xrange xrevrange xdel xtrim xack xclaim xautoclaim xpending xsetid",
    ),
    (
        Role::WritesFirst,
        "set setnx setex psetex getset append hset hsetnx hmset hsetex hincrby hincrbyfloat lpush rpush lpushx rpushx \
         linsert lset sadd zadd zincrby geoadd pfadd",
    ),
    (Role::ReplacesFirst, "restore restore-asking setrange"),
    (Role::WritesPairs, "mset msetnx"),
    (
        Role::ReadsAny,
        "mget exists del unlink touch lcs pfcount sinter sintercard sunion sdiff \
         zinter zintercard zunion zdiff lmpop zmpop setbit bitfield",
    ),
    (
        Role::WritesAny,
        "rename renamenx copy msetex bitop pfmerge lmove rpoplpush smove sinterstore sunionstore sdiffstore zinterstore zunionstore zdiffstore \
         zrangestore geosearchstore georadius georadiusbymember",
    ),
    (Role::Blocks, "blpop brpop blmove brpoplpush blmpop bzpopmin bzpopmax bzmpop"),
    (Role::Sorts, "sort sort_ro"),
    (Role::Watches, "watch"),
    (Role::Unwatches, "unwatch reset"),
    (Role::BeginsOrEndsTransaction, "multi exec discard"),
    (Role::ListsKeys, "scan keys dbsize randomkey clusterscan"),
    (Role::ChangesClient, "select client hello auth subscribe psubscribe ssubscribe"),
    (Role::ChangesUsers, "acl"),
    (Role::RunsScript, "eval evalsha eval_ro evalsha_ro fcall fcall_ro"),
    (Role::Cluster, "cluster"),
    (
        Role::Keyless,
        "ping echo quit info config command asking readonly readwrite time wait waitaof replconf slowlog latency publish spublish pubsub \
         unsubscribe punsubscribe sunsubscribe script function flushdb \
         flushall swapdb",
    ),
];

fn own_role(command: &Command) -> Role {
    let mut patterns = command.keys.iter().map(|(pattern, _)| pattern);
    match (patterns.next(), patterns.next()) {
        _ if command.blocks => Role::Blocks,
        (None, _) => Role::Keyless,
        (Some(KeyPattern::At(0)), None) => Role::ReadsFirst,
        _ => Role::Unknown,
    }
}

struct Known {
    name: &'static [u8],
    ending: u64,
    role: Role,
    shortcut: Option<&'static Shortcut>,
}

/// The last eight bytes, with letters in lower case. Every command pays for this, and for most it is the whole name.
fn ending_of(name: &[u8]) -> u64 {
    name[name.len().saturating_sub(8)..].iter().fold(0, |ending, &byte| ending << 8 | u64::from(byte | 0x20))
}

fn known_commands() -> HashTable<Known> {
    let commands = REGISTERED.get().map_or(&[][..], Vec::as_slice);
    let shortcuts: &[Shortcut] = Shortcut::all(commands).leak();
    let builtins = BUILTINS.iter().flat_map(|&(role, names)| names.split(' ').map(move |name| (name, role)));
    let (mut table, hash) = (HashTable::new(), |known: &Known| spread(known.ending));
    for (name, role) in builtins.chain(commands.iter().map(|command| (command.name, own_role(command)))) {
        let shortcut = shortcuts.iter().find(|it| it.builtin.as_bytes() == name.as_bytes());
        let known = Known { name: name.as_bytes(), ending: ending_of(name.as_bytes()), role, shortcut };
        table.insert_unique(hash(&known), known, hash);
    }
    table
}

/// With the way to read a folded key in place, if the command has one.
pub fn role_of(name: &[u8]) -> (Role, Option<&'static Shortcut>) {
    static KNOWN: LazyLock<HashTable<Known>> = LazyLock::new(known_commands);
    let ending = ending_of(name);
    let has_start = |known: &Known| name.len() < size_of::<u64>() || known.name.eq_ignore_ascii_case(name);
    let found = KNOWN.find(spread(ending), |known| known.ending == ending && has_start(known));
    found.map_or((Role::Unknown, None), |known| (known.role, known.shortcut))
}

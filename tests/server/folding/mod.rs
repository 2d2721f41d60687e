//! Folded keys. On a server that cannot fold, each test but the one of that refusal ends at once.

mod adopting;
mod background;
mod cluster;
mod eviction;
mod keyspace;
mod kinds;
mod modules;
mod persistence;
mod random;
mod reads;
mod soak;
mod states;

use std::collections::BTreeMap;

use testkit::{Builder, Client, Reply, Server, cmd, figure, server_can_fold, wait_until, words};

use crate::support::oracle::{sorted, sorted_pairs};

/// For a server that folds every key at every chance.
fn folding() -> Option<Builder> {
    let settings = Server::builder().config("repl-diskless-sync-delay", 0);
    server_can_fold().then(|| settings.config("shardpack.fold", "*").config("shardpack.fold-idle-seconds", 0))
}

fn wait_for_blocked(client: &mut Client, clients: i64) {
    wait_until("the clients wait", || client.info_number("clients", "blocked_clients") == clients);
}

/// Without waiting for its reply.
fn send(client: &mut Client, line: &str) {
    client.send(&words(line));
    client.flush();
}

#[track_caller]
fn wait_for_folded(client: &mut Client, keys: usize) {
    wait_until(&format!("{keys} keys are folded"), || figure(client, "folded_keys") == keys as i64);
}

/// Lets the event loop turn often enough to fold whatever it would.
fn let_fold(client: &mut Client) {
    (0..20).for_each(|_| _ = client.must(&["PING"]));
}

/// After any rewrite that is under way, as on a replica that has just synced.
fn rewrite_aof(client: &mut Client) {
    let wait_for_rewrite = |client: &mut Client| {
        let states = ["aof_rewrite_in_progress", "aof_rewrite_scheduled"];
        wait_until("the rewrite ends", || states.iter().all(|it| client.info_number("persistence", it) == 0))
    };
    wait_for_rewrite(client);
    client.must(&["BGREWRITEAOF"]);
    wait_for_rewrite(client);
    assert_eq!(client.info_field("persistence", "aof_last_bgrewrite_status"), "ok");
}

/// Keys of each type that can be folded, with and without TTLs, of kinds and of none.
fn fill(client: &mut Client, each: u64) -> usize {
    let keys = |n: u64| {
        let (a, b) = if n.is_multiple_of(7) { ("plan", "name") } else { ("name", "plan") };
        [
            cmd!["SET", format!("photo:{}", 1_101_000_000 + n), n * 7919],
            cmd![
                "SET",
                format!(
                    "sess:{:032x}",
                    u128::from(n + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835)
                ),
                format!("{{\"user\":{n}}}"),
                "PXAT",
                9_000_000_000_000 + n
            ],
            cmd![
                "HSET",
                format!("user:{n}"),
                a,
                format!("{a} {}", n % 5),
                b,
                n,
                format!("rare{}", n % 90),
                "1.50"
            ],
            cmd!["RPUSH", format!("user:{n}:logs"), "signed in", n, "-1", ""],
            cmd!["ZADD", format!("feed:{n}"), n, "a", "-inf", n, "0.1", "b", 1_700_000_000, "c"],
        ]
    };
    client.must_all(&(0..each).flat_map(keys).collect::<Vec<_>>());
    client.must_all(&[
        cmd!["SET", b"\xfdodd\0"[..], b"\xfe\xff"[..]],
        cmd!["HSET", "", "", "empty"],
        cmd!["PEXPIREAT", "user:0", 9_000_000_000_000u64],
    ]);
    5 * each as usize + 2
}

/// Every key of the selected database with its value and deadline, as a client sees them.
pub fn contents(client: &mut Client) -> BTreeMap<Vec<u8>, [Reply; 2]> {
    let names: Vec<Vec<u8>> = client.line("KEYS *").array().iter().map(|name| name.bytes().into()).collect();
    let types = client.pipeline(&names.iter().map(|name| cmd!["TYPE", name]).collect::<Vec<_>>());
    let reads = names.iter().zip(&types).flat_map(|(name, key_type)| {
        let read = match key_type.text() {
            "hash" => cmd!["HGETALL", name],
            "list" => cmd!["LRANGE", name, 0, -1],
            "zset" => cmd!["ZRANGE", name, 0, -1, "WITHSCORES"],
            "set" => cmd!["SMEMBERS", name],
            "stream" => cmd!["XRANGE", name, "-", "+"],
            _ => cmd!["GET", name],
        };
        [read, cmd!["PEXPIRETIME", name]]
    });
    let replies = client.pipeline(&reads.collect::<Vec<_>>());
    let entry = |([value, deadline], key_type): (&[Reply; 2], &Reply)| {
        let value = match key_type.text() {
            "set" => sorted(value.clone()),
            // A hash that is not small has no order.
            "hash" if value.array().len() > 2 * 128 => sorted_pairs(value.clone()),
            _ => value.clone(),
        };
        [value, deadline.clone()]
    };
    let contents: BTreeMap<_, _> =
        names.into_iter().zip(replies.as_chunks().0.iter().zip(&types).map(entry)).collect();
    assert_eq!(contents.len(), types.len(), "KEYS repeats a name");
    contents
}

/// What [`fill`] gives on a server without the module.
fn filled_contents(each: u64) -> BTreeMap<Vec<u8>, [Reply; 2]> {
    let plain = Server::builder().without_module().start();
    fill(&mut plain.client(), each);
    contents(&mut plain.client())
}

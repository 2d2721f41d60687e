//! `make soak`: every family under everything that a server does in the background.

use std::time::{Duration, Instant};

use fastrand::Rng;
use testkit::{Client, Server, cmd, wait_until, words};

use crate::every_type::replication::catch_up;
use crate::every_type::{ALL_TYPES, DataType};
use crate::support::samples::{Shape, one_of};

const KEYS_PER_TYPE: u32 = 6;
const MAX_MEMORY: &str = "48mb";

fn key(ty: &DataType, rng: &mut Rng) -> String {
    format!("{}:{}", ty.name, rng.u32(..KEYS_PER_TYPE))
}

/// Errors are part of it, as keys are evicted at any time. The transaction keeps pops from waiting.
fn write_a_while(client: &mut Client, rng: &mut Rng) {
    let ty = one_of(ALL_TYPES, rng);
    let (key, other, first) = (key(ty, rng), key(ty, rng), rng.u64(..200_000));
    let mut commands = [vec![cmd!["MULTI"]], (ty.quirks.create)(&key)].concat();
    commands.extend((first..first + 400).map(|n| (ty.add)(&key, n)));
    commands.extend((0..100).map(|_| (ty.mutate)(&key, &other, rng)));
    commands.push(cmd!["EXEC"]);
    commands.extend((0..50).map(|_| {
        cmd!["SHARD.HSETEX", "brief", "PX", rng.u32(1..300), "FIELDS", 1, rng.u32(..9000), "some text"]
    }));
    commands.extend(
        (0..20).map(|_| cmd!["SHARD.SADDEX", "seen", "PX", rng.u32(1..300), "MEMBERS", 1, rng.u32(..9000)]),
    );
    // Each key's values change their shape from time to time, so that it is always learning and recoding.
    let (shape, ids) = (Shape::EVERYDAY[(first / 40_000) as usize], first..first + 150);
    let (hash, list) = (format!("hash:everyday{}", first % 3), format!("list:everyday{}", first % 3));
    commands.extend(
        ids.clone()
            .map(|n| cmd!["SHARD.HSET", hash, n % 6000, one_of(&[shape, Shape::Document], rng).sample(n)]),
    );
    commands.extend(ids.map(|n| cmd!["SHARD.RPUSH", list, shape.sample(n)]));
    commands.push(cmd!["SHARD.LTRIM", list, -3000, -1]);
    commands.push(cmd![
        "SHARD.HSET",
        format!("hash:object{}", first % 900),
        "name",
        shape.sample(first),
        format!("extra{}", first % 7),
        "1.5"
    ]);
    commands.push(cmd!["SET", format!("ballast:{}", rng.u32(..)), vec![b'b'; 30_000]]);
    commands.push(match rng.u32(..60) {
        0 => cmd![one_of(&["DEL", "UNLINK"], rng), key],
        1 => cmd![one_of(&["RENAME", "RENAMENX"], rng), key, other],
        2 => cmd!["COPY", key, other, "REPLACE"],
        3..30 => words("SHARD.SUNIONCARD 4 set:0 set:1 set:2 set:3"),
        _ => words("PACKED.COUNTBY packed:0 1 place"),
    });
    client.pipeline(&commands);
}

/// Waits for the background to finish with the data, and returns its digest.
fn settle(client: &mut Client) -> testkit::Reply {
    client.must(&words("CONFIG SET maxmemory 0"));
    wait_until("the brief entries are gone", || client.line("EXISTS brief seen").int() == 0);
    client.line("DEBUG DIGEST")
}

fn emptied_memory(client: &mut Client) -> i64 {
    wait_until("no child runs", || {
        ["rdb_bgsave_in_progress", "aof_rewrite_in_progress"]
            .iter()
            .all(|field| client.info_number("persistence", field) == 0)
    });
    client.must(&words("FLUSHALL SYNC"));
    wait_until("nothing is being freed", || client.info_number("memory", "lazyfree_pending_objects") == 0);
    let [used, clients, buffers] = ["used_memory", "mem_clients_normal", "mem_total_replication_buffers"]
        .map(|field| client.info_number("memory", field));
    used - clients - buffers - client.info_number("memory", "mem_aof_buffer")
}

#[test]
#[ignore = "takes SOAK_SECONDS; `make soak` runs it"]
fn nothing_is_lost_or_leaked() {
    let seconds = std::env::var("SOAK_SECONDS").map_or(120, |seconds| seconds.parse().unwrap());
    let settings = Server::builder()
        .config("repl-diskless-sync-delay", 0)
        .config("latency-tracking", "no")
        .config("slowlog-max-len", 0);
    let durable = settings.clone().config("appendonly", "yes").config("appendfsync", "always");
    let (mut server, replica_server) =
        (durable.config("maxmemory-policy", "allkeys-lru").start(), settings.start());
    let (mut client, mut replica, mut rng) =
        (server.client(), replica_server.client(), Rng::with_seed(crate::support::samples::seed()));
    let baseline = emptied_memory(&mut client);
    let (end, mut round, mut evictions, mut defrag_moves) =
        (Instant::now() + Duration::from_secs(seconds), 0, 0, 0);
    loop {
        replica.must(&cmd!["REPLICAOF", "127.0.0.1", server.port()]);
        client.must(&cmd![
            "CONFIG",
            "SET",
            "maxmemory",
            MAX_MEMORY,
            "aof-use-rdb-preamble",
            one_of(&["yes", "no"], &mut rng)
        ]);
        client.line("CONFIG SET activedefrag yes active-defrag-ignore-bytes 1 active-defrag-threshold-lower 0 active-defrag-cycle-min 10");
        for step in 0..1200 {
            write_a_while(&mut client, &mut rng);
            // Each may be refused while another is under way.
            match step {
                100 | 1150 => drop(client.line("BGREWRITEAOF")),
                400 => drop(client.line("BGSAVE SCHEDULE")),
                700 => client.must_all(&["DEBUG CHANGE-REPL-ID", "CLIENT KILL TYPE replica"].map(words)),
                _ => {}
            }
        }
        let digest = settle(&mut client);
        catch_up(&mut client, &mut replica);
        assert_eq!(replica.line("DEBUG DIGEST"), digest, "round {round}");
        evictions += client.info_number("stats", "evicted_keys");
        defrag_moves += client.info_number("shardpack", "shardpack_defrag_moves");
        round += 1;
        if Instant::now() > end {
            break;
        }
        client.line("BGREWRITEAOF");
        server.restart();
        client = server.client();
        assert_eq!(client.line("DEBUG DIGEST"), digest, "after the kill in round {round}");
    }
    let growth = emptied_memory(&mut client) - baseline;
    println!(
        "{round} rounds, {evictions} evictions, {defrag_moves} moves by defrag, {growth} bytes above the baseline"
    );
    // The names of values that were freed in the background go with the next tick.
    wait_until("no name is shared", || client.info_number("shardpack", "shardpack_shared_name_lists") == 0);
    assert!(growth < 512 << 10 && evictions > 0);
    assert!(
        ALL_TYPES
            .iter()
            .all(|ty| client.info_number("shardpack", &format!("shardpack_{}_keys", ty.name)) == 0)
    );
}

//! When keys are folded, and what becomes of them while nobody names them.

use std::time::{Duration, Instant};

use fastrand::Rng;
use testkit::{cmd, wait_until, words};

use super::{figure, fill, folding, let_fold, wait_for_folded};
use crate::every_type::replication::catch_up;
use crate::support::oracle::drain_events;

#[test]
fn a_key_is_folded_once_it_has_been_idle_for_long_enough() {
    let Some(server) = folding().map(|it| it.config("shardpack.fold-idle-seconds", 1).start()) else {
        return;
    };
    let (mut client, start) = (server.client(), Instant::now());
    client.must(&words("MSET idle 1 busy 1"));
    wait_until("one is folded", || {
        !client.line("GET busy").is_nil() && figure(&mut client, "folded_keys") > 0
    });
    assert!(start.elapsed() >= Duration::from_secs(1));
    wait_for_folded(&mut client, 2);
}

#[test]
fn a_flood_keeps_to_the_working_set_and_spares_the_keys_in_use() {
    let settings = folding()
        .map(|it| it.config("shardpack.fold-idle-seconds", 3600).config("shardpack.fold-working-set", "1mb"));
    let Some(server) = settings.map(|it| it.start()) else { return };
    let mut client = server.client();
    for round in 0..100 {
        let writes = (400 * round..400 * (round + 1))
            .map(|n| cmd!["RPUSH", format!("list:{}", n / 4), "x".repeat(200)]);
        client.must_all(&writes.chain([words("INCR busy")]).collect::<Vec<_>>());
    }
    wait_until("it is within its limit", || figure(&mut client, "fold_working_bytes") <= 1 << 20);
    assert!((8000..9500).contains(&figure(&mut client, "folded_keys")));
    assert!(figure(&mut client, "unfolds") < 100);
}

#[test]
fn only_small_keys_that_are_covered_whole_and_would_shrink_are_folded() {
    let Some(server) = folding().map(|it| it.config("shardpack.fold", "a:*").start()) else { return };
    let (mut client, mut noise) = (server.client(), vec![0; 5000]);
    Rng::with_seed(1).fill(&mut noise);
    let list = |name: &str, len| [cmd!["RPUSH", name], vec![b"x".to_vec(); len]].concat();
    client.must_all(&[list("a:128", 128), cmd!["SET", "a:128kb", vec![b'x'; 128 << 10]]]);
    client.must_all(&[
        list("a:129", 129),
        cmd!["SET", "a:long", vec![b'x'; (128 << 10) + 1]],
        cmd!["HSET", "a:wide", "f", vec![b'x'; 100 << 10], "g", vec![b'x'; 100 << 10]],
        cmd!["SET", "a:noise", noise],
        cmd!["SET", "a:late", 1, "PXAT", i64::MAX],
        cmd!["SET", format!("a:{}", "n".repeat(5000)), 1],
        words("SET b:1 1"),
        words("SADD a:set 1"),
        words("SHARD.HSET a:ours f 1"),
    ]);
    let long = "x".repeat(60);
    client.must_all(&[
        cmd!["MULTI"],
        cmd!["HSET", "a:ordered", "z", long, "a", 1],
        words("CONFIG SET hash-max-listpack-value 50"),
        cmd!["EXEC"],
    ]);
    client.must(&cmd!["HSET", "a:table", "z", long, "a", 1]);
    let has_field_ttls = client.has_field_ttls();
    if has_field_ttls {
        client.must_all(&["HSET a:ttl f 1 g 2", "HEXPIRE a:ttl 9000 FIELDS 1 g"].map(words));
    }
    client.must(&words("HSET a:lasting f 1"));
    wait_until("all have had their turn", || figure(&mut client, "fold_working_keys") == 0);
    assert_eq!(figure(&mut client, "folded_keys"), 4);
    client.expect(&[("HKEYS a:ordered", "[z a]")]);
}

#[test]
fn folded_keys_expire_with_their_events_on_the_primary_s_word() {
    let Some(settings) = folding() else { return };
    let mut server =
        settings.clone().config("notify-keyspace-events", "Ex").config("appendonly", "yes").start();
    let replica_server = settings.config("replicaof", format!("127.0.0.1 {}", server.port())).start();
    let [mut client, mut listener, mut replica] = [server.client(), server.client(), replica_server.client()];
    catch_up(&mut client, &mut replica);
    // After a sync the stream can take a second to start, and the keys would have expired before the replica saw them.
    client.must(&words("PUBLISH stream flows"));
    catch_up(&mut client, &mut replica);
    listener.must(&words("PSUBSCRIBE __keyevent*"));
    let keys = |n: u32| {
        [
            cmd!["SET", format!("s:{n}"), n, "PX", 700 + n],
            cmd!["HSET", format!("h:{n}"), "f", n],
            cmd!["PEXPIRE", format!("h:{n}"), 1000 - n],
        ]
    };
    client.must_all(&(0..300).flat_map(keys).collect::<Vec<_>>());
    wait_until("all are gone", || client.line("DBSIZE").int() == 0 && replica.line("DBSIZE").int() == 0);
    assert_eq!((drain_events(&mut listener).len(), client.info_number("stats", "expired_keys")), (600, 600));
    let (unfolds, folds) = (figure(&mut client, "unfolds"), figure(&mut replica, "folds"));
    assert!(unfolds >= 600 && folds > 0, "{unfolds} unfolds on the primary, {folds} folds on the replica");
    client.must(&words("SET s:1 again NX"));
    let_fold(&mut client);
    server.restart();
    server.client().expect(&[("GET s:1", "again"), ("DBSIZE", ":1")]);
}

#[test]
fn nothing_is_folded_during_a_fork_while_there_is_room() {
    let Some(server) = folding().map(|it| it.config("rdb-key-save-delay", 60_000_000).start()) else {
        return;
    };
    let mut client = server.client();
    client.must_all(&["SADD slow 1", "BGSAVE"].map(words));
    let keys = fill(&mut client, 20);
    let_fold(&mut client);
    assert_eq!(figure(&mut client, "folded_keys"), 0);
    client.must(&words("CONFIG SET shardpack.fold-working-set 0"));
    wait_for_folded(&mut client, keys);
    // It ends the child.
    client.must(&["FLUSHALL"]);
}

#[test]
fn active_defragmentation_reaches_the_fold() {
    let Some(server) = folding().map(|it| it.start()) else { return };
    let (mut client, mut rng) = (server.client(), Rng::with_seed(1));
    let text = |rng: &mut Rng| (0..100).map(|_| rng.alphanumeric()).collect::<String>();
    client.must_all(
        &(0..20_000)
            .map(|n| cmd!["SET", format!("{}:{}", ["a", "b"][n % 2], n / 2), text(&mut rng)])
            .collect::<Vec<_>>(),
    );
    wait_for_folded(&mut client, 20_000);
    client.must_all(&(0..10_000).map(|n| cmd!["DEL", format!("a:{n}")]).collect::<Vec<_>>());
    let line = "CONFIG SET activedefrag yes active-defrag-ignore-bytes 1 active-defrag-threshold-lower 0 active-defrag-cycle-min 50";
    // A server that is built without its own allocator refuses.
    if client.line(line).error().is_none() {
        wait_until("a block has moved", || figure(&mut client, "defrag_moves") > 0);
    }
    assert!(
        client
            .pipeline(&(0..10_000).map(|n| cmd!["STRLEN", format!("b:{n}")]).collect::<Vec<_>>())
            .iter()
            .all(|it| it.int() == 100)
    );
}

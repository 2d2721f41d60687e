//! Eviction over folded and plain keys together.

use std::collections::BTreeSet;
use std::ops::Range;

use fastrand::Rng;
use testkit::{Builder, Client, Command, Server, cmd, wait_until, words};

use super::{contents, figure, folding, let_fold, wait_for_folded};
use crate::every_type::replication::catch_up;
use crate::support::oracle::drain_events;

/// About what 10,000 keys take folded.
const ROOM: i64 = 1_000_000;

fn evicting(policy: &str) -> Option<Builder> {
    // Reviews, histograms and a growing backlog would take much of so little room.
    let settings = folding()?
        .config("shardpack.compression", "no")
        .config("latency-tracking", "no")
        .config("repl-backlog-size", "16kb");
    Some(settings.config("maxmemory-policy", policy).config("shardpack.fold-working-set", "32kb"))
}

fn noise(bytes: usize, seed: u64) -> Vec<u8> {
    let mut noise = vec![0; bytes];
    Rng::with_seed(seed).fill(&mut noise);
    noise
}

fn write_with(client: &mut Client, prefix: &str, ids: Range<u64>, options: &str) {
    let set = |id| {
        [
            cmd!["SET", format!("{prefix}:{id}"), noise(90, id)],
            options.split_terminator(' ').map(Vec::from).collect(),
        ]
        .concat()
    };
    ids.map(set).collect::<Vec<_>>().chunks(100).for_each(|sets| client.must_all(sets));
}

fn write(client: &mut Client, prefix: &str, ids: Range<u64>) {
    write_with(client, prefix, ids, "EX 10000");
}

fn each(command: &str, prefix: &str, ids: Range<u64>) -> Vec<Command> {
    ids.map(|id| cmd![command, format!("{prefix}:{id}")]).collect()
}

fn left(client: &mut Client, prefix: &str) -> usize {
    client.must(&["KEYS", &format!("{prefix}:*")]).array().len()
}

fn used(client: &mut Client) -> i64 {
    client.info_number("memory", "used_memory") - client.info_number("memory", "mem_not_counted_for_evict")
}

/// Sets `maxmemory` so far above what the server uses, and returns it.
fn limit_to(client: &mut Client, room: i64) -> i64 {
    let limit = used(client) + room;
    client.must(&cmd!["CONFIG", "SET", "maxmemory", limit]);
    limit
}

#[track_caller]
fn assert_is_full(client: &mut Client, limit: i64) {
    wait_until("the server is within its limit", || used(client) < limit + ROOM / 20);
    let used = used(client);
    assert!(used > limit - ROOM / 2, "{used} of {limit}");
}

#[test]
fn lru_and_lfu_keep_what_is_read_in_place() {
    for policy in ["allkeys-lru", "volatile-lru", "allkeys-lfu", "volatile-lfu"] {
        let Some(server) = evicting(policy).map(|it| it.start()) else { return };
        let mut client = server.client();
        let limit = limit_to(&mut client, ROOM);
        write(&mut client, "key", 0..1000);
        for round in 1..=30 {
            client.pipeline(&each("GET", "key", 0..300));
            write(&mut client, "key", round * 1000..(round + 1) * 1000);
            // An era of recency is no shorter.
            client.must(&words("DEBUG SLEEP 0.02"));
        }
        let mut existing =
            |ids| client.pipeline(&each("EXISTS", "key", ids)).iter().map(|it| it.int()).sum::<i64>();
        let (read, unread) = (existing(0..300), existing(300..1000));
        assert!(read >= 285 && unread <= 250, "{policy}: {read} and {unread}");
        assert_is_full(&mut client, limit);
        assert!(figure(&mut client, "fold_evictions") > 15_000 && client.line("DBSIZE").int() > 4000);
    }
}

#[test]
fn volatile_policies_take_only_keys_with_a_ttl_and_then_refuse_writes() {
    for policy in ["volatile-lru", "volatile-lfu", "volatile-random", "volatile-ttl"] {
        let Some(server) = evicting(policy).map(|it| it.start()) else { return };
        let mut client = server.client();
        limit_to(&mut client, ROOM);
        client.must(&words("SADD set a"));
        write_with(&mut client, "key", 0..2000, "");
        write_with(&mut client, "late", 0..1000, "EX 90000");
        write(&mut client, "key", 2000..14_000);
        assert!(policy != "volatile-ttl" || left(&mut client, "late") > 950);
        let lasting = (20_000..)
            .find(|&id| client.call(&cmd!["SET", format!("key:{id}"), noise(90, id)]).error().is_some());
        assert_eq!(client.line("DBSIZE").int() as u64, 1 + 2000 + lasting.unwrap() - 20_000, "{policy}");
    }
}

#[test]
fn chance_takes_folded_and_plain_keys_alike() {
    let Some(server) = evicting("allkeys-random").map(|it| it.start()) else { return };
    let mut client = server.client();
    client.must_all(&(0..1000).map(|id| cmd!["SADD", format!("set:{id}"), id]).collect::<Vec<_>>());
    write(&mut client, "old", 0..8000);
    wait_for_folded(&mut client, 8000);
    limit_to(&mut client, 0);
    write(&mut client, "new", 0..6000);
    let (sets, strings) = (left(&mut client, "set"), left(&mut client, "old") / 8);
    assert!((100..800).contains(&strings) && sets.abs_diff(strings) < 200, "{sets} and {strings}");
}

#[test]
fn old_keys_that_cannot_be_folded_go_before_newer_folded_ones() {
    for lazily in ["no", "yes"] {
        let Some(settings) = evicting("allkeys-lru") else { return };
        let server = settings.config("lazyfree-lazy-eviction", lazily).start();
        let mut client = server.client();
        client.must_all(&[[words("SADD model"), (0..70).map(|id| noise(80, id)).collect()].concat()]);
        let payload = client.line("DUMP model");
        let restore = |id| cmd!["RESTORE", format!("set:{id}"), 0, payload.bytes(), "IDLETIME", 1000];
        (0..100).for_each(|id| _ = client.must(&restore(id)));
        write(&mut client, "key", 0..3000);
        wait_for_folded(&mut client, 3000);
        limit_to(&mut client, 100_000);
        write(&mut client, "key", 3000..8000);
        let (sets, strings) = (left(&mut client, "set"), left(&mut client, "key"));
        assert!(sets < 70 && strings > 6000, "{sets} and {strings}");
    }
}

#[test]
fn an_eviction_reaches_subscribers_caching_clients_replicas_and_the_aof() {
    let Some(settings) = evicting("allkeys-lru").map(|it| it.config("appendonly", "yes")) else { return };
    let mut server = settings.clone().config("notify-keyspace-events", "Eem").start();
    let replica =
        settings.config("replicaof", format!("127.0.0.1 {}", server.port())).config("maxmemory", 1).start();
    let [mut client, mut listener, mut cache] = [(); 3].map(|()| server.client());
    catch_up(&mut client, &mut replica.client());
    client.must(&words("SELECT 2"));
    write(&mut client, "key", 0..2000);
    cache.must_all(
        &[["HELLO 3", "SELECT 2", "CLIENT TRACKING ON"].map(words).into(), each("GET", "key", 0..100)]
            .concat(),
    );
    listener.must(&words("PSUBSCRIBE __keyevent*"));
    let (limit, mut events) = (limit_to(&mut client, ROOM), BTreeSet::new());
    for round in 2..30 {
        write(&mut client, "key", round * 1000..(round + 1) * 1000);
        events.extend(drain_events(&mut listener).iter().map(|event| event.text().to_string()));
    }
    assert_is_full(&mut client, limit);
    // The server itself evicts only in an overrun, where the events can cost most of the keys.
    assert_eq!(client.info_number("stats", "evicted_keys"), 0);
    client.must(&words("CONFIG SET maxmemory 0"));
    events.extend(drain_events(&mut listener).iter().map(|event| event.text().to_string()));
    let kept = contents(&mut client);
    let gone = (0..30_000).map(|id| format!("key:{id}")).filter(|name| !kept.contains_key(name.as_bytes()));
    assert!(kept.len() > 4000 && events == gone.map(|name| format!("evicted {name}")).collect());
    cache.send(&["PING"]);
    let invalidated = std::iter::repeat_with(|| cache.read())
        .take_while(|it| format!("{it:?}").contains("invalidate"))
        .count();
    assert_eq!(invalidated, (0..100).filter(|id| events.contains(&format!("evicted key:{id}"))).count());
    assert!(invalidated > 50);
    catch_up(&mut client, &mut replica.client());
    assert_eq!(figure(&mut replica.client(), "fold_evictions"), 0);
    let assert_has_kept = |mut client: Client| {
        client.must(&words("SELECT 2"));
        assert!(contents(&mut client) == kept);
    };
    // First, since it syncs again once its primary has restarted.
    assert_has_kept(replica.client());
    server.restart();
    assert_has_kept(server.client());
}

#[test]
fn a_replica_that_reads_nothing_costs_no_keys() {
    let Some(server) = evicting("allkeys-lru").map(|it| it.start()) else { return };
    let (mut client, mut stalled) = (server.client(), server.client());
    stalled.write_raw(b"PSYNC ? -1\r\n");
    wait_until("it is online", || client.line("INFO replication").text().contains("state=online"));
    limit_to(&mut client, ROOM);
    write(&mut client, "key", 0..80_000);
    let (keys, replicas) =
        (client.line("DBSIZE").int(), client.info_number("replication", "connected_slaves"));
    assert!(keys > 4000 && replicas == 1, "{keys} keys and {replicas} replicas");
}

#[test]
fn no_write_is_refused_in_a_burst_after_a_pause_or_under_a_lower_limit() {
    let Some(server) = evicting("noeviction").map(|it| it.start()) else { return };
    let mut client = server.client();
    write(&mut client, "key", 0..60_000);
    wait_for_folded(&mut client, 60_000);
    client.must(&words("CONFIG SET maxmemory-policy allkeys-lru"));
    let mut limit = limit_to(&mut client, 0);
    client.must_all(
        &(0..10).map(|id| cmd!["SET", format!("large:{id}"), noise(60_000, id)]).collect::<Vec<_>>(),
    );
    assert_is_full(&mut client, limit);

    client.must(&words("CLIENT PAUSE 60000 WRITE"));
    let mut held: Vec<_> = (10..20).map(|id| (id, server.client())).collect();
    for (id, writer) in &mut held {
        writer.send(&cmd!["SET", format!("large:{id}"), noise(60_000, *id)]);
        writer.flush();
    }
    wait_until("the writes are held", || client.info_number("clients", "blocked_clients") == 10);
    let keys = client.line("DBSIZE");
    let_fold(&mut client);
    assert_eq!(client.line("DBSIZE"), keys);
    client.must(&words("CLIENT UNPAUSE"));
    held.into_iter().for_each(|(_, mut writer)| assert_eq!(writer.read().error(), None));

    limit -= 2 * ROOM;
    let sets = (0..50).map(|id| cmd!["SET", format!("after:{id}"), id]);
    client.must_all(&[cmd!["CONFIG", "SET", "maxmemory", limit]].into_iter().chain(sets).collect::<Vec<_>>());
    wait_until("the server is within its limit", || used(&mut client) < limit + ROOM / 20);
    assert!(used(&mut client) > limit - 3 * ROOM / 2);
    let kept = [left(&mut client, "large"), left(&mut client, "after")];
    assert!(kept[0] >= 18 && kept[1] >= 45, "{kept:?}");
}

#[test]
fn nothing_is_evicted_inside_a_script_or_a_transaction() {
    let Some(server) = evicting("allkeys-lru").map(|it| it.start()) else { return };
    let mut client = server.client();
    write(&mut client, "key", 0..10_000);
    wait_for_folded(&mut client, 10_000);
    let limit = limit_to(&mut client, ROOM / 5);
    let script =
        "redis.call('setrange', 'large', 400000, 'x') redis.call('get', 'key:1') return redis.call('dbsize')";
    let replies = client.pipeline(&[words("MULTI"), cmd!["EVAL", script, 0], words("DBSIZE"), words("EXEC")]);
    assert_eq!(replies[3].array().iter().map(|it| it.int()).collect::<Vec<_>>(), [10_001; 2]);
    client.must(&words("SET another 1"));
    assert_is_full(&mut client, limit);
}

#[test]
fn a_key_keeps_its_age_and_its_frequency_through_folding_and_a_restart() {
    let cases = [("allkeys-lru", "IDLETIME", 5000, 3000..9000), ("allkeys-lfu", "FREQ", 40, 38..41)];
    for (policy, measure, given, expected) in cases {
        let Some(mut server) = evicting(policy).map(|it| it.start()) else { return };
        let mut client = server.client();
        client.must(&words("SET new text"));
        let payload = client.line("DUMP new");
        client.must(&cmd!["RESTORE", "old", 0, payload.bytes(), measure, given]);
        for _ in 0..2 {
            wait_for_folded(&mut client, 2);
            client.must(&["SAVE"]);
            server.restart();
            client = server.client();
            let [old, new] = ["old", "new"].map(|name| client.must(&["OBJECT", measure, name]).int());
            assert!(expected.contains(&old) && new < 30, "{policy}: {old} and {new}");
        }
    }
}

#[test]
fn only_a_client_that_touches_keys_raises_their_frequency() {
    let Some(server) =
        evicting("allkeys-lfu").map(|it| it.config("lfu-log-factor", 0).config("lfu-decay-time", 0).start())
    else {
        return;
    };
    let [mut client, mut untouching] = [&server; 2].map(Server::client);
    client.must(&words("SET k text"));
    wait_for_folded(&mut client, 1);
    untouching.must_all(&["CLIENT NO-TOUCH ON", "GET k", "GET k"].map(words));
    client.must_all(&["GET k", "STRLEN k", "TYPE k", "EXISTS k"].map(words));
    assert_eq!(figure(&mut client, "fold_reads_in_place"), 6);
    client.expect(&[("OBJECT FREQ k", ":7")]);
}

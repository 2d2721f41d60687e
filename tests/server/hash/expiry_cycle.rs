//! Expired fields are hidden at once, and reclaimed by the primary alone.

use testkit::{Client, Command, Server, cmd, figure, wait_until, words};

use crate::every_type::persistence::{aof_server, rewrite_aof};
use crate::every_type::replication::catch_up;
use crate::support::oracle::drain_events;

/// The server's own timer ends this wait, so it cannot have stood still meanwhile.
fn let_timers_run(client: &mut Client) {
    client.expect(&[("XREAD BLOCK 350 STREAMS nothing $", "nil")]);
}

/// Returns once the cycle would have reclaimed field 5 of `k`, if it were allowed to.
fn outlast_the_deadline(client: &mut Client) {
    wait_until("the field has expired", || client.line("SHARD.HEXISTS k 5").int() == 0);
    let_timers_run(client);
}

fn expiring(key: &str, fields: std::ops::Range<u32>, millis: u32) -> Command {
    let pairs = fields.clone().flat_map(|field| cmd![field, field]);
    cmd!["SHARD.HSETEX", key, "PX", millis, "FIELDS", fields.len()].into_iter().chain(pairs).collect()
}

/// Waits without touching any key.
#[track_caller]
fn wait_until_all_is_reclaimed(client: &mut Client) {
    wait_until("every hash is gone", || figure(client, "hash_keys") == 0);
    assert_eq!(figure(client, "expiring_keys"), 0);
}

pub fn follow(primary: &Server) -> Server {
    primary.client().must(&words("CONFIG SET repl-diskless-sync-delay 0"));
    let replica = Server::builder().config("repl-diskless-load", "swapdb").start();
    replica.client().must(&cmd!["REPLICAOF", "127.0.0.1", primary.port()]);
    catch_up(&mut primary.client(), &mut replica.client());
    replica
}

fn assert_only_the_lasting_field_shows(client: &mut Client) {
    client.expect(&[
        ("SHARD.HGET k 5", "nil"),
        ("SHARD.HMGET k 5 700", "[nil stays]"),
        ("SHARD.HEXISTS k 5", ":0"),
        ("SHARD.HSTRLEN k 5", ":0"),
        ("SHARD.HPTTL k FIELDS 2 5 700", "[:-2 :-1]"),
        ("SHARD.HGETALL k", "[700 stays]"),
        ("SHARD.HKEYS k", "[700]"),
        ("SHARD.HVALS k", "[stays]"),
        ("SHARD.HSCAN k 0 COUNT 9000", "[0 [700 stays]]"),
        ("SHARD.HRANDFIELD k", "700"),
        ("SHARD.HRANDFIELD k 99 WITHVALUES", "[700 stays]"),
        ("SHARD.HRANDFIELD k -3", "[700 700 700]"),
        ("SHARD.HLEN k", ":3000"),
    ]);
}

#[test]
fn a_pause_and_a_replica_hide_fields_but_write_nothing() {
    let server = Server::start();
    let replica_server = follow(&server);
    let (mut client, mut replica) = (server.client(), replica_server.client());
    client.must_all(&[
        cmd!["MULTI"],
        expiring("k", 0..3000, 50),
        words("SHARD.HSET k 700 stays"),
        words("CLIENT PAUSE 60000 WRITE"),
        cmd!["EXEC"],
    ]);
    catch_up(&mut client, &mut replica);
    outlast_the_deadline(&mut client);
    assert_eq!(figure(&mut client, "expiring_keys"), 1);
    assert_only_the_lasting_field_shows(&mut client);
    assert_only_the_lasting_field_shows(&mut replica);

    client.must(&words("CLIENT UNPAUSE"));
    wait_until("the replica hears of the deletes", || replica.line("SHARD.HLEN k").int() == 1);
    assert_eq!((figure(&mut client, "expired_fields"), figure(&mut replica, "expired_fields")), (2999, 0));
}

#[test]
fn writes_see_an_expired_field_as_missing_and_replay_alike() {
    for preamble in ["yes", "no"] {
        let mut server = aof_server(preamble);
        let replica_server = follow(&server);
        let mut client = server.client();
        client.must(&expiring("rewritten", 0..3, 9_000_000));
        rewrite_aof(&mut client);
        // One field outlives its deadline, which has passed by the time that this is replayed.
        client.must_all(&[
            cmd!["MULTI"],
            expiring("saved", 0..3, 250),
            words("SHARD.HINCRBY saved 1 5"),
            words("SHARD.HPERSIST saved FIELDS 1 1"),
            cmd!["EXEC"],
        ]);

        let writes = [
            ("HINCRBY k 1 7", ":7"),
            ("HINCRBYFLOAT k 2 0.5", "0.5"),
            ("HSETNX k 3 new", ":1"),
            ("HSET k 4 new", ":1"),
            ("HDEL k 5", ":0"),
            ("HPERSIST k FIELDS 1 6", "[:-2]"),
            ("HEXPIRE k 9000 FIELDS 1 7", "[:-2]"),
            ("HSETEX k FXX FIELDS 1 8 new", ":0"),
            ("HSETEX k FNX KEEPTTL FIELDS 1 9 new", ":1"),
            ("HGETEX k PERSIST FIELDS 1 10", "[nil]"),
            ("HGETDEL k FIELDS 1 11", "[nil]"),
        ];
        // One write to the socket, so that the cycle cannot get in between.
        let lines = writes.iter().map(|(line, _)| words(&format!("SHARD.{line}")));
        let replies = client.pipeline(
            &[expiring("k", 0..20, 5), words("DEBUG SLEEP 0.3")].into_iter().chain(lines).collect::<Vec<_>>(),
        );
        assert!(
            replies[2..].iter().map(|reply| reply.outline()).eq(writes.map(|(_, reply)| reply)),
            "{replies:?}"
        );
        wait_until("the rest is reclaimed", || {
            client.line("SHARD.HLEN k").int() + client.line("SHARD.HLEN saved").int() == 6
        });
        client.expect(&[
            ("SHARD.HGETALL k", "[1 7 2 0.5 3 new 4 new 9 new]"),
            ("SHARD.HGETALL saved", "[1 6]"),
        ]);

        let digest = client.line("DEBUG DIGEST");
        catch_up(&mut client, &mut replica_server.client());
        assert_eq!(replica_server.client().line("DEBUG DIGEST"), digest);
        server.restart();
        assert_eq!(server.client().line("DEBUG DIGEST"), digest);
    }
}

#[test]
fn the_cycle_follows_a_key_wherever_it_goes() {
    let server = Server::builder().config("hz", 100).config("lazyfree-lazy-user-del", "yes").start();
    let mut client = server.client();
    for moves in [
        &["RENAME k renamed"][..],
        &["MOVE k 3"],
        &["COPY k copy DB 2", "COPY k other", "COPY other k REPLACE"],
        &["SWAPDB 0 5", "SWAPDB 5 6"],
        &["COPY k k DB 1", "FLUSHDB ASYNC"],
        &["SHARD.HSETEX later EX 9000 FIELDS 1 a 1", "RENAME k later"],
        &[
            "SHARD.HSETEX later EX 9000 FIELDS 1 a 1",
            "UNLINK later",
            "SHARD.HSETEX text EX 9000 FIELDS 1 a 1",
            "SET text x",
        ],
        &["SHARD.HPEXPIRE k 9000000 FIELDS 1 0", "SHARD.HPEXPIRE k 150 FIELDS 1 0"],
        &["DEBUG RELOAD"],
        &["SELECT 4", "SHARD.HSETEX k PX 40 FIELDS 1 a 1", "MOVE k 7", "SELECT 8"],
    ] {
        let moves = moves.iter().map(|line| words(line));
        client.must_all(
            &[cmd!["MULTI"], expiring("k", 0..3000, 40)]
                .into_iter()
                .chain(moves)
                .chain([cmd!["EXEC"]])
                .collect::<Vec<_>>(),
        );
        wait_until_all_is_reclaimed(&mut client);
    }
    client.must_all(&[expiring("k", 0..9, 9_000_000), words("FLUSHALL ASYNC")]);
    wait_until_all_is_reclaimed(&mut client);
}

#[test]
fn following_keys_leaves_a_client_in_its_database() {
    let mut server = aof_server("no");
    let mut client = server.client();
    client.must(&expiring("k", 0..9, 9_000_000));
    client.expect(&[
        ("SET text x", "OK"),
        ("COPY text copy DB 2", ":1"),
        ("DBSIZE", ":2"),
        ("MOVE text 3", ":1"),
        ("SET next x", "OK"),
        ("DBSIZE", ":2"),
    ]);
    let digest = client.line("DEBUG DIGEST");
    server.restart();
    assert_eq!(server.client().line("DEBUG DIGEST"), digest);
}

#[test]
fn following_keys_takes_bounded_memory_however_many_are_renamed() {
    let server = Server::start();
    let mut client = server.client();
    client.must_all(&[expiring("k", 0..9, 9_000_000), cmd!["SET", 0, "x"]]);
    let before = client.info_number("memory", "used_memory");
    for batch in 0..60 {
        let renames = (batch * 500..(batch + 1) * 500).map(|name| cmd!["RENAME", name, name + 1]);
        client.must_all(&renames.collect::<Vec<_>>());
    }
    let grown = client.info_number("memory", "used_memory") - before;
    assert!(grown < 1 << 20, "{grown}");
    let_timers_run(&mut client);
    client.must_all(&[cmd!["MULTI"], expiring("k", 0..9, 40), words("RENAME k renamed"), cmd!["EXEC"]]);
    wait_until_all_is_reclaimed(&mut client);
}

#[test]
fn the_cycle_starts_after_a_restore_a_restart_and_a_promotion() {
    let mut server = Server::start();
    let mut client = server.client();
    client.must_all(&[
        cmd!["MULTI"],
        expiring("k", 0..3000, 50),
        words("CLIENT PAUSE 60000 WRITE"),
        cmd!["EXEC"],
        cmd!["SAVE"],
    ]);
    let payload = client.line("DUMP k");

    let other = Server::start();
    for _ in 0..2 {
        other.client().must(&cmd!["RESTORE", "k", 0, payload.bytes(), "REPLACE"]);
    }
    wait_until_all_is_reclaimed(&mut other.client());

    let replica = follow(&server);
    outlast_the_deadline(&mut replica.client());
    replica.client().expect(&[("SHARD.HLEN k", ":3000"), ("REPLICAOF NO ONE", "OK")]);
    wait_until_all_is_reclaimed(&mut replica.client());

    server.restart();
    wait_until_all_is_reclaimed(&mut server.client());
    assert_eq!(figure(&mut server.client(), "expired_fields"), 3000);
}

#[test]
fn many_keys_are_reclaimed_and_announced_and_idle_ones_are_left_alone() {
    let server = Server::builder().config("notify-keyspace-events", "Egh").start();
    let (mut client, mut listener) = (server.client(), server.client());
    client
        .must_all(&(0..3000).map(|key| expiring(&format!("idle{key}"), 0..2, 9_000_000)).collect::<Vec<_>>());
    listener.must(&["PSUBSCRIBE", "__keyevent@0__:hexpired", "__keyevent@0__:del"]);
    listener.read();
    client
        .must_all(&(0..3000).map(|key| expiring(&key.to_string(), 0..2, 1 + key % 200)).collect::<Vec<_>>());
    wait_until("the due keys are gone", || client.line("DBSIZE").int() == 3000);
    assert_eq!(drain_events(&mut listener).len(), 6000);
    assert_eq!((figure(&mut client, "expiring_keys"), figure(&mut client, "expired_fields")), (3000, 6000));
}

#[test]
fn a_sync_beside_old_data_schedules_every_database() {
    let server = Server::builder().config("repl-diskless-sync-delay", 0).start();
    let replica_server = Server::builder().config("repl-diskless-load", "swapdb").start();
    let (mut client, mut replica) = (server.client(), replica_server.client());
    replica.must(&expiring("stale", 0..3, 9_000_000));
    client.must(&["MULTI"]);
    for (database, key) in [(0, "everywhere"), (3, "everywhere"), (3, "three"), (15, "last")] {
        client.must_all(&[cmd!["SELECT", database], expiring(key, 0..30, 50)]);
    }
    // The pause keeps the primary from reclaiming them first.
    client.must_all(&["CLIENT PAUSE 60000 WRITE", "EXEC"].map(words));
    replica.must(&cmd!["REPLICAOF", "127.0.0.1", server.port()]);
    catch_up(&mut client, &mut replica);
    wait_until("the old data is gone, and the new placed", || {
        figure(&mut replica, "hash_keys") == 4 && figure(&mut replica, "expiring_keys") == 4
    });
    replica.must(&words("REPLICAOF NO ONE"));
    wait_until_all_is_reclaimed(&mut replica);
}

#[test]
fn a_long_command_sees_one_time() {
    const ASKED: usize = 100_000;
    let server = Server::start();
    let mut client = server.client();
    client.must_all(&[expiring("hash", 0..1, 9_000_000), words("SHARD.SADDEX set EX 9000 MEMBERS 1 0")]);
    for mut command in
        [cmd!["SHARD.HPTTL", "hash", "FIELDS", ASKED], cmd!["SHARD.SPTTL", "set", "MEMBERS", ASKED]]
    {
        command.extend(std::iter::repeat_n(b"0".to_vec(), ASKED));
        let left = client.must(&command);
        let (first, last) = (left.array()[0].int(), left.array()[ASKED - 1].int());
        assert!(first > 0 && first == last, "{first} ms left at first, and {last} at last");
        wait_until("the clock goes on", || client.must(&command).array()[0].int() < first);
    }
}

/// A deadline that has passed would make it a delete, with other replies and events.
#[test]
fn a_millisecond_from_now_is_never_past() {
    let server = Server::builder().config("notify-keyspace-events", "Eh").start();
    let (mut client, mut listener) = (server.client(), server.client());
    listener.must(&["PSUBSCRIBE", "__keyevent@0__:hdel"]);
    let round = ["SHARD.HSETEX k PX 1 FIELDS 1 f v", "SHARD.HSET k f v", "SHARD.HPEXPIRE k 1 FIELDS 1 f"];
    client.must_all(&round.map(words).into_iter().cycle().take(60_000).collect::<Vec<_>>());
    assert_eq!(drain_events(&mut listener), []);
}

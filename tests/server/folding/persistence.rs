//! Folded keys in files, and on replicas.

use std::fs;
use std::process::{Command, Stdio};

use testkit::{Client, Cluster, Server, cmd, free_port, module_path, wait_until, words};

use super::{
    contents, figure, fill, filled_contents, folding, rewrite_aof, server_can_fold, wait_for_folded,
};
use crate::every_type::golden::{read_fixture, write_fixture};
use crate::every_type::replication::catch_up;

const EACH: u64 = 150;

fn fill_and_fold(server: &Server) -> (Client, usize) {
    let mut client = server.client();
    let keys = fill(&mut client, EACH);
    wait_for_folded(&mut client, keys);
    (client, keys)
}

/// A snapshot with the header of Redis 7.2 and no checksum, which every server that folds can load.
fn portable_snapshot(is_of_node: bool) -> Vec<u8> {
    let settings =
        folding().expect("a server that folds").config("rdbcompression", "no").config("rdbchecksum", "no");
    let server = match is_of_node {
        true => Cluster::start_with(settings.config("maxmemory-policy", "allkeys-lru"), 1).nodes.remove(0),
        false => settings.start(),
    };
    let (mut client, keys) = fill_and_fold(&server);
    if is_of_node {
        // It leaves a stale row.
        client.must(&words("HSET user:999 name gone"));
        wait_for_folded(&mut client, keys + 1);
        client.must_all(&["CONFIG SET shardpack.fold-idle-seconds 3600", "DEL user:999"].map(words));
    }
    client.wait_for_recoding();
    client.must(&["SAVE"]);
    [b"REDIS0011", &fs::read(server.dir().join("dump.rdb")).unwrap()[9..]].concat()
}

/// The second has slots, marks and a stale row.
const FIXTURES: [&str; 2] = ["folded.rdb", "folded-node.rdb"];

#[test]
#[ignore = "writes the fixtures of a new format version"]
fn write_missing_fixture() {
    FIXTURES.iter().for_each(|&name| write_fixture(&["v3"], name, || portable_snapshot(name == FIXTURES[1])));
}

#[test]
fn the_fixtures_load_without_a_pattern_and_the_log_tells_of_their_keys() {
    for name in FIXTURES.into_iter().filter(|_| server_can_fold()) {
        let mut server = Server::start();
        fs::write(server.dir().join("dump.rdb"), read_fixture("v3", name)).unwrap();
        server.restart();
        assert_eq!(figure(&mut server.client(), "folded_keys"), 5 * EACH as i64 + 2);
        assert!(server.log().contains("shardpack.fold does not cover about 752 of the folded keys"));
        assert_eq!(contents(&mut server.client()), filled_contents(EACH));
        assert_eq!(figure(&mut server.client(), "folded_keys"), 0);
    }
}

#[test]
fn a_damaged_fold_does_not_load_and_the_log_says_why() {
    let (fixture, folder) = (read_fixture("v3", "folded.rdb"), tempfile::tempdir().unwrap());
    let mut flipped = fixture.clone();
    flipped[fixture.windows(9).position(|it| it == b"signed in").unwrap()] ^= 1;
    let cases =
        [(&flipped[..], "a chunk fails its checksum"), (&fixture[..fixture.len() / 2], "a chunk is missing")];
    for (bytes, reason) in cases.into_iter().filter(|_| server_can_fold()) {
        fs::write(folder.path().join("dump.rdb"), bytes).unwrap();
        let mut command = Command::new(std::env::var_os("REDIS_SERVER").unwrap_or("redis-server".into()));
        command.args([
            "--bind",
            "127.0.0.1",
            "--logfile",
            "log",
            "--port",
            &free_port().to_string(),
            "--loadmodule",
        ]);
        let mut process =
            command.arg(module_path()).current_dir(folder.path()).stdout(Stdio::null()).spawn().unwrap();
        let log =
            || String::from_utf8_lossy(&fs::read(folder.path().join("log")).unwrap_or_default()).into_owned();
        wait_until("it gives up", || {
            process.try_wait().unwrap().is_some() || log().contains("Ready to accept")
        });
        _ = (process.kill(), process.wait());
        assert!(
            log().contains(&format!("cannot load the folded keys of format version 3: {reason}")),
            "{}",
            log()
        );
    }
}

#[test]
fn every_kind_of_file_brings_the_keys_back_folded() {
    let Some(settings) = folding() else { return };
    let expected = filled_contents(EACH);
    for (aof, preamble) in [("no", "yes"), ("yes", "yes"), ("yes", "no")] {
        let mut server = settings.clone().config("appendonly", aof).start();
        server.client().must_all(&["SELECT 5", "SET elsewhere 1"].map(words));
        let mut client = server.client();
        let keys = fill(&mut client, EACH) + 1;
        for rewrites in [false, true] {
            wait_for_folded(&mut client, keys);
            client.must(&cmd!["CONFIG", "SET", "aof-use-rdb-preamble", preamble]);
            if aof == "no" {
                client.must(&["SAVE"]);
            } else if rewrites {
                rewrite_aof(&mut client);
                assert_eq!(client.line("DBSIZE").int(), keys as i64 - 1);
            }
            server.restart();
            client = server.client();
            // The AOF is told of foldings 512 at a time.
            let least = if aof == "yes" && !rewrites { keys / 512 * 512 } else { keys };
            assert!(figure(&mut client, "folded_keys") >= least as i64);
            assert_eq!(client.line("DBSIZE").int(), keys as i64 - 1);
            assert_eq!(contents(&mut client), expected, "{aof} {preamble} {rewrites}");
        }
    }
}

#[test]
fn a_rewrite_as_commands_needs_no_config_command() {
    let settings = folding().map(|it| it.config("appendonly", "yes").config("rename-command", "CONFIG \"\""));
    for (settings, preamble) in settings.into_iter().flat_map(|it| [(it.clone(), "yes"), (it, "no")]) {
        let mut server = settings.config("aof-use-rdb-preamble", preamble).start();
        rewrite_aof(&mut fill_and_fold(&server).0);
        server.restart();
        assert_eq!(contents(&mut server.client()), filled_contents(EACH));
    }
}

#[test]
fn a_replica_syncs_in_every_way_with_its_own_settings_and_can_take_over() {
    let Some(settings) = folding() else { return };
    let primary = settings.clone().start();
    let (mut client, keys) = fill_and_fold(&primary);
    for (diskless, load, pattern) in
        [("no", "disabled", ""), ("yes", "swapdb", "*"), ("yes", "on-empty-db", "photo:*")]
    {
        client.must(&cmd!["CONFIG", "SET", "repl-diskless-sync", diskless]);
        let server = settings.clone().config("repl-diskless-load", load).start();
        let (mut replica, mut queuer) = (server.client(), server.client());
        replica.must(&words("MSET stale 1 photo:1101000002 stale"));
        wait_for_folded(&mut replica, 2);
        replica.must(&cmd!["CONFIG", "SET", "shardpack.fold", pattern]);
        queuer.must_all(&["MULTI", "GET photo:1101000001"].map(words));
        wait_for_folded(&mut client, keys);
        replica.must(&cmd!["REPLICAOF", "127.0.0.1", primary.port()]);
        catch_up(&mut client, &mut replica);
        assert_eq!(figure(&mut replica, "folded_keys"), keys as i64);
        assert!(queuer.try_call(&["EXEC"]).is_err(), "a transaction from before the sync would miss its key");
        client.must_all(
            &[
                "INCR photo:1101000003",
                "HSET user:4 plan new",
                "MULTI",
                "LPUSH feed 5",
                "SORT feed BY user:*->plan GET user:*->name STORE user:6:logs",
                "DEL feed",
                "EXEC",
            ]
            .map(words),
        );
        catch_up(&mut client, &mut replica);
        replica.must(&words("REPLICAOF NO ONE"));
        assert_eq!(contents(&mut replica), contents(&mut client), "{load}");
        assert_eq!(figure(&mut replica, "fold_conflicts"), 0);
    }
}

#[test]
fn a_replicas_own_aof_is_right_after_a_sync_that_brought_folded_keys() {
    let Some(settings) = folding() else { return };
    let primary = settings.clone().start();
    let (mut client, _) = fill_and_fold(&primary);
    let server = settings
        .config("appendonly", "yes")
        .config("replicaof", format!("127.0.0.1 {}", primary.port()))
        .start();
    let mut replica = server.client();
    catch_up(&mut client, &mut replica);
    wait_until("its AOF is on", || {
        let states = ["aof_enabled", "aof_rewrite_in_progress", "aof_rewrite_scheduled"];
        states.map(|name| replica.info_number("persistence", name)) == [1, 0, 0]
    });
    client.must_all(&["INCR photo:1101000003", "DEL user:4"].map(words));
    catch_up(&mut client, &mut replica);
    replica.must(&words("DEBUG LOADAOF"));
    assert!(contents(&mut replica) == contents(&mut client));
}

#[test]
fn a_sync_that_breaks_off_leaves_the_replica_its_own_folded_keys() {
    let Some(settings) = folding() else { return };
    let mut primary =
        settings.clone().config("rdb-key-save-delay", 20_000).config("rdbcompression", "no").start();
    let sets = (0..500).map(|n| cmd!["SADD", format!("set:{n}"), "x".repeat(20_000)]);
    primary.client().must_all(&sets.chain([words("SET theirs 1")]).collect::<Vec<_>>());
    wait_for_folded(&mut primary.client(), 1);
    let replica = settings.config("repl-diskless-load", "swapdb").start();
    let (mut client, keys) = fill_and_fold(&replica);
    client.must(&cmd!["REPLICAOF", "127.0.0.1", primary.port()]);
    // The folded keys come first in the stream, and the sets then take ten seconds.
    wait_until("the sync has begun", || replica.log().contains("Loading RDB produced by"));
    primary.kill();
    wait_until("the replica gives up", || client.line("REPLICAOF NO ONE").error().is_none());
    wait_for_folded(&mut client, keys);
    assert_eq!(contents(&mut client), filled_contents(EACH));
}

#[test]
fn a_key_that_comes_straight_back_adds_nothing_to_the_aof() {
    let Some(server) = folding().map(|it| it.config("appendonly", "yes").start()) else { return };
    let mut client = server.client();
    client.must(&words("RPUSH list a"));
    let size = client.info_number("persistence", "aof_current_size");
    for _ in 0..5 {
        wait_for_folded(&mut client, 1);
        client.expect(&[("LRANGE list 0 -1", "[a]")]);
    }
    assert_eq!(client.info_number("persistence", "aof_current_size"), size);
}

#[test]
fn a_failover_keeps_every_key_on_both_servers() {
    let Some(settings) = folding().map(|it| it.config("appendonly", "yes")) else { return };
    let mut old = settings.clone().start();
    let new = settings.config("replicaof", format!("127.0.0.1 {}", old.port())).start();
    catch_up(&mut old.client(), &mut new.client());
    let (mut client, keys) = fill_and_fold(&old);
    catch_up(&mut client, &mut new.client());
    wait_for_folded(&mut new.client(), keys);
    client.must_all(&["FAILOVER", "GET photo:1101000001"].map(words));
    wait_until("they have changed roles", || {
        client.info_field("replication", "master_failover_state") == "no-failover"
    });
    new.client().expect(&[("INCR photo:1101000001", ":7920"), ("SET photo:1101000002 1 XX PX 1", "OK")]);
    wait_until("the new primary has expired its key", || client.line("DBSIZE").int() == keys as i64 - 1);
    old.restart();
    assert_eq!(contents(&mut old.client()), contents(&mut new.client()));
}

#[test]
fn after_unfolding_the_files_need_no_module() {
    let Some(server) = folding().map(|it| it.config("appendonly", "yes").start()) else { return };
    let (mut client, _) = fill_and_fold(&server);
    client.must(&words("CONFIG SET shardpack.fold photo:* shardpack.unfold yes maxmemory 1"));
    assert_eq!(client.info_field("shardpack", "shardpack_fold_state"), "unfolding");
    assert!(client.info_field("shardpack", "shardpack_fold_reason").contains("maxmemory"));
    client.must(&words("CONFIG SET maxmemory 0"));
    wait_for_folded(&mut client, EACH as usize);
    client.must(&["CONFIG", "SET", "shardpack.fold", ""]);
    wait_until("it is off", || client.info_field("shardpack", "shardpack_fold_state") == "off");
    client.must_all(&["INCRBY photo:1101000001 0", "DEBUG LOADAOF", "SAVE"].map(words));
    assert_eq!(figure(&mut client, "folded_keys"), 0);
    let mut plain = Server::builder().without_module().start();
    fs::copy(server.dir().join("dump.rdb"), plain.dir().join("dump.rdb")).unwrap();
    plain.restart();
    assert_eq!(contents(&mut plain.client()), filled_contents(EACH));
}

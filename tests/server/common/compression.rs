//! Values are learned and recoded between commands, whatever happens to their key meanwhile.

use testkit::{Client, Command, Server, cmd, document, wait_until, words};

use crate::every_type::digest_of;
use crate::every_type::replication::catch_up;

/// Objects in a document that gets symbols, and in one that gets a dictionary.
const SHORT: usize = 1;
const LONG: usize = 12;

fn documents(key: &str, count: u64, objects: usize) -> Vec<Command> {
    (0..count).map(|id| cmd!["SHARD.HSET", key, id, document(id, objects)]).collect()
}

/// So that the first review sees them all, and what it chooses does not depend on when it runs.
fn at_once(writes: Vec<Command>) -> Vec<Command> {
    [vec![cmd!["MULTI"]], writes, vec![cmd!["EXEC"]]].concat()
}

fn figure(client: &mut Client, key: &str, name: &str) -> i64 {
    client.wait_for_recoding();
    client.must(&["SHARD.INFO", key]).get(name).unwrap().int()
}

pub fn encodings(client: &mut Client, key: &str) -> Vec<String> {
    client.wait_for_recoding();
    let info = client.must(&["SHARD.INFO", key]);
    info.get("encodings").unwrap().array().iter().map(|name| name.text().into()).collect()
}

#[track_caller]
fn assert_uses(client: &mut Client, key: &str, encoding: &str) {
    let encodings = encodings(client, key);
    assert!(encodings.iter().any(|name| name == encoding), "{key}: {encodings:?}");
}

#[track_caller]
fn assert_documents(client: &mut Client, key: &str, count: u64, objects: usize) {
    for id in (0..count).step_by(37) {
        let [value, len] =
            ["HGET", "HSTRLEN"].map(|name| client.must(&cmd![format!("SHARD.{name}"), key, id]));
        assert_eq!((value.text(), len.int() as usize), (document(id, objects).as_str(), value.text().len()));
    }
}

#[test]
fn documents_shrink_alike_on_a_primary_a_replica_and_after_a_reload() {
    let settings = Server::builder().config("repl-diskless-sync-delay", 0);
    let servers = [settings.clone().start(), settings.start()];
    let [mut primary, mut replica] = servers.each_ref().map(Server::client);
    replica.must(&cmd!["REPLICAOF", "127.0.0.1", servers[0].port()]);
    catch_up(&mut primary, &mut replica);
    for (key, count, objects) in [("symbols", 20_000, SHORT), ("zstd-dictionary", 6000, LONG)] {
        primary.must_all(&at_once(documents(key, count, objects)));
        assert_uses(&mut primary, key, key);
        let bytes = figure(&mut primary, key, "bytes");
        assert!(3 * bytes < (count as usize * document(0, objects).len()) as i64, "{key}: {bytes}");
        assert!(primary.must(&["MEMORY", "USAGE", key]).int() >= bytes);
        catch_up(&mut primary, &mut replica);
        primary.must(&words("DEBUG RELOAD"));
        for client in [&mut primary, &mut replica] {
            assert_documents(client, key, count, objects);
            let other = figure(client, key, "bytes");
            assert!(10 * other.abs_diff(bytes) < bytes as u64, "{key}: {bytes} {other}");
        }
    }
}

#[test]
fn documents_that_replace_random_bytes_of_their_length_shrink_as_a_fresh_load_does() {
    const COUNT: u64 = 30_000;
    let (server, mut rng) = (Server::start(), fastrand::Rng::with_seed(1));
    let mut client = server.client();
    let noise = |id: u64| {
        let bytes: Vec<u8> = document(id, SHORT).bytes().map(|_| rng.u8(..)).collect();
        cmd!["SHARD.HSET", "old", id, bytes]
    };
    client.must_all(&(0..COUNT).map(noise).collect::<Vec<_>>());
    let [old, fresh] = ["old", "fresh"].map(|key| {
        for part in documents(key, COUNT, SHORT).chunks(1000) {
            client.must_all(part);
            client.wait_for_recoding();
        }
        figure(&mut client, key, "bytes")
    });
    assert!(4 * old < 5 * fresh, "{old} against {fresh}");
    assert_documents(&mut client, "old", COUNT, SHORT);
}

#[test]
fn a_key_that_is_renamed_copied_or_moved_during_its_review_is_still_recoded() {
    let server = Server::start();
    let mut client = server.client();
    for (lines, key) in [
        (&["RENAME k renamed"][..], "renamed"),
        (&["COPY k copy", "DEL k"], "copy"),
        (&["MOVE k 1", "SELECT 1"], "k"),
        (&["SWAPDB 1 2", "SELECT 2"], "k"),
        (&["BGSAVE SCHEDULE"], "k"),
    ] {
        // The transaction makes sure that nothing has been learned when the key moves, and the pipeline after it
        // moves it again at some later stage.
        client.must_all(&[vec![cmd!["FLUSHALL"], cmd!["MULTI"]], documents("k", 3000, LONG)].concat());
        client.must_all(&lines.iter().chain(&["EXEC"]).map(|line| words(line)).collect::<Vec<_>>());
        (0..40).for_each(|_| client.must_all(&[cmd!["RENAME", key, "away"], cmd!["RENAME", "away", key]]));
        assert_uses(&mut client, key, "zstd-dictionary");
        assert_documents(&mut client, key, 3000, LONG);
    }
}

#[test]
fn a_key_that_goes_during_its_review_leaves_nothing_behind() {
    let mut server = Server::builder().config("latency-tracking", "no").config("slowlog-max-len", 0).start();
    let used = |server: &Server| {
        let mut client = server.client();
        wait_until("it is alone", || client.info_number("clients", "connected_clients") == 1);
        client.info_number("memory", "used_memory")
    };
    let empty = used(&server);
    for (pings, line) in (0..12).zip(["DEL k", "UNLINK k", "FLUSHALL ASYNC", "SET k text"].iter().cycle()) {
        let mut client = server.client();
        client.must_all(&at_once(documents("k", 2000, LONG)));
        (0..pings * 20).for_each(|_| drop(client.line("PING")));
        client.must_all(&[words(line), words("DEL k")]);
    }
    wait_until("the memory is back", || used(&server) < empty + (64 << 10));

    let mut client = server.client();
    client.must_all(&at_once(documents("k", 3000, LONG)));
    let digest = digest_of(&mut client, "k");
    server.shut_down();
    server.restart();
    assert_eq!(digest_of(&mut server.client(), "k"), digest);
}

#[test]
fn a_dictionary_counts_and_goes_with_its_last_value() {
    let server = Server::start();
    let mut client = server.client();
    client.must_all(&at_once(documents("k", 3000, LONG)));
    assert!(figure(&mut client, "k", "dictionary-bytes") > 100_000);
    client.must_all(&(0..3000).map(|id| cmd!["SHARD.HSET", "k", id, id % 100]).collect::<Vec<_>>());
    assert_eq!(figure(&mut client, "k", "dictionary-bytes"), 0);
    assert!(figure(&mut client, "k", "bytes") < 9000);
}

#[test]
fn the_setting_stops_compression_and_leaves_old_values_readable() {
    let server = Server::start();
    let mut client = server.client();
    client.must_all(&at_once(documents("old", 3000, LONG)));
    assert_uses(&mut client, "old", "zstd-dictionary");
    let before = figure(&mut client, "old", "bytes");
    client.must(&words("CONFIG SET shardpack.compression no"));
    client.must_all(&documents("new", 3000, LONG));
    client.must_all(&documents("old", 100, LONG));
    assert_eq!(encodings(&mut client, "new"), ["integer-names", "plain"]);
    assert!(figure(&mut client, "old", "bytes") > before + 50_000);
    assert_documents(&mut client, "old", 3000, LONG);

    client.must(&words("CONFIG SET shardpack.compression yes"));
    client.must_all(&documents("new", 100, LONG));
    assert_uses(&mut client, "new", "zstd-dictionary");
}

#[test]
fn a_reply_is_limited_by_its_real_size() {
    let server = Server::builder().config("shardpack.max-repeated-reply-bytes", "1mb").start();
    let mut client = server.client();
    client.must(&cmd!["SHARD.HSET", "k", "f", vec![b'x'; 100_000]]);
    assert_uses(&mut client, "k", "zstd");
    client.call(&[cmd!["SHARD.HMGET", "k"], vec![b"f".to_vec(); 11]].concat()).assert_error("ERR the reply");
    client.line("SHARD.HRANDFIELD k -11 WITHVALUES").assert_error("ERR the reply");
}

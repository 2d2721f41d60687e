//! Every way to store a value and get it back gives the same content and digest.

use std::fs;

use testkit::{Client, Reply, Server, cmd, wait_until};

use super::{DataType, KEYS, digest_of};

pub fn digest_follows_the_content(ty: &DataType) {
    let server = Server::start();
    let mut client = server.client();
    for (key, entries) in KEYS {
        ty.fill(&mut client, key, entries);
        let before = digest_of(&mut client, key);
        let extra = entries..entries + 500;
        client.must_all(&extra.clone().map(|n| (ty.add)(key, n)).collect::<Vec<_>>());
        assert_ne!(digest_of(&mut client, key), before);
        if ty.remove.is_some() {
            client.must_all(&ty.removals(key, extra));
            assert_eq!(digest_of(&mut client, key), before, "the digest of {key} depends on its history");
        }
    }
}

pub fn rdb_reload_and_restart(ty: &DataType) {
    let mut server = Server::start();
    let mut client = server.client();
    ty.populate(&mut client);
    for seed in 0..2 {
        ty.churn(&mut client, seed);
        let expected = ty.snapshot(&mut client);
        client.must(&["DEBUG", "RELOAD"]);
        ty.assert_snapshot(&mut client, &expected);
    }

    ty.churn(&mut client, 2);
    let expected = ty.snapshot(&mut client);
    client.must(&["BGSAVE"]);
    wait_until("the save ends", || client.info_number("persistence", "rdb_bgsave_in_progress") == 0);
    server.restart();
    ty.assert_snapshot(&mut server.client(), &expected);
}

pub fn aof_server(preamble: &str) -> Server {
    Server::builder()
        .config("appendonly", "yes")
        .config("appendfsync", "always")
        .config("aof-use-rdb-preamble", preamble)
        .start()
}

pub fn rewrite_aof(client: &mut Client) {
    client.must(&["BGREWRITEAOF"]);
    wait_until("the rewrite ends", || {
        ["aof_rewrite_scheduled", "aof_rewrite_in_progress"]
            .iter()
            .all(|field| client.info_number("persistence", field) == 0)
    });
    assert_eq!(client.info_field("persistence", "aof_last_bgrewrite_status"), "ok");
}

pub fn aof_replay_after_kill(ty: &DataType) {
    let mut server = aof_server("yes");
    ty.populate(&mut server.client());
    for seed in 0..2 {
        ty.churn(&mut server.client(), seed);
        let expected = ty.snapshot(&mut server.client());
        server.restart();
        ty.assert_snapshot(&mut server.client(), &expected);
    }
}

pub fn aof_rewrite_with_preamble(ty: &DataType) {
    aof_rewrite(ty, "yes");
}

pub fn aof_rewrite_without_preamble(ty: &DataType) {
    aof_rewrite(ty, "no");
}

fn aof_rewrite(ty: &DataType, preamble: &str) {
    let mut server = aof_server(preamble);
    let mut client = server.client();
    ty.populate(&mut client);
    ty.churn(&mut client, 1);
    rewrite_aof(&mut client);
    ty.churn(&mut client, 2);
    let expected = ty.snapshot(&mut client);
    server.restart();
    ty.assert_snapshot(&mut server.client(), &expected);
}

pub fn aof_rewrite_uses_bounded_commands(ty: &DataType) {
    let mut server =
        Server::builder().config("appendonly", "yes").config("aof-use-rdb-preamble", "no").start();
    let mut client = server.client();
    ty.fill(&mut client, "key", 100_000);
    let digest = digest_of(&mut client, "key");
    rewrite_aof(&mut client);

    let mut files =
        fs::read_dir(server.dir().join("appendonlydir")).unwrap().map(|file| file.unwrap().path());
    // The server unlinks the previous base before it reports the rewrite as done.
    let base = files.find(|path| path.to_string_lossy().ends_with(".base.aof")).expect("a base file");
    let base = fs::read(base).unwrap();
    let mut rest = base.as_slice();
    while !rest.is_empty() {
        let before = rest.len();
        Reply::read(&mut rest).expect("a command");
        let size = before - rest.len();
        assert!(size < base.len() / 2, "one command takes {size} of {} bytes", base.len());
    }
    server.restart();
    assert_eq!(digest_of(&mut server.client(), "key"), digest);
}

pub fn dump_and_restore(ty: &DataType) {
    let server = Server::start();
    let mut client = server.client();
    ty.populate(&mut client);
    ty.churn(&mut client, 1);
    client.must(&["PERSIST", "large"]);
    for (key, _) in KEYS {
        let payload = client.must(&["DUMP", key]);
        client.must(&cmd!["RESTORE", "restored", 0, payload.bytes(), "REPLACE"]);
        let expected = (ty.read_back)(&mut client, key);
        ty.assert_content(&mut client, "restored", &expected);
        assert_eq!(digest_of(&mut client, "restored"), digest_of(&mut client, key));
    }
}

pub fn migrate(ty: &DataType) {
    let (source, target) = (Server::start(), Server::start());
    let mut client = source.client();
    ty.populate(&mut client);
    let expected = ty.snapshot(&mut client);
    for (key, _) in KEYS {
        client.must(&cmd!["MIGRATE", "127.0.0.1", target.port(), key, 0, 60_000]);
    }
    assert_eq!(client.must(&["DBSIZE"]).int(), 0);
    ty.assert_snapshot(&mut target.client(), &expected);
}

pub fn copy_is_independent(ty: &DataType) {
    let server = Server::start();
    let mut client = server.client();
    ty.populate(&mut client);
    for (key, _) in KEYS {
        let original = (ty.read_back)(&mut client, key);
        for copy in ["changed", "kept"] {
            assert_eq!(client.must(&["COPY", key, copy, "REPLACE"]).int(), 1);
            assert_eq!(digest_of(&mut client, copy), digest_of(&mut client, key));
        }
        client.must(&(ty.write)("changed"));
        assert_ne!(digest_of(&mut client, "changed"), digest_of(&mut client, key));
        ty.assert_content(&mut client, key, &original);
        client.must(&["DEL", key, "changed"]);
        ty.assert_content(&mut client, "kept", &original);
    }
}

//! Folded keys beside another module, and under commands that have been renamed.

use testkit::{cmd, wait_until, words};

use super::{figure, folding, let_fold, wait_for_folded};

#[test]
fn another_module_finds_folded_keys_and_its_index_stops_folding() {
    let (Some(settings), folder) = (folding(), tempfile::tempdir().unwrap()) else { return };
    let module = testkit::other_module(folder.path());
    let mut server = settings.load_module(&module).config("appendonly", "yes").start();
    let (mut client, mut waiter) = (server.client(), server.client());
    client.must(&words("MSET text four a 1 b 1"));
    for step in [("OTHER.LEN text", ":4"), ("OTHER.CALL INCR a", ":2"), ("OTHER.CALL DBSIZE", ":3")] {
        wait_for_folded(&mut client, 3);
        client.expect(&[step]);
    }
    // Only the replay of the script can tell which key it reads, and the write after it is an ordinary one.
    client.pipeline(&[cmd!["OTHER.CALL", "EVAL", "return redis.call('incr', 'b')", 0], words("INCR b")]);

    waiter.send(&words("OTHER.LATER signal text"));
    waiter.flush();
    wait_until("it waits", || client.info_number("clients", "blocked_clients") == 1);
    let_fold(&mut client);
    client.must(&words("RPUSH signal 1"));
    assert_eq!(waiter.read().int(), 4);

    server.restart();
    client = server.client();
    client.expect(&[("MGET a b", "[2 3]"), ("HSET side older 1", ":1"), ("DEBUG SET-ACTIVE-EXPIRE 0", "OK")]);
    assert_eq!(figure(&mut client, "fold_conflicts"), 0);
    wait_for_folded(&mut client, 5);
    client.expect(&[("OTHER.LEAVE", ":1"), ("EXISTS side", ":0"), ("FT.CREATE", ":1")]);
    assert_eq!(figure(&mut client, "fold_conflicts"), 1);
    wait_until("folding stops", || {
        client.info_field("shardpack", "shardpack_fold_reason").contains("search index")
    });
}

#[test]
fn renamed_commands_find_their_keys_in_a_transaction_too() {
    let renamed = |settings: testkit::Builder| {
        settings.config("rename-command", "MULTI BEGIN").config("rename-command", "INCR PLUS")
    };
    let Some(server) = folding().map(|it| renamed(it).start()) else { return };
    let (mut client, mut queuer) = (server.client(), server.client());
    client.must(&words("MSET a 1 b 5"));
    wait_for_folded(&mut client, 2);
    queuer.expect(&[("BEGIN", "OK"), ("PLUS a", "QUEUED"), ("GET b", "QUEUED"), ("PING", "QUEUED")]);
    let_fold(&mut client);
    queuer.expect(&[("EXEC", "[:2 5 PONG]")]);
}

//! Folded keys in each state that a client or the server can be in.

use testkit::{Client, Server, cmd, wait_until, words};

use super::{
    contents, figure, fill, folding, let_fold, rewrite_aof, send, server_can_fold, wait_for_blocked,
    wait_for_folded,
};

#[test]
fn a_server_that_cannot_fold_says_so() {
    let server = Server::start();
    let expected = if server_can_fold() {
        "OK"
    } else {
        "-ERR CONFIG SET failed (possibly related to argument 'shardpack.fold') - folding needs Redis 7.2"
    };
    server.client().expect(&[
        ("CONFIG SET shardpack.fold *", expected),
        ("CONFIG SET shardpack.fold [", "-ERR CONFIG SET failed"),
    ]);
}

#[test]
fn queued_blocked_and_watched_names_stay_unfolded_until_they_are_done_with() {
    let Some(server) = folding().map(|it| it.start()) else { return };
    let [mut client, mut queuer, mut mover, mut watcher] = [(); 4].map(|()| server.client());
    client.must_all(&["SET counter 5", "RPUSH done a", "SET watched 1", "SET other 1"].map(words));
    wait_for_folded(&mut client, 4);
    queuer.expect(&[("MULTI", "OK"), ("INCR counter", "QUEUED")]);
    send(&mut mover, "BLMOVE todo done LEFT RIGHT 0");
    watcher.must(&words("WATCH watched"));
    wait_for_blocked(&mut client, 1);
    client.must(&words("GET other"));
    wait_for_folded(&mut client, 1);
    queuer.expect(&[("EXEC", "[:6]")]);
    client.must(&words("RPUSH todo b"));
    assert_eq!(mover.read().text(), "b");
    wait_for_folded(&mut client, 3);
    client.expect(&[("LRANGE done 0 -1", "[a b]"), ("FLUSHDB", "OK"), ("SET watched 2", "OK")]);
    watcher.expect(&[("MULTI", "OK"), ("EXEC", "nil"), ("WATCH watched", "OK")]);
    drop(watcher);
    wait_for_folded(&mut client, 1);
}

#[test]
fn refused_commands_pin_nothing() {
    let Some(server) = folding().map(|it| it.start()) else { return };
    let (mut client, mut limited) = (server.client(), server.client());
    client.must_all(&["SET a 1", "ACL SETUSER limited on nopass ~* +get"].map(words));
    limited.expect(&[
        ("AUTH limited x", "OK"),
        ("MULTI", "-NOPERM"),
        ("GET a", "1"),
        ("BLPOP a 0", "-NOPERM"),
    ]);
    wait_for_folded(&mut client, 1);
    if client.line("CLIENT INFO").text().contains(" watch=") {
        limited.expect(&[("WATCH a", "-NOPERM")]);
        wait_for_folded(&mut client, 1);
    }
}

#[test]
fn folding_waits_for_the_commands_that_began_before_it() {
    let Some(server) = folding().map(|it| it.config("shardpack.fold", "").start()) else { return };
    let [mut client, mut queuer, mut mover] = [(); 3].map(|()| server.client());
    client.must_all(&["SET counter 5", "RPUSH done a"].map(words));
    queuer.expect(&[("MULTI", "OK"), ("INCR counter", "QUEUED"), ("DBSIZE", "QUEUED")]);
    send(&mut mover, "BLMOVE todo done LEFT RIGHT 0");
    wait_for_blocked(&mut client, 1);
    client.must(&words("CONFIG SET shardpack.fold *"));
    wait_until("the keys have been found", || figure(&mut client, "fold_working_keys") == 2);
    let_fold(&mut client);
    assert!(
        client.info_field("shardpack", "shardpack_fold_reason").starts_with("waiting for the transaction")
    );
    queuer.expect(&[("EXEC", "[:6 :2]")]);
    wait_for_folded(&mut client, 1);
    client.must(&words("RPUSH todo b"));
    mover.read();
    wait_for_folded(&mut client, 2);
    client.expect(&[("LRANGE done 0 -1", "[a b]")]);
}

#[test]
fn writes_that_a_pause_held_back_find_their_keys_and_so_does_the_aof() {
    let Some(mut server) = folding().map(|it| it.config("appendonly", "yes").start()) else { return };
    let mut client = server.client();
    let writes =
        ["INCR k", "PEXPIREAT k 9000000000000", "COPY k copy REPLACE", "RENAME k renamed", "SWAPDB 0 1"];
    // After `WAIT`, the pause ends while the server is resuming its clients, and no timer runs before the write.
    let endings = ["CLIENT UNPAUSE", "WAIT 1 5,CLIENT UNPAUSE", "PING"];
    for (round, (line, ending)) in writes.iter().flat_map(|line| endings.map(|it| (line, it))).enumerate() {
        client.must_all(&[cmd!["FLUSHALL"], cmd!["SET", "k", 10 * round]]);
        wait_for_folded(&mut client, 1);
        // The file is to have the key folded.
        rewrite_aof(&mut client);
        let (mut writer, is_ended) = (server.client(), ending != "PING");
        client.must(&cmd!["CLIENT", "PAUSE", if is_ended { 60_000 } else { 100 }, "WRITE"]);
        assert!(!client.line("GETRANGE k 0 -1").bytes().is_empty());
        send(&mut writer, line);
        if is_ended {
            wait_for_blocked(&mut client, 1);
        }
        let_fold(&mut client);
        client.must_all(&ending.split(',').map(words).collect::<Vec<_>>());
        assert_eq!(writer.read().error(), None);
        let both =
            |client: &mut Client| ["SELECT 1", "SELECT 0"].map(|line| (client.line(line), contents(client)));
        let expected = both(&mut client);
        server.restart();
        client = server.client();
        assert_eq!(both(&mut client), expected, "{line}, {ending}");
        assert_eq!(figure(&mut client, "fold_conflicts"), 0);
    }
}

#[test]
fn no_user_needs_a_rule_for_a_folded_key_and_the_stand_ins_keep_to_the_rules() {
    let Some(server) = folding().map(|it| it.start()) else { return };
    let (mut client, mut user) = (server.client(), server.client());
    let users = [
        "ACL SETUSER narrow on nopass ~* +get +sort +rpush +multi +exec +scan",
        "ACL SETUSER reader on nopass ~* +@read -keys -dbsize",
    ];
    client.must_all(
        &[&users[..], &["MSET w1 9 w2 3 w3 5", "RPUSH ids 1 2"]]
            .concat()
            .into_iter()
            .map(words)
            .collect::<Vec<_>>(),
    );
    wait_for_folded(&mut client, 4);
    user.expect(&[
        ("AUTH narrow x", "OK"),
        ("GET w1", "9"),
        ("SORT ids BY w*", "[2 1]"),
        ("MULTI", "OK"),
        ("RPUSH ids 3", "QUEUED"),
    ]);
    user.expect(&[("SORT ids BY w*", "QUEUED")]);
    let_fold(&mut client);
    user.expect(&[("EXEC", "[:3 [2 3 1]]")]);
    wait_for_folded(&mut client, 4);
    user.expect(&[("SCAN 0", "-NOPERM User narrow has no permissions to run the 'shard.proxy_scan|scan'")]);
    user.expect(&[
        ("AUTH reader x", "OK"),
        ("SCAN 0 MATCH ids", "[0 [ids]]"),
        ("KEYS *", "-NOPERM"),
        ("DBSIZE", "-NOPERM"),
    ]);
    user.expect(&[("SHARD.PROXY_SCAN KEYS *", "-ERR this command is only reached")]);
    client.must(&words("ACL SETUSER reader +eval"));
    assert!(user.call(&["EVAL", "return redis.call('dbsize')", "0"]).error().is_some());
}

#[test]
fn a_long_sort_unfolds_only_what_it_reads() {
    let Some(server) = folding().map(|it| it.start()) else { return };
    let mut client = server.client();
    client.must_all(
        &(0..2000)
            .flat_map(|n| [cmd!["SET", format!("name:{n}"), format!("n{n}")], cmd!["RPUSH", "ids", n]])
            .collect::<Vec<_>>(),
    );
    wait_for_folded(&mut client, 2000);
    let before = figure(&mut client, "unfolds");
    client.expect(&[("SORT ids DESC LIMIT 0 2 GET name:*", "[n1999 n1998]")]);
    assert_eq!(figure(&mut client, "unfolds"), before + 2);
}

#[test]
fn a_queued_sort_reads_odd_weights_as_its_server_does() {
    let Some(server) = folding().map(|it| it.start()) else { return };
    let plain = Server::builder().without_module().start();
    for weight in ["", "\0x", "1\0", " 1", "0x10", "1e-999", "1e999", "-0", "1e-310"] {
        let [ours, expected] = [&server, &plain].map(|side| {
            let mut client = side.client();
            client.must_all(&[
                words("FLUSHALL"),
                words("RPUSH ids a b"),
                cmd!["MSET", "wa", weight, "wb", "0.5", "na", "x"],
            ]);
            let_fold(&mut client);
            client.pipeline(&["MULTI", "SORT ids BY w* GET n*", "EXEC"].map(words))
        });
        assert_eq!(ours, expected, "{weight:?}");
    }
}

#[test]
fn clients_that_touch_nothing_and_our_own_commands_meet_folded_keys() {
    let Some(server) = folding().map(|it| it.config("appendonly", "yes").start()) else { return };
    let (mut client, mut untouching) = (server.client(), server.client());
    client.must_all(&["HSET h b 1 a 2", "RPUSH l 1", "SET s1 x", "HSET user:1 name Ada"].map(words));
    untouching.must(&words("CLIENT NO-TOUCH ON"));
    for step in [
        ("HGETALL h", "[b 1 a 2]"),
        ("SORT l GET s*", "[x]"),
        ("SHARD.HSET s1 a 1", "-WRONGTYPE"),
        ("DBSIZE", ":4"),
    ] {
        wait_for_folded(&mut client, 4);
        untouching.expect(&[step]);
    }
    client.expect(&[
        ("SHARD.CONVERT h", ":1"),
        ("SHARD.HGET h a", "2"),
        ("SHARD.FOLDLOG UNFOLDED 0 l", "OK"),
    ]);
    wait_for_folded(&mut client, 3);
    client.must(&words("RECORD.IMPORT users user: user:1"));
    client.expect(&[("RECORD.HGET users 1 name", "Ada"), ("SHARD.FOLDLOG SIDEWAYS 0 l", "-ERR syntax")]);
}

#[test]
fn a_key_that_is_made_behind_the_filter_is_counted_and_kept() {
    let Some(server) = folding().map(|it| it.start()) else { return };
    let mut client = server.client();
    client.must(&words("SET key:0 older"));
    wait_for_folded(&mut client, 1);
    client.must(&words("DEBUG POPULATE 50"));
    wait_for_folded(&mut client, 50);
    client.expect(&[("GET key:0", "value:0"), ("DBSIZE", ":50")]);
    assert_eq!(figure(&mut client, "fold_conflicts"), 1);
    assert!(server.log().contains("the key key:0 was made while"));
}

#[test]
fn a_full_server_folds_to_make_room_and_still_reads_and_deletes() {
    let Some(server) = folding().map(|it| it.config("shardpack.fold-idle-seconds", 3600).start()) else {
        return;
    };
    let mut client = server.client();
    let keys = fill(&mut client, 3000);
    let used = client.info_number("memory", "used_memory");
    client.must(&cmd!["CONFIG", "SET", "maxmemory", used - 300_000]);
    wait_until("a write is taken", || client.line("SET photo:1101000000 0").error().is_none());
    client.must(&words("CONFIG SET maxmemory 1"));
    wait_for_folded(&mut client, keys);
    client.expect(&[
        ("SET a 1", "-OOM"),
        ("GET photo:1101000001", "7919"),
        ("DEL feed:1 user:1", ":2"),
        ("LPOP user:2:logs", "signed in"),
    ]);
}

//! A key that is to become ours, in each state that a client or the server can be in.

use testkit::{Cluster, Server, cmd, wait_until, words};

use super::{NAMES, add, both, is_ours, wait_for_ours};
use crate::every_type::replication::catch_up;
use crate::folding::{contents, let_fold, send, wait_for_blocked, wait_for_folded};

#[test]
fn a_waiter_is_served_whichever_kind_of_value_arrives() {
    let Some(server) = both().map(|it| it.start()) else { return };
    let (mut client, mut waiter) = (server.client(), server.client());
    client.must(&add("large", 0..300));
    wait_for_ours(&mut client, 1);
    let payload = client.line("DUMP large");
    let lines =
        ["RPUSH l 0", "SHARD.RPUSH l 0", "COPY large l", "SORT large STORE l", "LMOVE large l LEFT LEFT"];
    let arrivals =
        [add("l", 0..300), cmd!["RESTORE", "l", 0, payload.bytes()]].into_iter().chain(lines.map(words));
    for (round, arrival) in arrivals.enumerate() {
        client.must(&words("DEL l"));
        send(&mut waiter, ["BLPOP l 0", "BLMOVE l done LEFT RIGHT 0"][round % 2]);
        wait_for_blocked(&mut client, 1);
        client.must(&arrival);
        assert_eq!(waiter.read().outline(), ["[l 0]", "0"][round % 2], "round {round}");
    }
    assert!(!is_ours(&mut client, "done"));
}

#[test]
fn a_queued_command_finds_the_kind_of_value_that_it_was_queued_for() {
    let Some(server) = both().map(|it| it.start()) else { return };
    let (mut client, mut queuer) = (server.client(), server.client());
    client.must(&add("z-large", 0..300));
    wait_for_ours(&mut client, 1);
    let payload = client.line("DUMP z-large");
    for arrival in [add("z", 0..300), words("COPY z-large z"), words("ZUNIONSTORE z 1 z-large")] {
        client.must(&words("DEL z"));
        queuer.expect(&[("MULTI", "OK"), ("ZCARD z", "QUEUED")]);
        client.must(&arrival);
        let_fold(&mut client);
        client.line("SHARD.CONVERT z").assert_error("TRYAGAIN");
        queuer.expect(&[("EXEC", "[:300]")]);
        wait_for_ours(&mut client, 2);
    }
    // What the transaction itself brings.
    let arrivals = [
        vec![cmd!["RESTORE", "z", 0, payload.bytes()]],
        vec![words("COPY z-large z")],
        ["COPY z-large z DB 1", "SELECT 1"].map(words).into(),
    ];
    for arrival in arrivals {
        client.must(&words("DEL z"));
        let replies = queuer.pipeline(
            &[vec![words("MULTI")], arrival, ["ZCARD z", "OBJECT ENCODING z", "EXEC"].map(words).into()]
                .concat(),
        );
        assert!(replies.last().unwrap().outline().ends_with(":300 raw]"), "{replies:?}");
    }
    // What another database has.
    client.expect(&[("MULTI", "OK"), ("ZCARD z", "QUEUED")]);
    queuer.must(&words("MOVE z 0"));
    client.expect(&[("EXEC", "[:300]")]);
}

#[test]
fn replicas_and_the_aof_follow_and_a_promoted_replica_converts() {
    let Some(settings) = both().map(|it| it.config("appendonly", "yes")) else { return };
    let mut server = settings.clone().start();
    let replica = settings.config("replicaof", format!("127.0.0.1 {}", server.port())).start();
    let [mut client, mut reader, mut queuer] = [&server, &replica, &replica].map(Server::client);
    catch_up(&mut client, &mut reader);
    client.must_all(&NAMES.map(|name| add(name, 0..128)));
    client.line("HPEXPIREAT h 9000000000000 FIELDS 1 5");
    queuer.expect(&[("MULTI", "OK"), ("LLEN l", "QUEUED")]);
    let_fold(&mut client);
    client.must_all(&NAMES.map(|name| add(name, 128..400)));
    wait_for_ours(&mut client, 4);
    client.must_all(&[words("CONFIG SET shardpack.adopt-new-keys no"), add("h-late", 0..300), add("l", [7])]);
    catch_up(&mut client, &mut reader);
    queuer.expect(&[("EXEC", "[:401]")]);
    let expected = contents(&mut client);
    assert!(contents(&mut reader) == expected && !is_ours(&mut reader, "h-late"));
    wait_until("the replica has looked at it", || {
        crate::folding::figure(&mut reader, "fold_working_keys") == 0
    });
    reader.must(&words("REPLICAOF NO ONE"));
    wait_for_ours(&mut reader, 5);
    server.restart();
    let mut client = server.client();
    assert!(contents(&mut client) == expected);
    assert_eq!(client.must(&words("SHARD.HPEXPIRETIME h FIELDS 1 5")).outline(), "[:9000000000000]");
}

#[test]
fn conversion_waits_for_a_pause_and_goes_on_in_a_full_server() {
    let Some(server) = both().map(|it| it.config("appendonly", "yes").start()) else { return };
    let (mut client, mut writer) = (server.client(), server.client());
    client.must_all(&[words("MULTI"), add("h", 0..300), words("CLIENT PAUSE 60000 WRITE"), words("EXEC")]);
    send(&mut writer, "HSET h held 1");
    wait_for_blocked(&mut client, 1);
    let_fold(&mut client);
    assert!(!is_ours(&mut client, "h"));
    client.must_all(&["CONFIG SET maxmemory 1", "CLIENT UNPAUSE"].map(words));
    writer.read().assert_error("OOM");
    wait_for_ours(&mut client, 1);
    client.expect(&[("HLEN h", ":300")]);
}

#[test]
fn a_key_is_converted_on_either_side_of_a_slot_that_moves() {
    let Some(cluster) = both().map(|it| Cluster::start_with(it, 2)) else { return };
    let [mut source, mut target] = [0, 1].map(|node| cluster.nodes[node].client());
    let slot = source.line("CLUSTER KEYSLOT b").int();
    source.must_all(&[add("h{b}:here", 0..100), add("h{b}:there", 0..100)]);
    wait_for_folded(&mut source, 2);
    target.must(&cmd!["CLUSTER", "SETSLOT", slot, "IMPORTING", cluster.id(0)]);
    source.must(&cmd!["CLUSTER", "SETSLOT", slot, "MIGRATING", cluster.id(1)]);
    source.must(&cmd!["MIGRATE", "127.0.0.1", cluster.nodes[1].port(), "h{b}:there", 0, 60_000]);
    source.must(&add("h{b}:here", 100..400));
    target.must_all(&[words("ASKING"), add("h{b}:there", 100..400)]);
    wait_for_ours(&mut source, 1);
    cluster.move_slot(slot, 0, 1);
    wait_for_ours(&mut target, 2);
    target.expect(&[("HLEN h{b}:here", ":400"), ("HLEN h{b}:there", ":400")]);
    let script = "return redis.call('hlen', KEYS[1]) + redis.call('hset', KEYS[2], 'a', 1)";
    assert_eq!(target.must(&cmd!["EVAL", script, 2, "h{b}:here", "h{b}:new"]).int(), 401);
    assert!(!is_ours(&mut target, "h{b}:new"));
}

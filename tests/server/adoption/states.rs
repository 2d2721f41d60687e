//! Adopted commands beside a plain server that is in the same state: full, paused, or with their slot on the move.

use fastrand::Rng;
use testkit::{Builder, Client, Cluster, Command, Reply, Server, cmd, wait_until, words};

use super::random::{
    KEYS, LINES, contents, convert_at_random, filled_in, normalised, printable, random_command,
};
use super::{plain_and_adopting, suits_a_script};
use crate::every_type::commands::in_lua;
use crate::every_type::replication::catch_up;
use crate::support::samples::{one_of, seed};

const ROUNDS: usize = 250;

/// Most keys get a value of the round's type, and on the adopting server one of either kind.
fn refill(clients: &mut [Client; 2], lines: &[&str], rng: &mut Rng) {
    let mut commands = vec![cmd!["FLUSHALL"]];
    for key in KEYS {
        commands.extend((rng.u32(..8) > 0).then(|| filled_in(lines[0], |_| key, rng)));
    }
    clients.iter_mut().for_each(|client| client.must_all(&commands));
    (0..5).for_each(|_| convert_at_random(&mut clients[1], rng));
}

/// One command, or a few in a transaction or a script, often after one that deletes a key or pops from it.
fn random_request(lines: &[&str], rng: &mut Rng) -> (Command, Vec<Command>) {
    let (command, deletion) = (random_command(lines, rng), cmd!["DEL", one_of(&KEYS, rng)]);
    let after_deletion = |flags: &str| {
        let script = format!("{flags}redis.call('DEL', KEYS[1]) return redis.call(unpack(ARGV))");
        vec![[cmd!["EVAL", script, 1, deletion[1]], command.clone()].concat()]
    };
    let request = match if suits_a_script(&command) { rng.u32(..7) } else { 0 } {
        0 | 1 => vec![cmd!["MULTI"], deletion.clone(), command.clone(), cmd!["EXEC"]],
        2 => vec![cmd!["MULTI"], command.clone(), cmd!["EXEC"]],
        3 => vec![in_lua("EVAL", &command)],
        4 => after_deletion(one_of(&["", "#!lua flags=allow-oom\n"], rng)),
        _ => vec![command.clone()],
    };
    (command, request)
}

/// Of an error only the code, since the rest may name a port or, in a script, our command.
fn comparable(command: &Command, reply: Reply, is_exec: bool) -> Reply {
    match reply {
        Reply::Error(text) => Reply::Error(text.split(' ').next().unwrap().into()),
        Reply::Array(replies) if is_exec => {
            Reply::Array(replies.into_iter().map(|it| comparable(command, it, false)).collect())
        }
        reply => normalised(command, reply),
    }
}

/// Each request is sent between `enter` and `leave`, and after `prelude`. Returns how many were refused.
fn compare_in_state(
    clients: &mut [Client; 2],
    [enter, leave]: [[Command; 2]; 2],
    prelude: &[Command],
) -> usize {
    let (mut rng, mut refusals) = (Rng::with_seed(1 + seed()), 0);
    for round in 0..4 * ROUNDS {
        let lines = LINES[round % LINES.len()];
        refill(clients, lines, &mut rng);
        let (command, request) = random_request(lines, &mut rng);
        let [expected, actual] = [0, 1].map(|at| {
            clients[at].must(&enter[at]);
            let replies = clients[at].pipeline(&[prelude, &request].concat());
            clients[at].must(&leave[at]);
            let replies = replies.into_iter().map(|reply| comparable(&command, reply, request.len() > 1));
            (replies.collect::<Vec<_>>(), contents(&mut clients[at]))
        });
        assert_eq!(
            actual,
            expected,
            "round {round}: {:?}",
            request.iter().map(printable).collect::<Vec<_>>()
        );
        refusals += usize::from(expected.0.last().unwrap().error().is_some());
    }
    refusals
}

#[test]
fn on_a_full_server() {
    let servers = plain_and_adopting(Server::builder()).map(Builder::start);
    let limits = ["1", "0"].map(|limit| [(); 2].map(|()| cmd!["CONFIG", "SET", "maxmemory", limit]));
    let refusals = compare_in_state(&mut servers.each_ref().map(Server::client), limits, &[]);
    assert!((ROUNDS..3 * ROUNDS).contains(&refusals), "{refusals}");
}

/// The first node has the keys' slot and a replica. `state` is `MIGRATING` or `IMPORTING`.
fn in_a_moving_slot(settings: Builder, state: &str, prelude: &[Command]) {
    let mut clusters = plain_and_adopting(settings).map(|settings| Cluster::start_with(settings, 2));
    let replica = clusters[1].join();
    clusters[1].nodes[replica].client().must(&cmd!["CLUSTER", "REPLICATE", clusters[1].id(1)]);
    let mut clients = clusters.each_ref().map(|cluster| cluster.nodes[1].client());
    catch_up(&mut clients[1], &mut clusters[1].nodes[replica].client());
    let slot = clients[0].must(&["CLUSTER", "KEYSLOT", KEYS[0]]).int();
    let enter = clusters.each_ref().map(|cluster| cmd!["CLUSTER", "SETSLOT", slot, state, cluster.id(0)]);
    let refusals = compare_in_state(
        &mut clients,
        [enter, [(); 2].map(|()| cmd!["CLUSTER", "SETSLOT", slot, "STABLE"])],
        prelude,
    );
    assert!((ROUNDS / 2..3 * ROUNDS).contains(&refusals), "{refusals}");
    let mut replica = clusters[1].nodes[replica].client();
    catch_up(&mut clients[1], &mut replica);
    assert_eq!(replica.line("DEBUG DIGEST"), clients[1].line("DEBUG DIGEST"));
    assert!(!replica.line("INFO errorstats").text().contains("WRONGTYPE"));
}

#[test]
fn in_a_migrating_slot() {
    in_a_moving_slot(Server::builder(), "MIGRATING", &[]);
}

#[test]
fn a_key_that_has_moved_on_is_not_taken_for_empty_where_only_fixed_keys_are_routed() {
    let cluster =
        Cluster::start_with(plain_and_adopting(Server::builder().config("io-threads", 2))[1].clone(), 2);
    let mut client = cluster.nodes[1].client();
    client.must(&words("ZADD a:{t}1 1 m"));
    let slot = client.line("CLUSTER KEYSLOT t").int();
    client.must(&cmd!["CLUSTER", "SETSLOT", slot, "MIGRATING", cluster.id(0)]);
    client.expect(&[("ZUNION 2 a:{t}1 a:{t}2", "-TRYAGAIN"), ("ZUNION 2 a:{t}1 a:{u}", "-CROSSSLOT")]);
}

#[test]
fn commands_across_slots_are_refused_as_they_are_queued_and_leave_no_trace() {
    let cluster = Cluster::start_with(plain_and_adopting(Server::builder())[1].clone(), 1);
    let [mut client, mut other] = [(); 2].map(|()| cluster.nodes[0].client());
    client.must_all(&["ZADD a:1 1 1", "ZADD b:1 1 1"].map(words));
    for line in [
        "RENAME a:1 b:3",
        "RENAMENX a:1 b:3",
        "COPY a:1 b:3",
        "SORT a:1 STORE b:3",
        "GEORADIUS a:1 1 1 1 km STORE b:3",
        "GEORADIUSBYMEMBER a:1 1 1 km STOREDIST b:3",
        "GEOSEARCHSTORE b:3 a:1 FROMLONLAT 1 1 BYRADIUS 1 km",
    ] {
        client.expect(&[(line, "-CROSSSLOT"), ("MULTI", "OK"), (line, "-CROSSSLOT"), ("EXEC", "-EXECABORT")]);
        assert_eq!(other.must(&["EVAL", "return redis.call('ZCARD', KEYS[1])", "1", "b:1"]).int(), 1);
    }
}

/// Each command passes the filter before the ones that were held back earlier have changed its keys.
#[test]
fn behind_a_pause() {
    let servers = plain_and_adopting(Server::builder()).map(Builder::start);
    let (mut admins, mut rng) = (servers.each_ref().map(Server::client), Rng::with_seed(1 + seed()));
    let mut senders = servers.each_ref().map(|server| [(); 3].map(|()| server.client()));
    for round in 0..ROUNDS {
        let (lines, key) = (LINES[round % LINES.len()], one_of(&KEYS, &mut rng));
        refill(&mut admins, lines, &mut rng);
        let is_write = |command: &Command| {
            admins[0].must(&cmd!["COMMAND", "INFO", command[0]]).outline().contains("[write")
        };
        let last = std::iter::repeat_with(|| random_command(lines, &mut rng))
            .filter(|it| suits_a_script(it))
            .find(is_write)
            .unwrap();
        let held = [cmd!["DEL", key], filled_in(lines[0], |_| key, &mut rng), last];
        let [expected, actual] = [0, 1].map(|at| {
            admins[at].must(&words("CLIENT PAUSE 60000 WRITE"));
            for (count, (sender, command)) in (1..).zip(senders[at].iter_mut().zip(&held)) {
                sender.send(command);
                sender.flush();
                wait_until("it is held back", || {
                    admins[at].info_number("clients", "blocked_clients") == count
                });
            }
            admins[at].must(&words("CLIENT UNPAUSE"));
            (senders[at].each_mut().map(Client::read), contents(&mut admins[at]))
        });
        assert_eq!(actual, expected, "round {round}: {:?}", held.each_ref().map(printable));
    }
}

#[test]
fn a_queued_command_finds_whichever_value_its_key_has_by_then() {
    let server = plain_and_adopting(Server::builder())[1].clone().start();
    let [mut queued, mut other] = [(); 2].map(|()| server.client());
    for conversion in ["SHARD.CONVERT a:h BUILTIN", "SHARD.CONVERT a:h"] {
        other.must(&words("HSET a:h f v"));
        queued.must_all(&["MULTI", "HGET a:h f", "TYPE a:h"].map(words));
        other.expect(&[(conversion, ":1")]);
        queued.expect(&[("EXEC", "[v hash]")]);
    }
}

#[test]
fn a_woken_client_meets_the_checks_that_the_builtin_repeats() {
    let servers = plain_and_adopting(Server::builder()).map(Builder::start);
    for (line, change) in [
        ("BLMOVE a:l a:m LEFT LEFT 0", "maxmemory 1"),
        ("BLPOP a:l 0", "maxmemory 1"),
        ("BLPOP a:l 0", "min-replicas-to-write 1"),
        ("BRPOPLPUSH a:l b 0", "min-replicas-to-write 1"),
    ] {
        let [expected, actual] = servers.each_ref().map(|server| {
            let [mut admin, mut waiter] = [server.client(), server.client()];
            admin.must_all(&["CONFIG SET maxmemory 0 min-replicas-to-write 0", "FLUSHALL"].map(words));
            wait_until("nobody waits", || admin.info_number("clients", "blocked_clients") == 0);
            waiter.send(&words(line));
            waiter.flush();
            wait_until("it waits", || admin.info_number("clients", "blocked_clients") == 1);
            admin.must_all(&["MULTI", "RPUSH a:l x", &format!("CONFIG SET {change}"), "EXEC"].map(words));
            (waiter.read(), admin.line("LLEN a:l"))
        });
        assert_eq!(actual, expected, "{line} with {change}");
    }
}

/// Several servers have crashed on a look at a key for such a client, outside a command.
#[test]
fn a_client_with_no_touch_crashes_nothing() {
    let server = Server::start();
    let [mut admin, mut early, mut late] = [(); 3].map(|()| server.client());
    early.line("CLIENT NO-TOUCH ON");
    admin.must_all(&["HSET a:old f v", "CONFIG SET shardpack.adopt a:*", "HSET a:new f v"].map(words));
    early.expect(&[("HGET a:old f", "v"), ("HGET a:new f", "v")]);
    late.line("client no-touch on");
    late.expect(&[("HGET a:old f", "v"), ("HGET a:new f", "v")]);
    for (line, reply) in [("BLPOP a:l 0", "[a:l x]"), ("SHARD.BLMOVE a:l a:m LEFT LEFT 0", "x")] {
        let mut pusher = server.client();
        wait_until("nobody waits", || pusher.info_number("clients", "blocked_clients") == 0);
        late.send(&words(line));
        late.flush();
        wait_until("it waits", || pusher.info_number("clients", "blocked_clients") == 1);
        pusher.must(&words("RPUSH a:l x"));
        assert_eq!(late.read().outline(), reply);
    }
}

#[test]
#[ignore = "needs 4 GB; `make soak` runs it"]
fn soak_a_transaction_of_more_commands_than_a_string_counts_references() {
    const BATCH: usize = 1 << 13;
    let server = plain_and_adopting(Server::builder())[1].clone().start();
    let mut client = server.client();
    client.must_all(&["SADD a:s m", "MULTI"].map(words));
    let batch = vec![words("SCARD a:s"); BATCH];
    (0..=1 << 10).for_each(|_| client.must_all(&batch));
    assert_eq!(
        client.line("EXEC").array().iter().filter(|reply| reply.int() == 1).count(),
        (1 << 23) + BATCH
    );
}

//! Built-in values and ours in one command, beside a server without the module, through replicas and the AOF.

use fastrand::Rng;
use testkit::{Server, cmd, wait_until, words};

use super::random::{LINES, contents, convert_at_random, normalised, printable, random_command};
use super::{adopting, adopting_with, is_ours, suits_a_script};
use crate::every_type::commands::in_lua;
use crate::every_type::replication::catch_up;
use crate::support::samples::seed;

#[test]
fn random_commands() {
    let (plain, mut primary) = (
        Server::builder().without_module().start(),
        adopting_with(Server::builder().config("appendonly", "yes")),
    );
    let replicas = ["", "b:*"].map(|patterns| Server::builder().config("shardpack.adopt", patterns).start());
    replicas.iter().for_each(|it| drop(it.client().must(&cmd!["REPLICAOF", "127.0.0.1", primary.port()])));
    replicas.iter().for_each(|it| catch_up(&mut primary.client(), &mut it.client()));
    let (mut clients, mut rng) = ([plain.client(), primary.client()], Rng::with_seed(1 + seed()));
    for round in 0..30 {
        for client in &mut clients {
            client.must_all(&[cmd!["HELLO", 2 + round / 15], cmd!["FLUSHALL"]]);
        }
        for _ in 0..250 {
            if rng.u32(..5) == 0 {
                convert_at_random(&mut clients[1], &mut rng);
            }
            // In a transaction or a script, so that nothing waits.
            let command = random_command(LINES[round % LINES.len()], &mut rng);
            let sent = if rng.bool() || !suits_a_script(&command) {
                command.clone()
            } else {
                in_lua("EVAL", &command)
            };
            let [expected, actual] = clients.each_mut().map(|client| {
                let reply = client.pipeline(&[&cmd!["MULTI"], &sent, &cmd!["EXEC"]])[2].array()[0].clone();
                normalised(&command, reply)
            });
            assert_eq!(actual, expected, "{}", printable(&command));
            assert!(!is_ours(&mut clients[1], "b:{t}1") && !is_ours(&mut clients[1], "b:{t}2"));
        }
        assert_eq!(contents(&mut clients[1]), contents(&mut clients[0]));
        for replica in &replicas {
            catch_up(&mut primary.client(), &mut replica.client());
            assert_eq!(
                replica.client().line("DEBUG DIGEST"),
                primary.client().line("DEBUG DIGEST"),
                "round {round}"
            );
        }
    }
    let digest = primary.client().line("DEBUG DIGEST");
    primary.shut_down();
    let mut promoted = replicas[1].client();
    promoted.must_all(&["REPLICAOF NO ONE", "CONFIG SET shardpack.adopt a:*", "HELLO 3"].map(words));
    assert_eq!(contents(&mut promoted), contents(&mut clients[0]));
    primary.restart();
    assert_eq!(primary.client().line("DEBUG DIGEST"), digest);
}

#[test]
fn a_waiter_takes_whichever_value_comes() {
    let (server, replica) = (adopting(), Server::start());
    let mut client = server.client();
    replica.client().must(&cmd!["REPLICAOF", "127.0.0.1", server.port()]);
    catch_up(&mut client, &mut replica.client());
    for (line, arrival, reply) in [
        ("BLPOP a:1 b:1 0", "RPUSH a:1 x y", "[a:1 x]"),
        ("BRPOP a:1 b:1 0", "RPUSH b:1 x y", "[b:1 y]"),
        ("BLMOVE a:1 b:1 LEFT LEFT 0", "RPUSH a:1 x y", "x"),
        ("BRPOPLPUSH b:1 a:1 0", "RPUSH b:1 x y", "y"),
        ("BZMPOP 0 2 a:1 b:1 MIN", "ZADD b:1 1 x 2 y", "[b:1 [[x 1]]]"),
        ("BZPOPMAX a:1 0", "ZADD a:1 1 x 2 y", "[a:1 y 2]"),
    ] {
        wait_until("nobody waits", || client.info_number("clients", "blocked_clients") == 0);
        let mut waiter = server.client();
        client.must(&["FLUSHALL"]);
        waiter.send(&words(line));
        waiter.flush();
        wait_until("it waits", || client.info_number("clients", "blocked_clients") == 1);
        client.must(&words(arrival));
        assert_eq!(waiter.read().outline(), reply, "{line}");
        catch_up(&mut client, &mut replica.client());
        assert_eq!(replica.client().line("DEBUG DIGEST"), client.line("DEBUG DIGEST"), "{line}");
        assert!(!is_ours(&mut client, "b:1"));
    }
}

#[test]
fn a_function_runs_on_adopted_keys() {
    let server = adopting();
    let mut client = server.client();
    let library = "#!lua name=test\nredis.register_function('add', function(keys) return redis.call('sadd', keys[1], 1) end)";
    client.must(&["FUNCTION", "LOAD", library]);
    client.expect(&[("FCALL add 1 a:s", ":1"), ("SHARD.SMEMBERS a:s", "[1]")]);
}

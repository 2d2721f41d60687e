//! Scans of an adopted key, and scans for keys by type.

use std::collections::BTreeSet;

use testkit::{Builder, Client, Cluster, Command, Reply, Server, cmd, words};

use super::{adopting, adopting_with, plain_and_adopting};
use crate::every_type::replication::catch_up;

const MEMBERS: usize = 40_000;

fn member(n: usize) -> String {
    format!("a long name, number {n}")
}

fn fill(client: &mut Client, members: usize) {
    client.must_all(&(0..members).map(|n| cmd!["SADD", "a:s", member(n)]).collect::<Vec<_>>());
}

/// All that a scan returns. `step` gets the page's number and its command.
fn scan(mut step: impl FnMut(usize, &Command) -> Reply) -> Vec<Reply> {
    let (mut cursor, mut seen) = (0, Vec::new());
    for page in 0.. {
        let reply = step(page, &cmd!["SSCAN", "a:s", cursor, "COUNT", 100]);
        cursor = reply.array()[0].text().parse::<u64>().unwrap();
        seen.extend(reply.array()[1].array().iter().cloned());
        assert!(cursor < 10u64.pow(14) && page < 5000);
        if cursor == 0 {
            break;
        }
    }
    seen
}

fn distinct(replies: &[Reply]) -> BTreeSet<&Reply> {
    replies.iter().collect()
}

#[test]
fn a_conversion_starts_a_scan_again_and_a_forgotten_cursor_does_not() {
    let server = adopting();
    let mut client = server.client();
    fill(&mut client, 3000);
    let forget = "for n = 1, 60000 do redis.call('SADD', 'a:' .. n, 1, string.rep('x', 99)) redis.call('SSCAN', 'a:' .. n, 0, 'COUNT', 1) end";
    for (interruption, repeats) in [
        (cmd!["PING"], false),
        (words("SHARD.CONVERT a:s BUILTIN"), true),
        (words("SHARD.CONVERT a:s"), true),
        (cmd!["EVAL", forget, 0], false),
    ] {
        let seen = scan(|page, command| {
            _ = (page == 9).then(|| client.must(&interruption));
            client.must(command)
        });
        assert_eq!((seen.len() > 3000, distinct(&seen).len()), (repeats, 3000), "{interruption:?}");
    }
}

#[test]
fn a_scan_may_go_to_a_primary_and_its_replica_in_turn() {
    let servers = [adopting(), adopting()];
    let mut clients = servers.each_ref().map(Server::client);
    clients[1].must(&cmd!["REPLICAOF", "127.0.0.1", servers[0].port()]);
    fill(&mut clients[0], MEMBERS);
    let [primary, replica] = &mut clients;
    catch_up(primary, replica);
    let seen = scan(|page, command| clients[page % 2].must(command));
    assert_eq!((seen.len(), distinct(&seen).len()), (MEMBERS, MEMBERS));

    // Half of each page goes at once, and other members come before the scan's place.
    let seen = scan(|page, command| {
        let reply = clients[page % 2].must(command);
        let [primary, replica] = &mut clients;
        let returned = reply.array()[1].array().iter().step_by(2).map(|member| member.bytes().to_vec());
        primary.must_all(&[
            cmd!["SREM", "a:s"].into_iter().chain(returned).collect(),
            cmd!["SADD", "a:s", page],
        ]);
        catch_up(primary, replica);
        reply
    });
    assert_eq!((seen.len(), distinct(&seen).len()), (MEMBERS, MEMBERS));
}

#[test]
fn lua_can_carry_a_cursor_as_a_number() {
    let server = adopting();
    let mut client = server.client();
    fill(&mut client, 3000);
    let script = "local cursor, seen = 0, 0 repeat local page = redis.call('SSCAN', 'a:s', tostring(cursor)) \
                  cursor, seen = tonumber(page[1]), seen + #page[2] until cursor == 0 return seen";
    assert_eq!(client.must(&["EVAL", script, "0"]).int(), 3000);
}

#[test]
fn a_key_that_the_server_would_keep_compact_comes_in_one_call() {
    let servers = plain_and_adopting(Server::builder()).map(Builder::start);
    let mut clients = servers.each_ref().map(Server::client);
    for (setting, entries, long) in
        [(128, 100, 0), (128, 100, 70), (128, 300, 0), (700, 600, 0), (128, 600, 0)]
    {
        let text = |n: usize| format!("x{n}{}", "y".repeat(long));
        let mut commands = vec![cmd!["FLUSHALL"]];
        commands.extend(
            ["hash", "zset"]
                .map(|kind| cmd!["CONFIG", "SET", format!("{kind}-max-listpack-entries"), setting]),
        );
        commands.extend((0..entries).flat_map(|n| {
            [
                cmd!["HSET", "a:h", n, text(n)],
                cmd!["SADD", "a:ints", n],
                cmd!["SADD", "a:s", text(n)],
                cmd!["ZADD", "a:z", n, text(n)],
            ]
        }));
        clients.iter_mut().for_each(|client| client.must_all(&commands));
        for line in ["HSCAN a:h 0", "SSCAN a:ints 0 COUNT 1", "SSCAN a:s 0", "ZSCAN a:z 0 MATCH x1*"] {
            let [expected, actual] =
                clients.each_mut().map(|client| client.line(line).array()[0].text() == "0");
            assert_eq!(actual, expected, "{line} of {entries} entries, with {setting} and {long}");
        }
    }
}

#[test]
fn a_scan_by_type_finds_both_kinds_in_any_slot() {
    let cluster = Cluster::start_with(plain_and_adopting(Server::builder())[1].clone(), 1);
    let mut client = cluster.nodes[0].client();
    let lines =
        ["HSET a:# f v", "HSET b:# f v", "SADD a:set# m", "SHARD.HSET own:# f v", "SET text:# x PX 1"];
    client.must_all(
        &(0..200)
            .flat_map(|n| lines.map(|line| words(&line.replace('#', &n.to_string()))))
            .collect::<Vec<_>>(),
    );
    let expected: Vec<_> =
        (0..200).flat_map(|n| ["a", "b"].map(|stem| Reply::bulk(format!("{stem}:{n}")))).collect();
    // A key ties a transaction to its slot, in which alone Redis 7.4 itself then tells types.
    let other =
        if client.info_field("server", "redis_version").starts_with("7.4.") { "PING" } else { "EXISTS x" };
    let has_cluster_scan = !client.line("COMMAND INFO CLUSTERSCAN").array()[0].is_nil();
    for (command, is_in_transaction) in [("SCAN", false), ("SCAN", true), ("CLUSTERSCAN", false)] {
        let (mut cursor, mut seen) = (String::new(), Vec::new());
        while cursor != "0" && (command == "SCAN" || has_cluster_scan) {
            let step =
                cmd![command, if cursor.is_empty() { "0" } else { &cursor }, "TYPE", "hash", "COUNT", 30];
            let reply = match is_in_transaction {
                true => client.pipeline(&[words("MULTI"), words(other), step, words("EXEC")])[3].array()[1]
                    .clone(),
                false => client.must(&step),
            };
            cursor = reply.array()[0].text().into();
            seen.extend(reply.array()[1].array().iter().cloned());
        }
        assert!(cursor.is_empty() || distinct(&seen) == distinct(&expected), "{command}: {}", seen.len());
    }
}

#[test]
fn keys_that_expire_during_a_scan_by_type_hide_no_others() {
    let server = adopting_with(Server::builder());
    let mut client = server.client();
    client.must(&words("DEBUG SET-ACTIVE-EXPIRE 0"));
    let lines = [
        "HSET a:# f v",
        "HSET b:# f v",
        "HSET a:x# f v",
        "PEXPIRE a:x# 1",
        "HSET b:x# f v",
        "PEXPIRE b:x# 1",
    ];
    client.must_all(
        &(0..2000)
            .flat_map(|n| lines.map(|line| words(&line.replace('#', &n.to_string()))))
            .collect::<Vec<_>>(),
    );
    testkit::wait_until("the last key has expired", || client.line("EXISTS b:x1999").int() == 0);
    let seen = scan(|_, command| client.must(&cmd!["SCAN", command[2], "TYPE", "hash"]));
    assert_eq!(distinct(&seen).len(), 4000);
}

//! The commands over all keys.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use testkit::{Client, Server, cmd, wait_until, words};

use super::{figure, fill, folding, wait_for_folded};
use crate::support::oracle::sorted;

/// Calls `between` after each step.
fn scan(clients: &mut [Client], options: &str, mut between: impl FnMut(&mut Client)) -> Vec<Vec<u8>> {
    let (mut cursor, mut names) = (0u64, Vec::new());
    for step in 0..100_000 {
        let client = &mut clients[step % clients.len()];
        let reply = client.must(&words(&format!("SCAN {cursor} {options}")));
        names.extend(reply.array()[1].array().iter().map(|name| name.bytes().to_vec()));
        cursor = reply.array()[0].text().parse().unwrap();
        assert!(cursor < 10u64.pow(14));
        if cursor == 0 {
            names.sort();
            return names;
        }
        between(client);
    }
    panic!("the scan does not end");
}

#[test]
fn folded_keys_are_listed_and_counted_as_plain_ones_and_stay_folded() {
    let Some(server) = folding().map(|it| it.start()) else { return };
    let plain = Server::builder().without_module().start();
    let [mut client, mut oracle] = [&server, &plain].map(Server::client);
    let keys = [&mut client, &mut oracle].map(|client| {
        client.must_all(&["SELECT 3", "SADD user:set a"].map(words));
        fill(client, 400)
    })[0];
    wait_for_folded(&mut client, keys);
    let unfolds = figure(&mut client, "unfolds");
    for options in [
        "COUNT 77",
        "MATCH user:* COUNT 500",
        "MATCH *:1? TYPE hash",
        "TYPE ZSET COUNT 9000",
        "TYPE string MATCH ?odd*",
        "TYPE set",
    ] {
        let [actual, expected] =
            [&mut client, &mut oracle].map(|it| scan(std::slice::from_mut(it), options, |_| {}));
        assert_eq!(actual, expected, "{options}");
    }
    let lines = [
        "KEYS *",
        "KEYS user:[12]*s",
        "KEYS ",
        "DBSIZE",
        "SCAN x",
        "SCAN 0 COUNT 0",
        "SCAN 0 MATCH",
        "SCAN 17592186044416 COUNT x",
        "KEYS",
        "SCAN",
        "DBSIZE 1",
    ];
    for line in lines.into_iter().chain(["SELECT 0", "DBSIZE", "RANDOMKEY", "SCAN 0"]) {
        assert_eq!(sorted(client.line(line)), sorted(oracle.line(line)), "{line}");
    }
    let counting = || [words("DBSIZE"), cmd!["EVAL", "return redis.call('dbsize')", 0]];
    let in_turn =
        [3, 0].into_iter().flat_map(|number| counting().into_iter().chain([cmd!["SELECT", number]]));
    let transaction: Vec<_> = [words("MULTI")].into_iter().chain(in_turn).chain([words("EXEC")]).collect();
    assert_eq!(client.pipeline(&transaction), oracle.pipeline(&transaction));
    assert_eq!(figure(&mut client, "unfolds"), unfolds);
    assert_eq!(client.info_field("shardpack", "shardpack_folded_db3"), format!("keys={keys},expires=401"));
}

#[test]
fn a_scan_that_was_given_up_makes_no_later_one_repeat_a_key() {
    let Some(server) = folding().map(|it| it.start()) else { return };
    let mut client = server.client();
    let keys = fill(&mut client, 100);
    wait_for_folded(&mut client, keys);
    client.must_all(
        &["CONFIG SET shardpack.fold-idle-seconds 3600", "SCAN 0", "TOUCH feed:1 user:1"].map(words),
    );
    assert_eq!(scan(std::slice::from_mut(&mut client), "COUNT 50", |_| {}).len(), keys);
}

#[test]
fn a_scan_finds_every_key_however_they_move() {
    let Some(server) = folding().map(|it| it.config("shardpack.fold-idle-seconds", 3600).start()) else {
        return;
    };
    let (mut client, mut rng) = (server.client(), Rng::with_seed(1));
    fill(&mut client, 300);
    let all: Vec<Vec<u8>> =
        sorted(client.line("KEYS *")).array().iter().map(|name| name.bytes().into()).collect();
    for options in ["COUNT 40", "TYPE list COUNT 40"] {
        let mut names = scan(std::slice::from_mut(&mut client), options, |client| {
            client.must(&cmd!["CONFIG", "SET", "shardpack.fold-working-set", rng.u32(..200_000)]);
            client
                .must_all(&(0..200).map(|_| cmd!["TOUCH", all[rng.usize(..all.len())]]).collect::<Vec<_>>());
            client.must(&cmd!["SET", format!("passing:{}", rng.u32(..)), 1, "PX", 1]);
        });
        names.dedup();
        names.retain(|name| !name.starts_with(b"passing"));
        assert!(
            names
                .iter()
                .eq(all.iter().filter(|name| options.starts_with("COUNT") || name.ends_with(b":logs")))
        );
    }
    assert!(figure(&mut client, "unfolds") > 2000);
}

#[test]
fn a_scan_that_deletes_and_repeats_calls_misses_nothing_and_one_over_two_servers_ends() {
    let Some(servers) = folding().map(|it| [it.clone().start(), it.start()]) else { return };
    let mut clients = servers.each_ref().map(Server::client);
    for client in &mut clients {
        let keys = fill(client, 200);
        wait_for_folded(client, keys);
    }
    assert!(scan(&mut clients, "COUNT 30", |_| {}).len() > 900);
    let ([client, _], mut cursor) = (&mut clients, b"0".to_vec());
    loop {
        let [_, reply] = [(); 2].map(|()| client.must(&cmd!["SCAN", cursor, "COUNT", 25]));
        reply.array()[1].array().iter().for_each(|name| _ = client.must(&cmd!["DEL", name.bytes()]));
        cursor = reply.array()[0].bytes().into();
        if cursor == b"0" {
            break client.expect(&[("DBSIZE", ":0")]);
        }
    }
}

#[test]
fn random_keys_are_fair_and_never_expired() {
    let Some(server) = folding().map(|it| it.start()) else { return };
    let mut client = server.client();
    client.must_all(
        &(0..300)
            .map(|n| cmd![if n < 100 { "SADD" } else { "RPUSH" }, format!("{}:{n}", n / 100), 1])
            .collect::<Vec<_>>(),
    );
    wait_for_folded(&mut client, 200);
    let mut counts = BTreeMap::<u8, u32>::new();
    let picks = client.pipeline(&vec![cmd!["RANDOMKEY"]; 6000]);
    picks.iter().for_each(|name| *counts.entry(name.bytes()[0]).or_default() += 1);
    assert!(counts.values().all(|count| (1700..2300).contains(count)), "{counts:?}");
    assert!(picks.iter().map(|name| name.bytes()).collect::<BTreeSet<_>>().len() > 280);

    client.must_all(&["FLUSHALL", "SET lasting 1"].map(words));
    client.must_all(&(0..2000).map(|n| cmd!["SET", format!("brief:{n}"), 1, "PX", 1500]).collect::<Vec<_>>());
    wait_until("all are folded", || figure(&mut client, "fold_working_keys") == 0);
    client.must(&words("CLIENT PAUSE 60000 WRITE"));
    wait_until("they have expired", || client.line("KEYS *").array().len() == 1);
    (0..10).for_each(|_| client.expect(&[("RANDOMKEY", "lasting")]));
    assert_eq!(scan(std::slice::from_mut(&mut client), "COUNT 500", |_| {}), [b"lasting"]);
}

//! Folded keys on the nodes of a cluster.

mod traffic;

use std::collections::BTreeSet;

use testkit::{Builder, Client, Cluster, Command, Server, cmd, wait_until, words};

use super::{contents, figure, fill, filled_contents, folding, let_fold, rewrite_aof, wait_for_folded};
use crate::every_type::replication::catch_up;
use crate::support::oracle::sorted;

/// The slot of `{b}`, which the first of two nodes has.
const SLOT: i64 = 3300;

fn fill_slot(client: &mut Client, keys: usize) {
    client.must_all(&(0..keys).map(|n| cmd!["SET", format!("{{b}}:{n}"), n]).collect::<Vec<_>>());
    wait_for_folded(client, keys);
}

fn has_command(client: &mut Client, name: &str) -> bool {
    !client.must(&["COMMAND", "INFO", name]).array()[0].is_nil()
}

/// Two primaries, and a replica of the first, which has 100 folded keys in [`SLOT`].
fn pair_with_replica() -> Option<(Cluster, [Client; 3])> {
    let mut cluster = Cluster::start_with(folding()?.config("appendonly", "yes"), 2);
    cluster.join();
    let [mut first, second, mut replica] = [0, 1, 2].map(|node| cluster.nodes[node].client());
    replica.must(&["CLUSTER", "REPLICATE", &cluster.id(0)]);
    fill_slot(&mut first, 100);
    catch_up(&mut first, &mut replica);
    wait_for_folded(&mut replica, 100);
    Some((cluster, [first, second, replica]))
}

#[track_caller]
fn assert_stays_empty(cluster: &mut Cluster) {
    catch_up(&mut cluster.nodes[0].client(), &mut cluster.nodes[2].client());
    for node in [2, 0] {
        let mut client = cluster.nodes[node].client();
        wait_until("the keys have gone", || client.line("DBSIZE").int() == 0);
        client.expect(&[("DEBUG LOADAOF", "OK"), ("DBSIZE", ":0")]);
    }
}

#[test]
fn a_slot_is_counted_listed_and_scanned_as_on_a_plain_node() {
    let Some(settings) = folding() else { return };
    let clusters = [settings, Server::builder().without_module()].map(|it| Cluster::start_with(it, 1));
    let [mut client, mut oracle] = clusters.each_ref().map(|it| it.nodes[0].client());
    let keys = fill(&mut client, 400) + 300;
    fill(&mut oracle, 400);
    for client in [&mut client, &mut oracle] {
        client.must_all(
            &(0..300)
                .map(|n| cmd!["SET", format!("{{b}}:{n}"), n])
                .chain([words("SADD {b}:set a")])
                .collect::<Vec<_>>(),
        );
    }
    wait_for_folded(&mut client, keys);
    let unfolds = figure(&mut client, "unfolds");
    let of_slot =
        |slot: i64| [cmd!["CLUSTER", "COUNTKEYSINSLOT", slot], cmd!["CLUSTER", "GETKEYSINSLOT", slot, 1000]];
    let slips = [
        "COUNTKEYSINSLOT x",
        "COUNTKEYSINSLOT 16384",
        "COUNTKEYSINSLOT",
        "GETKEYSINSLOT 1 -1",
        "GETKEYSINSLOT 3300 0",
    ];
    let questions = (3200..3400)
        .chain([0, 16_383])
        .flat_map(of_slot)
        .chain(slips.map(|it| words(&format!("CLUSTER {it}"))));
    for question in questions {
        assert_eq!(sorted(client.call(&question)), sorted(oracle.call(&question)), "{question:?}");
    }
    assert_eq!(client.must(&cmd!["CLUSTER", "GETKEYSINSLOT", SLOT, 7]).array().len(), 7);
    for (scan, options) in
        [("SCAN", "COUNT 50"), ("CLUSTERSCAN", "COUNT 50"), ("CLUSTERSCAN", "SLOT 3300 MATCH *1*")]
    {
        let walk = |client: &mut Client| {
            let (mut cursor, mut names) = (b"0".to_vec(), BTreeSet::new());
            while let [next, page] = client.must(&[cmd![scan, cursor], words(options)].concat()).array()
                && {
                    names.extend(page.array().iter().cloned());
                    next.bytes() != b"0"
                }
            {
                cursor = next.bytes().into();
            }
            names
        };
        assert!(
            !has_command(&mut oracle, scan) || walk(&mut client) == walk(&mut oracle),
            "{scan} {options}"
        );
    }
    assert_eq!(figure(&mut client, "unfolds"), unfolds);
    let crossing =
        ["MGET photo:1101000001 photo:1101000002", "SORT user:1:logs BY photo:*", "SELECT 0"].map(words);
    assert_eq!(client.pipeline(&crossing), oracle.pipeline(&crossing));
}

#[test]
fn commands_over_all_keys_work_in_a_transaction_that_has_a_slot() {
    let Some(settings) = folding() else { return };
    let cluster = Cluster::start_with(settings, 1);
    let mut client = cluster.nodes[0].client();
    client.must(&words("SET elsewhere 1"));
    wait_for_folded(&mut client, 1);
    let lines =
        ["MULTI", "DEL {b}", "RANDOMKEY", "KEYS *", "DBSIZE", "CLUSTER COUNTKEYSINSLOT 0", "SCAN 0", "EXEC"];
    let replies = client.pipeline(&lines.map(words));
    let [_, random, keys, size, in_slot, page] = replies[7].array() else { panic!("{replies:?}") };
    assert_eq!((random.text(), size.int(), in_slot.int()), ("elsewhere", 1, 0));
    assert_eq!([keys, &page.array()[1]].map(|it| it.array().to_vec()), [[random.clone()], [random.clone()]]);
}

#[test]
fn a_script_finds_undeclared_keys_in_any_slot() {
    let Some(settings) = folding() else { return };
    // The module takes another way where Valkey checks the slots.
    find_undeclared_keys(settings.clone());
    find_undeclared_keys(settings.without_debug_assertions());
}

fn find_undeclared_keys(settings: Builder) {
    let clusters = [settings, Server::builder().without_module()]
        .map(|it| Cluster::start_with(it.config("appendonly", "yes"), 1));
    let [mut client, mut oracle] = clusters.each_ref().map(|it| it.nodes[0].client());
    let keys = [&mut client, &mut oracle].map(|it| {
        it.must_all(&["SADD {s}ids 1", "SET {s}:1 one"].map(words));
        fill(it, 205) + 1
    })[0];
    let reads =
        "return {redis.call('get', KEYS[1]), redis.call('hgetall', 'user:2'), redis.call('zcard', 'feed:3')}";
    let writes = "return {redis.call('incr', 'photo:1101000004'), redis.call('lpush', 'user:5:logs', 'user:6'), \
        redis.call('lmove', 'user:7:logs', 'user:7:logs', 'left', 'right'), redis.pcall('incr', 'user:8').err ~= nil}";
    let sorts =
        "redis.call('get', KEYS[1]) return redis.pcall('sort', '{s}ids', 'by', 'nosort', 'get', '{s}:*')";
    let refused = "redis.call('get', KEYS[1]) return redis.pcall('del', 'user:9').err ~= nil";
    let crosses = "return {redis.pcall('mget', 'user:10', 'user:11').err ~= nil, \
        redis.pcall('sort', 'user:12:logs', 'by', 'user:*').err ~= nil}";
    for (command, script) in [
        ("EVAL", reads),
        ("EVAL_RO", reads),
        ("EVAL", writes),
        ("EVAL", sorts),
        ("EVAL_RO", refused),
        ("EVAL", crosses),
    ] {
        let alone = vec![cmd![command, script, 1, "photo:1101000001"]];
        for commands in [alone.clone(), [vec![words("MULTI")], alone, vec![words("EXEC")]].concat()] {
            wait_for_folded(&mut client, keys);
            assert_eq!(client.pipeline(&commands), oracle.pipeline(&commands), "{script}");
        }
    }
    for _ in 0..2 {
        assert!(contents(&mut client) == contents(&mut oracle) && figure(&mut client, "fold_conflicts") == 0);
        client.must(&words("DEBUG LOADAOF"));
    }
    client.expect(&[("SHARD.PROXY_SLOT k", "-ERR this command is only reached")]);
}

#[test]
fn a_node_is_not_empty_because_its_keys_are_folded() {
    let Some((cluster, [mut client, ..])) = pair_with_replica() else { return };
    let other = cluster.id(1);
    let refusals = [
        (format!("CLUSTER SETSLOT {SLOT} NODE {other}"), "ERR Can't assign hashslot"),
        ("CLUSTER RESET".into(), "ERR CLUSTER RESET can't be called"),
        ("CLUSTER FLUSHSLOTS".into(), "ERR DB must be empty"),
    ];
    for (line, error) in refusals {
        wait_for_folded(&mut client, 100);
        client.line(&line).assert_error(error);
    }
    client.expect(&[("MULTI", "OK"), ("CLUSTER FLUSHSLOTS", "QUEUED")]);
    let_fold(&mut cluster.nodes[0].client());
    client.line("EXEC").array()[0].assert_error("ERR DB must be empty");
    client.must(&words("CLUSTER DELSLOTSRANGE 0 8191"));
    wait_for_folded(&mut client, 100);
    client.line(&format!("CLUSTER REPLICATE {other}")).assert_error("ERR To set a master");
    client.expect(&[("CLUSTER ADDSLOTSRANGE 0 8191", "OK"), ("DBSIZE", ":100")]);
}

#[test]
fn a_lost_slot_takes_its_folded_keys_for_good() {
    let Some((mut cluster, [mut loser, mut taker, _])) = pair_with_replica() else { return };
    for (client, node) in [(&mut taker, 1), (&mut loser, 0)] {
        client.must(&cmd!["CLUSTER", "SETSLOT", SLOT, "IMPORTING", cluster.id(1 - node)]);
        client.must(&cmd!["CLUSTER", "SETSLOT", SLOT, "NODE", cluster.id(node)]);
        let mut other = cluster.nodes[1 - node].client();
        wait_until("the other node has heard", || {
            other.line("GET {b}").error().is_some_and(|it| it.starts_with("MOVED"))
        });
    }
    loser.expect(&[("GET {b}:1", "nil")]);
    assert_stays_empty(&mut cluster);
}

#[test]
fn a_flushed_slot_takes_its_folded_keys() {
    let Some((mut cluster, [mut client, ..])) = pair_with_replica() else { return };
    rewrite_aof(&mut client);
    let flushes = [("cluster|flushslot", "CLUSTER FLUSHSLOT 3300"), ("sflush", "SFLUSH 0 8191 ASYNC")];
    let flush = flushes.into_iter().find(|(name, _)| has_command(&mut client, name));
    if flush == Some(flushes[0]) {
        let script = "redis.call('get', 'b:elsewhere:{c}') return redis.call('cluster', 'flushslot', 3300)";
        // From a script that has used another slot, it takes all of the keys or is refused.
        let is_refused = client.call(&["EVAL", script, "0"]).error().is_some();
        assert_eq!(client.line("DBSIZE").int(), if is_refused { 100 } else { 0 });
    }
    client.must(&words(flush.map_or("FLUSHALL", |(_, line)| line)));
    assert_stays_empty(&mut cluster);
}

/// The node to ask for an atomic migration of [`SLOT`] to the second node, and the command.
fn atomic_migration(cluster: &Cluster) -> Option<(usize, Command)> {
    let mut client = cluster.nodes[0].client();
    if has_command(&mut client, "cluster|migrateslots") {
        return Some((0, cmd!["CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", SLOT, SLOT, "NODE", cluster.id(1)]));
    }
    has_command(&mut client, "cluster|migration")
        .then(|| (1, cmd!["CLUSTER", "MIGRATION", "IMPORT", SLOT, SLOT]))
}

#[test]
fn a_cancelled_migration_leaves_no_key_on_a_target_that_began_to_fold_meanwhile() {
    let Some(cluster) = folding().map(|it| Cluster::start_with(it.config("shardpack.fold", ""), 2)) else {
        return;
    };
    let Some((starter, start)) = atomic_migration(&cluster) else { return };
    let [mut source, mut target, mut asked] = [0, 1, starter].map(|node| cluster.nodes[node].client());
    source.must_all(
        &(0..600).map(|n| cmd!["SET", format!("{{b}}:{n}"), testkit::document(n, 500)]).collect::<Vec<_>>(),
    );
    source.must(&words("CONFIG SET rdb-key-save-delay 100000"));
    asked.must(&start);
    let wait_for_more_keys = |target: &mut Client| {
        let before = target.info_number("memory", "used_memory");
        wait_until("keys arrive", || target.info_number("memory", "used_memory") > before + 300_000);
    };
    wait_for_more_keys(&mut target);
    target.must(&words("CONFIG SET shardpack.fold *"));
    wait_for_more_keys(&mut target);
    assert!(target.info_field("shardpack", "shardpack_fold_reason").contains("migration"));
    asked.must(&words(["CLUSTER CANCELSLOTMIGRATIONS", "CLUSTER MIGRATION CANCEL ALL"][starter]));
    wait_until("the migration ends", || target.info_field("shardpack", "shardpack_fold_reason").is_empty());
    wait_until("its keys go", || !target.line("INFO keyspace").text().contains("db0"));
    target.must(&words("SET a 1"));
    wait_for_folded(&mut target, 1);
    target.expect(&[("KEYS *", "[a]")]);
    source.expect(&[("DBSIZE", ":600")]);
}

#[test]
fn an_atomic_migration_is_refused_until_the_keys_are_unfolded() {
    let Some((mut cluster, [mut source, mut target, _])) = pair_with_replica() else { return };
    let Some((starter, start)) = atomic_migration(&cluster) else { return };
    let mut starter = cluster.nodes[starter].client();
    starter.call(&start).assert_error("ERR an atomic migration would leave folded keys behind");
    // The replica goes on folding, and has to drop its own.
    rewrite_aof(&mut cluster.nodes[2].client());
    let leave = ["CONFIG", "SET", "shardpack.fold", "", "shardpack.unfold", "yes"];
    target.must(&leave);
    // On Redis the target starts it, and the source refuses as it is asked.
    if starter.call(&start).error().is_none() {
        wait_until("the source refuses", || {
            target.line("CLUSTER MIGRATION STATUS ALL").outline().contains("would leave folded keys behind")
        });
        target.must(&words("CLUSTER MIGRATION CANCEL ALL"));
    }
    target.expect(&[("DBSIZE", ":0")]);
    source.must(&leave);
    wait_for_folded(&mut source, 0);
    starter.must(&start);
    wait_until("the slot has moved", || target.line("GET {b}:7").error().is_none());
    target.expect(&[("GET {b}:7", "7"), ("DBSIZE", ":100")]);
    assert_stays_empty(&mut cluster);
}

#[test]
fn a_full_node_evicts_across_its_slots_and_its_replica_follows() {
    let Some((_cluster, [mut client, _, mut replica])) = pair_with_replica() else { return };
    client.pipeline(&(0..20_000).map(|n| cmd!["SET", format!("photo:{n}"), n * 7919]).collect::<Vec<_>>());
    wait_until("all are folded", || figure(&mut client, "folded_keys") == client.line("DBSIZE").int());
    let used = client.info_number("memory", "used_memory")
        - client.info_number("memory", "mem_not_counted_for_evict");
    client.must(&cmd!["CONFIG", "SET", "maxmemory-policy", "allkeys-random", "maxmemory", used - 20_000]);
    wait_until("keys are evicted", || figure(&mut client, "fold_evictions") > 0);
    client.must(&words("CONFIG SET maxmemory 0"));
    catch_up(&mut client, &mut replica);
    replica.must(&["READONLY"]);
    let expected = contents(&mut replica);
    for mut client in [client, replica] {
        client.must(&words("DEBUG LOADAOF"));
        assert!(contents(&mut client) == expected);
    }
}

#[test]
fn a_snapshot_goes_from_a_server_to_a_node_and_back() {
    let Some(settings) = folding().map(|it| it.config("io-threads", 2)) else { return };
    let (mut standalone, mut cluster) = (settings.clone().start(), Cluster::start_with(settings, 1));
    let (keys, node) = (fill(&mut standalone.client(), 300), &mut cluster.nodes[0]);
    // A node that starts takes the free slots that it has keys in.
    node.client().must(&words("CLUSTER DELSLOTS 0"));
    let carry = |from: &Server, to: &mut Server| {
        wait_for_folded(&mut from.client(), keys);
        from.client().must(&["SAVE"]);
        std::fs::copy(from.dir().join("dump.rdb"), to.dir().join("dump.rdb")).unwrap();
        to.restart();
        let mut client = to.client();
        wait_until("it serves", || client.line("GET a").error().is_none());
        assert!(figure(&mut client, "folds") < 10 && contents(&mut client) == filled_contents(300));
    };
    carry(&standalone, node);
    carry(node, &mut standalone);
}

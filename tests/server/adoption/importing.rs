//! Keys that arrive from another server, which still decides what they hold and when they expire.

use fastrand::Rng;
use testkit::{Client, Cluster, Command, Server, cmd, document, wait_until, words};

use super::random::{LINES, contents, convert_at_random, normalised, printable, random_command};
use super::{adopting, plain_and_adopting, suits_a_script};
use crate::every_type::replication::catch_up;
use crate::support::samples::seed;

/// It has the tag `{t}`.
const SLOT: i64 = 15_891;

/// What moves the slot from the second node to the first in one piece, and the node to send it to.
fn atomic_migration(cluster: &Cluster) -> Option<(usize, Command)> {
    let has = |name| !cluster.nodes[0].client().must(&["COMMAND", "INFO", name]).array()[0].is_nil();
    let of_valkey = has("CLUSTER|MIGRATESLOTS")
        .then(|| (1, cmd!["CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", SLOT, SLOT, "NODE", cluster.id(0)]));
    of_valkey.or(has("CLUSTER|MIGRATION").then(|| (0, cmd!["CLUSTER", "MIGRATION", "IMPORT", SLOT, SLOT])))
}

/// Returns once the source has taken its snapshot, of which each key takes so long. False if the server cannot.
fn start_migration(cluster: &Cluster, micros_per_key: u32) -> bool {
    let Some((node, command)) = atomic_migration(cluster) else { return false };
    let mut source = cluster.nodes[1].client();
    source.must(&cmd!["CONFIG", "SET", "rdb-key-save-delay", micros_per_key]);
    cluster.nodes[node].client().must(&command);
    wait_until("the snapshot is taken", || source.info_number("stats", "total_forks") > 0);
    true
}

fn wait_for_arrival(target: &mut Client) {
    wait_until("the slot has moved", || target.line("EXISTS {t}").error().is_none());
}

#[test]
fn deadlines_that_the_source_renews_take_nothing_away() {
    const KEYS: usize = 30;
    let cluster = Cluster::start_with(plain_and_adopting(Server::builder())[1].clone(), 2);
    let [mut target, mut source] = [0, 1].map(|node| cluster.nodes[node].client());
    let for_each_key =
        |line: &str| (0..KEYS).map(|n| words(&line.replace('@', &format!("a:{{t}}{n}")))).collect::<Vec<_>>();
    // Texts, so that the target has upkeep to do on them.
    let texts: Command = (0..300).flat_map(|n| cmd![n, document(n, 2)]).collect();
    source.must_all(
        &for_each_key("HSET @").into_iter().map(|head| [head, texts.clone()].concat()).collect::<Vec<_>>(),
    );
    source.must_all(&for_each_key("SHARD.HSETEX @:timed PX 1500 FIELDS 1 f v"));
    source.must_all(&for_each_key("HSET @:timed lasting v"));
    source.must_all(&for_each_key("PEXPIRE @ 1500"));
    if !start_migration(&cluster, 60_000) {
        return;
    }
    let mut renewed =
        |line| source.pipeline(&for_each_key(line)).iter().filter(|it| it.outline().contains(":1")).count();
    let (keys, fields) = (renewed("PERSIST @"), renewed("SHARD.HPERSIST @:timed FIELDS 1 f"));
    wait_for_arrival(&mut target);
    let mut found =
        |line| target.pipeline(&for_each_key(line)).iter().filter(|reply| reply.int() == 1).count();
    assert!(keys > 0 && fields > 0);
    assert_eq!((found("EXISTS @"), found("HEXISTS @:timed f")), (keys, fields));
    target.must(&words("SHARD.HSETEX {t}brief PX 1 FIELDS 1 f v"));
    wait_until("the target expires again", || target.line("EXISTS {t}brief").int() == 0);
}

#[test]
fn an_atomic_migration_under_traffic_reaches_the_target_and_its_replica_unchanged() {
    let [plain, settings] = plain_and_adopting(Server::builder());
    let (plain, mut cluster) = (plain.start(), Cluster::start_with(settings, 2));
    let replica = cluster.join();
    let [mut target, source, mut replica] = [0, 1, replica].map(|node| cluster.nodes[node].client());
    replica.must(&cmd!["CLUSTER", "REPLICATE", cluster.id(0)]);
    catch_up(&mut target, &mut replica);
    let (mut clients, mut rng) = ([plain.client(), source], Rng::with_seed(1 + seed()));
    let mut compare_some = |clients: &mut [Client; 2], count: usize| {
        for step in 0..count {
            let command = random_command(LINES[step / 40 % LINES.len()], &mut rng);
            if suits_a_script(&command) {
                convert_at_random(&mut clients[1], &mut rng);
                let [expected, actual] =
                    clients.each_mut().map(|client| normalised(&command, client.call(&command)));
                assert_eq!(actual, expected, "{}", printable(&command));
            }
        }
    };
    compare_some(&mut clients, 200);
    // Built-in values that a pattern covers, in the snapshot and in the stream after it.
    let builtin = |key: &str| {
        ["HSET @ f 1", "SHARD.CONVERT @ BUILTIN", "HINCRBY @ f 1"].map(|line| words(&line.replace('@', key)))
    };
    (0..10).for_each(|n| clients[1].must_all(&builtin(&format!("a:{{t}}early{n}"))));
    if !start_migration(&cluster, 400_000) {
        return;
    }
    clients[1].must_all(&builtin("a:{t}late"));
    // Commands whose keys the server has to ask us for.
    let movable = [
        "SHARD.ZADD {t}z 1 m",
        "SHARD.ZUNIONSTORE {t}z 2 {t}z {t}z",
        "PACKED.CREATE {t}p age u8",
        "PACKED.SET {t}p 7 age 9",
        "PACKED.SELECT {t}p {t}p",
    ];
    clients[1].must_all(&movable.map(words));
    compare_some(&mut clients, 400);
    wait_for_arrival(&mut target);
    let builtins: Vec<_> = (0..10).map(|n| format!("a:{{t}}early{n}")).chain(["a:{t}late".into()]).collect();
    for key in &builtins {
        target.expect(&[(&format!("HINCRBY {key} f 1"), ":3"), (&format!("SHARD.HLEN {key}"), "-WRONGTYPE")]);
    }
    catch_up(&mut target, &mut replica);
    assert_eq!(replica.line("DEBUG DIGEST"), target.line("DEBUG DIGEST"));
    target.expect(&[
        ("SHARD.ZSCORE {t}z m", "2"),
        ("BITMAP.SISMEMBER {t}p 7", ":1"),
        ("DEL {t}z {t}p", ":2"),
    ]);
    builtins.iter().for_each(|key| _ = target.must(&["DEL", key]));
    assert_eq!(contents(&mut target), contents(&mut clients[0]));
}

#[test]
fn nothing_expires_for_the_source_of_valkeys_import_mode() {
    let server = adopting();
    let [mut source, mut other] = [server.client(), server.client()];
    if source.line("CONFIG SET import-mode yes").error().is_some() {
        return;
    }
    source.must(&words("CLIENT IMPORT-SOURCE ON"));
    let texts: Command = (0..600).flat_map(|n| cmd![n, document(n, 2)]).collect();
    let lines = ["PEXPIREAT a:texts 1", "HSETEX a:timed PXAT 1 FIELDS 2 f v gone v"];
    source.must_all(&[&[[words("HSET a:texts"), texts].concat()][..], &lines.map(words)].concat());
    // Upkeep of a later key shows that the background has had its turns.
    other.must(&[words("HSET a:later"), (0..600).flat_map(|n| cmd![n, document(n, 2)]).collect()].concat());
    wait_until("it is recoded", || other.line("SHARD.INFO a:later").outline().contains("symbols"));
    source.expect(&[("PERSIST a:texts", ":1"), ("HPERSIST a:timed FIELDS 1 f", "[:1]")]);
    other.expect(&[("HLEN a:texts", ":600"), ("HLEN a:timed", ":2"), ("CONFIG SET import-mode no", "OK")]);
    wait_until("the other field is reclaimed", || other.line("HLEN a:timed").int() == 1);
    other.expect(&[("HGET a:timed f", "v")]);
}

//! No acknowledged write is lost while a real cluster client writes to every family and the cluster changes.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use redis::cluster::{ClusterClient, ClusterConnection};
use testkit::{Cluster, Server, cmd, wait_until, words};

use crate::every_type::replication::catch_up;

const TAGS: u64 = 16;

/// For each family: a write of entry `#` to a key, and a read that answers `#` or 1 if the entry is there.
const FAMILIES: [(&str, &str); 9] = [
    ("SHARD.HSET hash@ # #", "SHARD.HGET hash@ #"),
    ("SHARD.HSETEX timed@ EX 9000 FIELDS 1 # #", "SHARD.HGET timed@ #"),
    ("SHARD.HSETEX timed@ PX 30 FIELDS 1 brief# #", "SHARD.HEXISTS timed@ #"),
    ("SHARD.SADD set@ #", "SHARD.SISMEMBER set@ #"),
    ("SHARD.ZADD zset@ # #", "SHARD.ZSCORE zset@ #"),
    ("SHARD.RPUSH list@ #", "SHARD.LINDEX list@ #"),
    ("BITMAP.SADD bitmap@ #", "BITMAP.SISMEMBER bitmap@ #"),
    ("BLOOM.ADD bloom@ #", "BLOOM.EXISTS bloom@ #"),
    ("PACKED.SETBIT packed@ # 1", "PACKED.GETBIT packed@ #"),
];

fn connect(node: &Server) -> ClusterConnection {
    ClusterClient::new([format!("redis://127.0.0.1:{}", node.port())]).unwrap().get_connection().unwrap()
}

fn query<T: redis::FromRedisValue>(connection: &mut ClusterConnection, line: &str, write: u64) -> T {
    let line = line.replace('@', &format!("{{{}}}", write % TAGS)).replace('#', &(write / TAGS).to_string());
    let mut command = redis::Cmd::new();
    line.split(' ').for_each(|word| _ = command.arg(word));
    command.query(connection).unwrap_or_else(|error| panic!("{line}: {error}"))
}

/// Runs `change` while writes go on from number `acknowledged`. It gets a function that waits for some more.
fn while_writing(
    mut connection: ClusterConnection,
    acknowledged: &AtomicU64,
    change: impl FnOnce(&dyn Fn()),
) {
    struct StopOnDrop<'a>(&'a AtomicBool);
    impl Drop for StopOnDrop<'_> {
        fn drop(&mut self) {
            self.0.store(true, SeqCst);
        }
    }
    let stopped = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let _stop = StopOnDrop(&stopped);
        scope.spawn(|| {
            while !stopped.load(SeqCst) {
                FAMILIES
                    .iter()
                    .for_each(|(write, _)| query::<()>(&mut connection, write, acknowledged.load(SeqCst)));
                acknowledged.fetch_add(1, SeqCst);
            }
        });
        let more_writes = || {
            let wanted = acknowledged.load(SeqCst) + 2 * TAGS;
            wait_until("more writes are acknowledged", || acknowledged.load(SeqCst) >= wanted);
        };
        more_writes();
        change(&more_writes);
        more_writes();
    });
}

fn assert_all_there(node: &Server, acknowledged: &AtomicU64) {
    let (mut connection, count) = (connect(node), acknowledged.load(SeqCst));
    for (write, (_, read)) in (0..count).flat_map(|write| FAMILIES.map(|family| (write, family))) {
        let expected =
            if ["GET ", "SCORE", "INDEX"].iter().any(|name| read.contains(name)) { write / TAGS } else { 1 };
        assert_eq!(query::<u64>(&mut connection, read, write), expected, "{read} of write {write}");
    }
    for tag in 0..TAGS {
        let lasting = (count - tag).div_ceil(TAGS);
        wait_until("the brief fields are reclaimed", || {
            query::<u64>(&mut connection, "SHARD.HLEN timed@", tag) == lasting
        });
    }
}

#[test]
fn a_primary_joins_and_another_fails_over() {
    let (mut cluster, acknowledged) = (Cluster::start(3), AtomicU64::new(0));
    let replica = cluster.join();
    cluster.nodes[replica].client().must(&cmd!["CLUSTER", "REPLICATE", cluster.id(0)]);
    while_writing(connect(&cluster.nodes[0]), &acknowledged, |more_writes| {
        let newcomer = cluster.join();
        for tag in (0..TAGS).step_by(3) {
            let slot = cluster.nodes[0].client().must(&cmd!["CLUSTER", "KEYSLOT", tag]).int();
            cluster.move_slot(
                slot,
                (0..3).rfind(|node| slot as usize >= 16_384 * node / 3).unwrap(),
                newcomer,
            );
            more_writes();
        }
        assert!(cluster.nodes[newcomer].client().line("DBSIZE").int() >= 8);
    });

    let (mut primary, mut heir) = (cluster.nodes[0].client(), cluster.nodes[replica].client());
    catch_up(&mut primary, &mut heir);
    primary.expect(&[("SHARD.SADD {b}last write", ":1"), ("WAIT 1 60000", ":1")]);
    assert!(heir.line("DBSIZE").int() > 8);
    cluster.nodes[0].kill();
    heir.must(&words("CLUSTER FAILOVER FORCE"));
    let port = format!(":{} ", cluster.nodes[replica].port());
    for mut client in [1, 2, 4].map(|node| cluster.nodes[node].client()) {
        wait_until("the replica has taken over", || {
            format!("{} ", client.line("SHARD.SCARD {b}last").outline()).ends_with(&port)
        });
    }
    heir.expect(&[("SHARD.SCARD {b}last", ":1")]);
    while_writing(connect(&cluster.nodes[1]), &acknowledged, |_| ());
    assert_all_there(&cluster.nodes[1], &acknowledged);
}

fn has_atomic_migration() -> bool {
    !Server::start().client().line("COMMAND INFO CLUSTER|MIGRATESLOTS").array()[0].is_nil()
}

#[test]
fn valkey_migrates_slots_atomically() {
    if !has_atomic_migration() {
        return;
    }
    let (cluster, acknowledged) = (Cluster::start(2), AtomicU64::new(0));
    let mut source = cluster.nodes[0].client();
    while_writing(connect(&cluster.nodes[0]), &acknowledged, |_| {
        assert!(source.line("DBSIZE").int() > 8);
        source.must(&cmd!["CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", 1, 8191, "NODE", cluster.id(1)]);
        wait_until("the slots have moved", || source.line("DBSIZE").int() == 0);
    });
    assert_all_there(&cluster.nodes[1], &acknowledged);
}

#[test]
fn the_target_of_an_atomic_migration_leaves_expiry_to_the_source() {
    if !has_atomic_migration() {
        return;
    }
    let cluster = Cluster::start(2);
    let [mut source, mut target] = [0, 1].map(|node| cluster.nodes[node].client());
    let keys = || (0..10).map(|n| format!("{{b}}{n}"));
    // A slow snapshot, in which the fields' first deadline passes before the news that it was lifted.
    source.must(&words("CONFIG SET rdb-key-save-delay 150000 rdbcompression no"));
    source.must_all(
        &keys()
            .map(|key| cmd!["SHARD.HSETEX", key, "PX", 900, "FIELDS", 1, "f", vec![b'v'; 200_000]])
            .collect::<Vec<_>>(),
    );
    source.must(&cmd!["CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", 1, 8191, "NODE", cluster.id(1)]);
    wait_until("the snapshot is taken", || source.info_number("stats", "total_forks") > 0);
    let persisted = keys()
        .filter(|key| source.must(&cmd!["SHARD.HPERSIST", key, "FIELDS", 1, "f"]).array()[0].int() == 1)
        .count();
    wait_until("the slots have moved", || source.line("DBSIZE").int() == 0);
    target.must(&words("SHARD.HSETEX {b}brief PX 1 FIELDS 1 f v"));
    wait_until("the target expires again", || target.line("EXISTS {b}brief").int() == 0);
    assert_eq!(target.line("DBSIZE").int(), persisted as i64);
}

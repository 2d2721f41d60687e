//! Unchanged programs give the same output on a plain server and on an adopting one.

use std::collections::{BTreeMap, BTreeSet};

use redis::cluster::ClusterClient;
use redis::{Client, Commands};
use testkit::{Builder, Cluster, Server};

use crate::host::examples::libraries;

fn both() -> [Builder; 2] {
    [Server::builder().without_module(), Server::builder().config("shardpack.adopt", "*")]
}

fn url_of(server: &Server) -> String {
    format!("redis://127.0.0.1:{}", server.port())
}

fn use_typed_methods(connection: &mut impl Commands) {
    let pairs: BTreeMap<String, u32> = (0..700).map(|n| (format!("field number {n}"), n)).collect();
    let () = connection.hset_multiple("hash", &pairs.iter().collect::<Vec<_>>()).unwrap();
    assert_eq!(connection.hgetall("hash"), Ok(pairs.clone()));
    assert_eq!(connection.zadd("{s}ranked", "a", 1.5), Ok(1));
    assert_eq!(connection.sadd("{s}set", pairs.keys().collect::<Vec<_>>()), Ok(700));
    assert_eq!(connection.zunionstore("{s}all", &["{s}ranked", "{s}set"]), Ok(701));
    assert_eq!(connection.bzpopmax("{s}all", 1.0), Ok(("{s}all".to_owned(), "a".to_owned(), 1.5)));
    assert_eq!(connection.key_type("hash"), Ok("hash".to_owned()));
    let scanned: BTreeMap<String, u32> = connection.hscan("hash").unwrap().map(Result::unwrap).collect();
    let members: BTreeSet<String> = connection.sscan("{s}set").unwrap().map(Result::unwrap).collect();
    assert!(scanned == pairs && members.iter().eq(pairs.keys()));
}

#[test]
fn the_redis_crate_works_unchanged() {
    let [_, adopting] = both();
    let (server, cluster) = (adopting.clone().start(), Cluster::start_with(adopting, 3));
    use_typed_methods(&mut Client::open(url_of(&server)).unwrap().get_connection().unwrap());
    use_typed_methods(
        &mut ClusterClient::new([url_of(&cluster.nodes[0])]).unwrap().get_connection().unwrap(),
    );
    assert_eq!(server.client().info_number("shardpack", "shardpack_hash_keys"), 1);
}

#[test]
#[ignore = "installs redis-py, node-redis and RQ; `make test-all` runs it"]
fn installed_clients_work_unchanged() {
    let libraries = libraries();
    for program in ["tests/programs/typed.py", "tests/programs/typed.js"] {
        let [expected, actual] =
            both().map(Builder::start).each_ref().map(|it| libraries.run(program, it.port(), &[]));
        let cluster = Cluster::start_with(both()[1].clone(), 3);
        assert_eq!(
            [&actual, &libraries.run(program, cluster.nodes[0].port(), &["cluster"])],
            [&expected; 2],
            "{program}"
        );
    }
    let server = both()[1].clone().start();
    let printed = libraries.run("tests/programs/jobs.py", server.port(), &["1000"]);
    assert_eq!(printed.lines().last(), Some("finished 900, failed 100, retried 100, scheduled 100"));
    assert!(server.client().info_number("shardpack", "shardpack_hash_keys") >= 1000);
}

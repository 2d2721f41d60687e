//! Commands route by their declared keys, on a cluster of one node.

use testkit::{Cluster, cmd, words};

#[test]
fn keys_are_filed_and_checked_by_slot() {
    let cluster = Cluster::start(1);
    let mut client = cluster.nodes[0].client();

    let [a, b, result] = ["a", "b", "result"]
        .map(|base| client.must(&cmd!["SHARD.KEY", base, 1234, 10_000, 100, "TAGGED"]).text().to_owned());
    client.must_all(&[cmd!["SHARD.SADD", a, 1234, 1235], cmd!["SHARD.SADD", b, 1234]]);
    assert_eq!(client.must(&["SHARD.SDIFFSTORE", &result, &a, &b]).int(), 1);
    let slot = client.must(&["CLUSTER", "KEYSLOT", &a]).int();
    assert_eq!(client.must(&cmd!["CLUSTER", "COUNTKEYSINSLOT", slot]).int(), 3);

    for line in [
        "SHARD.SMOVE x y m",
        "SHARD.SUNIONSTORE x y",
        "SHARD.SINTER x y",
        "SHARD.SDIFFCARD 2 x y",
        "SHARD.BLPOP x y 0",
        "PACKED.STATS x f IN y",
    ] {
        client.call(&words(line)).assert_error("CROSSSLOT");
    }
}

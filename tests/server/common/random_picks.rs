//! Commands that choose at random: the oracle can check only the shape of their replies.

use std::collections::{BTreeMap, BTreeSet};

use testkit::{Reply, Server, cmd};

use crate::hash::HASH;
use crate::set::SET;
use crate::support::samples::Shape;

fn elements(count: u64) -> BTreeSet<Reply> {
    (0..count).map(|n| Reply::Bulk(Shape::Mixed.sample(n))).collect()
}

#[test]
fn a_positive_count_picks_distinct_elements() {
    let server = Server::start();
    let mut client = server.client();
    for (ty, name) in [(HASH, "SHARD.HRANDFIELD"), (SET, "SHARD.SRANDMEMBER")] {
        for size in [3, 2000] {
            client.must(&["FLUSHALL"]);
            ty.fill(&mut client, "key", size);
            for count in [1, size / 3, size - 1, size, size + 1] {
                let reply = client.must(&cmd![name, "key", count]);
                let picked: BTreeSet<_> = reply.array().iter().cloned().collect();
                assert_eq!(
                    [picked.len(), reply.array().len()],
                    [count.min(size) as usize; 2],
                    "{name} {count}"
                );
                assert!(picked.is_subset(&elements(size)), "{name} {count}");
            }
        }
    }
}

#[test]
fn a_negative_count_picks_evenly() {
    // Half or double the mean is ten standard deviations away or more.
    const MEAN: i64 = 400;
    let server = Server::start();
    let mut client = server.client();
    for (ty, name) in [(HASH, "SHARD.HRANDFIELD"), (SET, "SHARD.SRANDMEMBER")] {
        for size in [3, 300] {
            client.must(&["FLUSHALL"]);
            ty.fill(&mut client, "key", size);
            let mut tally = BTreeMap::new();
            for element in client.must(&cmd![name, "key", -MEAN * size as i64]).array() {
                *tally.entry(element.clone()).or_insert(0) += 1;
            }
            assert!(tally.keys().eq(&elements(size)), "{name} over {size}");
            assert_eq!(
                tally.iter().find(|(_, times)| !(MEAN / 2..MEAN * 2).contains(*times)),
                None,
                "{name}"
            );
        }
    }
}

#[test]
fn a_random_field_comes_with_its_own_value() {
    let server = Server::start();
    let mut client = server.client();
    HASH.fill(&mut client, "key", 2000);
    for count in [-100, 100, 1900] {
        for (field, value) in client.must(&cmd!["SHARD.HRANDFIELD", "key", count, "WITHVALUES"]).pairs() {
            assert_eq!(client.must(&cmd!["SHARD.HGET", "key", field.bytes()]), *value);
        }
    }
}

#[test]
fn spop_hands_out_each_member_once() {
    let server = Server::start();
    let mut client = server.client();
    SET.fill(&mut client, "key", 3000);
    let mut left = elements(3000);
    for count in [1, 7, 2500, 100, 1000] {
        let single = client.must(&["SHARD.SPOP", "key"]);
        assert!(left.remove(&single), "{single:?}");
        let popped = client.must(&cmd!["SHARD.SPOP", "key", count]);
        assert_eq!(popped.array().len(), left.len().min(count));
        assert!(popped.array().iter().all(|member| left.remove(member)));
        assert!((SET.read_back)(&mut client, "key").array().iter().eq(&left));
    }
    assert_eq!(client.must(&["DBSIZE"]).int(), 0);
}

#[test]
fn equal_sets_pop_different_members() {
    let server = Server::start();
    let mut client = server.client();
    let [first, second] = ["a", "b"].map(|key| {
        SET.fill(&mut client, key, 1000);
        client.pipeline(&vec![cmd!["SHARD.SPOP", key]; 10])
    });
    assert_ne!(first, second);
}

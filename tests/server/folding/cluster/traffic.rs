//! A cluster under traffic that is checked against a model, while it reshards, fails over and loses a node.

use std::collections::BTreeMap;
use std::process::Command as Process;

use fastrand::Rng;
use testkit::{Builder, Client, Cluster, Command, Reply, cmd, wait_until, words};

use crate::every_type::replication::catch_up;
use crate::folding::{contents, figure, folding};

const GROUPS: u64 = 1500;
const PRIMARIES: usize = 3;
/// Its second key is undeclared, and in the slot of the first.
const SCRIPT: &str = "return {redis.call('incr', KEYS[1]), tonumber(redis.call('hget', ARGV[1], 'n'))}";

/// Each group is a counter and a hash in one slot.
struct Traffic {
    rng: Rng,
    model: Vec<[i64; 2]>,
    clients: BTreeMap<u16, Client>,
    port: u16,
}

fn names(group: usize) -> [String; 2] {
    [format!("count:{{{group}}}"), format!("user:{{{group}}}")]
}

impl Traffic {
    /// Follows redirections, and returns the last reply. Nothing if the keys are on both sides of a move.
    fn send(&mut self, commands: &[Command]) -> Option<Reply> {
        let (mut is_asking, mut last) = (false, None);
        wait_until("a node takes the command", || {
            let client = self.clients.entry(self.port).or_insert_with(|| Client::connect(self.port).unwrap());
            let asking = std::mem::take(&mut is_asking).then(|| words("ASKING"));
            let mut replies =
                client.pipeline(&asking.into_iter().chain(commands.iter().cloned()).collect::<Vec<_>>());
            let Some(error) = replies.iter().find_map(Reply::error) else {
                last = replies.pop();
                return true;
            };
            match error.split(' ').next().unwrap() {
                kind @ ("MOVED" | "ASK") => {
                    (self.port, is_asking) =
                        (error.rsplit(':').next().unwrap().parse().unwrap(), kind == "ASK")
                }
                "CLUSTERDOWN" | "LOADING" => {}
                "TRYAGAIN" => return true,
                _ => panic!("{error}"),
            }
            false
        });
        last
    }

    /// An undeclared key is safe only while no slot moves.
    fn run(&mut self, steps: usize, is_stable: bool) {
        for _ in 0..steps {
            let group = self.rng.usize(..self.model.len());
            let ([count, user], [a, b]) = (names(group), self.model[group]);
            let (commands, expected, after) = match self.rng.u8(..6) {
                0 => (vec![cmd!["GET", count]], a.to_string(), [a, b]),
                1 => (vec![cmd!["HGET", user, "n"]], b.to_string(), [a, b]),
                2 => (vec![cmd!["EXISTS", count, user]], ":2".into(), [a, b]),
                3 => (
                    vec![words("MULTI"), cmd!["INCR", count], cmd!["HINCRBY", user, "n", 1], words("EXEC")],
                    format!("[:{} :{}]", a + 1, b + 1),
                    [a + 1, b + 1],
                ),
                4 => {
                    let declared = if is_stable { cmd![1, count] } else { cmd![2, count, user] };
                    (
                        vec![[cmd!["EVAL", SCRIPT], declared, cmd![user]].concat()],
                        format!("[:{} :{b}]", a + 1),
                        [a + 1, b],
                    )
                }
                _ => (vec![cmd!["HINCRBY", user, "n", 1]], format!(":{}", b + 1), [a, b + 1]),
            };
            // A transaction whose first key has moved would be sent to and fro.
            if commands.len() > 1 && self.send(&[cmd!["EXISTS", count, user]]).is_none() {
                continue;
            }
            if let Some(reply) = self.send(&commands) {
                assert_eq!(reply.outline(), expected, "group {group}");
                self.model[group] = after;
            }
        }
    }

    /// Runs `redis-cli --cluster` meanwhile.
    fn run_beside(&mut self, cluster: &Cluster, action: &str, options: &str) {
        let server = std::env::var("REDIS_SERVER")
            .ok()
            .filter(|path| !path.is_empty())
            .unwrap_or("redis-server".into());
        let mut tool =
            Process::new(server.strip_suffix("server").expect("a server's usual name").to_owned() + "cli");
        tool.args(["--cluster", action, &format!("127.0.0.1:{}", cluster.nodes[0].port()), "--cluster-yes"]);
        let tool = std::thread::scope(|scope| {
            let running = scope
                .spawn(|| tool.args(options.split_terminator(' ')).output().expect("the server's own tool"));
            while !running.is_finished() {
                self.run(10, false);
            }
            running.join().unwrap()
        });
        assert!(tool.status.success(), "{action}: {}", String::from_utf8_lossy(&tool.stdout));
    }
}

fn wait_for_agreement(cluster: &Cluster) {
    let owners = |node: &testkit::Server| {
        let ranges = node.client().line("CLUSTER SLOTS");
        ranges
            .array()
            .iter()
            .map(|it| [it.array()[0].int(), it.array()[2].array()[1].int()])
            .collect::<Vec<_>>()
    };
    wait_until("the nodes agree", || {
        cluster.nodes.iter().all(|node| owners(node) == owners(&cluster.nodes[0]))
    });
}

/// Node `n + PRIMARIES` starts as the replica of node `n`.
fn survives_everything(settings: Builder) -> Cluster {
    let settings = settings.config("appendonly", "yes").config("cluster-replica-no-failover", "yes");
    let mut cluster = Cluster::start_with(settings, PRIMARIES);
    for primary in 0..PRIMARIES {
        let replica = cluster.join();
        cluster.nodes[replica].client().must(&["CLUSTER", "REPLICATE", &cluster.id(primary)]);
    }
    let (model, port) = (vec![[0; 2]; GROUPS as usize], cluster.nodes[0].port());
    let mut traffic = Traffic { rng: Rng::with_seed(1), model, clients: BTreeMap::new(), port };
    let slot_of = |name: &str| cluster.nodes[0].client().must(&["CLUSTER", "KEYSLOT", name]).int();
    for (primary, node) in cluster.nodes[..PRIMARIES].iter().enumerate() {
        let keys = (0..GROUPS as usize).map(names);
        let writes =
            keys.flat_map(|[count, user]| [cmd!["SET", count, 0], cmd!["HSET", user, "name", "Ada", "n", 0]]);
        node.client().pipeline(&writes.collect::<Vec<_>>());
        catch_up(&mut node.client(), &mut cluster.nodes[primary + PRIMARIES].client());
    }
    let group = (0..).find(|&group| (1000..5000).contains(&slot_of(&names(group)[0]))).unwrap();
    let slot = slot_of(&names(group)[0]);
    traffic.run(200, true);

    let ids = format!("--cluster-from {} --cluster-to {}", cluster.id(0), cluster.id(1));
    wait_for_agreement(&cluster);
    traffic.run_beside(&cluster, "reshard", &format!("{ids} --cluster-slots 150 --cluster-pipeline 1"));
    wait_for_agreement(&cluster);
    traffic.run_beside(&cluster, "rebalance", "--cluster-threshold 0.5");

    // A replica that claims slots which have moved on gets no votes.
    wait_for_agreement(&cluster);
    let mut heir = cluster.nodes[1 + PRIMARIES].client();
    heir.must(&words("CLUSTER FAILOVER"));
    wait_until("the replica takes over", || {
        traffic.run(10, false);
        heir.info_field("replication", "role") == "master"
    });
    wait_for_agreement(&cluster);

    let [mut source, mut target] = [0, 2].map(|node| cluster.nodes[node].client());
    target.must(&cmd!["CLUSTER", "SETSLOT", slot, "IMPORTING", cluster.id(0)]);
    source.must(&cmd!["CLUSTER", "SETSLOT", slot, "MIGRATING", cluster.id(2)]);
    source.must(&cmd!["MIGRATE", "127.0.0.1", cluster.nodes[2].port(), names(group)[0], 0, 60_000]);
    for node in [2, 0] {
        cluster.nodes[node].restart();
        traffic.clients.clear();
        traffic.run(50, false);
        let [count, user] = names(group);
        let values = [cmd!["GET", count], cmd!["HGET", user, "n"]].map(|read| traffic.send(&[read]).unwrap());
        assert_eq!(values.map(|it| it.text().parse::<i64>().unwrap()), traffic.model[group]);
    }
    traffic.run_beside(&cluster, "fix", "");
    wait_for_agreement(&cluster);
    traffic.run_beside(&cluster, "check", "");
    traffic.run(200, true);

    let mut found = BTreeMap::new();
    for (primary, replica) in [(0, 3), (4, 1), (2, 5)] {
        let [mut primary, mut replica] = [primary, replica].map(|node| cluster.nodes[node].client());
        catch_up(&mut primary, &mut replica);
        replica.must(&["READONLY"]);
        let held = contents(&mut primary);
        assert!(held == contents(&mut replica));
        found.extend(
            held.into_iter().map(|(name, [value, _])| (String::from_utf8(name).unwrap(), value.outline())),
        );
    }
    let values = |(group, [a, b]): (usize, &[i64; 2])| {
        names(group).into_iter().zip([a.to_string(), format!("[name Ada n {b}]")])
    };
    assert!(found == traffic.model.iter().enumerate().flat_map(values).collect());
    cluster
}

#[test]
fn a_folding_cluster_reshards_fails_over_and_heals() {
    let Some(settings) = folding().map(|it| it.config("io-threads", 2)) else { return };
    for node in &survives_everything(settings).nodes {
        let mut client = node.client();
        wait_until("every key is folded", || {
            figure(&mut client, "folded_keys") == client.line("DBSIZE").int()
        });
        assert!(figure(&mut client, "folded_keys") > 500 && figure(&mut client, "fold_conflicts") == 0);
    }
}

#[test]
#[ignore = "tests the test; `make test-all` runs it once"]
fn a_plain_cluster_does_the_same() {
    if folding().is_some() {
        survives_everything(testkit::Server::builder().without_module());
    }
}

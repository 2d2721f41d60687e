//! What examples/ holds really works.

use testkit::{Cluster, Libraries, Server};

pub fn libraries() -> Libraries {
    Libraries::under(env!("CARGO_TARGET_TMPDIR")).unwrap()
}

#[test]
#[ignore = "installs redis-py and node-redis; `make test-all` runs it"]
fn the_client_examples_run() {
    let (libraries, server) = (libraries(), Server::start());
    for example in ["examples/redis_py.py", "examples/node_redis.js"] {
        let printed = libraries.run(example, server.port(), &[]);
        assert_eq!(
            printed,
            format!("owner {}\nscanned 1000\nJP 2\nFR 1\nAda visits 2\n", 1_101_000_060 % 97),
            "{example}"
        );
    }
    let cluster = Cluster::start(3);
    let printed = libraries.run("examples/redis_py_cluster.py", cluster.nodes[0].port(), &[]);
    assert_eq!(printed, format!("owner {}\n10 keys hold 1000\n", 1_101_000_060 % 97));
}

#[test]
fn the_sample_config_lists_every_default() {
    let sample = include_str!("../../../examples/shardpack.conf");
    let settings: Vec<_> = sample
        .lines()
        .filter(|line| line.starts_with("shardpack."))
        .filter_map(|line| line.split_once(' '))
        .collect();
    let configured =
        settings.iter().fold(Server::builder(), |builder, (name, value)| builder.config(name, value)).start();
    let [expected, actual] = [Server::start(), configured]
        .map(|server| crate::support::oracle::sorted_pairs(server.client().line("CONFIG GET shardpack.*")));
    // The default of one more depends on the server, so it is shown and not set.
    assert_eq!((actual.pairs().len(), &actual), (settings.len() + 1, &expected));
    let shown = sample.lines().find_map(|line| line.strip_prefix("# shardpack.worker-threads ")).unwrap();
    let server = Server::start();
    let mut client = server.client();
    let has_none = crate::support::oracle::valkey_version(&mut client)
        .is_some_and(|it| ([9, 0, 0]..[9, 1, 2]).contains(&it));
    let default = client.line("CONFIG GET shardpack.worker-threads");
    assert_eq!(default.array()[1].text(), if has_none { "0" } else { shown });
}

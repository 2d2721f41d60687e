//! What examples/ holds really works.

use std::path::Path;
use std::process::Command;
use std::sync::Once;

use testkit::{Cluster, Server};

const CLIENTS: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/clients");

#[track_caller]
pub fn output_of(command: &mut Command) -> String {
    let output = command
        .env("PYTHONPATH", CLIENTS)
        .env("NODE_PATH", Path::new(CLIENTS).join("node_modules"))
        .output()
        .unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Once, since tests run side by side.
pub fn install_clients() {
    static INSTALLED: Once = Once::new();
    INSTALLED.call_once(|| {
        output_of(Command::new("python3").args([
            "-m",
            "pip",
            "install",
            "--upgrade",
            "--target",
            CLIENTS,
            "redis>=5",
            "rq>=2",
        ]));
        output_of(Command::new("npm").args([
            "install",
            "--no-save",
            "--no-audit",
            "--prefix",
            CLIENTS,
            "redis@5",
        ]));
    });
}

#[test]
#[ignore = "installs redis-py and node-redis; `make test-all` runs it"]
fn the_client_examples_run() {
    install_clients();
    let server = Server::start();
    for (program, example) in [("python3", "examples/redis_py.py"), ("node", "examples/node_redis.js")] {
        let printed =
            output_of(Command::new(program).arg(example).arg(format!("redis://127.0.0.1:{}", server.port())));
        assert_eq!(
            printed,
            format!("owner {}\nscanned 1000\nJP 2\nFR 1\nAda visits 2\n", 1_101_000_060 % 97),
            "{example}"
        );
    }
    let cluster = Cluster::start(3);
    let url = format!("redis://127.0.0.1:{}", cluster.nodes[0].port());
    let printed = output_of(Command::new("python3").args(["examples/redis_py_cluster.py", &url]));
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

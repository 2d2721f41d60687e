//! `make soak`: folded keys under everything that a server does in the background, against a server without the module.

use std::time::{Duration, Instant};

use fastrand::Rng;
use testkit::{Command, Server, cmd, words};

use super::{contents, figure, folding};
use crate::every_type::replication::catch_up;
use crate::support::samples::{Shape, one_of, seed};

fn random_write(rng: &mut Rng) -> Command {
    let (id, shape) = (rng.u64(..20_000), one_of(&Shape::EVERYDAY, rng));
    let name = |kind: &str| format!("{kind}:{id}");
    match rng.u8(..12) {
        0..3 => cmd!["SET", name("text"), Shape::Document.sample(rng.u64(..))],
        3 => cmd!["INCR", name("count")],
        4 => cmd!["HSET", name("object"), format!("f{}", rng.u8(..9)), rng.u32(..1000)],
        5 => cmd!["HDEL", name("object"), format!("f{}", rng.u8(..9))],
        6 => cmd!["RPUSH", name("list"), shape.sample(id)],
        7 => cmd!["ZINCRBY", name("scores"), rng.u32(..100), rng.u32(..30)],
        8 => cmd![
            "PEXPIREAT",
            name(one_of(&["text", "object"], rng)),
            rng.u64(9_000_000_000_000..9_100_000_000_000)
        ],
        9 => cmd!["RENAME", name("text"), name("moved")],
        10 => cmd!["LMOVE", name("list"), format!("list:{}", id / 2), "LEFT", "RIGHT"],
        _ => cmd!["DEL", name(one_of(&["text", "count", "object", "list", "scores"], rng))],
    }
}

#[test]
#[ignore = "takes SOAK_SECONDS; `make soak` runs it"]
fn no_folded_key_is_lost() {
    let seconds = std::env::var("SOAK_SECONDS").map_or(120, |seconds| seconds.parse().unwrap());
    let settings = folding().expect("a server that folds").config("repl-diskless-load", "swapdb");
    let (plain, replica_server) = (Server::builder().without_module().start(), settings.clone().start());
    let mut server = settings.config("appendonly", "yes").start();
    let (mut oracle, mut replica, mut rng) =
        (plain.client(), replica_server.client(), Rng::with_seed(seed()));
    let end = Instant::now() + Duration::from_secs(seconds);
    while Instant::now() < end {
        let mut client = server.client();
        replica.must(&cmd!["REPLICAOF", "127.0.0.1", server.port()]);
        client.must(&cmd![
            "CONFIG",
            "SET",
            "aof-use-rdb-preamble",
            one_of(&["yes", "no"], &mut rng),
            "shardpack.fold-working-set",
            rng.u32(..1 << 20)
        ]);
        client.line("CONFIG SET activedefrag yes active-defrag-ignore-bytes 1 active-defrag-threshold-lower 0 active-defrag-cycle-min 10");
        for step in 0..600 {
            let mut commands: Vec<_> = (0..200).map(|_| random_write(&mut rng)).collect();
            commands.insert(rng.usize(..200), cmd!["MULTI"]);
            commands.push(cmd!["EXEC"]);
            assert_eq!(client.pipeline(&commands), oracle.pipeline(&commands));
            client.must(&cmd!["SET", format!("brief:{step}"), 1, "PX", 5]);
            // Each may be refused while another is under way.
            match step {
                100 | 580 => drop(client.line("BGREWRITEAOF")),
                250 => drop(client.line("BGSAVE SCHEDULE")),
                400 => client.must_all(&["DEBUG CHANGE-REPL-ID", "CLIENT KILL TYPE replica"].map(words)),
                _ => {}
            }
        }
        let expected = contents(&mut oracle);
        catch_up(&mut client, &mut replica);
        assert!(contents(&mut replica) == expected);
        assert!(figure(&mut client, "unfolds") > 0);
        server.restart();
        assert!(contents(&mut server.client()) == expected);
        assert_eq!([&mut server.client(), &mut replica].map(|it| figure(it, "fold_conflicts")), [0, 0]);
    }
}

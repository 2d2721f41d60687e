//! Random commands of every type on a server that folds at every chance, against one without the module.

use fastrand::Rng;
use testkit::{Client, Command, Reply, Server, cmd, words};

use super::{contents, figure, folding};
use crate::every_type::replication::catch_up;
use crate::support::oracle::{drain_events, sorted};
use crate::support::samples::{one_of, seed};

/// `$`, `%`, `&` and `^` are names that mostly hold a string, a hash, a list and a sorted set. `@` is any, `#` a small
/// number, and `~` a value.
const LINES: &str = "SET $ ~|SET $ ~ NX|SET $ ~ XX GET|SET $ ~ KEEPTTL|SET $ ~ PXAT 9000000000123|GET $|GET @|GETDEL $|\
    GETEX $ PERSIST|APPEND $ ~|INCR $|INCRBYFLOAT $ 0.5|STRLEN $|SETRANGE $ # x|SETBIT $ # 1|BITOP XOR $ $ $|MGET $ @ $|\
    MSET $ ~ $ ~|MSETNX $ ~ $ ~|LCS $ $|PFADD hll #|PFCOUNT hll|HSET % ~ ~ f# ~|HSET % f# # f# ~|HGET % f#|HGETALL %|HKEYS %|\
    HMGET % f# ~|HLEN @|HEXISTS % f#|HDEL % f#|HINCRBY % f# #|HSETNX % f# ~|HSET t# f ~|HEXPIREAT t# 9000000000 FIELDS 1 f|HPEXPIRETIME t# FIELDS 1 f|RPUSH & # ~|\
    LPUSH & #|LPOP &|LRANGE & 0 -1|LMOVE & & LEFT RIGHT|LINSERT & BEFORE # ~|LMPOP 2 & & RIGHT|LTRIM & 0 9|\
    SORT & BY s* GET h*->f1 GET #|SORT_RO & ALPHA GET s*|SORT ^ BY nosort GET s* STORE &|ZADD ^ # # -0.25 ~|ZADD ^ inf #|\
    ZINCRBY ^ 1e17 #|ZRANGE ^ 0 -1 WITHSCORES|ZPOPMIN ^|ZUNIONSTORE ^ 2 ^ ^|ZRANGESTORE ^ ^ 0 3|GEOADD ^ # # #|\
    GEOSEARCH ^ FROMLONLAT 1 1 BYRADIUS 900 km ASC|SADD @ #|SCARD @|XADD @ 1-* a b|DEL @ @|UNLINK @|EXISTS @ @|TYPE @|\
    TOUCH @|RENAME @ @|RENAMENX @ @|COPY @ @|COPY @ @ DB 1 REPLACE|MOVE @ 1|MOVE @ 0|PEXPIREAT @ 9000000000456|\
    PEXPIREAT @ 1|PERSIST @|PEXPIRETIME @|DBSIZE|KEYS *|KEYS h[0-4]";
const OUTSIDE_SCRIPTS: &str = "MULTI|MULTI|MULTI|EXEC|EXEC|EXEC|DISCARD|WATCH @ @|WATCH $|UNWATCH|SELECT 0|SELECT 0|SELECT 1|SWAPDB 0 1";
const VALUES: [&[u8]; 9] =
    [b"", b"7", b"-12", b"007", b"1.50", b"text", b"\xfd\x01", b"\xfc", b"9223372036854775807"];

fn random_command(rng: &mut Rng) -> Command {
    let lines = if rng.u8(..7) == 0 { OUTSIDE_SCRIPTS } else { LINES };
    let line = if rng.u32(..400) == 0 {
        one_of(&["FLUSHDB", "FLUSHALL ASYNC"], rng)
    } else {
        one_of(&lines.split('|').collect::<Vec<_>>(), rng)
    };
    let word = |word: &str| {
        let letter =
            ["$", "%", "&", "^"].iter().position(|mark| *mark == word).map(|at| ["s", "h", "l", "z"][at]);
        match (word, letter) {
            ("~", _) => one_of(&VALUES, rng).into(),
            ("@", _) => format!("{}{}", one_of(&["s", "h", "l", "z"], rng), rng.u8(..6)).into(),
            (_, Some(letter)) => format!("{letter}{}", rng.u8(..6)).into(),
            ("#", _) if line.ends_with("GET #") => word.into(),
            _ => word.replace('#', &rng.u8(..6).to_string()).into(),
        }
    };
    let command: Command = line.split(' ').map(word).collect();
    // A stream's ids follow from those before, and a script would hide the order of `KEYS`.
    if lines == LINES && !line.starts_with("KEYS") && rng.u8(..10) == 0 {
        return [cmd!["EVAL", "return redis.pcall(unpack(ARGV))", 0], command].concat();
    }
    command
}

/// Two clients that cache what they read, and one that hears of every event and invalidation.
struct Side {
    clients: [Client; 2],
    listener: Client,
    invalidations: Client,
}

impl Side {
    fn of(server: &Server) -> Side {
        let (mut listener, mut invalidations) = (server.client(), server.client());
        listener.must(&words("CONFIG SET notify-keyspace-events EA"));
        listener.must(&words("PSUBSCRIBE __keyevent*"));
        let id = invalidations.line("CLIENT ID").int();
        invalidations.must(&words("SUBSCRIBE __redis__:invalidate"));
        let mut clients = [server.client(), server.client()];
        clients
            .iter_mut()
            .for_each(|client| _ = client.must(&cmd!["CLIENT", "TRACKING", "ON", "REDIRECT", id]));
        Side { clients, listener, invalidations }
    }

    fn news(&mut self) -> [Vec<Reply>; 2] {
        self.invalidations.send(&["PING"]);
        let messages = std::iter::repeat_with(|| self.invalidations.read());
        [drain_events(&mut self.listener), messages.take_while(|it| it.array()[0].text() != "pong").collect()]
    }
}

/// With the names of `KEYS` in order, in a transaction's reply too.
fn normalised(reply: Reply, commands: &[Command]) -> Reply {
    match (reply, commands) {
        (reply, [command]) if command[0] == b"KEYS" => sorted(reply),
        (Reply::Array(replies), [queued @ .., last]) if last[0] == b"EXEC" => Reply::Array(
            replies
                .into_iter()
                .zip(queued)
                .map(|(it, command)| normalised(it, std::slice::from_ref(command)))
                .collect(),
        ),
        (reply, _) => reply,
    }
}

fn all_contents(server: &Server) -> impl PartialEq + std::fmt::Debug + use<> {
    let mut client = server.client();
    ["SELECT 0", "SELECT 1"].map(|line| (client.line(line), contents(&mut client)))
}

#[test]
fn random_commands_agree_in_replies_events_invalidations_replicas_and_the_aof() {
    let Some(settings) = folding() else { return };
    let durable = settings.clone().config("appendonly", "yes");
    let (plain, mut server) = (Server::builder().without_module().start(), durable.clone().start());
    let mut replica = durable.config("replicaof", format!("127.0.0.1 {}", server.port())).start();
    catch_up(&mut server.client(), &mut replica.client());
    let (mut sides, mut rng) = ([Side::of(&plain), Side::of(&server)], Rng::with_seed(seed()));
    let mut queued: [Vec<Command>; 2] = Default::default();
    for step in 0..8000 {
        let (command, who) = (random_command(&mut rng), rng.usize(..2));
        let [expected, actual] = sides.each_mut().map(|side| side.clients[who].call(&command));
        let is_queued = expected == Reply::Simple("QUEUED".into());
        let mut commands = if command[0] == b"EXEC" || command[0] == b"DISCARD" {
            std::mem::take(&mut queued[who])
        } else {
            Vec::new()
        };
        if is_queued { &mut queued[who] } else { &mut commands }.push(command.clone());
        let line = command.join(&b' ').escape_ascii().to_string();
        assert_eq!(
            normalised(actual, &commands),
            normalised(expected, &commands),
            "step {step}: {line} after {commands:?}"
        );
        if step % 16 == 0 {
            let [expected, actual] = sides.each_mut().map(Side::news);
            assert_eq!(actual, expected, "up to step {step}");
        }
        // Pins are released by the clock, so a quick run would fold little.
        if step % 32 == 0 {
            std::thread::sleep(std::time::Duration::from_millis(17));
        }
        if step == 4000 {
            server.client().must(&["BGREWRITEAOF"]);
        }
    }
    catch_up(&mut server.client(), &mut replica.client());
    // The numbers vary with the speed of the run, since pins are checked by the clock.
    for (server, least) in [(&server, 200), (&replica, 50)] {
        let [folds, unfolds, conflicts] =
            ["folds", "unfolds", "fold_conflicts"].map(|name| figure(&mut server.client(), name));
        assert!(
            folds > least && unfolds > least && conflicts == 0,
            "{folds} folds, {unfolds} unfolds, {conflicts} conflicts"
        );
    }
    assert!(figure(&mut server.client(), "fold_reads_in_place") > 50);
    let expected = all_contents(&plain);
    assert_eq!(all_contents(&replica), expected);
    replica.client().must(&words("REPLICAOF NO ONE"));
    replica.client().must(&words("DEBUG LOADAOF"));
    assert_eq!(all_contents(&replica), expected);
    replica.kill();
    server.restart();
    assert_eq!(all_contents(&server), expected);
    assert_eq!(figure(&mut server.client(), "fold_conflicts"), 0);
}

//! Random commands on keys that keep crossing the limit, against a server without the module.

use fastrand::Rng;
use testkit::{Command, Server, cmd, words};

use super::{NAMES, add, both, with_even_limits};
use crate::every_type::replication::catch_up;
use crate::folding::{contents, figure};
use crate::support::samples::{one_of, seed};

/// `h`, `s`, `z` and `l` are names that mostly hold that type, `@` is any, and `#` a number. No reply depends on an order.
const LINES: &str = "HSET h # #|HDEL h # #|HGET h #|HLEN h|HINCRBY h # 1|SADD s #|SREM s #|SCARD s|SMOVE s s #|SINTERCARD 2 s s|\
    SUNIONSTORE s s s|SINTERSTORE s s s|SDIFFSTORE s s s|ZADD z # #|ZPOPMIN z 40|ZRANK z #|ZRANGESTORE z z 0 #|ZINTERSTORE z 2 z s|\
    ZUNIONSTORE z 2 z z AGGREGATE MAX|ZMPOP 2 z z MAX|LPOP l 30|LMOVE l l LEFT RIGHT|LTRIM l 0 #|LINDEX l #|LMPOP 2 l l LEFT|\
    SORT l STORE l|SORT s LIMIT 0 3|TYPE @|DEL @|RENAME h h|RENAME z z|RENAMENX @ @|COPY l l REPLACE|COPY @ @ DB 1|MOVE @ 0|MOVE @ 1|\
    PEXPIREAT @ 9000000000456|PEXPIRETIME @|DBSIZE";
const OUTSIDE_SCRIPTS: &str =
    "MULTI|MULTI|EXEC|EXEC|EXEC|DISCARD|WATCH @|SELECT 0|SELECT 0|SELECT 1|SWAPDB 0 1";

fn random_command(rng: &mut Rng) -> Command {
    let name = |letter: &str, rng: &mut Rng| format!("{letter}{}", rng.u8(..4));
    let lines = match rng.u8(..10) {
        0 | 1 => {
            let first = rng.u32(..200);
            return add(&name(one_of(&NAMES, rng), rng), first..first + 90);
        }
        2 | 3 => OUTSIDE_SCRIPTS,
        _ => LINES,
    };
    let line = one_of(&lines.split('|').collect::<Vec<_>>(), rng);
    let word = |word: &str| match word {
        "#" => rng.u32(..300).to_string().into(),
        "@" => name(one_of(&NAMES, rng), rng).into(),
        _ if NAMES.contains(&word) => name(word, rng).into(),
        _ => word.into(),
    };
    let command: Command = line.split(' ').map(word).collect();
    if lines == LINES && rng.u8(..8) == 0 {
        [cmd!["EVAL", "return redis.pcall(unpack(ARGV))", 0], command].concat()
    } else {
        command
    }
}

#[test]
fn random_commands_agree_in_replies_replicas_and_the_aof() {
    let Some(settings) = both().map(|it| it.config("appendonly", "yes")) else { return };
    let (plain, mut server) =
        (with_even_limits(Server::builder().without_module()).start(), settings.clone().start());
    let replica = settings.config("replicaof", format!("127.0.0.1 {}", server.port())).start();
    catch_up(&mut server.client(), &mut replica.client());
    let (mut sides, mut rng) =
        ([&plain, &server].map(|it| [it.client(), it.client()]), Rng::with_seed(seed()));
    for step in 0..8000 {
        let (command, who) = (random_command(&mut rng), rng.usize(..2));
        let [expected, actual] = sides.each_mut().map(|clients| clients[who].call(&command));
        assert_eq!(actual, expected, "step {step}: {}", command.join(&b' ').escape_ascii());
        // Pins are released by the clock.
        if step % 64 == 0 {
            std::thread::sleep(std::time::Duration::from_millis(17));
        }
    }
    let mut client = server.client();
    let conversions = client.info_field("commandstats", "cmdstat_shard.convert");
    assert!(
        conversions.find(',') > Some("calls=9".len()) && figure(&mut client, "folds") > 100,
        "{conversions}"
    );
    drop(sides);
    let all = |server: &Server| {
        let mut client = server.client();
        ["SELECT 0", "SELECT 1"].map(|line| (client.must(&words(line)), contents(&mut client)))
    };
    catch_up(&mut client, &mut replica.client());
    let expected = all(&plain);
    assert!(all(&server) == expected && all(&replica) == expected);
    drop(replica);
    server.restart();
    assert!(all(&server) == expected);
}

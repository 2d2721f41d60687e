//! What holds for each command of a type, driven by the type's examples.

use fastrand::Rng;
use testkit::{Client, Command, Reply, Server, cmd, words};

use super::{DataType, KEYS};
use crate::support::samples::{EDGES, one_of};

fn examples(ty: &DataType) -> impl Iterator<Item = Command> {
    ty.examples.iter().map(|line| words(line))
}

fn keys_of(example: &Command) -> impl Iterator<Item = &str> {
    example.iter().filter(|word| word.starts_with(b"key")).map(|key| str::from_utf8(key).unwrap())
}

fn refill(ty: &DataType, client: &mut Client, example: &Command) {
    client.must(&["FLUSHALL"]);
    for key in keys_of(example).filter(|key| !key.ends_with("-new")) {
        ty.fill(client, key, 20);
    }
}

/// The arity and the flags that decide where a command may run, or `None` for an unknown command.
fn declaration(client: &mut Client, name: &[u8]) -> Option<(i64, [bool; 3])> {
    let reply = client.must(&cmd!["COMMAND", "INFO", name]);
    let Reply::Array(info) = &reply.array()[0] else { return None };
    let has = |flag| info[2].array().iter().any(|item| item.text() == flag);
    Some((info[1].int(), ["write", "readonly", "denyoom"].map(has)))
}

pub fn in_lua(eval: &str, command: &Command) -> Command {
    [cmd![eval, "return redis.call(unpack(ARGV))", 0], command.clone()].concat()
}

pub fn declare_their_keys(ty: &DataType) {
    let server = Server::start();
    let mut client = server.client();
    for (line, example) in ty.examples.iter().zip(examples(ty)) {
        let keys = Reply::Array(keys_of(&example).map(Reply::bulk).collect());
        assert_eq!(client.call(&[words("COMMAND GETKEYS"), example].concat()), keys, "{line}");
    }
}

pub fn are_flagged_as_the_builtins_are(ty: &DataType) {
    let server = Server::start();
    let mut client = server.client();
    let version = client.info_field("server", "redis_version");
    let is_redis = crate::support::oracle::is_redis(&mut client);
    let users = [("reader", "%R~*"), ("writer", "%W~*")];
    client.must_all(&users.map(|(user, keys)| cmd!["ACL", "SETUSER", user, "+@all", keys]));
    for line in ty.examples {
        let (ours, builtin) = (words(line), words(line.split_once('.').expect("a prefix").1));
        let declared = declaration(&mut client, &ours[0]).expect(line);
        let (_, [writes, only_reads, _]) = declared;
        assert_ne!(writes, only_reads, "{line}");
        // A server may have a command of the same name that the contract does not mirror.
        let mirrored = ours[0].starts_with(b"SHARD.")
            && ours[0] != b"SHARD.INFO"
            && (is_redis || ty.quirks.fixture_name.is_none());
        let Some(expected) = declaration(&mut client, &builtin[0]).filter(|_| mirrored) else { continue };
        // Redis 7.4 alone refuses to set a field's deadline when it is full.
        let is_stricter = version.starts_with("7.4.") && line.contains("EXPIRE") && expected.1[2];
        assert_eq!(
            declared.1,
            if is_stricter { [true, false, false] } else { expected.1 },
            "{line}: [write, readonly, denyoom]"
        );
        let outdated = version.starts_with("7.0.")
            && ty.quirks.newer_than_redis_7_0.iter().any(|name| name.as_bytes() == ours[0]);
        assert!(declared.0 == expected.0 || outdated, "{line}: the arity is {}", declared.0);
        for (user, _) in users {
            let [ours, builtin] = [&ours, &builtin].map(|command| {
                client.must(&[cmd!["ACL", "DRYRUN", user], command.clone()].concat()) == Reply::ok()
            });
            assert_eq!(ours, builtin, "whether a {user} may run {line}");
        }
    }
}

pub fn run_in_multi_and_lua(ty: &DataType) {
    let server = Server::start();
    let mut client = server.client();
    for (line, example) in ty.examples.iter().zip(examples(ty)) {
        refill(ty, &mut client, &example);
        let direct = client.must(&example);
        // Some commands choose at random, so the type of the reply is what can be compared.
        let assert_like_direct = |reply: &Reply| {
            let same_type = std::mem::discriminant(reply) == std::mem::discriminant(&direct);
            assert!(same_type, "{line}: {reply:?}, but directly {direct:?}");
        };

        refill(ty, &mut client, &example);
        client.must_all(&[cmd!["MULTI"], example.clone()]);
        assert_like_direct(&client.must(&["EXEC"]).array()[0]);

        refill(ty, &mut client, &example);
        assert_like_direct(&client.call(&in_lua("EVAL", &example)));

        let (_, [writes, ..]) = declaration(&mut client, &example[0]).expect(line);
        assert_eq!(client.call(&in_lua("EVAL_RO", &example)).error().is_some(), writes, "{line}");
    }
}

pub fn refuse_a_key_of_another_type(ty: &DataType) {
    let (_server, mut client) = ty.serve("ours");
    for builtin in ["GET ours", "HGET ours f", "SADD ours m", "LPUSH ours x"] {
        client.call(&words(builtin)).assert_error("WRONGTYPE");
    }
    for create in ["SET key x", "HSET key f v", "SADD key m", "XADD key * f v"] {
        for example in examples(ty) {
            refill(ty, &mut client, &example);
            let victim = keys_of(&example).find(|key| *key == "key").unwrap_or("key-new");
            client.must_all(&[cmd!["DEL", victim], words(&create.replace("key", victim))]);
            let digest = client.must(&["DEBUG", "DIGEST"]);
            if ty.quirks.tolerant_commands.iter().any(|name| name.as_bytes() == example[0]) {
                client.must(&example);
            } else {
                client.call(&example).assert_error("WRONGTYPE");
            }
            assert_eq!(client.must(&["DEBUG", "DIGEST"]), digest);
        }
    }
}

pub fn change_nothing_when_they_fail(ty: &DataType) {
    let server = Server::start();
    let mut client = server.client();
    let mut rng = Rng::with_seed(1);
    let mut failures = 0;
    for example in examples(ty).flat_map(|example| std::iter::repeat_n(example, 40)) {
        refill(ty, &mut client, &example);
        let mut command = example;
        let at = rng.usize(1..command.len());
        match rng.u32(..4) {
            0 => command.truncate(at),
            1 => command.push(one_of(EDGES, &mut rng).into()),
            _ => command[at] = one_of(EDGES, &mut rng).into(),
        }
        if rng.bool() {
            client.must(&["DEL", "key"]);
        }
        // Inside MULTI a blocking command answers at once.
        let digest = words("DEBUG DIGEST");
        let replies = client.pipeline(&[&digest, &cmd!["MULTI"], &command, &cmd!["EXEC"], &digest]);
        if replies[3].error().is_some() || replies[3].array()[0].error().is_some() {
            failures += 1;
            assert_eq!(replies[0], replies[4], "{:?}", command.iter().map(Reply::bulk).collect::<Vec<_>>());
        }
    }
    assert!(failures > ty.examples.len());
}

/// Every argument that is a number, and every pair of them, at sizes that would take for ever or all memory.
pub fn answer_or_refuse_extreme_numbers(ty: &DataType) {
    const EXTREMES: [i128; 9] =
        [0, -1, -49_999_999, 1 << 32, 1 << 40, 1 << 62, i64::MAX as i128, i64::MIN as i128, u64::MAX as i128];
    const MAX_PEAK_BYTES: i64 = 400 << 20;
    let server = Server::start();
    let mut client = server.client();
    for example in examples(ty) {
        let is_number =
            |at: &usize| str::from_utf8(&example[*at]).is_ok_and(|word| word.parse::<f64>().is_ok());
        for at in (1..example.len()).filter(is_number) {
            let next = (at + 1..example.len()).find(is_number);
            for (extreme, also) in EXTREMES.into_iter().flat_map(|extreme| [(extreme, None), (extreme, next)])
            {
                let mut command = example.clone();
                [Some(at), also]
                    .into_iter()
                    .flatten()
                    .for_each(|at| command[at] = extreme.to_string().into());
                refill(ty, &mut client, &example);
                // Any reply will do. A hang ends in the client's timeout, and a panic fails the server's drop.
                client.pipeline(&[&cmd!["MULTI"], &command, &cmd!["EXEC"]]);
                let peak = client.info_number("memory", "used_memory_peak");
                assert!(peak < MAX_PEAK_BYTES, "{:?}", command.iter().map(Reply::bulk).collect::<Vec<_>>());
            }
        }
    }
}

pub fn info_describes_the_key(ty: &DataType) {
    let server = Server::start();
    let mut client = server.client();
    ty.populate(&mut client);
    assert_eq!(client.info_number("shardpack", &format!("shardpack_{}_keys", ty.name)), KEYS.len() as i64);
    let Some(info_command) = ty.info_command else { return };
    // Otherwise a key may shrink between two readings.
    client.wait_for_recoding();
    for protocol in [2, 3] {
        client.must(&cmd!["HELLO", protocol]);
        for (key, entries) in KEYS {
            let info = client.must(&[info_command, key]);
            assert_eq!(matches!(info, Reply::Map(_)), protocol == 3);
            assert_eq!(info.get("type").unwrap().text(), ty.name);
            assert_eq!(info.get("entries").unwrap().int(), entries as i64);
            // MEMORY USAGE adds the key's name and the server's own bookkeeping.
            let bytes = info.get("bytes").unwrap().int();
            let usage = client.must(&["MEMORY", "USAGE", key]).int();
            assert!(bytes > 0 && (usage - bytes).abs() <= 200 + usage / 10, "{bytes} against {usage}");
        }
    }
}

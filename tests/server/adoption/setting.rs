//! `shardpack.adopt` itself, and the commands beside the twins.

use testkit::{Builder, Cluster, Reply, Server, cmd, words};

use super::{adopting, adopting_with, is_ours, plain_and_adopting};
use crate::every_type::ALL_TYPES;
use crate::every_type::commands::in_lua;
use crate::host::module::builtins_on_collections;
use crate::support::oracle::sorted;

#[test]
fn only_a_whole_name_in_any_case_is_adopted_and_only_on_a_whole_match() {
    let server = Server::builder().config("shardpack.adopt", "\"key long:*\"").start();
    let mut client = server.client();
    for name in ["HSETT", "HSETHSET", "HSE\x14", "HSE4", "HSE", "HINCRxyFLOAT", "SORT\x7fRO"] {
        client.call(&[name, "key", "f", "1"]).assert_error("ERR unknown command");
    }
    let keys = ["key", "long:", "ke", "keys", "long"];
    keys.iter().for_each(|key| _ = client.must(&["hIncrByFloat", key, "f", "1"]));
    assert_eq!(keys.map(|key| is_ours(&mut client, key)), [true, true, false, false, false]);
}

#[test]
fn patterns_come_and_go_and_lose_nothing() {
    let server = Server::start();
    let mut client = server.client();
    client.expect(&[
        ("HSET a:old f 1", ":1"),
        ("CONFIG SET shardpack.adopt a:*", "OK"),
        ("hSeT a:new f 2", ":1"),
        ("HSET other f 3", ":1"),
        ("HINCRBY a:old f 1", ":2"),
        ("CONFIG SET shardpack.adopt-new-keys no", "OK"),
        ("HSET a:late f 4", ":1"),
        ("HGET a:new f", "2"),
    ]);
    assert_eq!(
        ["a:old", "a:new", "other", "a:late"].map(|key| is_ours(&mut client, key)),
        [false, true, false, false]
    );
    let counts = ["calls", "fallthroughs"]
        .map(|it| client.info_number("shardpack", &format!("shardpack_adopted_{it}")));
    // Redis 7.0 does not tell the filter enough to leave a command alone.
    assert_eq!(
        counts,
        if client.info_field("server", "redis_version").starts_with("7.0.") { [4, 2] } else { [2, 0] }
    );

    // A command that was queued under a pattern makes a key that can be used without it.
    client.must(&words("CONFIG SET shardpack.adopt-new-keys yes"));
    client.must_all(&[
        cmd!["MULTI"],
        cmd!["CONFIG", "SET", "shardpack.adopt", ""],
        words("SADD a:queued m"),
        cmd!["EXEC"],
    ]);
    client.line("HGET a:new f").assert_error("WRONGTYPE");
    client.expect(&[
        ("SMEMBERS a:queued", "[m]"),
        ("SHARD.CONVERT a:new BUILTIN", ":1"),
        ("HGET a:new f", "2"),
    ]);
}

#[test]
fn every_builtin_on_a_collection_is_adopted() {
    let server = Server::builder().config("shardpack.adopt", "key*").start();
    let mut client = server.client();
    let examples =
        || ALL_TYPES.iter().flat_map(|ty| ty.examples).filter_map(|line| line.strip_prefix("SHARD."));
    for (count, name) in (1..).zip(builtins_on_collections(&mut client)) {
        let line =
            examples().find(|line| line.starts_with(&format!("{} ", name.to_uppercase()))).expect(&name);
        client.pipeline(&["FLUSHALL", "MULTI", line, "EXEC"].map(words));
        assert_eq!(client.info_number("shardpack", "shardpack_adopted_calls"), count, "{line}");
    }
}

/// The words in capitals, anywhere in a command's documented arguments.
fn tokens(arguments: Option<&Reply>) -> Vec<String> {
    let of_one = |argument: &Reply| {
        [
            Vec::from_iter(argument.get("token").map(|it| it.text().to_uppercase())),
            tokens(argument.get("arguments")),
        ]
        .concat()
    };
    arguments.into_iter().flat_map(|arguments| arguments.array()).flat_map(of_one).collect()
}

#[test]
fn every_option_of_a_builtin_is_one_of_its_twin() {
    let server = Server::start();
    let (mut client, mut compared) = (server.client(), 0);
    for name in builtins_on_collections(&mut client) {
        let [builtin, ours] = [&name, &format!("shard.{name}")]
            .map(|name| tokens(client.must(&["COMMAND", "DOCS", name]).pairs()[0].1.get("arguments")));
        assert!(
            builtin.iter().all(|token| ours.contains(token)),
            "{name} has {builtin:?}, and we have {ours:?}"
        );
        compared += builtin.len();
    }
    assert!(compared > 50, "{compared}");
}

#[test]
fn newer_options_do_what_they_do_on_the_servers_that_have_them() {
    let servers = plain_and_adopting(Server::builder()).map(Builder::start);
    let mut clients = servers.each_ref().map(Server::client);
    for (line, expected) in [
        ("ZADD a:z 1 x 2 y", ":2"),
        ("SADD a:s x", ":1"),
        ("ZUNION 2 a:z a:s WEIGHTS 2 3 AGGREGATE COUNT WITHSCORES", "[y 2 x 5]"),
        ("ZINTER 2 a:z a:z AGGREGATE count WITHSCORES", "[x 2 y 2]"),
        ("ZSCAN a:z 0 NOSCORES", "[0 [x y]]"),
        ("SHARD.HSETEX a:h XX FIELDS 1 f v", ":0"),
        ("SHARD.HSETEX a:h NX FIELDS 1 f v", ":1"),
        ("SHARD.HSETEX a:h NX FIELDS 1 g v", ":0"),
        ("SHARD.HSETEX a:h FIELDS 1 g w XX PXAT 9000000000000", ":1"),
        ("SHARD.HGETEX a:h FIELDS 1 f PXAT 9000000000001", "[v]"),
        ("SHARD.HPEXPIREAT a:h 9000000000001 FIELDS 2 f g GT", "[:0 :1]"),
    ] {
        clients[1].expect(&[(line, expected)]);
        let of_builtin = clients[0].line(line);
        assert!(of_builtin.error().is_some() || of_builtin.outline() == expected, "{line}");
    }
}

#[test]
fn a_bad_list_is_refused_and_the_old_one_stays() {
    let server = adopting();
    let mut client = server.client();
    for (list, cause) in [
        (&b"b:* c[0-9"[..], "c[0-9 has a [ without a ]"),
        (b"b\\", "ends in a backslash"),
        (b"b\nc", "printable"),
        (b"\xff*", "printable"),
        (&[b'x'; 257], "longer than 256"),
        (&b"x ".repeat(257), "more than 256"),
    ] {
        let reply = client.call(&cmd!["CONFIG", "SET", "shardpack.adopt", list]);
        assert!(reply.error().is_some_and(|error| error.contains(cause)), "{reply:?}");
    }
    client.expect(&[("CONFIG GET shardpack.adopt", "[shardpack.adopt a:*]"), ("SADD a:1 m", ":1")]);
    assert!(is_ours(&mut client, "a:1"));
}

#[test]
fn a_command_that_the_server_lacks_stays_unknown() {
    let settings = Server::builder().config("rename-command", "HSET \"\"").config("io-threads", 2);
    let server = adopting_with(settings);
    let mut client = server.client();
    for line in ["HSET a:1 f v", "SADDEX a:1 EX 9 MEMBERS 1 m", "SADD\0 a:1 m"] {
        client.line(line).assert_error("ERR unknown command");
    }
    client.expect(&[("HSETNX a:1 f v", ":1"), ("SHARD.HGET a:1 f", "v")]);
    client.line("SHARD.CONVERT a:1 BUILTIN").assert_error("ERR this needs HSET");
    client.expect(&[("HGET a:1 f", "v")]);
    for line in [
        "SHARD.PROXY RENAME a:1 b",
        "SHARD.PROXY RESUME",
        "SHARD.PROXY_RO TYPE a:1",
        "SHARD.PROXY_SCAN SCAN 0 TYPE hash",
    ] {
        client.line(line).assert_error("ERR this command is only reached by a built-in name");
    }
}

#[test]
fn generic_commands_see_built_in_types() {
    let server = adopting();
    let mut client = server.client();
    client.must_all(
        &[
            "HSET a:h f 1",
            "SADD a:s 1",
            "ZADD a:z 1 m",
            "RPUSH a:l h",
            "SET a:t x",
            "RPUSH b h",
            "SHARD.SADD own 1",
        ]
        .map(words),
    );
    client.expect(&[
        ("TYPE a:h", "hash"),
        ("TYPE a:s", "set"),
        ("TYPE a:z", "zset"),
        ("TYPE a:l", "list"),
        ("TYPE a:t", "string"),
        ("TYPE a:none", "none"),
        ("TYPE own", "shrd-uset"),
        ("SCAN 0 COUNT 99 TYPE set", "[0 [a:s]]"),
        ("GEOADD a:g 10 60 Oslo", ":1"),
        ("GEOHASH a:g none", "[nil]"),
        ("SORT b ALPHA STORE a:sorted", ":1"),
        ("SORT a:sorted ALPHA", "[h]"),
    ]);
    assert_eq!(
        sorted(client.line("SCAN 0 TYPE list COUNT 99").array()[1].clone()).outline(),
        "[a:l a:sorted b]"
    );
    assert_eq!(client.must(&in_lua("EVAL_RO", &words("TYPE a:z"))).text(), "zset");
}

#[test]
fn a_cluster_routes_by_the_same_keys() {
    let cluster = Cluster::start_with(Server::builder().config("shardpack.adopt", "a:*"), 2);
    let replies = cluster.nodes.iter().map(|node| {
        let lines = [
            "SADD a:{t} 1",
            "SADD b{t} 2",
            "SUNIONSTORE c{t} a:{t} b{t}",
            "SUNION a:{t} b{u}",
            "RENAME a:{t} d{t}",
            "SMEMBERS d{t}",
        ];
        node.client()
            .pipeline(&lines.map(words))
            .iter()
            .map(|reply| reply.outline().chars().take(6).collect())
            .collect()
    });
    let mut replies: Vec<Vec<String>> = replies.collect();
    replies.sort();
    assert_eq!(replies[0], ["-MOVED", "-MOVED", "-MOVED", "-CROSS", "-MOVED", "-MOVED"]);
    assert_eq!(replies[1], [":1", ":1", ":2", "-CROSS", "OK", "[1]"]);
}

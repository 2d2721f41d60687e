//! The blocking pops and moves wait as the built-ins do: each script runs on both.

use testkit::{Client, Server, cmd, wait_until, words};

use crate::every_type::commands::in_lua;
use crate::every_type::persistence::aof_server;
use crate::every_type::replication::catch_up;

struct Scene {
    server: Server,
    prefix: &'static str,
    client: Client,
}

impl Scene {
    fn for_both(script: impl Fn(&mut Scene)) {
        for prefix in ["", "SHARD."] {
            let server = aof_server("yes");
            script(&mut Scene { client: server.client(), server, prefix });
        }
    }

    /// Runs lines in which `@` stands for the prefix, and returns the last reply.
    fn run(&mut self, lines: &[&str]) -> String {
        let replies: Vec<_> =
            lines.iter().map(|line| self.client.must(&words(&line.replace('@', self.prefix)))).collect();
        replies[replies.len() - 1].outline()
    }

    fn waiting(&mut self) -> i64 {
        self.client.info_number("clients", "blocked_clients")
    }

    fn waiter(&mut self, line: &str) -> Client {
        let (before, mut client) = (self.waiting(), self.server.client());
        client.send(&words(&format!("{}{line}", self.prefix)));
        client.flush();
        wait_until("the client waits", || self.waiting() > before);
        client
    }
}

#[test]
fn first_come_first_served_on_several_keys() {
    Scene::for_both(|scene| {
        let mut waiters =
            ["BLPOP x a 0", "BRPOP a a 0", "BLPOP a y 0", "BLPOP a y 0"].map(|line| scene.waiter(line));
        assert_eq!(scene.run(&["@RPUSH a 1 2 3"]), ":3");
        assert_eq!(scene.run(&["@RPUSH y 4 5", "@LRANGE y 0 -1"]), "[5]");
        assert_eq!(
            waiters.each_mut().map(|waiter| waiter.read().outline()),
            ["[a 1]", "[a 3]", "[a 2]", "[y 4]"]
        );
    });
}

#[test]
fn only_a_list_that_stays_ends_the_wait() {
    Scene::for_both(|scene| {
        let mut waiter = scene.waiter("BLPOP a 0");
        scene.run(&[
            "MULTI",
            "@RPUSH a lost",
            "DEL a",
            "EXEC",
            "SET a text",
            "DEL a",
            "SHARD.SADD a m",
            "DEL a",
        ]);
        scene.run(&["SELECT 1", "@RPUSH a elsewhere", "SELECT 0", "@RPUSH b renamed", "RENAME b a"]);
        assert_eq!(waiter.read().outline(), "[a renamed]");
        let mut waiter = scene.waiter("BLMOVE a b LEFT LEFT 0");
        scene.run(&["SWAPDB 0 1"]);
        assert_eq!(waiter.read().outline(), "elsewhere");
    });
}

#[test]
fn every_command_waits_for_its_own_type_however_it_arrives() {
    Scene::for_both(|scene| {
        scene.run(&["@ZADD scored 1 x 2 y 3 z", "@RPUSH listed x y z"]);
        for (line, wrong, arrival, reply) in [
            ("BZPOPMIN none a 0", "@RPUSH a 1", "@ZADD a 5 m 6 n", "[a m 5]"),
            ("BZPOPMAX a 0", "@SADD a 1", "@ZUNIONSTORE a 1 scored", "[a z 3]"),
            ("BZMPOP 0 2 none a MAX COUNT 2", "SET a 1", "@ZRANGESTORE a scored 0 -1", "[a [[z 3] [y 2]]]"),
            ("BZMPOP 0 1 a MIN", "@HSET a f v", "RENAME scored a", "[a [[x 1]]]"),
            ("BLMPOP 0 2 none a RIGHT COUNT 2", "@ZADD a 1 m", "COPY listed a REPLACE", "[a [z y]]"),
            ("BRPOPLPUSH a b 0", "@ZADD a 1 m", "RENAME listed a", "z"),
        ] {
            wait_until("nobody waits", || scene.waiting() == 0);
            let mut waiter = scene.waiter(line);
            scene.run(&[wrong]);
            // The built-ins wake nobody for a result that replaces another type.
            if arrival.starts_with("@ZADD") || (scene.prefix.is_empty() && arrival.contains("STORE")) {
                scene.run(&["DEL a"]);
            }
            scene.run(&[arrival, "DEL a"]);
            assert_eq!(waiter.read().outline(), reply, "{line}");
        }
    });
}

#[test]
fn nothing_is_lost_to_a_waiter_that_left_or_failed() {
    Scene::for_both(|scene| {
        drop(scene.waiter("BLPOP a 0"));
        wait_until("the server notices", || scene.waiting() == 0);
        let mut misdirected = scene.waiter("BLMOVE a text LEFT LEFT 0");
        assert_eq!(scene.run(&["SET text x", "@RPUSH a kept", "@LRANGE a 0 -1"]), "[kept]");
        misdirected.read().assert_error("WRONGTYPE");
    });
}

#[test]
fn a_wait_times_out_and_a_script_does_not_wait() {
    Scene::for_both(|scene| {
        let start = std::time::Instant::now();
        assert_eq!(scene.run(&["@BRPOP a 0.25"]), "nil");
        assert!(start.elapsed().as_millis() >= 245);
    });
    assert!(Server::start().client().must(&in_lua("EVAL", &words("SHARD.BLPOP a 0"))).is_nil());
    Server::start().client().expect(&[
        ("SHARD.BLPOP a 1e16", "-ERR timeout is out of range"),
        ("SHARD.BLPOP a 0x7FFFFFFFFFFFFF", "-ERR timeout is out of range"),
        ("SHARD.BLPOP a 0x1p-8", "nil"),
    ]);
}

#[test]
fn chained_effects_reach_the_replica_and_the_aof() {
    Scene::for_both(|scene| {
        let replica_server = Server::start();
        let mut replica = replica_server.client();
        scene.run(&["CONFIG SET repl-diskless-sync-delay 0"]);
        replica.must(&cmd!["REPLICAOF", "127.0.0.1", scene.server.port()]);
        catch_up(&mut scene.client, &mut replica);
        let lines = ["BLMOVE b c LEFT RIGHT 0", "BLMOVE a b RIGHT LEFT 0", "BLPOP a 0"];
        let mut waiters = lines.map(|line| scene.waiter(line));
        assert_eq!(scene.run(&["@RPUSH a 1 2 3", "@LRANGE c 0 -1"]), "[3]");
        assert_eq!(waiters.each_mut().map(|waiter| waiter.read().outline()), ["3", "3", "[a 1]"]);
        catch_up(&mut scene.client, &mut replica);
        let digest = scene.client.line("DEBUG DIGEST");
        assert_eq!(replica.line("DEBUG DIGEST"), digest);
        scene.server.restart();
        assert_eq!(scene.server.client().line("DEBUG DIGEST"), digest);
    });
}

/// Redis 7.0's built-ins fail both of these.
#[test]
fn a_waiter_respects_a_pause_and_lost_permissions() {
    let server = aof_server("yes");
    let mut scene = Scene { client: server.client(), server, prefix: "SHARD." };
    let mut waiter = scene.waiter("BLPOP a 0");
    assert_eq!(
        scene.run(&[
            "MULTI",
            "@RPUSH a x",
            "CLIENT PAUSE 60000 WRITE",
            "EXEC",
            "DEBUG SLEEP 0.05",
            "@LLEN a"
        ]),
        ":1"
    );
    scene.run(&["CLIENT UNPAUSE"]);
    assert_eq!(waiter.read().outline(), "[a x]");

    wait_until("it no longer counts as waiting", || scene.waiting() == 0);
    let waiters = ["BLPOP a 0", "BLMOVE b a LEFT LEFT 0"].map(|line| scene.waiter(line));
    scene.run(&[
        "ACL SETUSER admin on nopass allcommands ~*",
        "AUTH admin any",
        "ACL SETUSER default resetkeys ~b",
    ]);
    assert_eq!(scene.run(&["@RPUSH a 1", "@RPUSH b 2", "EXISTS a b"]), ":2");
    waiters.into_iter().for_each(|mut waiter| waiter.read().assert_error("NOPERM"));
}

/// Redis 7.0's built-ins serve the key that was filled first; later servers, and we, the one that is named first.
#[test]
fn the_first_named_key_wins() {
    Scene::for_both(|scene| {
        if scene.prefix.is_empty() && scene.client.info_field("server", "redis_version").starts_with("7.0") {
            return;
        }
        let mut waiters =
            ["BLPOP high low 0", "BRPOP high low 0", "BLPOP high low 0"].map(|line| scene.waiter(line));
        scene.run(&["MULTI", "@RPUSH low 1 2", "@RPUSH high 3 4", "EXEC"]);
        assert_eq!(
            waiters.each_mut().map(|waiter| waiter.read().outline()),
            ["[high 3]", "[high 4]", "[low 1]"]
        );

        let mut waiter = scene.waiter("BLPOP text list 0");
        assert_eq!(scene.run(&["SET text x", "@RPUSH list kept", "@LLEN list"]), ":1");
        waiter.read().assert_error("WRONGTYPE");
    });
}

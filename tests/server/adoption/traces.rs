//! What a command leaves behind beside its reply: statistics, invalidations and events.

use testkit::{Builder, Client, Reply, Server, cmd, wait_until, words};

use super::{adopting, is_ours, plain_and_adopting};
use crate::every_type::commands::in_lua;

fn knows_clients(client: &mut Client) -> bool {
    !client.info_field("server", "redis_version").starts_with("7.0.")
}

#[test]
fn a_read_of_a_builtin_value_counts_once() {
    let settings = Server::builder()
        .config("maxmemory-policy", "allkeys-lfu")
        .config("lfu-log-factor", 0)
        .config("lfu-decay-time", 0);
    let servers = plain_and_adopting(settings).map(Builder::start);
    let [expected, actual] = servers.each_ref().map(|server| {
        let mut client = server.client();
        // A built-in value under a pattern.
        client.must_all(&["HSET b f v", "RENAME b a:h", "CONFIG RESETSTAT"].map(words));
        let (before, read) = (client.line("OBJECT FREQ a:h").int(), words("HGET a:h f"));
        client.must_all(&[
            read.clone(),
            in_lua("EVAL", &read),
            cmd!["MULTI"],
            read,
            cmd!["EXEC"],
            words("HGET a:none f"),
        ]);
        let counts = ["hits", "misses"].map(|it| client.info_number("stats", &format!("keyspace_{it}")));
        (counts, client.line("OBJECT FREQ a:h").int() - before)
    });
    assert_eq!(actual, expected);
}

#[test]
fn a_command_that_needs_nothing_of_ours_keeps_its_name() {
    let server = adopting();
    let mut client = server.client();
    if !knows_clients(&mut client) {
        return;
    }
    client.must_all(
        &["HSET b f v", "RENAME b a:h", "SELECT 1", "HSET a:own f v", "SELECT 0", "CONFIG RESETSTAT"]
            .map(words),
    );
    client.must_all(&["HELLO 3", "CLIENT TRACKING ON BCAST NOLOOP"].map(words));
    for line in ["HSET a:h f w", "HGET a:none f", "TYPE a:h", "COPY a:h c", "DEL c"] {
        client.must(&words(line));
        assert!(!matches!(client.line("PING"), Reply::Push(_)), "{line}");
    }
    client.must_all(&[words("CLIENT TRACKING OFF"), in_lua("EVAL", &words("HGET a:h f"))]);
    assert!(!client.line("INFO commandstats").text().contains("shard."));
    // The same names mean other values in another database.
    client.expect(&[("SELECT 1", "OK"), ("HGET a:own f", "v"), ("HSET a:h f v", ":1")]);
    assert!(is_ours(&mut client, "a:h"));
    client.must(&words("SELECT 0"));
    let script = "redis.call('SELECT', 1) return redis.call('HGET', 'a:h', 'f')";
    client.expect(&[("HGET a:h f", "w")]);
    assert_eq!(client.must(&["EVAL", script, "0"]).text(), "v");
}

#[test]
fn the_events_of_a_hash_name_its_fields_where_the_server_can() {
    let servers = plain_and_adopting(Server::builder()).map(Builder::start);
    let [expected, actual] = servers.each_ref().map(|server| {
        let [mut client, mut listener] = [server.client(), server.client()];
        client.must(&words("HSET a:h early v"));
        client.line("CONFIG SET notify-keyspace-events hSTIV").error().is_none().then(|| {
            listener.must(&words("PSUBSCRIBE __subkey*"));
            let lines = "HSET a:h f 1 g 2 early 3|HSETNX a:h h 1|HINCRBY a:h f 1|HINCRBYFLOAT a:h g 1|HDEL a:h h none|\
                HEXPIRE a:h 99 FIELDS 2 f none|HPERSIST a:h FIELDS 2 f g|HSETEX a:h EX 99 FIELDS 2 i 1 j 2|HSETEX a:h FIELDS 1 k 1|\
                HGETEX a:h PERSIST FIELDS 2 i f|HGETDEL a:h FIELDS 2 j none|HPEXPIREAT a:h 1 FIELDS 1 k|HPEXPIRE a:h 1 FIELDS 1 i";
            client.must_all(&lines.split('|').map(words).collect::<Vec<_>>());
            wait_until("the field has expired", || client.line("HLEN a:h").int() == 3);
            listener.send(&["PING"]);
            let messages = std::iter::repeat_with(|| listener.read().outline());
            messages.take_while(|message| !message.starts_with("[pong")).collect::<Vec<_>>()
        })
    });
    assert!(expected.as_ref().is_none_or(|messages| messages.len() > 40));
    assert_eq!(actual, expected);
}

#[test]
fn keys_that_no_pattern_covers_are_counted_and_logged() {
    const NOTICE: &str = "shardpack.adopt does not cover";
    let (mut server, replica) =
        (Server::start(), Server::builder().config("shardpack.adopt", "a:1*").start());
    let mut client = server.client();
    let wait_for = |client: &mut Client, count| {
        wait_until("they are counted", || {
            client.info_number("shardpack", "shardpack_unadopted_keys") == count
        });
    };
    replica.client().must(&cmd!["REPLICAOF", "127.0.0.1", server.port()]);
    crate::every_type::replication::catch_up(&mut client, &mut replica.client());
    let lines = [
        "CONFIG SET shardpack.adopt a:*",
        "HSET a:1 f v",
        "SADD a:2 m",
        "SELECT 3",
        "RPUSH a:3 x",
        "BITMAP.SADD other 1",
    ];
    client.must_all(&lines.map(words));
    wait_for(&mut replica.client(), 2);
    wait_for(&mut client, 0);
    assert!(replica.log().contains(NOTICE) && !server.log().contains(NOTICE));
    server.shut_down();
    server.restart();
    wait_for(&mut server.client(), 3);
    wait_until("it is logged", || server.log().contains(&format!("{NOTICE} 3 ")));
    server.client().must(&cmd!["CONFIG", "SET", "shardpack.adopt", "a:1 a:2"]);
    wait_for(&mut server.client(), 1);
}

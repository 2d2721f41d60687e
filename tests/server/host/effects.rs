//! What a write leaves behind it: the commands that replicas and the AOF get, and the count of changes.

use testkit::{Server, cmd, words};

use crate::every_type::replication::catch_up;

#[test]
fn a_write_counts_toward_save_as_the_builtin_does() {
    let server = Server::start();
    let mut client = server.client();
    for line in [
        "HSET h a 1 b 2 c 3",
        "HDEL h a b x",
        "SADD s 1 2 3 4 5 6 7 8 9 9",
        "SREM s 1 2 x",
        "SPOP s 3",
        "RPUSH l 1 2 3 4 5 6 7 8 9",
        "LPOP l 3",
        "LMPOP 1 l LEFT COUNT 2",
        "RPUSHX l 1 1 1",
        "LREM l 0 1",
        "LTRIM l 0 1",
        "ZADD z 1 a 2 b 3 c 4 d 5 e 6 f 7 g 8 h",
        "ZREM z a b",
        "ZPOPMAX z 2",
        "ZREMRANGEBYSCORE z 0 5",
    ] {
        let [expected, actual] = [(0, ""), (1, "SHARD.")].map(|(database, prefix)| {
            client.must_all(&[cmd!["SELECT", database], cmd!["SAVE"], words(&format!("{prefix}{line}"))]);
            client.info_number("persistence", "rdb_changes_since_last_save")
        });
        assert_eq!(actual, expected, "{line}");
    }
}

#[test]
fn popping_a_whole_set_replicates_as_a_delete_where_there_is_one() {
    for has_del in [true, false] {
        let settings = Server::builder().config("repl-diskless-sync-delay", 0);
        let settings = if has_del { settings } else { settings.config("rename-command", "DEL \"\"") };
        let servers = [settings.clone().start(), settings.start()];
        let [mut primary, mut replica] = servers.each_ref().map(Server::client);
        primary.must(&[cmd!["SHARD.SADD", "s"], (0..5000).flat_map(|n| cmd![n]).collect()].concat());
        replica.must(&cmd!["REPLICAOF", "127.0.0.1", servers[0].port()]);
        catch_up(&mut primary, &mut replica);
        let before = primary.info_number("replication", "master_repl_offset");
        assert_eq!(primary.line("SHARD.SPOP s 5000").array().len(), 5000);
        let sent_bytes = primary.info_number("replication", "master_repl_offset") - before;
        assert_eq!(sent_bytes < 200, has_del, "{sent_bytes}");
        catch_up(&mut primary, &mut replica);
        assert_eq!([primary, replica].map(|mut client| client.line("EXISTS s").int()), [0, 0]);
    }
}

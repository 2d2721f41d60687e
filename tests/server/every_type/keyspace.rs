//! A key of a module type takes part in the server's features as a built-in one does.

use testkit::{Reply, cmd, wait_until, words};

use super::DataType;
use crate::support::oracle::drain_events;

const KEY: &str = "app:key";

pub fn watch_sees_only_real_changes(ty: &DataType) {
    let (server, mut writer) = ty.serve(KEY);
    let mut watcher = server.client();
    let mut aborts = |key: &str, command| {
        watcher.must(&["WATCH", key]);
        writer.must_all(&[command]);
        watcher.must(&["MULTI"]);
        watcher.must(&["EXEC"]).is_nil()
    };
    assert!(!aborts(KEY, (ty.read)(KEY)));
    assert!(!aborts(KEY, (ty.no_op_write)(KEY)));
    assert!(aborts(KEY, (ty.write)(KEY)));
    assert!(aborts("other", (ty.add)("other", 0)));
    let Some(remove) = ty.remove else { return };
    assert!(aborts(KEY, remove(KEY, 99)));
    if !ty.quirks.key_outlives_its_entries {
        assert!(!aborts("new", remove("new", 0)));
        assert!(aborts("other", remove("other", 0)));
    }
}

pub fn tracking_invalidates_on_real_changes(ty: &DataType) {
    let (server, mut writer) = ty.serve(KEY);
    let mut reader = server.client();
    reader.must_all(&[words("HELLO 3"), words("CLIENT TRACKING ON"), (ty.read)(KEY)]);
    writer.must(&(ty.no_op_write)(KEY));
    assert_eq!(reader.call(&["PING"]), Reply::Simple("PONG".into()));
    writer.must(&(ty.write)(KEY));
    let invalidation = Reply::Push(vec![Reply::bulk("invalidate"), Reply::Array(vec![Reply::bulk(KEY)])]);
    assert_eq!(reader.call(&["PING"]), invalidation);
}

pub fn events_follow_real_changes(ty: &DataType) {
    let (server, mut writer) = ty.serve(KEY);
    writer.must(&words("CONFIG SET notify-keyspace-events EA"));
    let mut listener = server.client();
    listener.must(&["PSUBSCRIBE", "__keyevent@0__:*"]);

    let changes = writer.info_number("persistence", "rdb_changes_since_last_save");
    writer.must_all(&[(ty.read)(KEY), (ty.no_op_write)(KEY)]);
    assert_eq!(drain_events(&mut listener), []);
    assert_eq!(writer.info_number("persistence", "rdb_changes_since_last_save"), changes);

    writer.must(&(ty.write)(KEY));
    assert_eq!(drain_events(&mut listener), [Reply::bulk(format!("{} {KEY}", ty.event))]);
    assert!(writer.info_number("persistence", "rdb_changes_since_last_save") > changes);

    ty.fill(&mut writer, "brief", 1);
    writer.must_all(&ty.removals("brief", 0..1));
    let deleted = drain_events(&mut listener).last() == Some(&Reply::bulk("del brief"));
    assert_eq!(deleted, !ty.quirks.key_outlives_its_entries);
}

pub fn acl_key_patterns_apply(ty: &DataType) {
    let (server, mut admin) = ty.serve(KEY);
    admin.must(&words("ACL SETUSER limited on nopass +@all ~app:* %R~shared:*"));
    let mut user = server.client();
    user.must_all(&[words("AUTH limited any"), (ty.read)(KEY), (ty.write)(KEY), (ty.read)("shared:key")]);
    for denied in [(ty.read)("other"), (ty.write)("other"), (ty.write)("shared:key")] {
        user.call(&denied).assert_error("NOPERM");
    }
    assert_eq!(admin.must(&["DBSIZE"]).int(), 1);
}

pub fn acl_categories_apply(ty: &DataType) {
    let (server, mut admin) = ty.serve(KEY);
    admin.must(&words("ACL SETUSER reader on nopass +@read ~*"));
    let mut reader = server.client();
    reader.must(&words("AUTH reader any"));
    reader.call(&(ty.write)(KEY)).assert_error("NOPERM");
    // Redis 7.0 gives a module no way to put its commands in a category.
    if !admin.info_field("server", "redis_version").starts_with("7.0.") {
        reader.must(&(ty.read)(KEY));
    }
}

pub fn writes_keep_the_ttl(ty: &DataType) {
    const DEADLINE_MS: i64 = 9_000_000_000_000;
    let (_server, mut client) = ty.serve(KEY);
    ty.fill(&mut client, "growing", 1);
    client.must(&cmd!["PEXPIREAT", "growing", DEADLINE_MS]);
    ty.fill(&mut client, "growing", 3000);
    client.must(&["DEBUG", "RELOAD"]);
    client.must_all(&ty.removals("growing", 1..3000));
    assert_eq!(client.must(&["PEXPIRETIME", "growing"]).int(), DEADLINE_MS);
}

pub fn an_expired_key_is_gone(ty: &DataType) {
    let (_server, mut client) = ty.serve(KEY);
    let nothing = (ty.read_back)(&mut client, "missing");
    client.must_all(&[words("DEBUG SET-ACTIVE-EXPIRE 0"), cmd!["PEXPIRE", KEY, 1]]);
    wait_until("a read finds the key expired", || (ty.read_back)(&mut client, KEY) == nothing);
    client.must(&(ty.write)(KEY));
    assert_eq!(client.must(&["TTL", KEY]).int(), -1);
}

pub fn the_last_entry_decides_about_the_key(ty: &DataType) {
    let (_server, mut client) = ty.serve(KEY);
    client.must_all(&ty.removals(KEY, 1..100));
    assert_eq!(client.must(&["DBSIZE"]).int(), 1);
    for _ in 0..2 {
        client.must_all(&ty.removals(KEY, 0..1));
        client.must(&(ty.read)(KEY));
        assert_eq!(client.must(&["DBSIZE"]).int(), ty.quirks.key_outlives_its_entries.into());
    }
}

pub fn rename_and_move_keep_the_content(ty: &DataType) {
    let (_server, mut client) = ty.serve(KEY);
    let content = (ty.read_back)(&mut client, KEY);
    client.must_all(&[cmd!["RENAME", KEY, "renamed"], words("MOVE renamed 1")]);
    assert_eq!(client.must(&["DBSIZE"]).int(), 0);
    client.must(&["SELECT", "1"]);
    ty.assert_content(&mut client, "renamed", &content);
}

//! A replica matches its primary after a full sync and after the stream that follows.

use testkit::{Client, Server, cmd, wait_until};

use super::DataType;

pub fn through_disk(ty: &DataType) {
    replicate(ty, "no", "disabled");
}

pub fn diskless(ty: &DataType) {
    replicate(ty, "yes", "swapdb");
}

fn replicate(ty: &DataType, diskless_sync: &str, diskless_load: &str) {
    let settings = Server::builder()
        .config("repl-diskless-sync", diskless_sync)
        .config("repl-diskless-sync-delay", 0)
        .config("repl-diskless-load", diskless_load);
    let servers = [settings.clone().start(), settings.start()];
    let [mut primary, mut replica] = servers.each_ref().map(Server::client);
    ty.populate(&mut primary);
    ty.churn(&mut primary, 1);
    ty.fill(&mut replica, "stale", 100);

    replica.must(&cmd!["REPLICAOF", "127.0.0.1", servers[0].port()]);
    catch_up(&mut primary, &mut replica);
    ty.assert_snapshot(&mut replica, &ty.snapshot(&mut primary));

    // The replica's shards were bulk-loaded and the primary's grew: no write may depend on the difference.
    ty.churn(&mut primary, 2);
    primary.must(&["MULTI"]);
    ty.churn(&mut primary, 3);
    primary.must(&["EXEC"]);
    primary.must(&super::commands::in_lua("EVAL", &(ty.write)("tiny")));
    primary.must_all(&ty.removals("one", 0..1));
    catch_up(&mut primary, &mut replica);
    ty.assert_snapshot(&mut replica, &ty.snapshot(&mut primary));
    assert_eq!(primary.info_number("stats", "sync_full"), 1);
    assert_eq!(replica.info_number("stats", "unexpected_error_replies"), 0);

    replica.call(&(ty.write)("large")).assert_error("READONLY");
}

pub fn catch_up(primary: &mut Client, replica: &mut Client) {
    wait_until("the replica catches up", || {
        replica.info_field("replication", "master_link_status") == "up"
            && replica.info_number("replication", "slave_repl_offset")
                == primary.info_number("replication", "master_repl_offset")
    });
}

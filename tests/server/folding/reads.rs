//! Reads that leave their keys folded.

use testkit::{Client, Command, Server, cmd, wait_until, words};

use super::{figure, fill, folding, let_fold, wait_for_folded};

const EACH: u64 = 300;

/// Seven reads of each key at most, which is one short of unfolding it.
fn one_pass() -> Vec<Command> {
    let lines = "GET photo:#|STRLEN photo:#|TYPE photo:#|TTL photo:#|MGET photo:# none photo:#|HGET user:@ name|\
        HMGET user:@ plan none  rare1|HEXISTS user:@ rare0|HLEN user:@|HGETALL user:@|EXISTS user:@ none feed:@|\
        TYPE feed:@|PTTL user:@:logs";
    let of_key = |n: u64| {
        let lines = lines.replace('#', &(1_101_000_000 + n).to_string()).replace('@', &n.to_string());
        lines.split('|').map(|line| line.split(' ').map(Vec::from).collect()).collect::<Vec<_>>()
    };
    (0..EACH).flat_map(of_key).chain([cmd!["HGET", "", ""], cmd!["GET", b"\xfdodd\0"[..]]]).collect()
}

/// With `k` folded, and no read of it counted yet.
fn with_folded_key(server: &Server) -> Client {
    let mut client = server.client();
    client.must(&words("SET k 1"));
    wait_for_folded(&mut client, 1);
    client
}

#[test]
fn a_pass_over_all_keys_agrees_with_the_builtin_and_moves_and_writes_nothing() {
    for protocol in [2, 3] {
        let Some(server) = folding().map(|it| it.config("appendonly", "yes").start()) else { return };
        let plain = Server::builder().without_module().start();
        let [mut client, mut oracle] = [&server, &plain].map(Server::client);
        let keys =
            [&mut client, &mut oracle].map(|it| (it.must(&cmd!["HELLO", protocol]), fill(it, EACH)).1)[0];
        let mut watcher = server.client();
        wait_for_folded(&mut watcher, keys);
        let unfolds = figure(&mut watcher, "unfolds");
        let size = watcher.info_number("persistence", "aof_current_size");
        assert_eq!(client.pipeline(&one_pass()), oracle.pipeline(&one_pass()));
        assert_eq!(figure(&mut watcher, "unfolds"), unfolds);
        assert_eq!(figure(&mut watcher, "fold_reads_in_place") as usize, one_pass().len());
        assert_eq!(watcher.info_number("persistence", "aof_current_size"), size);
        let others = "GET user:1|HGET photo:1101000001 a|MGET user:2 photo:1101000002|HLEN feed:1|GET|TTL a b|HMGET user:3";
        let others: Vec<_> = others.split('|').map(words).collect();
        assert_eq!(client.pipeline(&others), oracle.pipeline(&others));
    }
}

#[test]
fn a_time_to_live_is_told_in_place_and_ends_the_key() {
    let Some(server) = folding().map(|it| it.start()) else { return };
    let mut client = server.client();
    client.must_all(&["SET lasting 1 PX 1000400", "DEBUG SET-ACTIVE-EXPIRE 0"].map(words));
    wait_for_folded(&mut client, 1);
    let replies = client.pipeline(&["PTTL lasting", "TTL lasting", "PTTL lasting"].map(words));
    assert!(((replies[2].int() + 500) / 1000..=(replies[0].int() + 500) / 1000).contains(&replies[1].int()));
    assert!((900_000..=1_000_400).contains(&replies[0].int()) && figure(&mut client, "unfolds") == 0);
    client.must(&words("SET brief 1 PX 200"));
    let_fold(&mut client);
    // The filter still has the time from before the sleep.
    assert!(client.pipeline(&["DEBUG SLEEP 0.25", "GET brief"].map(words))[1].is_nil());
    assert_eq!(client.info_number("stats", "expired_keys"), 1);
}

#[test]
fn a_key_that_is_read_again_and_again_is_unfolded_and_so_is_any_with_the_setting_off() {
    let Some(server) = folding().map(|it| it.start()) else { return };
    let mut client = with_folded_key(&server);
    client.must(&words("CONFIG SET shardpack.fold-idle-seconds 3600"));
    (0..20).for_each(|_| client.expect(&[("GET k", "1")]));
    assert_eq!(figure(&mut client, "folded_keys"), 0);
    client.must(&words("CONFIG SET shardpack.fold-idle-seconds 0 shardpack.fold-reads-in-place no"));
    wait_for_folded(&mut client, 1);
    let before = figure(&mut client, "fold_reads_in_place");
    client.expect(&[("GET k", "1")]);
    assert_eq!(["fold_reads_in_place", "unfolds"].map(|name| figure(&mut client, name)), [before, 2]);
}

#[test]
fn no_permission_depends_on_a_read_in_place() {
    let Some(server) = folding().map(|it| it.start()) else { return };
    let plain = Server::builder().without_module().start();
    let changes = [
        "ACL SETUSER user -get",
        "MULTI|ACL SETUSER user -get|EXEC",
        "ACL SETUSER user -@all +get",
        "ACL SETUSER user resetkeys ~a*",
        "ACL SETUSER user resetkeys %W~*",
        "ACL SETUSER user -get (+get ~a*)",
        "ACL SETUSER user resetkeys ~a* (+get ~b*)",
        "ACL SETUSER user -get +get|a1",
    ];
    for (round, change) in changes.into_iter().enumerate() {
        let replies = [&server, &plain].map(|side| {
            let (mut admin, mut user) = (side.client(), side.client());
            let names = [format!("a0{round}"), "a1".into(), format!("b{round}")];
            admin.must_all(&["FLUSHALL", "ACL SETUSER user reset on nopass ~* +@all"].map(words));
            names.iter().for_each(|name| _ = admin.must(&["SET", name, "x"]));
            let_fold(&mut admin);
            user.must_all(&[words("AUTH user x"), cmd!["GET", names[0]]]);
            for line in change.replace("|A", ",A").replace("|E", ",E").split(',') {
                let (line, selector) = line.split_at(line.find(" (").unwrap_or(line.len()));
                admin.must(&[words(line), Vec::from_iter(selector.get(1..).map(Vec::from))].concat());
            }
            user.pipeline(&[1, 2, 0].map(|at| cmd!["GET", names[at]]))
        });
        assert_eq!(replies[0], replies[1], "{change}");
    }
    assert!(figure(&mut server.client(), "fold_reads_in_place") >= changes.len() as i64);
    let mut user = server.client();
    user.expect(&[("AUTH user x", "OK"), ("SHARD.FOLDED_GET a1", "x"), ("SHARD.FOLDED_GET b7", "-NOPERM")]);
}

#[test]
fn a_read_follows_its_client_into_every_state() {
    let Some(server) = folding().map(|it| it.start()) else { return };
    let steps: [&[(&str, &str)]; 6] = [
        &[("SELECT 1", "OK"), ("GET k", "nil")],
        &[("MULTI", "OK"), ("SELECT 1", "QUEUED"), ("EXEC", "[OK]"), ("GET k", "nil")],
        &[("MULTI", "OK"), ("INCR k", "QUEUED"), ("GET k", "QUEUED"), ("EXEC", "[:2 2]")],
        &[("SUBSCRIBE news", "[subscribe news :1]"), ("GET k", "-ERR Can't execute 'get'")],
        &[("CLIENT PAUSE 50", "OK"), ("GET k", "1")],
        &[("CONFIG SET maxmemory 1", "OK"), ("GET k", "1"), ("CONFIG SET maxmemory 0", "OK")],
    ];
    for steps in steps {
        let mut client = with_folded_key(&server);
        client.expect(&[("GET k", "1")]);
        client.expect(steps);
    }
    let mut client = with_folded_key(&server);
    assert_eq!(client.call(&["EVAL", "return redis.call('get', 'k')", "0"]).text(), "1");
}

#[test]
fn a_caching_client_hears_of_a_change_to_what_it_read_in_place() {
    let Some(server) = folding().map(|it| it.start()) else { return };
    let (mut writer, mut reader) = (with_folded_key(&server), server.client());
    reader.must_all(&["HELLO 3", "CLIENT TRACKING ON", "GET k"].map(words));
    assert_eq!(figure(&mut writer, "fold_reads_in_place"), 1);
    writer.must(&words("INCR k"));
    assert_eq!(format!("{:?}", reader.read()).matches(['k', 'v']).count(), 2);
}

#[test]
fn a_replica_reads_in_place_and_hides_what_has_expired() {
    let Some(settings) = folding() else { return };
    let primary = settings.clone().start();
    let replica = settings.config("replicaof", format!("127.0.0.1 {}", primary.port())).start();
    let (mut writer, mut reader) = (with_folded_key(&primary), replica.client());
    wait_for_folded(&mut reader, 1);
    wait_until("the replica serves", || reader.line("GET k").error().is_none());
    assert_eq!(figure(&mut reader, "fold_reads_in_place"), 1);
    writer.must_all(&["DEBUG SET-ACTIVE-EXPIRE 0", "PEXPIRE k 100"].map(words));
    wait_until("the key is hidden", || reader.line("GET k").is_nil());
    reader.expect(&[("DBSIZE", ":1")]);
}

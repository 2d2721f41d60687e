//! Names that both `shardpack.fold` and `shardpack.adopt` cover: built-in while they are small, and ours once they are large.

mod random;
mod states;

use testkit::{APPLICATIONS, Builder, Client, Command, Server, cmd, wait_until, words};

use super::{figure, folding, let_fold, wait_for_folded};
use crate::adoption::is_ours;
use crate::host::examples::libraries;
use crate::support::oracle::drain_events;

/// So that each type outgrows its compact encoding as it stops being small.
fn with_even_limits(settings: Builder) -> Builder {
    let names = ["hash-max-listpack-entries", "set-max-intset-entries", "list-max-listpack-size"];
    names.iter().fold(settings, |settings, name| settings.config(name, 128))
}

fn both() -> Option<Builder> {
    Some(with_even_limits(folding()?).config("shardpack.adopt", "*"))
}

/// The command that adds so many entries, for a name that starts with `h`, `s`, `z` or `l`.
fn add(name: &str, ids: impl IntoIterator<Item = u32>) -> Command {
    let (command, words_each) = match &name[..1] {
        "h" => ("HSET", 2),
        "z" => ("ZADD", 2),
        "s" => ("SADD", 1),
        _ => ("RPUSH", 1),
    };
    cmd![command, name]
        .into_iter()
        .chain(ids.into_iter().flat_map(|id| vec![id.to_string().into(); words_each]))
        .collect()
}

const NAMES: [&str; 4] = ["h", "s", "z", "l"];

/// It names no key, since that would start the key's idle time again.
#[track_caller]
fn wait_for_ours(client: &mut Client, keys: i64) {
    let count = |client: &mut Client| {
        ["hash", "set", "zset", "list"].map(|it| figure(client, &format!("{it}_keys"))).iter().sum::<i64>()
    };
    wait_until(&format!("{keys} keys are ours"), || count(client) == keys);
}

#[test]
fn commands_on_small_keys_are_the_servers_own_and_need_no_rule() {
    let Some(server) = both().map(|it| it.config("shardpack.fold-reads-in-place", "no").start()) else {
        return;
    };
    let (mut client, mut user) = (server.client(), server.client());
    client.must(&add("h-large", 0..200));
    wait_for_ours(&mut client, 1);
    let rules = "+hset +hkeys +rpush +blpop +lmove +zadd +zunionstore +sadd +type +rename +geoadd +multi +exec +eval +select";
    client.must_all(&[&format!("ACL SETUSER app on nopass ~* {rules}"), "CONFIG RESETSTAT"].map(words));
    user.must(&words("AUTH app x"));
    let steps = [
        ("HSET h b 1 c 2 a 3", ":3"),
        ("HKEYS h", "[b c a]"),
        ("RPUSH l x y", ":2"),
        ("BLPOP none l 0", "[l x]"),
        ("LMOVE l moved LEFT LEFT", "y"),
        ("ZADD z 1 m", ":1"),
        ("SADD s 1", ":1"),
        ("ZUNIONSTORE both 2 z s", ":2"),
        ("RENAME both union", "OK"),
        ("TYPE union", "zset"),
        ("GEOADD places 1 1 here", ":1"),
    ];
    user.expect(&steps);
    wait_for_folded(&mut client, 5);
    user.expect(&[
        ("SELECT 1", "OK"),
        ("MULTI", "OK"),
        ("HSET h b 1 a 2", "QUEUED"),
        ("HKEYS h", "QUEUED"),
        ("EXEC", "[:2 [b a]]"),
    ]);
    assert_eq!(user.must(&cmd!["EVAL", "return redis.call('hset', 'h', '0', 1)", 0]).int(), 1);
    assert!(!client.line("INFO commandstats").text().contains("cmdstat_shard"));
    assert_eq!(figure(&mut client, "adopted_calls"), 0);
}

#[test]
fn a_key_becomes_ours_unnoticed_once_it_is_large_and_not_compact_and_stays_so() {
    let Some(server) = both().map(|it| it.config("notify-keyspace-events", "EA").start()) else { return };
    let [mut client, mut listener, mut watcher] = [(); 3].map(|()| server.client());
    for name in NAMES {
        client.must_all(&[add(name, 0..128), cmd!["PEXPIREAT", name, 9_000_000_000_000u64]]);
    }
    wait_for_folded(&mut client, 3);
    listener.must(&words("PSUBSCRIBE __keyevent*"));
    // In use, since a watched key is never idle.
    let writes = NAMES.map(|name| add(name, 128..400)).into();
    watcher.must_all(&[vec![words("TOUCH h s z l")], writes, vec![words("WATCH h s z l")]].concat());
    wait_for_ours(&mut client, 4);
    watcher.expect(&[("MULTI", "OK"), ("EXEC", "[]")]);
    let events: Vec<_> = drain_events(&mut listener).iter().map(|event| event.text().to_owned()).collect();
    assert_eq!(events, ["hset h", "sadd s", "zadd z", "rpush l"]);
    client.expect(&[
        ("HGET h 399", "399"),
        ("SCARD s", ":400"),
        ("ZRANK z 7", ":7"),
        ("LINDEX l -1", "399"),
        ("TYPE h", "hash"),
    ]);
    assert!(NAMES.iter().all(|name| client.must(&["PEXPIRETIME", name]).int() == 9_000_000_000_000));

    client.must_all(
        &["LTRIM l 0 1", "GEOADD z 1 1 here", "GEOSEARCH z FROMLONLAT 1 1 BYRADIUS 1 km"].map(words),
    );
    client.must(&words("CONFIG SET hash-max-listpack-entries 512"));
    client.must_all(&[add("h-compact", 0..300), cmd!["HSET", "h-heavy", "a", vec![b'x'; 140_000]]]);
    wait_for_ours(&mut client, 5);
    wait_until("all are idle", || figure(&mut client, "fold_working_keys") == 0);
    assert_eq!(
        ["l", "z", "h-heavy", "h-compact"].map(|name| is_ours(&mut client, name)),
        [true, true, true, false]
    );
    assert_eq!(client.info_field("commandstats", "cmdstat_shard.convert").split(',').next(), Some("calls=5"));
}

#[test]
fn a_key_in_use_is_converted_as_it_grows_and_so_is_one_that_comes_large() {
    let Some(server) = both().map(|it| it.config("shardpack.fold-idle-seconds", 3600).start()) else {
        return;
    };
    let mut client = server.client();
    (0..400)
        .flat_map(|id| NAMES.map(|name| add(name, [1000 + id])))
        .for_each(|command| _ = client.must(&command));
    wait_for_ours(&mut client, 4);
    client.must(&add("s-bulk", 1_000_000..1_030_000));
    wait_for_ours(&mut client, 5);
    client.must_all(
        &[
            "ZRANGESTORE few z 0 9",
            "ZRANGESTORE many z 0 299",
            "SUNIONSTORE all s",
            "LMOVE l one LEFT LEFT",
            "RENAME h renamed",
        ]
        .map(words),
    );
    assert_eq!(
        ["few", "many", "all", "one", "renamed"].map(|name| is_ours(&mut client, name)),
        [false, true, true, false, true]
    );
}

#[test]
fn a_large_key_from_before_is_converted_though_it_is_only_read_and_never_idle() {
    let Some(server) = folding().map(|it| with_even_limits(it).config("shardpack.fold", "").start()) else {
        return;
    };
    let mut client = server.client();
    client.must_all(&NAMES.map(|name| add(name, 0..400)));
    let lines = "CONFIG SET shardpack.fold * shardpack.adopt * shardpack.fold-idle-seconds 3600";
    client.must_all(&[lines, "HLEN h", "SCARD s", "ZCARD z", "LLEN l"].map(words));
    wait_for_ours(&mut client, 4);
}

#[test]
fn large_keys_from_before_are_converted_or_named_and_info_adds_up_both_savings() {
    let Some(server) =
        both().map(|it| it.config("shardpack.adopt", "").config("latency-tracking", "no").start())
    else {
        return;
    };
    let mut client = server.client();
    client.must_all(&(0..40).map(|n| add(&format!("{}:{n}", NAMES[n % 4]), 1000..2000)).collect::<Vec<_>>());
    client.must_all(&[add("z, huge", 0..20_000), add("h-other", 0..500)]);
    client.must_all(&(0..20_000).map(|n| cmd!["SET", format!("photo:{n}"), n]).collect::<Vec<_>>());
    wait_for_folded(&mut client, 20_000);
    let used = || server.client().info_number("memory", "used_memory");
    let (before, folded) = (used(), figure(&mut client, "folded_bytes_saved"));
    assert_eq!(figure(&mut client, "bytes_saved"), folded);
    client.must(&["CONFIG", "SET", "shardpack.adopt", "?:* z*"]);
    wait_for_ours(&mut client, 40);
    wait_until("it is named", || {
        client.info_field("shardpack", "shardpack_large_builtin_names") == "z??huge"
    });
    assert_eq!(figure(&mut client, "large_builtin_keys"), 1);
    client.must(&["SHARD.CONVERT", "z, huge"]);
    wait_until("INFO has the saving", || {
        let told = figure(&mut client, "bytes_saved") - figure(&mut client, "folded_bytes_saved");
        figure(&mut client, "large_builtin_keys") == 0
            && (0.6..1.2).contains(&(told as f64 / (before - used()) as f64))
    });
    assert!(figure(&mut client, "bytes_held") > figure(&mut client, "folded_bytes") + 50_000);

    client.must_all(&[
        words("CONFIG SET shardpack.adopt-new-keys no"),
        words("SHARD.CONVERT h:0 BUILTIN"),
        add("h:new", 0..500),
    ]);
    let_fold(&mut client);
    assert_eq!(["h:0", "h:new", "h-other"].map(|name| is_ours(&mut client, name)), [false; 3]);
    client.must(&words("CONFIG SET shardpack.adopt-new-keys yes"));
    wait_for_ours(&mut client, 42);
}

#[test]
#[ignore = "installs Django, BullMQ and RQ; `make test-all` runs it"]
fn installed_clients_that_are_whole_applications_print_the_same() {
    let Some(settings) = both() else { return };
    for (name, program) in APPLICATIONS {
        let (plain, server) = (Server::builder().without_module().start(), settings.clone().start());
        let [expected, actual] = [&plain, &server].map(|it| libraries().run(program, it.port(), &["400"]));
        assert_eq!(actual, expected, "{name}");
        let mut client = server.client();
        assert!(figure(&mut client, "unfolds") > 20 && figure(&mut client, "fold_conflicts") == 0, "{name}");
        assert_eq!(figure(&mut client, "zset_keys") > 0, name != "Django");
    }
}

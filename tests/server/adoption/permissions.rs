//! Nobody gains a permission.

use testkit::{Builder, Client, Server, cmd, wait_until, words};

use super::{adopting, plain_and_adopting, suits_a_script};
use crate::every_type::commands::in_lua;

const RULES: &[&str] = &[
    "~* +@all",
    "~* +@all -hset -lmove -type -sunionstore",
    "~* +@all -@write",
    "~* +@all -@read",
    "~* +@all -@hash -@keyspace",
    "~* +@all -@dangerous -@slow +eval",
    "~* +@read",
    "~* +hset +hget +rename",
    "~* +shard.hset +shard.hget +shard.proxy +shard.proxy_ro +shard.proxy_scan",
    "~a:* +@all",
    "%R~* +@all",
    "%W~* +@all",
    "~a:h %R~a:l ~a:s +@all",
    "~b +@all (~a:* +shard.hset +shard.proxy +hget +shard.hget)",
    "~a:* +shard.hset (~b +hset)",
];
const LINES: &[&str] = &[
    "HSET a:h f new",
    "HSET a:builtin f new",
    "HGET a:h f",
    "HGET a:builtin f",
    "LMOVE a:l b LEFT LEFT",
    "BLPOP a:l 0",
    "SUNIONSTORE b a:s",
    "RENAME a:h b",
    "COPY a:h b",
    "TYPE a:h",
    "SCAN 0 TYPE hash",
    "SORT a:ids GET secret:*",
    "SORT a:l ALPHA GET secret:*",
    "SORT a:l ALPHA STORE b",
    "SORT_RO a:l BY a:*->f",
];

/// The refusal of a line that a user sends directly, in a transaction or from a script, if it is refused.
fn refusal(admin: &mut Client, user: &mut Client, line: &str, way: usize) -> Option<String> {
    admin.pipeline(
        &[
            "FLUSHALL",
            "HSET a:h f v",
            "HSET a:builtin f v",
            "SHARD.CONVERT a:builtin BUILTIN",
            "RPUSH a:l x",
            "SADD a:s m",
            "RPUSH a:ids 1",
            "SHARD.CONVERT a:ids BUILTIN",
            "SET secret:1 x",
        ]
        .map(words),
    );
    let (digest, command) = (admin.line("DEBUG DIGEST"), words(line));
    let replies = user.pipeline(&match way {
        0 => vec![command],
        1 => vec![cmd!["MULTI"], command, cmd!["EXEC"]],
        _ if !suits_a_script(&command) => vec![command],
        _ => vec![in_lua("EVAL", &command)],
    });
    let executed = replies.get(2).filter(|reply| reply.error().is_none()).map(|reply| &reply.array()[0]);
    let refusal = replies.iter().chain(executed).find_map(|reply| reply.error().map(String::from));
    assert!(refusal.is_none() || admin.line("DEBUG DIGEST") == digest, "{line}");
    refusal
}

#[test]
fn nothing_is_allowed_that_a_plain_server_refuses() {
    let servers = [Server::builder().without_module().start(), adopting()];
    let (mut admins, mut stricter) = (servers.each_ref().map(Server::client), 0);
    for rule in RULES {
        let (first, selector) = rule.split_at(rule.find(" (").unwrap_or(rule.len()));
        let mut users = [0, 1].map(|at| {
            let known = first
                .split(' ')
                .filter(|word| at == 1 || !word.contains("shard."))
                .collect::<Vec<_>>()
                .join(" ");
            let mut command = words(&format!("ACL SETUSER u reset on nopass {known} +multi +exec +eval"));
            let selector = selector
                .trim()
                .trim_matches(['(', ')'])
                .split(' ')
                .filter(|word| at == 1 || !word.contains("shard."));
            command.push(format!("({})", selector.collect::<Vec<_>>().join(" ")).into());
            admins[at].must(&command);
            let mut user = servers[at].client();
            user.must(&words("AUTH u any"));
            user
        });
        for (line, way) in LINES.iter().flat_map(|line| [0, 1, 2].map(|way| (line, way))) {
            match [0, 1].map(|at| refusal(&mut admins[at], &mut users[at], line, way)) {
                [Some(plain), None] => panic!("{rule}: {line}, way {way}, should get {plain}"),
                [None, Some(ours)] => {
                    // Redis 7.0 does not say which command a script may not run, but its `ACL LOG` does.
                    let logged =
                        admins[1].line("ACL LOG 1").array()[0].get("object").unwrap().text().to_owned();
                    let names_the_rule =
                        ours.contains("'shard.") || (way == 2 && logged.starts_with("shard."));
                    assert!(
                        names_the_rule && !rule.starts_with("~* +@all -h"),
                        "{rule}: {line}, way {way}: {ours}"
                    );
                    stricter += 1;
                }
                _ => {}
            }
        }
    }
    assert!(stricter > 0);
}

#[test]
fn a_rule_that_goes_while_a_command_waits_or_is_queued_counts() {
    let server = adopting();
    let (mut admin, [mut queued, mut waiter]) = (server.client(), [server.client(), server.client()]);
    admin.must(&words("ACL SETUSER u on nopass ~* +@all"));
    queued.must_all(&["AUTH u any", "MULTI", "HSET a:h f v"].map(words));
    waiter.must(&words("AUTH u any"));
    waiter.send(&words("BLPOP a:l 0"));
    waiter.flush();
    wait_until("it waits", || admin.info_number("clients", "blocked_clients") == 1);
    admin.must_all(&["ACL SETUSER u -hset -blpop", "RPUSH a:l x"].map(words));
    queued.line("EXEC").array()[0].assert_error("NOPERM");
    waiter.read().assert_error("NOPERM User u has no permissions to run the 'blpop' command");
    admin.expect(&[("KEYS *", "[a:l]"), ("DEL a:l", ":1"), ("ACL SETUSER u +blpop", "OK")]);

    waiter.send(&words("BLPOP a:l 0"));
    waiter.flush();
    wait_until("it waits again", || admin.info_number("clients", "blocked_clients") == 1);
    admin.must_all(&["ACL SETUSER u resetkeys", "RPUSH a:l x"].map(words));
    waiter.read().assert_error("NOPERM No permissions to access a key");
}

#[test]
fn a_pipeline_gains_nothing_from_the_commands_before() {
    let server = adopting();
    let mut admin = server.client();
    admin.must_all(&[
        words("ACL SETUSER barred on nopass ~* +@all -hset"),
        cmd!["ACL", "SETUSER", "narrow", "on", "nopass", "~*", "+@all", "-hset", "(~a:mine +hset)"],
        // Every name but those that start with `a:o`, and the empty one too.
        words("ACL SETUSER wide on nopass ~ ~[^a]* ~a[^:]* ~a:[^o]* +@all"),
    ]);
    for (user, between, key) in [
        ("default", &["AUTH barred any"][..], "a:mine"),
        ("default", &["MULTI", "AUTH barred any", "EXEC"], "a:mine"),
        ("narrow", &[], "a:other"),
        ("wide", &[], "a:other"),
        ("default", &["ACL SETUSER default -hset"], "a:mine"),
    ] {
        let (login, last) = (format!("AUTH {user} any"), format!("HSET {key} f v"));
        let lines = [&login[..]]
            .into_iter()
            .chain(["HSET a:mine f v"; 20])
            .chain(between.iter().copied())
            .chain([&last[..]]);
        let replies = server.client().pipeline(&lines.map(words).collect::<Vec<_>>());
        assert!(replies[..replies.len() - 1].iter().all(|reply| reply.error().is_none()), "{replies:?}");
        replies[replies.len() - 1].assert_error("NOPERM");
    }
}

#[test]
fn a_rule_on_a_first_argument_holds_throughout_a_pipeline() {
    let server = adopting();
    let mut client = server.client();
    client.must_all(
        &["ZADD a:z 1 m", "ACL SETUSER u on nopass ~* +@all -zunion +zunion|1", "AUTH u any"].map(words),
    );
    let replies =
        client.pipeline(&["ZUNION 1 a:z", "ZUNION 1 a:z", "ZUNION 1 a:z", "ZUNION 2 a:z a:z"].map(words));
    assert_eq!(replies[2].outline(), "[m]");
    replies[3].assert_error("NOPERM");
}

#[test]
fn a_command_that_a_pause_held_back_is_checked_when_it_runs() {
    let server = adopting();
    let [mut admin, mut changer, mut user] = [(); 3].map(|()| server.client());
    admin.must_all(&["HSET a:h f v", "ACL SETUSER u on nopass ~* +@all"].map(words));
    user.must_all(&["AUTH u any", "HSET a:h f v", "HSET a:h f v"].map(words));
    // A transaction with a write is held back, and so is the rule in it.
    changer.must_all(&["MULTI", "SET x y", "ACL SETUSER u -hset"].map(words));
    admin.must(&words("CLIENT PAUSE 60000 WRITE"));
    for (count, client, line) in [(1, &mut changer, "EXEC"), (2, &mut user, "HSET a:h f w")] {
        client.send(&words(line));
        client.flush();
        wait_until("it is held back", || admin.info_number("clients", "blocked_clients") == count);
    }
    admin.must(&words("CLIENT UNPAUSE"));
    user.read().assert_error("NOPERM");
    admin.expect(&[("HGET a:h f", "v")]);
}

#[test]
fn valkeys_rules_on_databases_hold() {
    let servers = plain_and_adopting(Server::builder()).map(Builder::start);
    let [expected, actual] = servers.each_ref().map(|server| {
        let mut client = server.client();
        client.must_all(&["HSET a:h f 0", "SELECT 1", "HSET a:h f 1", "SELECT 0"].map(words));
        let rules = cmd!["ACL", "SETUSER", "u", "on", "nopass", "~*", "+@all", "-hget", "db=0,1", "(~* db=1 +@all)"];
        let lines = "AUTH u any|HLEN a:h|HGET a:h f|SELECT 1|HGET a:h f|SELECT 0|HGET a:h f|MULTI|HLEN a:h|SELECT 1|HGET a:h f|SELECT 0|EXEC";
        client.call(&rules).error().is_none().then(|| {
            let mut commands: Vec<_> = lines.split('|').map(words).collect();
            commands.extend(["HLEN a:h", "HGET a:h f"].map(|line| in_lua("EVAL", &words(line))));
            let replies = client.pipeline(&commands).into_iter();
            replies.map(|reply| reply.error().is_none().then(|| reply.outline())).collect::<Vec<_>>()
        })
    });
    assert_eq!(actual, expected);
}

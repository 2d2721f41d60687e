//! Nobody gains a permission.

use testkit::{Client, Server, cmd, wait_until, words};

use super::{adopting, suits_a_script};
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
    waiter.read().assert_error("NOPERM");
    admin.expect(&[("KEYS *", "[a:l]")]);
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
fn a_rule_that_a_pause_held_back_ends_what_a_pipeline_was_permitted() {
    let server = adopting();
    let (mut admin, mut user, read) = (server.client(), server.client(), words("HGET a:h f"));
    admin.must_all(&["HSET a:h f v", "ACL SETUSER u on nopass ~* +@all"].map(words));
    user.must(&words("AUTH u any"));
    admin.must(&words("CLIENT PAUSE 300 ALL"));
    // Nothing can be asked of a paused server, and any other command would hide the fault.
    let let_the_server_work = || std::thread::sleep(std::time::Duration::from_millis(100));
    (0..5).for_each(|_| user.send(&read));
    user.flush();
    let_the_server_work();
    admin.must(&words("ACL SETUSER u -hget"));
    (0..5).for_each(|_| drop(user.read()));
    let_the_server_work();
    user.call(&read).assert_error("NOPERM");
}

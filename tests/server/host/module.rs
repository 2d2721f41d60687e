//! The module as a whole: loading, and what it tells the server about itself.

use testkit::{Client, Reply, Server, cmd, module_path, words};

use crate::hash::HASH;

#[test]
fn loads_into_a_running_server() {
    let server = Server::builder().without_module().start();
    let mut client = server.client();
    let path = module_path().canonicalize().unwrap();
    client.must(&cmd!["MODULE", "LOAD", path.to_str().unwrap()]);
    let modules = client.must(&["MODULE", "LIST"]);
    assert!(modules.array().iter().any(|module| module.get("name").unwrap().text() == "shardpack"));
    HASH.fill(&mut client, "key", 3);
    assert_eq!(client.must(&["SHARD.HLEN", "key"]).int(), 3);
    assert_eq!(client.info_number("shardpack", "shardpack_panics"), 0);
}

#[test]
fn an_rdb_without_its_keys_does_not_need_it() {
    let with_module = Server::start();
    let mut client = with_module.client();
    HASH.fill(&mut client, "gone", 3);
    client.must_all(&["DEL gone", "SET plain 1", "SAVE"].map(words));

    let mut without = Server::builder().without_module().start();
    std::fs::copy(with_module.dir().join("dump.rdb"), without.dir().join("dump.rdb")).unwrap();
    without.restart();
    assert_eq!(without.client().must(&["GET", "plain"]).text(), "1");
}

#[test]
fn every_command_is_documented() {
    let server = Server::start();
    let mut client = server.client();
    let names = client.must(&words("COMMAND LIST FILTERBY MODULE shardpack"));
    assert!(names.array().iter().any(|name| name.text().eq_ignore_ascii_case("SHARD.KEY")), "{names:?}");
    for name in names.array() {
        let reply = client.must(&["COMMAND", "DOCS", name.text()]);
        let (_, docs) = reply.pairs()[0];
        assert!(docs.get("summary").is_some_and(|summary| !summary.text().is_empty()), "{name:?}: {docs:?}");
        let (arguments, info) = (docs.get("arguments"), client.must(&["COMMAND", "INFO", name.text()]));
        let takes_none = info.array()[0].array()[1].int() == name.text().split('|').count() as i64;
        assert_eq!(arguments.is_none(), takes_none, "{name:?}");

        let mut arguments = arguments.into_iter().flat_map(Reply::array);
        let documents_keys = arguments.any(|argument| argument.get("type").unwrap().text() == "key");
        let key_specs = &info.array()[0].array()[8];
        assert_eq!(documents_keys, !key_specs.array().is_empty(), "{name:?}");
    }
}

/// The server's own list of its hash, set, sorted set and list commands.
pub fn builtins_on_collections(client: &mut Client) -> Vec<String> {
    let docs = client.line("COMMAND DOCS");
    let is_on_a_collection =
        |docs: &Reply| ["hash", "set", "sorted-set", "list"].contains(&docs.get("group").unwrap().text());
    let names: Vec<String> = docs
        .pairs()
        .into_iter()
        .filter(|(_, docs)| is_on_a_collection(docs))
        .map(|it| it.0.text().into())
        .collect();
    assert!(names.len() >= 90, "{}", names.len());
    names
}

#[test]
fn every_builtin_on_a_collection_has_a_twin() {
    let server = Server::start();
    let mut client = server.client();
    for name in builtins_on_collections(&mut client) {
        assert!(
            !client.line(&format!("COMMAND INFO shard.{name}")).array()[0].is_nil(),
            "{name} has no twin"
        );
    }
}

/// The examples drive the tests of keys, flags, failures and extreme numbers.
#[test]
fn every_command_has_an_example() {
    let names = Server::start().client().line("COMMAND LIST FILTERBY MODULE shardpack");
    let examples = || crate::every_type::ALL_TYPES.iter().flat_map(|ty| ty.examples);
    let has_example =
        |name: &&str| examples().any(|line| line.starts_with(&format!("{} ", name.to_uppercase())));
    let names = names.array().iter().map(|name| name.text());
    let mut others: Vec<_> = names
        .filter(|name| {
            !has_example(name) && !name.starts_with("shard.proxy") && !name.starts_with("shard.folded_")
        })
        .collect();
    others.sort_unstable();
    // They take checksummed bytes, no key, or keys of any type, and have tests of their own, as the stand-ins do.
    assert_eq!(
        others,
        [
            "bloom.loadchunk",
            "shard.builtinsize",
            "shard.convert",
            "shard.foldinfo",
            "shard.foldlog",
            "shard.key",
            "shard.scanunfolded"
        ]
    );
}

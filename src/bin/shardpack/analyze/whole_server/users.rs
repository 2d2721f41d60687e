//! The ACL rules that users lack for the commands which take the place of built-in ones.
//!
//! Those are in the categories of their built-ins, so only a rule that names a command needs another beside it.

use std::collections::BTreeSet;

use crate::failure::Result;
use crate::names::escaped;
use crate::server::link::Link;
use crate::server::request::{Reply, Request};

const TWIN_CATEGORIES: [&str; 4] = ["hash", "set", "sortedset", "list"];
/// Each checks the user's right to the built-in itself, so none needs to be denied.
const PROXIES: [(&str, &str); 3] = [
    ("shard.proxy_scan", "scan keys dbsize randomkey clusterscan"),
    ("shard.proxy_ro", "type sort_ro geodist geohash geopos geosearch georadius_ro georadiusbymember_ro"),
    ("shard.proxy", "rename renamenx copy sort geoadd geosearchstore georadius georadiusbymember"),
];

pub fn commands_in(link: &mut Link, category: &str) -> Result<Vec<String>> {
    link.ask(0, Request::plain("ACL CAT").arg(category))?.items()?.into_iter().map(Reply::text).collect()
}

/// For one rule of a user.
fn companion(rule: &str, twinned: &BTreeSet<String>) -> Option<String> {
    let (sign, command) = rule.split_at_checked(1).filter(|(sign, _)| matches!(*sign, "+" | "-"))?;
    match PROXIES.iter().find(|(_, builtins)| builtins.split(' ').any(|builtin| builtin == command)) {
        Some((proxy, _)) => (sign == "+").then(|| format!("+{proxy}")),
        None if rule == "+@geo" => Some("+shard.proxy +shard.proxy_ro".into()),
        None => twinned.contains(command).then(|| format!("{sign}shard.{command}")),
    }
}

/// For a line of `ACL LIST`, what its user lacks. Selectors are left alone, since each has keys of its own.
fn lacking(line: &str, twinned: &BTreeSet<String>) -> Option<String> {
    let rules: Vec<&str> = line.split(" (").next()?.split(' ').collect();
    let companions: BTreeSet<String> = rules.iter().filter_map(|rule| companion(rule, twinned)).collect();
    let lacking: BTreeSet<&str> =
        companions.iter().flat_map(|it| it.split(' ')).filter(|it| !rules.contains(it)).collect();
    let name = escaped(rules.get(1)?.as_bytes()).replace('"', "\\\"");
    (!lacking.is_empty()).then(|| format!("ACL SETUSER \"{name}\" {}", Vec::from_iter(lacking).join(" ")))
}

/// An `ACL SETUSER` for each user that needs one. It fails where `ACL` is refused.
pub fn commands(link: &mut Link) -> Result<Vec<String>> {
    let (mut twinned, mut commands) = (BTreeSet::new(), BTreeSet::new());
    for category in TWIN_CATEGORIES {
        twinned.extend(commands_in(link, category)?.into_iter().filter(|name| !name.contains('.')));
    }
    for node in link.primaries() {
        for line in link.ask(node, Request::plain("ACL LIST"))?.items()? {
            commands.extend(lacking(&line.text()?, &twinned));
        }
    }
    Ok(commands.into_iter().collect())
}

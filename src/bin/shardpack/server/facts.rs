//! What a server can tell of itself. Hosted servers rename these commands and ACLs deny them, so no run
//! depends on any one of them.

use redis::Value;

use super::link::{Facts, Link};
use super::request::{Reply, Request, info_field, info_number};
use crate::failure::Result;

const DEFAULT_MAX_STRING_BYTES: u64 = 512 << 20;
/// Any of these shows that fields can have TTLs. Missing that would drop them in silence.
const FIELD_EXPIRY_COMMANDS: [&str; 4] = ["HPEXPIRETIME", "HTTL", "HEXPIRE", "HPERSIST"];

impl Facts {
    pub(super) fn read(link: &mut Link) -> Result<Facts> {
        let max_string_bytes = settings(link, "proto-max-bulk-len")?.ok();
        let max_string_bytes = max_string_bytes.and_then(|found| found.first()?.1.parse().ok());
        Ok(Facts {
            is_cluster: is_cluster(link)?,
            redis_release: redis_release(&info(link, 0, "server")?),
            has_field_expiry: knows_any(link, &FIELD_EXPIRY_COMMANDS)?,
            has_module: knows_any(link, &["SHARD.KEY", "SHARD.HLEN"])?,
            has_adoption: knows_any(link, &["SHARD.CONVERT", "SHARD.PROXY_RO"])?,
            may_adopt: false,
            folds: false,
            has_member_expiry: knows_any(link, &["SHARD.SPEXPIRETIME", "SHARD.SADDEX", "SHARD.SEXPIRE"])?,
            max_string_bytes: max_string_bytes.unwrap_or(DEFAULT_MAX_STRING_BYTES),
        })
    }

    /// With what takes every primary to find out.
    pub(super) fn completed(self, link: &mut Link) -> Result<Facts> {
        let has_patterns = |lists: Vec<Vec<String>>| lists.iter().any(|list| !list.is_empty());
        let may_adopt = self.has_adoption && patterns(link, "adopt")?.is_none_or(has_patterns);
        let folds = self.has_adoption
            && (patterns(link, "fold")?.is_some_and(has_patterns)
                || figure(link, "shardpack", "shardpack_folded_keys")? > Some(0));
        Ok(Facts { may_adopt, folds, ..self })
    }
}

/// As in `[8, 6]`, from a field of `INFO`.
pub fn release(report: &str, field: &str) -> Option<[u32; 2]> {
    let mut numbers = info_field(report, field)?.split('.').map_while(|number| number.parse().ok());
    Some([numbers.next()?, numbers.next()?])
}

fn redis_release(report: &str) -> Option<[u32; 2]> {
    release(report, "redis_version").filter(|_| info_field(report, "valkey_version").is_none())
}

fn is_cluster(link: &mut Link) -> Result<bool> {
    let hello = link.ask(0, Request::plain("HELLO"))?;
    if hello.error_code() == Some("NOAUTH") {
        return Err("the server wants a password: set SHARDPACK_PASSWORD".into());
    }
    if let Ok(words) = hello.items() {
        return Ok(words.contains(&Value::BulkString(b"cluster".into())));
    }
    match info_field(&info(link, 0, "cluster")?, "cluster_enabled") {
        Some(flag) => Ok(flag == "1"),
        None => Ok(link.ask(0, Request::plain("EXISTS a b"))?.error_code() == Some("CROSSSLOT")),
    }
}

/// Too few arguments: nothing runs, and only a server that lacks a command calls it unknown.
fn knows_any(link: &mut Link, names: &[&str]) -> Result<bool> {
    for name in names {
        let error = link.ask(0, Request::plain(name))?.checked().err();
        if error.is_some_and(|error| !error.to_string().contains("unknown command")) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// A section of `INFO`, or no text if it is refused.
pub fn info(link: &mut Link, node: usize, section: &str) -> Result<String> {
    Ok(link.ask(node, Request::plain("INFO").arg(section))?.text().unwrap_or_default())
}

/// The names and values that `CONFIG GET` finds. The inner error is a refusal.
pub fn settings(link: &mut Link, patterns: &str) -> Result<Result<Vec<(String, String)>>> {
    Ok(link.ask(0, Request::plain(&format!("CONFIG GET {patterns}")))?.items().and_then(|words| {
        let words: Vec<String> = words.into_iter().map(Reply::text).collect::<Result<_>>()?;
        Ok(words.as_chunks().0.iter().cloned().map(|[name, value]| (name, value)).collect())
    }))
}

/// The sum of a field of `INFO` over the primaries.
pub fn figure(link: &mut Link, section: &str, field: &str) -> Result<Option<u64>> {
    let primaries = link.primaries().into_iter();
    let figure = |node| Ok(info_number(&info(link, node, section)?, field));
    primaries.map(figure).sum()
}

/// What `maxmemory` leaves of a node, less the margin that the module keeps, if it has a limit and tells it.
pub fn free_bytes(link: &mut Link, node: usize) -> Result<Option<u64>> {
    const LEAST_MARGIN_BYTES: u64 = 64 << 10;
    let report = info(link, node, "memory")?;
    let figure = |name| info_number(&report, name).unwrap_or(0);
    let (limit, used) =
        (figure("maxmemory"), figure("used_memory").saturating_sub(figure("mem_not_counted_for_evict")));
    Ok((limit > 0).then(|| limit.saturating_sub(used + LEAST_MARGIN_BYTES.max(limit / 100))))
}

/// Each primary's `shardpack.adopt` or `shardpack.fold`, if every one tells it.
pub fn patterns(link: &mut Link, setting: &str) -> Result<Option<Vec<Vec<String>>>> {
    let primaries = link.primaries().into_iter();
    let patterns = |node| {
        let report = info(link, node, "shardpack")?;
        let listed = info_field(&report, &format!("shardpack_{setting}"));
        Ok(listed.map(|list| list.split(' ').filter(|it| !it.is_empty()).map(String::from).collect()))
    };
    primaries.map(patterns).collect()
}

pub fn total_keys(link: &mut Link) -> Result<Option<u64>> {
    let primaries = link.primaries().into_iter();
    primaries
        .map(|node| Ok(link.ask(node, Request::plain("DBSIZE"))?.integer().ok().map(|keys| keys as u64)))
        .sum()
}

/// The server's clock, in Unix milliseconds. The client's is no stand-in: if it ran ahead, live entries
/// would pass for expired.
pub fn now(link: &mut Link) -> Result<Option<u64>> {
    let micros = match link.ask(0, Request::plain("TIME"))?.items() {
        Ok(parts) => {
            let parts = parts.into_iter().zip([1_000_000, 1]);
            parts.map(|(part, micros)| Some(part.text().ok()?.parse::<u64>().ok()? * micros)).sum()
        }
        Err(_) => info_number(&info(link, 0, "server")?, "server_time_usec"),
    };
    Ok(micros.map(|micros: u64| micros / 1000))
}

//! What stands in the way of the two settings, or should be known first.

use std::time::Instant;

use super::users;
use crate::failure::Result;
use crate::server::facts;
use crate::server::link::Link;
use crate::server::request::{Reply, Request, info_count, info_field, info_number};

/// Cold writes are worth a warning from this share of all commands on, and this many a second.
const COSTLY_SHARE: f64 = 0.1;
const COSTLY_RATE: f64 = 100.0;

pub struct Check {
    /// A fixed word, for programs.
    pub name: &'static str,
    /// Whether the settings must not be made as things are.
    pub is_obstacle: bool,
    pub advice: String,
    /// For the server, once the module is loaded.
    pub commands: Vec<String>,
}

fn note(name: &'static str, advice: impl Into<String>) -> Check {
    Check { name, is_obstacle: false, advice: advice.into(), commands: Vec::new() }
}

fn obstacle(name: &'static str, advice: &str) -> Check {
    Check { is_obstacle: true, ..note(name, advice) }
}

fn of_node(link: &mut Link, node: usize) -> Result<Vec<Check>> {
    let sections =
        ["server", "memory", "persistence", "replication", "shardpack"].map(|it| facts::info(link, node, it));
    let report = sections.into_iter().collect::<Result<String>>()?;
    let is_before = |field, release| facts::release(&report, field).is_some_and(|it| it < release);
    let (figure, text) = (|name| info_number(&report, name).unwrap_or(0), |name| info_field(&report, name));
    let has_index = link.ask(node, Request::plain("FT._LIST"))?.items().is_ok_and(|names| !names.is_empty());
    let stop = text("shardpack_fold_reason").filter(|_| text("shardpack_fold_state") == Some("stopped"));
    let found = [
        is_before("redis_version", [7, 2]).then(|| obstacle("version", "Folding needs Redis 7.2 or later, or Valkey. Upgrade the server.")),
        (text("shardpack_version").is_some() && text("shardpack_fold").is_none())
            .then(|| obstacle("module", "This release of the module cannot fold. Upgrade it.")),
        (is_before("valkey_version", [9, 1]) && figure("aof_enabled") == 1)
            .then(|| obstacle("appendonly", "With appendonly, folding needs Valkey 9.1 or later. Upgrade the server.")),
        has_index.then(|| {
            obstacle("search-index", "A search index cannot read folded or adopted keys, so the module folds nothing beside one. Keep the indexed keys on another server.")
        }),
        stop.map(|reason| obstacle("stopped", &format!("Folding has stopped: {}.", reason.replace(char::is_control, "?")))),
        (figure("connected_slaves") > 0).then(|| note("replicas", "Give the replicas the module and the same lines first.")),
        (text("role") == Some("slave")).then(|| note("replica", "This is a replica. Its large keys are converted only when its primary has the lines too.")),
        (figure("maxmemory") > 0 && text("maxmemory_policy") != Some("noeviction"))
            .then(|| note("eviction", "This is a cache, so it will hold more keys instead. Lower maxmemory, in steps, to get the memory back.")),
    ];
    Ok(found.into_iter().flatten().collect())
}

/// How busy the primaries are, from before the tool adds its own reads.
pub struct Traffic {
    commands_per_second: u64,
    writes: u64,
    since: Instant,
}

/// Since the statistics began, or 0 if the server does not tell.
fn writes(link: &mut Link) -> Result<u64> {
    let (names, mut calls) = (users::commands_in(link, "write").unwrap_or_default(), 0);
    for node in link.primaries() {
        let report = facts::info(link, node, "commandstats")?;
        let stats = names.iter().filter_map(|name| info_field(&report, &format!("cmdstat_{name}")));
        calls += stats.map(|it| info_count(it, "calls")).sum::<u64>();
    }
    Ok(calls)
}

impl Traffic {
    pub fn watch(link: &mut Link) -> Result<Traffic> {
        let commands_per_second = facts::figure(link, "stats", "instantaneous_ops_per_sec")?.unwrap_or(0);
        Ok(Traffic { commands_per_second, writes: writes(link)?, since: Instant::now() })
    }

    /// So many keys a second are used that would have been folded. Writes are taken to have their usual share of those.
    fn check(self, link: &mut Link, cold_rate: f64) -> Result<Option<Check>> {
        let writes = writes(link)?.saturating_sub(self.writes) as f64 / self.since.elapsed().as_secs_f64();
        let all = writes.max(self.commands_per_second as f64).max(1.0);
        let cold_writes = cold_rate.min(all) * writes / all;
        Ok((cold_writes >= COSTLY_RATE.max(COSTLY_SHARE * all)).then(|| {
            note("cold-writes", format!(
                "About {cold_writes:.0} commands a second, {:.0}% of all, write a key that has been idle or is new. Each would take 3 to 10 \
                 times the CPU. If the server has none to spare, give shardpack.fold patterns that leave those keys out.",
                100.0 * cold_writes / all
            ))
        }))
    }
}

pub fn all(link: &mut Link, traffic: Traffic, cold_rate: f64) -> Result<Vec<Check>> {
    let mut checks = Vec::new();
    for node in link.primaries() {
        let found = of_node(link, node)?;
        let new: Vec<_> =
            found.into_iter().filter(|it| checks.iter().all(|known: &Check| known.name != it.name)).collect();
        checks.extend(new);
    }
    if link.facts.is_cluster {
        checks.push(note("cluster", "Every node needs the lines. Slots then move with --cluster reshard, and an atomic migration is refused."));
    }
    checks.extend(match users::commands(link) {
        Ok(commands) if commands.is_empty() => None,
        Ok(commands) => Some(Check {
            commands,
            ..note("users", "Some users are given or denied commands by name, and need the same for those that take their place. Once the module is loaded, run on every server:")
        }),
        Err(_) => Some(note("users-unknown", "ACL is refused, so the users were not checked. One that is given commands by name needs the module's too.")),
    });
    checks.extend(traffic.check(link, cold_rate)?);
    Ok(checks)
}

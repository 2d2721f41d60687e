//! What the primaries would take in all, from `INFO` and the fates of their keys.

use super::fates::{self, Database, Fates};
use super::survey;
use crate::analyze::adoption::WAITER_BYTES;
use crate::failure::Result;
use crate::server::facts;
use crate::server::link::Link;
use crate::server::request::{info_count, info_field, info_number};

/// What a server takes whatever its keys are.
const OWN_FIELDS: [&str; 7] = [
    "used_memory_startup",
    "used_memory_scripts",
    "mem_clients_normal",
    "mem_clients_slaves",
    "mem_replication_backlog",
    "mem_aof_buffer",
    "mem_cluster_links",
];
/// For each command that it has run.
const HISTOGRAM_BYTES: f64 = 24_700.0;
/// What Lua takes before any script is loaded, which is part of the memory at startup.
const EMPTY_LUA_BYTES: f64 = 66_000.0;
const MODULE_BYTES: f64 = 520_000.0;
/// In the database's table, and in that of its TTLs.
const TABLE_BYTES: f64 = 16.0;
const TTL_BYTES: f64 = 24.0;
/// For a folded key's age or frequency.
const MARK_BYTES: f64 = 0.75;
/// A stream that has been written since it was loaded may have this much room, which `MEMORY USAGE` on Redis 8 leaves out.
const STREAM_SPARE_BYTES: f64 = 4096.0;
/// Less than this share of the data is within the error of `MEMORY USAGE`.
const UNSEEN_SHARE: f64 = 0.1;

#[derive(Default)]
pub struct Forecast {
    pub now: u64,
    /// By the settings alone, and once the keys that are too large for the background have been converted as well.
    pub after: [u64; 2],
    /// Memory that no key in the sample accounts for, and that is taken to stay.
    pub unseen: u64,
    pub is_complete: bool,
    /// Some of them, with their databases.
    pub too_large: Vec<(i64, Vec<u8>)>,
    pub cold_rate: f64,
}

/// Each with its counts, such as `keys=3,expires=1`.
fn databases(report: &str) -> Vec<(i64, &str)> {
    let parts = report.lines().filter_map(|line| line.strip_prefix("db")?.split_once(':'));
    parts.filter_map(|(number, counts)| Some((number.parse().ok()?, counts))).collect()
}

impl Forecast {
    fn add_keys(&mut self, link: &mut Link, node: usize, samples_per_key: f64) -> Result<Fates> {
        let (keyspace, memory) = (facts::info(link, node, "keyspace")?, facts::info(link, node, "memory")?);
        let policy = info_field(&memory, "maxmemory_policy").unwrap_or_default();
        let has_marks = ["lru", "lfu", "lrm"].iter().any(|order| policy.ends_with(order));
        let mut all = Fates::default();
        for (number, counts) in databases(&keyspace) {
            let (keys, link) = (info_count(counts, "keys"), &mut link.in_database(number));
            let database = Database {
                table_bytes_per_key: TABLE_BYTES
                    + TTL_BYTES * info_count(counts, "expires") as f64 / keys.max(1) as f64,
                mark_bytes_per_key: if has_marks { MARK_BYTES } else { 0.0 },
                fields_may_expire: info_count(counts, "subexpiry")
                    + info_count(counts, "keys_with_volatile_items")
                    > 0,
            };
            let samples = ((keys as f64 * samples_per_key) as u64).max(crate::server::keys::PAGE_KEYS as u64);
            let (survey, mut too_large) = (survey::take(link, node, keys, samples)?, Vec::new());
            for layer in survey.layers.iter().rev() {
                all.add(fates::of(link, layer, database, &mut too_large)?, 1.0);
            }
            self.too_large.extend(too_large.into_iter().map(|name| (number, name)));
            (self.is_complete, self.cold_rate) =
                (self.is_complete && survey.is_complete, self.cold_rate + survey.cold_rate);
        }
        Ok(all)
    }

    fn add_node(&mut self, link: &mut Link, node: usize, samples_per_key: f64) -> Result {
        let keys = self.add_keys(link, node, samples_per_key)?;
        let sections = ["memory", "clients", "latencystats", "shardpack"]
            .map(|section| facts::info(link, node, section));
        let report = sections.into_iter().collect::<Result<String>>()?;
        let figure = |name: &str| info_number(&report, name).unwrap_or(0) as f64;
        let (used, counts_lua) = (figure("used_memory"), link.facts.redis_release >= Some([7, 4]));
        let beside_keys = HISTOGRAM_BYTES * report.matches("latency_percentiles_usec_").count() as f64
            + figure("shardpack_folded_bytes")
            + if counts_lua { figure("used_memory_vm_total") - EMPTY_LUA_BYTES } else { 0.0 };
        let own = OWN_FIELDS.into_iter().map(figure).sum::<f64>() + beside_keys;
        let spare = (used - own - keys.now).clamp(0.0, keys.streams * STREAM_SPARE_BYTES);
        let own = own + spare;
        // The overhead has some of what `MEMORY USAGE` counts too, so this is never too high.
        let unseen = used - figure("used_memory_overhead") - beside_keys - spare - keys.usage;
        let unseen = if unseen > UNSEEN_SHARE * (used - own) && !self.is_complete { unseen } else { 0.0 };
        let waiters =
            if link.facts.may_adopt { 0.0 } else { figure("blocked_clients") * WAITER_BYTES as f64 };
        let added = waiters + if link.facts.has_module { 0.0 } else { MODULE_BYTES };
        // What stays takes its share of the error in what the keys take now.
        let correction = (used - own - unseen).max(0.0) / keys.now.max(1.0);
        let after = |kept: f64, packed: f64| (own + unseen + added + correction * kept + packed) as u64;
        self.after[0] += after(keys.kept + keys.large[0], keys.packed);
        self.after[1] += after(keys.kept, keys.packed + keys.large[1]);
        (self.now, self.unseen) = (self.now + used as u64, self.unseen + unseen as u64);
        Ok(())
    }
}

/// It reads about so many keys.
pub fn make(link: &mut Link, samples: u64) -> Result<Forecast> {
    let mut total = 0;
    for node in link.primaries() {
        let report = facts::info(link, node, "keyspace")?;
        if report.is_empty() {
            return Err("INFO is refused".into());
        }
        total += databases(&report).iter().map(|(_, counts)| info_count(counts, "keys")).sum::<u64>();
    }
    let mut forecast = Forecast { is_complete: true, ..Forecast::default() };
    for node in link.primaries() {
        forecast.add_node(link, node, samples as f64 / total.max(1) as f64)?;
    }
    Ok(forecast)
}

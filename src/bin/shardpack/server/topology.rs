//! Finding out which primaries a cluster has, where its keys are, and whether any moved during a run.

use std::collections::BTreeMap;
use std::net::IpAddr;

use redis::{ConnectionAddr, Value};

use super::facts;
use super::link::Link;
use super::request::{Reply, Request, SLOTS, info_field};
use super::routing::{Holding, Topology};
use crate::failure::Result;
use crate::findings::Findings;

const SOME_UNSEEN: &str = "CLUSTER NODES and CLUSTER SHARDS are refused, so keys on their way to a primary \
    that owns no slot yet cannot be seen; do not reshard now";

impl Topology {
    pub fn read(link: &mut Link) -> Result<Topology> {
        let (mut owners, mut known) = (vec![0; SLOTS.into()], BTreeMap::new());
        let mut uses_names = false;
        let ranges = link.ask(0, Request::plain("CLUSTER SLOTS"))?.items();
        for range in ranges.map_err(|error| format!("a cluster needs CLUSTER SLOTS, and {error}"))? {
            let mut parts = range.items()?.into_iter();
            let mut next = || parts.next().unwrap_or(Value::Nil);
            let (first, last, mut primary) =
                (next().integer()?, next().integer()?, next().items()?.into_iter());
            let mut next = || primary.next().unwrap_or(Value::Nil);
            let host = next().text()?;
            let node = link.peer(&host, next().integer()?.try_into()?);
            uses_names |= !host.is_empty() && host.parse::<IpAddr>().is_err();
            known.insert(next().text()?, node);
            owners.get_mut(first as usize..=last as usize).ok_or("a slot is out of range")?.fill(node);
        }
        let listed = match link.ask(0, Request::plain("CLUSTER NODES"))?.text() {
            Ok(text) => Some(text.lines().filter_map(|line| primary_in_line(line, uses_names)).collect()),
            Err(_) => primaries_in_shards(link)?,
        };
        let warning = listed.is_none().then_some(SOME_UNSEEN);
        for Primary { id, host, port } in listed.unwrap_or_default() {
            known.entry(id).or_insert_with(|| link.peer(&host, port));
        }
        let mut primaries: Vec<usize> = known.into_values().collect();
        primaries.sort_unstable();
        primaries.dedup();
        let holdings = primaries.iter().map(|&node| Ok((node, Holding::read(link, node)?)));
        let mut holdings: BTreeMap<_, _> = holdings.collect::<Result<_>>()?;
        // A node that joins with nothing changes nothing.
        holdings.retain(|_, holding| *holding != Holding::default());
        let strays = strays(link, &owners, &holdings)?;
        Ok(Topology { owners, primaries, warning, holdings, strays })
    }
}

/// Notes each primary that has gained or lost slots or keys since the link was opened. A scan misses a key
/// that moves from a node that it has yet to reach, to one that it has passed.
pub fn note_resharding(link: &mut Link, problems: &mut Findings) -> Result {
    let Some(before) = link.topology.as_ref().map(|topology| topology.holdings.clone()) else {
        return Ok(());
    };
    let after = Topology::read(link)?.holdings;
    let cause =
        "primaries whose slots moved during the run, so that keys may have been missed (run it again)";
    for (_, node) in link.nodes.iter().enumerate().filter(|(node, _)| before.get(node) != after.get(node)) {
        problems.add(cause, node.address().to_string().as_bytes());
    }
    Ok(())
}

struct Primary {
    id: String,
    host: String,
    port: u16,
}

/// From a line of `CLUSTER NODES`: `id ip:port@bus[,hostname] flags …`.
fn primary_in_line(line: &str, uses_names: bool) -> Option<Primary> {
    let mut words = line.split(' ');
    let (id, (address, names), flags) = (words.next()?, words.next()?.split_once('@')?, words.next()?);
    let has = |wanted| flags.split(',').any(|flag| flag == wanted);
    let (ip, port) = address.rsplit_once(':')?;
    let host = names.split(',').nth(1).filter(|name| uses_names && !name.is_empty()).unwrap_or(ip);
    // A failover leaves the dead primary in the list, with no slots.
    let is_live = has("master") && !has("fail") && !has("noaddr") && !has("handshake");
    is_live.then_some(Primary { id: id.into(), host: host.into(), port: port.parse().ok()? })
}

fn primaries_in_shards(link: &mut Link) -> Result<Option<Vec<Primary>>> {
    type Map = BTreeMap<String, Value>;
    let has_tls = matches!(link.nodes[0].address(), ConnectionAddr::TcpTls { .. });
    let Ok(shards) = link.ask(0, Request::plain("CLUSTER SHARDS"))?.checked() else { return Ok(None) };
    let mut primaries = Vec::new();
    for mut shard in redis::from_redis_value::<Vec<Map>>(shards)? {
        for mut node in redis::from_redis_value::<Vec<Map>>(shard.remove("nodes").unwrap_or(Value::Nil))? {
            let mut part = |name| node.remove(name).unwrap_or(Value::Nil);
            let port = part(if has_tls { "tls-port" } else { "port" }).integer()?.try_into()?;
            if part("role").text()? == "master" && part("health").text()? == "online" && port != 0 {
                primaries.push(Primary { id: part("id").text()?, host: part("endpoint").text()?, port });
            }
        }
    }
    Ok(Some(primaries))
}

impl Holding {
    fn read(link: &mut Link, node: usize) -> Result<Holding> {
        let slots = match link.ask(node, Request::plain("CLUSTER NODES"))?.text() {
            Ok(text) => {
                let own = text.lines().find(|line| line.contains(" myself,")).unwrap_or_default();
                own.split(' ').skip(8).map(String::from).collect()
            }
            Err(_) => {
                // The bounds and the primary of each range, as replicas come and go harmlessly.
                let ranges = link.ask(node, Request::plain("CLUSTER SLOTS"))?.items()?.into_iter();
                let outline = |range: Value| Ok(format!("{:?}", range.items()?.get(..3)));
                ranges.map(outline).collect::<Result<_>>()?
            }
        };
        let mut holding = Holding { slots, traffic: 0 };
        let statistics = facts::info(link, node, "commandstats")?;
        holding.traffic = if statistics.is_empty() {
            // Second best, since writes and deletes in an open slot change it too.
            let count = |slot| {
                Ok(
                    link.ask(node, Request::plain("CLUSTER COUNTKEYSINSLOT").arg(slot))?
                        .integer()
                        .unwrap_or(0) as u64,
                )
            };
            holding.open_slots("->-").chain(holding.open_slots("-<-")).map(count).sum::<Result<_>>()?
        } else {
            // This is how `MIGRATE` delivers each key.
            let arrivals = info_field(&statistics, "cmdstat_restore-asking");
            arrivals
                .and_then(|text| text.strip_prefix("calls=")?.split(',').next()?.parse().ok())
                .unwrap_or(0)
        };
        Ok(holding)
    }

    fn open_slots(&self, arrow: &str) -> impl Iterator<Item = u16> {
        self.slots.iter().filter_map(move |word| word.strip_prefix('[')?.split_once(arrow)?.0.parse().ok())
    }
}

/// An owner that was never told `MIGRATING` answers for a key that has left as for one that does not exist.
fn strays(
    link: &mut Link,
    owners: &[usize],
    holdings: &BTreeMap<usize, Holding>,
) -> Result<BTreeMap<Vec<u8>, usize>> {
    let mut strays = BTreeMap::new();
    for (&node, holding) in holdings {
        for slot in holding.open_slots("-<-") {
            let owner = owners[usize::from(slot)];
            if holdings.get(&owner).is_some_and(|owner| owner.open_slots("->-").any(|open| open == slot)) {
                continue;
            }
            let listing = Request::plain("CLUSTER GETKEYSINSLOT").arg(slot).arg(u32::MAX);
            let keys = link
                .ask(node, listing)?
                .items()
                .map_err(|error| format!("slot {slot} is half moved, and {error}"))?;
            for key in keys {
                let key = key.bytes()?;
                if link.ask(owner, Request::new("EXISTS", &key))? == Value::Int(0) {
                    strays.insert(key, node);
                }
            }
        }
    }
    Ok(strays)
}

//! How often a cache at `maxmemory` misses, on real traces.

use std::collections::HashSet;

use testkit::{Command, cmd};

use crate::data::real::TRACES;
use crate::measure::folded::EVERYTHING;
use crate::measure::probe::Probe;
use crate::measure::report::{CITIES, Report};
use crate::measure::settings::Settings;
use crate::measure::table::{Table, figure};

/// Of each trace, with keys of their own.
const COPIES: usize = 16;
/// So many requests of each copy are sent together.
const IN_A_ROUND: usize = 4;
const POLICIES: [&str; 3] = ["allkeys-lru", "allkeys-lfu", "volatile-lru"];
/// The plain servers have so many times our room.
const ROOMS: [f64; 3] = [1.0, 2.5, 4.0];

struct Cache<'a> {
    requests: &'a [u32],
    values: &'a [Vec<u8>],
}

impl Cache<'_> {
    fn keys(ids: &[u32]) -> impl Iterator<Item = usize> {
        ids.iter().flat_map(|&id| (0..COPIES).map(move |copy| id as usize * COPIES + copy))
    }

    fn name(key: usize) -> String {
        format!("shop{}:item:{}", key % COPIES, key / COPIES)
    }

    fn value(&self, key: usize) -> &[u8] {
        &self.values[key % self.values.len()]
    }

    fn set(&self, key: usize) -> Command {
        cmd!["SET", Cache::name(key), self.value(key), "EX", 86_400]
    }

    /// What a tenth of the keys take on this server.
    fn room(&self, probe: &Probe) -> f64 {
        let ids: Vec<_> = self.requests.iter().copied().collect::<HashSet<_>>().into_iter().collect();
        let sets: Vec<_> = Cache::keys(&ids[..ids.len() / 10]).map(|key| self.set(key)).collect();
        probe.memory_growth(|| sets.chunks(1000).for_each(|sets| probe.client().must_all(sets)))
    }

    /// The percentage of misses, and the keys that the server ends with.
    fn run(&self, probe: &Probe, room: f64) -> (f64, i64) {
        let (limit, mut client, mut misses) = (probe.settled_memory() + room, probe.client(), 0);
        client.must(&cmd!["CONFIG", "SET", "maxmemory", limit as u64]);
        for ids in self.requests.chunks(IN_A_ROUND) {
            let gets: Vec<_> = Cache::keys(ids).map(|key| cmd!["GET", Cache::name(key)]).collect();
            let (mut sets, replies) = (Vec::new(), client.pipeline(&gets));
            for (key, reply) in Cache::keys(ids).zip(replies) {
                if reply.is_nil() {
                    sets.push(self.set(key))
                } else {
                    assert_eq!(reply.bytes(), self.value(key))
                }
            }
            client.must_all(&sets);
            misses += sets.len();
        }
        (100.0 * misses as f64 / (COPIES * self.requests.len()) as f64, client.line("DBSIZE").int())
    }
}

pub fn run(settings: &Settings, report: &mut Report) {
    let (Some(server), Some(cities)) =
        (report.folding_server(settings), report.needs(CITIES, settings.real.cities()))
    else {
        return;
    };
    let values: Vec<_> = cities.iter().map(|city| city.json()).collect();
    let columns =
        ["", "Room, MB", "Plain", "Plain, 2.5 × the room", "Plain, 4 ×", "Folding", "Its keys ÷ plain"];
    let mut table = Table::new("Misses of a cache at `maxmemory`, in percent of its reads", &columns);
    for name in TRACES {
        let Some(trace) =
            report.needs("the traces in the folder SHARDPACK_DATA", settings.real.cache_trace(name))
        else {
            continue;
        };
        let cache = Cache { requests: &trace[..trace.len().min(settings.entries / 8)], values: &values };
        let room = cache.room(&Probe::start(server, None, &[]));
        for policy in POLICIES {
            eprintln!("measuring {name} under {policy}");
            let setting = ("maxmemory-policy", policy);
            let plain = ROOMS.map(|times| cache.run(&Probe::start(server, None, &[setting]), times * room));
            let (misses, keys) =
                cache.run(&Probe::start(server, Some(&settings.module), &[setting, EVERYTHING]), room);
            let figures =
                [room / 1e6, plain[0].0, plain[1].0, plain[2].0, misses, keys as f64 / plain[0].1 as f64];
            table.row(&format!("{name}, `{policy}`"), figures.map(figure));
        }
    }
    report.add(table);
}

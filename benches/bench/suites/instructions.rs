//! The instructions of the whole server for each headline command. Unlike times, they repeat from run to run.

use testkit::{Command, cmd, words};

use crate::data::everyday::CITY_JSON;
use crate::data::random::{TEN_DIGITS, distinct, in_scattered_order, seeded};
use crate::data::real::{CITY_FIELDS, City};
use crate::data::workloads::{self, Workload};
use crate::measure::batch::{Batch, Expect};
use crate::measure::callgrind::{self, Callgrind};
use crate::measure::layout::{Layout, Operation};
use crate::measure::report::{CITIES, Report};
use crate::measure::settings::Settings;
use crate::measure::table::{Table, figure};

const HASHES_AND_SETS: [&str; 5] = ["photos", "sparse", "tokens", "visitors", "cities"];

/// Batches in the order of sending, each with its label.
type Steps = Vec<(&'static str, Batch)>;

pub fn run(settings: &Settings, report: &mut Report) {
    if report.needs("valgrind", callgrind::is_installed().then_some(())).is_none() {
        return;
    }
    let count = settings.entries / 25;
    let mut subjects = Vec::new();
    let workloads = workloads::ALL.iter().filter(|workload| HASHES_AND_SETS.contains(&workload.name));
    for workload in workloads.chain([&CITY_JSON]).filter(|workload| workload.has_data(&settings.real)) {
        subjects.push((workload.name, hash_or_set(settings, workload, count)));
    }
    subjects.extend([("leaderboard", leaderboard(count)), ("queue", queue(count))]);
    if let Some(cities) = report.needs(CITIES, settings.real.cities()) {
        let cities = &cities[..cities.len().min(count / 2)];
        subjects.push((
            "a hash per city",
            objects(cities, |name, city| cmd![format!("SHARD.{name}"), city.key()]),
        ));
        subjects
            .push(("records", objects(cities, |name, city| cmd![format!("RECORD.{name}"), "city", city.id])));
    }
    let mut table = Table::new("Instructions for each command", &["", "Ours"]);
    for (subject, steps) in subjects {
        let server = Callgrind::start(settings.newest_server(), &settings.module);
        for (label, batch) in steps {
            table.row(&format!("{subject}: {label}"), [figure(server.instructions_per_command(&batch))]);
        }
    }
    report.add(table);
}

fn hash_or_set(settings: &Settings, workload: &Workload, count: usize) -> Steps {
    let entries = workload.entries(&settings.real, count);
    let scattered = entries.random_order().into_iter().filter(|&at| at < count);
    let batch =
        |operation, indexes: Vec<usize>| Layout::Ours.batch(operation, workload.shape, &entries, indexes);
    let writes = batch(Operation::Write, (0..count.min(entries.len())).collect());
    vec![("write", writes), ("read", batch(Operation::Read, scattered.collect()))]
}

fn leaderboard(count: usize) -> Steps {
    let mut rng = seeded();
    let members = distinct(count, 0..10 * count as u64, &mut rng);
    let mut entries: Vec<(u32, String)> = members.map(|id| (rng.u32(..1_000_000), id.to_string())).collect();
    let adds = Batch::of(&entries, |(score, id)| (cmd!["SHARD.ZADD", "data", score, id], Expect::Integer(1)));
    entries.sort();
    let top: Command = entries.iter().rev().take(10).flat_map(|(score, id)| cmd![id, score]).collect();
    let top: Vec<&[u8]> = top.iter().map(Vec::as_slice).collect();
    let page = |_| (words("SHARD.ZREVRANGE data 0 9 WITHSCORES"), Expect::Bulks(&top));
    vec![("ZADD", adds), ("ZREVRANGE 0 9 WITHSCORES", Batch::of(0..count / 10, page))]
}

fn queue(count: usize) -> Steps {
    let mut rng = seeded();
    let ids: Vec<String> = (0..count).map(|_| rng.u64(TEN_DIGITS).to_string()).collect();
    let pushes =
        Batch::of(ids.iter().zip(1..), |(id, len)| (cmd!["SHARD.RPUSH", "data", id], Expect::Integer(len)));
    let pops = Batch::of(&ids, |id| (cmd!["SHARD.LPOP", "data"], Expect::Bulk(id.as_bytes())));
    vec![("RPUSH", pushes), ("LPOP", pops)]
}

/// `address` gives the words that start a hash command on one city.
fn objects(cities: &[City], address: fn(&str, &City) -> Command) -> Steps {
    let writes = Batch::of(in_scattered_order(cities), |city| {
        ([address("HSET", city), city.hset().split_off(2)].concat(), Expect::Integer(CITY_FIELDS.len()))
    });
    let mut reads = Batch::default();
    for city in cities {
        reads.push(&address("HGETALL", city), Expect::Unordered(&city.fields_and_values()));
    }
    vec![("HSET of six fields", writes), ("HGETALL", reads)]
}

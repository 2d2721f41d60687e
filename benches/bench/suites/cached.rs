//! Speed on small keys that stay in the processor's cache, where the built-ins are at their fastest.

use std::collections::VecDeque;

use testkit::cmd;

use crate::data::random::{TEN_DIGITS, seeded, user_ids};
use crate::data::real::{CITY_FIELDS, City};
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel::{Duel, Script};
use crate::measure::report::{CITIES, Report};
use crate::measure::settings::Settings;
use crate::measure::table::Table;

/// The keys, or counters, in use at a time.
const HOT: usize = 2000;
const SET_MEMBERS: usize = 50;
const LIST_ITEMS: usize = 20;

struct Row {
    name: &'static str,
    /// Built-in commands, this many in each step. `None` without the cities.
    script: fn(&Settings, usize) -> Option<Script>,
}

const ROWS: &[Row] = &[
    Row { name: "counters", script: counters },
    Row { name: "city-hashes", script: city_hashes },
    Row { name: "small-sets", script: small_sets },
    Row { name: "short-lists", script: short_lists },
];

pub fn names() -> Vec<&'static str> {
    ROWS.iter().map(|row| row.name).collect()
}

pub fn run(settings: &Settings, report: &mut Report) {
    let mut table = Table::versus("The server's CPU per command, µs", &settings.servers);
    for row in ROWS.iter().filter(|row| settings.wants_row(row.name, true)) {
        let Some(script) = report.needs(CITIES, (row.script)(settings, settings.entries / 2)) else {
            continue;
        };
        eprintln!("measuring {}", row.name);
        Duel::twins(settings, "SHARD.", script).add_speed_rows(&mut table, row.name);
    }
    report.add(table);
}

/// `count` random numbers below `limit`.
fn picks(count: usize, limit: usize) -> impl Iterator<Item = usize> {
    let mut rng = seeded();
    (0..count).map(move |_| rng.usize(..limit))
}

fn counters(_: &Settings, count: usize) -> Option<Script> {
    let (mut integers, mut floats, mut totals) = (Batch::default(), Batch::default(), [0; HOT]);
    for counter in picks(count, HOT) {
        totals[counter] += 1;
        let field = format!("page:{counter}");
        integers.push(&cmd!["HINCRBY", "views", field, 1], Expect::Integer(totals[counter]));
        // Quarters add up exactly, so the reply is known.
        let total = (totals[counter] as f64 * 1.25).to_string();
        floats.push(&cmd!["HINCRBYFLOAT", "takings", field, "1.25"], Expect::Bulk(total.as_bytes()));
    }
    Some(Script::default().step("HINCRBY", integers).step("HINCRBYFLOAT", floats))
}

fn city_hashes(settings: &Settings, count: usize) -> Option<Script> {
    let cities: Vec<&City> = settings.real.cities()?.iter().take(HOT).collect();
    let load = Batch::of(&cities, |city| (city.hset(), Expect::Integer(CITY_FIELDS.len())));
    let (mut gets, mut get_alls, mut sets) = (Batch::default(), Batch::default(), Batch::default());
    for (n, city) in picks(count, cities.len()).map(|at| cities[at]).enumerate() {
        let (key, field) = (city.key(), n % CITY_FIELDS.len());
        gets.push(&cmd!["HGET", key, CITY_FIELDS[field]], Expect::Bulk(city.values[field].as_bytes()));
        get_alls.push(&cmd!["HGETALL", key], Expect::Unordered(&city.fields_and_values()));
        sets.push(&cmd!["HSET", key, "population", n], Expect::Integer(0));
    }
    Some(Script::after(load).step("HGET", gets).step("HGETALL", get_alls).step("HSET of one field", sets))
}

/// Every command adds a member. When the sets in use are full, new ones take their place.
fn small_sets(_: &Settings, count: usize) -> Option<Script> {
    let key = |n: usize| n / (HOT * SET_MEMBERS) * HOT + n % HOT;
    let members = || user_ids(count, &mut seeded()).enumerate();
    let sets =
        Batch::of(members(), |(n, id)| (cmd!["SADD", format!("set:{}", key(n)), id], Expect::Integer(1)));
    let sorted = Batch::of(members(), |(n, id)| {
        (cmd!["ZADD", format!("timeline:{}", key(n)), 1_700_000_000 + n, id], Expect::Integer(1))
    });
    Some(Script::default().step("SADD", sets).step("ZADD", sorted))
}

/// Each push is followed by a command that takes the oldest item off again.
fn short_lists(_: &Settings, count: usize) -> Option<Script> {
    let (mut rng, mut lists) = (seeded(), vec![VecDeque::new(); HOT]);
    let mut push = |batch: &mut Batch, list: usize| {
        let (item, items) = (rng.u64(TEN_DIGITS).to_string(), &mut lists[list]);
        batch.push(&cmd!["LPUSH", list, item], Expect::Integer(items.len() + 1));
        items.push_front(item);
        if items.len() > LIST_ITEMS { items.pop_back() } else { None }
    };
    let (mut load, mut trims, mut pops) = (Batch::default(), Batch::default(), Batch::default());
    for n in 0..HOT * LIST_ITEMS {
        push(&mut load, n % HOT);
    }
    for list in picks(count / 2, HOT) {
        push(&mut trims, list);
        trims.push(&cmd!["LTRIM", list, 0, LIST_ITEMS - 1], Expect::Ok);
    }
    for list in picks(count / 2, HOT) {
        let oldest = push(&mut pops, list).expect("a full list");
        pops.push(&cmd!["RPOP", list], Expect::Bulk(oldest.as_bytes()));
    }
    Some(Script::after(load).step("LPUSH and LTRIM", trims).step("LPUSH and RPOP", pops))
}

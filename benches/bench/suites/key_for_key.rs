//! Memory when an application keeps its keys and commands, and only adds `SHARD.` to the names.

use testkit::cmd;

use crate::data::random::{seeded, user_ids};
use crate::data::real::CITY_FIELDS;
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel::{Duel, Script};
use crate::measure::report::{CITIES, Report};
use crate::measure::settings::Settings;
use crate::measure::table::Table;

/// Built-in commands that load the keys, and what their memory is divided by.
type Load = (Batch, usize);

pub struct Row {
    pub name: &'static str,
    about: &'static str,
    /// `None` without the cities.
    pub load: fn(&Settings) -> Option<Load>,
}

pub const ROWS: &[Row] = &[
    Row { name: "tiny", about: "hashes of three small integer fields", load: tiny_hashes },
    Row { name: "city-hashes", about: "a hash per city, `city:<id>`, of six fields", load: city_hashes },
    Row {
        name: "timelines",
        about: "2,000 sorted sets of 50 ids, scored by a rising Unix time",
        load: timelines,
    },
    Row { name: "name-lists", about: "3,000 lists of 20 city names", load: name_lists },
    Row {
        name: "blobs",
        about: "one hash of 10,000 random values of 20 to 2,000 bytes, per value",
        load: blobs,
    },
];

pub fn names() -> Vec<&'static str> {
    ROWS.iter().map(|row| row.name).collect()
}

pub fn run(settings: &Settings, report: &mut Report) {
    let mut table = Table::versus("Bytes per key", &settings.servers);
    for row in ROWS.iter().filter(|row| settings.wants_row(row.name, true)) {
        let Some((load, units)) = report.needs(CITIES, (row.load)(settings)) else { continue };
        eprintln!("measuring {}", row.name);
        Duel::twins(settings, "SHARD.", Script::after(load).weigh(units))
            .add_memory_row(&mut table, &format!("{}: {}", row.name, row.about));
    }
    report.add(table);
}

/// A tenth as many keys as the large workloads have entries.
fn tiny_hashes(settings: &Settings) -> Option<Load> {
    let (keys, mut rng) = (settings.entries / 10, seeded());
    let load = Batch::of(0..3 * keys, |n| {
        (cmd!["HSET", format!("user:{}", n / 3), n % 3 + 1, rng.u32(..1000)], Expect::Integer(1))
    });
    Some((load, keys))
}

fn city_hashes(settings: &Settings) -> Option<Load> {
    let cities = settings.real.cities()?;
    let load = Batch::of(cities, |city| (city.hset(), Expect::Integer(CITY_FIELDS.len())));
    Some((load, cities.len()))
}

fn timelines(_: &Settings) -> Option<Load> {
    const KEYS: usize = 2000;
    let (mut rng, mut now) = (seeded(), 1_700_000_000);
    let load = Batch::of(user_ids(50 * KEYS, &mut rng).enumerate(), |(n, id)| {
        now += rng.u64(..3);
        (cmd!["ZADD", format!("timeline:{}", n % KEYS), now, id], Expect::Integer(1))
    });
    Some((load, KEYS))
}

fn name_lists(settings: &Settings) -> Option<Load> {
    const KEYS: usize = 3000;
    let (cities, mut rng) = (settings.real.cities()?, seeded());
    let load = Batch::of(0..20 * KEYS, |n| {
        let name = cities[rng.usize(..cities.len())].name();
        (cmd!["RPUSH", format!("trip:{}", n % KEYS), name], Expect::Integer(n / KEYS + 1))
    });
    Some((load, KEYS))
}

fn blobs(_: &Settings) -> Option<Load> {
    const VALUES: usize = 10_000;
    let mut rng = seeded();
    let load = Batch::of(0..VALUES, |id| {
        let mut value = vec![0; rng.usize(20..=2000)];
        rng.fill(&mut value);
        (cmd!["HSET", "blobs", id, value], Expect::Integer(1))
    });
    Some((load, VALUES))
}

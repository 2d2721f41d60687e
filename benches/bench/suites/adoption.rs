//! What built-in names cost on adopted keys, and what the patterns cost every other command.

use testkit::cmd;

use crate::data::random::{in_scattered_order, seeded};
use crate::data::real::CITY_FIELDS;
use crate::data::workloads::PHOTOS;
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel::{Duel, Script, Side};
use crate::measure::layout::{Layout, Operation};
use crate::measure::report::{CITIES, Report};
use crate::measure::settings::Settings;
use crate::measure::table::Table;

const PATTERNS: &[(&str, &str)] = &[("shardpack.adopt", "\"city:* data queue:*\"")];
const HOT_KEYS: usize = 2000;

pub fn run(settings: &Settings, report: &mut Report) {
    eprintln!("measuring adopted keys");
    let adopting = |script| Side { configs: PATTERNS, ..Side::ours(settings, script) };
    let title =
        "Built-in names against `SHARD.` names: bytes per entry, and the server's CPU per command in µs";
    let mut names = Table::versus(title, &settings.servers);
    let against_prefixed = |script: Script| {
        Duel::run(settings, Some(Side::ours(settings, script.prefixed("SHARD."))), adopting(script))
    };
    let entries = PHOTOS.entries(&settings.real, settings.entries / 2);
    let [writes, reads] = [Operation::Write, Operation::Read]
        .map(|it| Layout::BuiltIn.batch(it, PHOTOS.shape, &entries, 0..entries.len()));
    against_prefixed(Script::default().step("HSET", writes).weigh(entries.len()).step("HGET", reads))
        .add_rows(&mut names, "photos");
    if let Some(cities) = report.needs(CITIES, settings.real.cities()) {
        let writes = Batch::of(cities, |city| (city.hset(), Expect::Integer(CITY_FIELDS.len())));
        let reads = Batch::of(in_scattered_order(cities), |city| {
            (cmd!["HGET", city.key(), "name"], Expect::Bulk(city.name().as_bytes()))
        });
        against_prefixed(Script::default().step("HSET", writes).weigh(cities.len()).step("HGET", reads))
            .add_rows(&mut names, "a hash per city");
    }
    report.add(names);

    let gets = || {
        let (load, mut rng) = (Batch::of(0..HOT_KEYS, |n| (cmd!["SET", n, "value"], Expect::Ok)), seeded());
        let reads = Batch::of(0..2 * settings.entries, |_| {
            (cmd!["GET", rng.usize(..HOT_KEYS)], Expect::Bulk(b"value"))
        });
        Script::after(load).step("GET", reads)
    };
    let mut others = Table::versus("Against a server without the module, in µs", &settings.servers);
    for (label, side) in [("no patterns", Side::ours(settings, gets())), ("three patterns", adopting(gets()))]
    {
        Duel::run(settings, Some(Side::built_in(gets())), side).add_speed_rows(&mut others, label);
    }
    report.add(others);
}

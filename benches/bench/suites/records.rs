//! The records of one key, against a built-in hash for each.

use testkit::{Command, cmd};

use crate::data::random::{in_scattered_order, seeded};
use crate::data::real::{CITY_FIELDS, City};
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel::{Duel, Script, Side, mixed_table};
use crate::measure::report::{CITIES, Report};
use crate::measure::settings::Settings;
use crate::measure::table::{Table, figure};

/// Makes the command for one object from a hash command's name, the object's id and the other arguments.
type Address = fn(&str, &str, Command) -> Command;
const AS_HASH: Address = |name, id, rest| [cmd![name, format!("city:{id}")], rest].concat();
const AS_RECORD: Address = |name, id, rest| [cmd![format!("RECORD.{name}"), "city", id], rest].concat();

const AWKWARD_WRITES: usize = 100_000;
/// The id, the field and the value of the nth write.
type Write = fn(usize) -> (usize, String, Vec<u8>);
const AWKWARD: &[(&str, Write)] = &[
    ("a new field name in every record", |n| (n, format!("f{n}"), b"1".into())),
    ("a field that one record in 1,000 has", |n| {
        (n, if n % 1000 == 0 { "rare" } else { "usual" }.into(), b"1".into())
    }),
    ("one record of 100,000 fields", |n| (1, format!("f{n}"), n.to_string().into())),
    ("a 1 MB value among small ones", |n| {
        let mut rng = seeded();
        (n, "value".into(), (0..if n == 500 { 1 << 20 } else { 4 }).map(|_| rng.u8(..)).collect())
    }),
    ("a field that turns from numbers to text", |n| {
        let half = AWKWARD_WRITES / 2;
        (n % half, "value".into(), if n < half { n.to_string() } else { format!("item {n} of many") }.into())
    }),
];

pub fn run(settings: &Settings, report: &mut Report) {
    let duel = |script: &dyn Fn(Address) -> Script| {
        Duel::run(settings, Some(Side::built_in(script(AS_HASH))), Side::ours(settings, script(AS_RECORD)))
    };
    if let Some(cities) = report.needs(CITIES, settings.real.cities()) {
        let (mut table, mut sorted) = (mixed_table(settings), cities.iter().collect::<Vec<_>>());
        sorted.sort_by_key(|city| (city.id.len(), &city.id));
        let shuffled: Vec<&City> = in_scattered_order(&sorted).copied().collect();
        duel(&|address| Script::after(writes(address, &sorted)).weigh(sorted.len()))
            .add_memory_row(&mut table, "cities, by rising id: bytes");
        duel(&|address| commands(address, &shuffled)).add_rows(&mut table, "cities, in random order");
        report.add(table);
        report.add(after_deletes(settings, &sorted));
    }
    let mut table =
        Table::versus("Bytes, and the server's CPU in µs, for each of 100,000 writes", &settings.servers);
    for (label, write) in AWKWARD {
        let script = |address: Address| {
            let hset = |(id, field, value): (usize, String, Vec<u8>)| {
                (address("HSET", &id.to_string(), cmd![field, value]), Expect::Flag)
            };
            Script::default()
                .step("HSET", Batch::of((0..AWKWARD_WRITES).map(write), hset))
                .weigh(AWKWARD_WRITES)
        };
        duel(&script).add_rows(&mut table, label);
    }
    report.add(table);
}

fn writes(address: Address, cities: &[&City]) -> Batch {
    Batch::of(cities, |city| {
        (address("HSET", &city.id, city.hset().split_off(2)), Expect::Integer(CITY_FIELDS.len()))
    })
}

fn commands(address: Address, cities: &[&City]) -> Script {
    let (mut gets, mut get_alls, mut increments) = (Batch::default(), Batch::default(), Batch::default());
    let mut others = cities.to_vec();
    seeded().shuffle(&mut others);
    for (city, field) in others.into_iter().zip((0..CITY_FIELDS.len()).cycle()) {
        let [.., population] = &city.values;
        let grown = Expect::Integer(population.parse::<usize>().expect("a population") + 1);
        gets.push(
            &address("HGET", &city.id, cmd![CITY_FIELDS[field]]),
            Expect::Bulk(city.values[field].as_bytes()),
        );
        get_alls
            .push(&address("HGETALL", &city.id, Vec::new()), Expect::Unordered(&city.fields_and_values()));
        increments.push(&address("HINCRBY", &city.id, cmd!["population", 1]), grown);
    }
    let written = Script::default().step("HSET of six fields", writes(address, cities)).weigh(cities.len());
    written.step("HGET", gets).step("HGETALL", get_alls).step("HINCRBY", increments)
}

fn after_deletes(settings: &Settings, cities: &[&City]) -> Table {
    let mut rng = seeded();
    let (kept, deleted): (Vec<&City>, Vec<&City>) = cities.iter().partition(|_| rng.u8(..10) == 0);
    let deletes = Batch::of(deleted, |city| (AS_RECORD("DEL", &city.id, Vec::new()), Expect::Integer(1)));
    let scripts = [
        Script::after(writes(AS_RECORD, cities)).step("DEL", deletes),
        Script::after(writes(AS_RECORD, &kept)),
    ];
    let bytes = scripts
        .map(|script| Side::ours(settings, script.weigh(kept.len())).cost(settings.newest_server()).bytes);
    let mut table = Table::new("Bytes per record", &["", "After the deletes", "The rest, loaded afresh"]);
    table.row("nine in ten cities deleted at random", bytes.map(figure));
    table
}

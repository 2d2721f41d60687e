//! The same documents written in other ways, and what else might keep them from being compressed.

use testkit::{Command, cmd};

use crate::data::random::seeded;
use crate::data::real::City;
use crate::measure::batch::{Batch, Expect};
use crate::measure::probe::{Probe, median};
use crate::measure::report::{CITIES, Report};
use crate::measure::settings::Settings;
use crate::measure::table::{Table, figure};

pub fn run(settings: &Settings, report: &mut Report) {
    let Some(cities) = report.needs(CITIES, settings.real.cities()) else { return };
    let cities = &cities[..cities.len().min(settings.entries / 10)];
    let start = || settings.start_ours(settings.newest_server());
    // `reply` gives what the write of each city answers.
    let write =
        |probe: &Probe, reply: fn(usize) -> usize, command: &mut dyn FnMut(usize, &City) -> Command| {
            probe.send(&Batch::of(cities.iter().enumerate(), |(at, city)| {
                (command(at, city), Expect::Integer(reply(at)))
            }));
        };
    // Each load draws its samples at other moments, and ends up to a tenth larger or smaller than the last.
    let weigh = |work: &dyn Fn(&Probe)| {
        let loads = (0..settings.runs).map(|_| start()).map(|probe| probe.memory_growth(|| work(&probe)));
        median(loads) / cities.len() as f64
    };
    let hset = |city: &City, value: &[u8]| cmd!["SHARD.HSET", "data", city.id, value.to_vec()];
    let one_hash = |probe: &Probe| write(probe, |_| 1, &mut |_, city| hset(city, &city.json()));
    let usual = weigh(&one_hash);
    let mut table =
        Table::new(&format!("{} cities as JSON", cities.len()), &["Written", "Bytes each", "÷ one hash"]);
    table.row("into one hash", [usual, 1.0].map(figure));
    let mut row = |label: &str, work: &dyn Fn(&Probe)| {
        let bytes = weigh(work);
        table.row(label, [bytes, bytes / usual].map(figure));
    };
    row("with every 1,024th value replaced by `7`", &|probe| {
        write(probe, |_| 1, &mut |at, city| {
            hset(city, &if at % 1024 == 1023 { b"7".into() } else { city.json() })
        });
    });
    row("as MessagePack", &|probe| write(probe, |_| 1, &mut |_, city| hset(city, &city.message_pack())));
    row("into 50 hashes", &|probe| {
        write(probe, |_| 1, &mut |at, city| cmd!["SHARD.HSET", at * 50 / cities.len(), city.id, city.json()]);
    });
    row("to a list", &|probe| {
        write(probe, |at| at + 1, &mut |_, city| cmd!["SHARD.RPUSH", "data", city.json()])
    });
    row("over numbers and then random bytes", &|probe| {
        let mut rng = seeded();
        write(probe, |_| 1, &mut |at, city| hset(city, at.to_string().as_bytes()));
        write(probe, |_| 0, &mut |_, city| hset(city, &(0..100).map(|_| rng.u8(..)).collect::<Vec<_>>()));
        write(probe, |_| 0, &mut |_, city| hset(city, &city.json()));
    });
    row("into one hash, and reloaded", &|probe| {
        one_hash(probe);
        probe.client().must(&["DEBUG", "RELOAD"]);
    });
    row("with compression off", &|probe| {
        probe.client().must(&["CONFIG", "SET", "shardpack.compression", "no"]);
        one_hash(probe);
    });
    report.add(table);
}

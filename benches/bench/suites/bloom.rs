//! BLOOM against RedisBloom.

use testkit::cmd;

use crate::data::random::seeded;
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel::{Duel, Script, Side};
use crate::measure::report::Report;
use crate::measure::settings::Settings;
use crate::measure::table::Table;

pub fn run(settings: &Settings, report: &mut Report) {
    let redisbloom = report.needs("REDISBLOOM_MODULE", settings.redisbloom.as_ref());
    let mut items: Vec<String> = (0..settings.entries).map(|n| format!("item:{n}")).collect();
    seeded().shuffle(&mut items);
    let adds = Batch::of(&items, |item| (cmd!["ADD", "data", item], Expect::Flag));
    let reads = Batch::of(items.iter().rev(), |item| (cmd!["EXISTS", "data", item], Expect::Integer(1)));
    let reserve =
        Batch::single(&["RESERVE", "data", "0.01", &items.len().to_string(), "NONSCALING"], Expect::Ok);

    let title = "Bits per item, and the server's CPU per command in µs, against RedisBloom";
    let mut table = Table::versus(title, &settings.servers);
    for (name, setup) in [("reserved", reserve), ("grown", Batch::default())] {
        eprintln!("measuring a {name} filter");
        // Bytes for every eight items are bits for each.
        let script = Script::after(setup)
            .step("ADD", adds.clone())
            .step("EXISTS", reads.clone())
            .weigh(items.len() / 8);
        let baseline = redisbloom
            .map(|path| Side { module: Some(path.clone()), ..Side::built_in(script.prefixed("BF.")) });
        let duel = Duel::run(settings, baseline, Side::ours(settings, script.prefixed("BLOOM.")));
        duel.add_memory_row(&mut table, &format!("{name}: bits"));
        duel.add_speed_rows(&mut table, name);
    }
    report.add(table);
}

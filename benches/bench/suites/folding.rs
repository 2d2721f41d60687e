//! Memory when the application stays as it is, and the server folds its keys.

use testkit::cmd;

use crate::data::keyspaces::{self, Held, Key};
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel::{Script, Side};
use crate::measure::folded::{folding, with_items, writes};
use crate::measure::report::{CITIES, Report};
use crate::measure::settings::Settings;
use crate::measure::table::{Table, figure};

/// An idle server would take minutes to finish growing its table of millions of keys.
const QUICK_TO_REHASH: &[(&str, &str)] = &[("hz", "500")];

/// The same data in one SHARD hash or RECORD key, where there is such a way.
fn into_one_key(keys: &[Key]) -> Option<Batch> {
    let mut batch = Batch::default();
    for Key { id, held, ttl_seconds, .. } in keys {
        let value = match held {
            Held::Text(text) => text.clone(),
            Held::Count(count) => count.to_string().into(),
            Held::Hash(items) => {
                batch.push(
                    &with_items(cmd!["RECORD.HSET", "data", id], items),
                    Expect::Integer(items.len() / 2),
                );
                continue;
            }
            _ => return None,
        };
        let start = ttl_seconds
            .map_or(cmd!["SHARD.HSET", "data"], |ttl| cmd!["SHARD.HSETEX", "data", "EX", ttl, "FIELDS", 1]);
        batch.push(&with_items(start, &cmd![id, value]), Expect::Integer(1));
    }
    Some(batch)
}

pub fn run(settings: &Settings, report: &mut Report) {
    let Some(server) = report.folding_server(settings) else {
        return;
    };
    let mut legend = Table::of_text("The workloads", &["Name", "Commands"]);
    let columns = ["", "Keys", "Plain", "Folded", "Ratio", "In one key"];
    let mut table = Table::new("Memory with no change to the application, in bytes per key", &columns);
    let script = |batch, keys| Script::default().step("write", batch).weigh(keys);
    let mut add_row = |label: &str, batch: Batch, count: usize, by_hand: Option<Batch>| {
        eprintln!("measuring {label}, folded");
        let bytes = |side: Side| side.cost(server).bytes.expect("the script weighs");
        let plain = bytes(Side { configs: QUICK_TO_REHASH, ..Side::built_in(script(batch.clone(), count)) });
        let folded = bytes(folding(settings, script(batch, count)));
        let by_hand = by_hand.map(|batch| bytes(Side::ours(settings, script(batch, count))));
        table.row(
            label,
            [count.to_string(), figure(plain), figure(folded), figure(folded / plain), figure(by_hand)],
        );
        folded * count as f64
    };
    let (mut all, mut bytes_alone) = (Vec::new(), 0.0);
    for keyspace in keyspaces::ALL.iter().filter(|it| settings.wants_row(it.name, true)) {
        let Some(keys) = report.needs(CITIES, (keyspace.keys)(&settings.real, settings.entries)) else {
            continue;
        };
        legend.row(keyspace.name, [keyspace.about.into()]);
        bytes_alone += add_row(keyspace.name, writes(&keys), keys.len(), into_one_key(&keys));
        let count = keys.len() as f64;
        all.extend(keys.into_iter().enumerate().map(|(at, key)| (at as f64 / count, key)));
    }
    all.sort_by(|left, right| left.0.total_cmp(&right.0));
    let mixed = add_row("all of these, interleaved", writes(all.iter().map(|(_, key)| key)), all.len(), None);
    table.row(
        "the same ÷ the sum of each alone",
        [None, None, Some(mixed / bytes_alone), None, None].map(figure),
    );
    report.add(legend);
    report.add(table);
}

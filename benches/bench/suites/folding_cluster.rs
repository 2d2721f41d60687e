//! Folding on a cluster's node: what a key takes there, and what moving slots costs.

use std::path::Path;

use testkit::{Command, cmd};

use crate::data::keyspaces::{self, PHOTOS};
use crate::measure::batch::Batch;
use crate::measure::folded::{EVERYTHING, writes};
use crate::measure::probe::{AT_EVERY_CHANCE, Probe, millis};
use crate::measure::program::Program;
use crate::measure::report::{CITIES, Report};
use crate::measure::settings::Settings;
use crate::measure::table::{Table, figure};

const MOVED_SLOTS: usize = 4096;
/// As `redis-cli --cluster reshard` has it.
const KEYS_AT_A_TIME: usize = 10;
const FOLDING: &[(&str, &str)] = &[EVERYTHING, AT_EVERY_CHANCE];

fn fill(node: &Probe, batch: &Batch) -> f64 {
    node.memory_growth(|| _ = node.cpu_micros_per_command(batch))
}

/// The seconds, and the most MB that the source and the target used after any slot.
fn reshard(server: &Program, module: Option<&Path>, configs: &[(&str, &str)], batch: &Batch) -> [f64; 3] {
    let nodes = Probe::start_cluster(server, module, configs, 2);
    fill(&nodes[0], batch);
    let before = [0, 1].map(|at| nodes[at].settled_memory());
    let (mut clients, mut peaks) = ([0, 1].map(|at| nodes[at].client()), before);
    let [from, to] = clients.each_mut().map(|client| client.line("CLUSTER MYID").text().to_string());
    let time = millis(|| {
        for slot in 0..MOVED_SLOTS {
            let [source, target] = &mut clients;
            target.must(&cmd!["CLUSTER", "SETSLOT", slot, "IMPORTING", from]);
            source.must(&cmd!["CLUSTER", "SETSLOT", slot, "MIGRATING", to]);
            while let keys @ [_, ..] =
                source.must(&cmd!["CLUSTER", "GETKEYSINSLOT", slot, KEYS_AT_A_TIME]).array()
            {
                let start = cmd!["MIGRATE", "127.0.0.1", nodes[1].port(), "", 0, 60_000, "KEYS"];
                source.must(
                    &start.into_iter().chain(keys.iter().map(|key| key.bytes().into())).collect::<Command>(),
                );
            }
            for (client, peak) in clients.iter_mut().zip(&mut peaks).rev() {
                client.must(&cmd!["CLUSTER", "SETSLOT", slot, "NODE", to]);
                *peak = peak.max(client.info_number("memory", "used_memory") as f64);
            }
        }
    });
    [time / 1e3, peaks[0] / 1e6, peaks[1] / 1e6]
}

pub fn run(settings: &Settings, report: &mut Report) {
    let Some(server) = report.folding_server(settings) else {
        return;
    };
    let sides = [(None, &[][..]), (Some(&*settings.module), FOLDING)];
    let mut table =
        Table::new("On one node that has all the slots, in bytes per key", &["", "Plain", "Folded"]);
    for keyspace in keyspaces::ALL {
        let Some(keys) = report.needs(CITIES, (keyspace.keys)(&settings.real, settings.entries)) else {
            continue;
        };
        eprintln!("measuring {} in a cluster", keyspace.name);
        let bytes =
            |(module, configs)| fill(&Probe::start_cluster(server, module, configs, 1)[0], &writes(&keys));
        table.row(keyspace.name, sides.map(|side| figure(bytes(side) / keys.len() as f64)));
    }
    report.add(table);
    let photos = writes(&(PHOTOS.keys)(&settings.real, settings.entries).expect("it needs no data"));
    let title = format!(
        "Moving a quarter of the slots of a node with {} photo strings, ten keys at a time",
        settings.entries
    );
    let mut table = Table::new(&title, &["", "Seconds", "Peak of the source, MB", "Peak of the target, MB"]);
    for (label, (module, configs)) in ["plain", "folded"].into_iter().zip(sides) {
        table.row(label, reshard(server, module, configs, &photos).map(figure));
    }
    report.add(table);
}

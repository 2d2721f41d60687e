//! A hundred million string keys on a server that folds them with its default settings.

use testkit::{Client, cmd, words};

use crate::data::keyspaces::photo;
use crate::data::random::seeded;
use crate::measure::batch::{Batch, Expect};
use crate::measure::folded::{EVERYTHING, writes};
use crate::measure::probe::{Probe, millis};
use crate::measure::report::Report;
use crate::measure::settings::Settings;
use crate::measure::stalls::{ping_row, ping_table};
use crate::measure::table::{Table, figure};

const SCALE: usize = 100;
/// The AOF and the deletions are measured on this share of the keys.
const SMALLER: usize = 10;

fn megabytes(client: &mut Client, field: &str) -> String {
    figure(client.info_number("memory", field) as f64 / 1e6)
}

/// A batch at a time, as all the commands would not fit in memory.
fn write_photos(probe: &Probe, settings: &Settings, batches: usize) {
    let mut rng = seeded();
    for first in (0..batches).map(|batch| (batch * settings.entries) as u64) {
        probe.send(&writes(
            &(first..first + settings.entries as u64).map(|n| photo(n, &mut rng)).collect::<Vec<_>>(),
        ));
    }
}

fn fold_the_rest(probe: &Probe) {
    probe.client().must(&words("CONFIG SET shardpack.fold-idle-seconds 0"));
    probe.wait_for_folding();
}

pub fn run(settings: &Settings, report: &mut Report) {
    let Some(server) = report.folding_server(settings) else {
        return;
    };
    let start =
        |configs: &[_]| Probe::start(server, Some(&settings.module), &[&[EVERYTHING], configs].concat());
    let (mut probe, total) = (start(&[("repl-diskless-sync-delay", "0")]), SCALE * settings.entries);
    let mut table = Table::new(&format!("{total} photo strings, folded"), &["", "Ours"]);
    write_photos(&probe, settings, SCALE);
    fold_the_rest(&probe);
    probe.settled_memory();
    let mut client = probe.client();
    for (label, field) in [
        ("`used_memory`, MB", "used_memory"),
        ("resident memory, MB", "used_memory_rss"),
        ("peak while they are written, MB", "used_memory_peak"),
    ] {
        table.row(label, [megabytes(&mut client, field)]);
    }
    table.row("save, s", [figure(millis(|| _ = client.must(&["SAVE"])) / 1e3)]);
    table.row("restart, s", [figure(millis(|| probe.restart()) / 1e3)]);
    table.row("peak in the restart, MB", [megabytes(&mut probe.client(), "used_memory_peak")]);
    let replica = start(&[]);
    let mut client = replica.client();
    client.must(&cmd!["REPLICAOF", "127.0.0.1", probe.port()]);
    while client.info_field("replication", "master_link_status") != "up" {
        std::thread::sleep(std::time::Duration::from_millis(100));
    }
    assert_eq!(client.line("DBSIZE").int() as usize, total);
    table.row("peak of a replica in its full sync, MB", [megabytes(&mut client, "used_memory_peak")]);
    drop((replica, probe));
    report.add(table);
    add_smaller_tables(
        settings,
        report,
        start(&[("appendonly", "yes"), ("auto-aof-rewrite-percentage", "0")]),
    );
}

fn add_smaller_tables(settings: &Settings, report: &mut Report, mut probe: Probe) {
    let (total, empty) = (SMALLER * settings.entries, probe.settled_memory());
    let mut table =
        Table::new(&format!("{total} of them, with an AOF that is never rewritten"), &["", "Ours"]);
    write_photos(&probe, settings, SMALLER);
    fold_the_rest(&probe);
    table.row("bytes per key", [figure((probe.settled_memory() - empty) / total as f64)]);
    table.row("peak while they are written, MB", [megabytes(&mut probe.client(), "used_memory_peak")]);
    probe.restart();
    table.row("peak in the replay, MB", [megabytes(&mut probe.client(), "used_memory_peak")]);
    probe.client().must(&words("CONFIG SET appendonly no shardpack.fold-idle-seconds 3600"));
    let (mut rng, mut left, mut pings) = (seeded(), total, ping_table("Stalls among those keys"));
    let name = |n: usize| photo(n as u64, &mut seeded()).name();
    probe.send(&Batch::of(0..settings.entries / 4, |_| {
        (cmd!["EXISTS", name(rng.usize(..total))], Expect::Integer(1))
    }));
    ping_row(&mut pings, &probe, "keys from all over are folded again", || millis(|| fold_the_rest(&probe)));
    for first in (0..total).step_by(settings.entries) {
        let doomed = (first..first + settings.entries).filter(|_| rng.u8(..10) > 0);
        let batch = Batch::of(doomed, |n| (cmd!["DEL", name(n)], Expect::Integer(1)));
        left -= batch.commands();
        probe.send(&batch);
    }
    probe.wait_for_folding();
    table
        .row("bytes per key after 90% are deleted", [figure((probe.settled_memory() - empty) / left as f64)]);
    probe.client().must(&words("DEBUG RELOAD"));
    table.row("the same keys, loaded afresh", [figure((probe.settled_memory() - empty) / left as f64)]);
    report.add(table);
    report.add(pings);
}

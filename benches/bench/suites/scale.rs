//! One hash of a hundred million entries: its size, its snapshot, and its slowest commands.

use std::path::Path;

use testkit::{cmd, wait_until, words};

use crate::data::random::{TEN_DIGITS, scattered, seeded};
use crate::data::workloads::FIRST_PHOTO;
use crate::measure::batch::{Batch, Expect};
use crate::measure::probe::{Probe, millis};
use crate::measure::report::Report;
use crate::measure::settings::Settings;
use crate::measure::stalls::{stall_row, stall_table};
use crate::measure::table::{Table, figure};

const SCALE: u64 = 100;

pub fn run(settings: &Settings, report: &mut Report) {
    let (probe, mut rng) = (settings.start_ours(settings.newest_server()), seeded());
    let (step, total) = (settings.entries as u64, SCALE * settings.entries as u64);
    let mut sizes = Table::new(&format!("{total} photos in one hash"), &["", "Ours"]);
    let mut stalls = stall_table();
    // A batch at a time, as all the commands would not fit in memory.
    let in_steps = |count: u64, push: &mut dyn FnMut(&mut Batch, u64)| {
        for first in (0..count).step_by(settings.entries) {
            let mut batch = Batch::default();
            (first..first + step).for_each(|n| push(&mut batch, n));
            probe.send(&batch);
        }
    };
    let (mut field, mut value, one) = (itoa::Buffer::new(), itoa::Buffer::new(), Expect::Integer(1));

    let idle = Batch::of(0..step, |_| (cmd!["HLEN", "data"], Expect::Integer(0)));
    stall_row(&mut stalls, &probe, "idle: `HLEN` of no key", total, || {
        (0..SCALE).for_each(|_| probe.send(&idle))
    });
    let bytes = probe.memory_growth(|| {
        stall_row(&mut stalls, &probe, "growing", total, || {
            in_steps(total, &mut |batch, n| {
                let (photo, owner) = (field.format(FIRST_PHOTO + n), value.format(rng.u64(TEN_DIGITS)));
                batch.push(&["SHARD.HSET", "data", photo, owner], one);
            });
        });
    });
    sizes.row("`used_memory`, MB", [figure(bytes / 1e6)]);
    add_snapshot_rows(&mut sizes, &probe);
    sizes.row("full sync of a replica, s", [figure(full_sync_millis(settings, &probe, total) / 1e3)]);
    report.add(sizes);

    let deleted = total / 4;
    stall_row(&mut stalls, &probe, "deleting a quarter", deleted, || {
        in_steps(deleted, &mut |batch, n| {
            batch.push(&["SHARD.HDEL", "data", field.format(FIRST_PHOTO + scattered(n, deleted))], one);
        });
    });
    stall_row(&mut stalls, &probe, "unlinking the rest", step + 1, || {
        probe.client().must(&words("UNLINK data"));
        probe.send(&idle);
    });
    report.add(stalls);
}

fn add_snapshot_rows(table: &mut Table, probe: &Probe) {
    let mut client = probe.client();
    let seconds = |command: &[&str]| probe.wall_millis(&Batch::single(command, Expect::Ok)) / 1e3;
    table.row("resident memory, MB", [figure(client.info_number("memory", "used_memory_rss") as f64 / 1e6)]);
    table.row("save, s", [figure(seconds(&["SAVE"]))]);
    let snapshot = Path::new(client.line("CONFIG GET dir").array()[1].text()).join("dump.rdb");
    table.row("snapshot, MB", [figure(snapshot.metadata().expect("the snapshot").len() as f64 / 1e6)]);
    table.row("load, s", [figure(seconds(&["DEBUG", "RELOAD", "NOSAVE"]))]);
}

fn full_sync_millis(settings: &Settings, primary: &Probe, entries: u64) -> f64 {
    primary.client().must(&words("CONFIG SET repl-diskless-sync-delay 0"));
    let replica = settings.start_ours(settings.newest_server());
    let mut client = replica.client();
    let elapsed = millis(|| {
        client.must(&cmd!["REPLICAOF", "127.0.0.1", primary.port()]);
        wait_until("the replica is in step", || {
            client.info_field("replication", "master_link_status") == "up"
        });
    });
    assert_eq!(client.line("SHARD.HLEN data").int() as u64, entries);
    elapsed
}

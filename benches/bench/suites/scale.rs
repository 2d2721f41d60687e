//! A hundred million entries, and what the commands that run inline cost.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use fastrand::Rng;
use shardpack::store::engine::Cell;
use shardpack::store::hash::Hash;
use shardpack::store::value::Value;
use testkit::{Client, Command, cmd, wait_until, words};

use super::Section;
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel::{self, absolute_row};
use crate::measure::options::Options;
use crate::measure::probe::{Probe, median};
use crate::measure::stalls;
use crate::measure::table::{Report, Table, Target, figure};
use crate::measure::workloads::{FIRST_PHOTO, TEN_DIGITS};

pub const SECTIONS: &[Section] = &[
    Section { name: "inline", slow: false, run: inline },
    Section { name: "scale", slow: true, run: photos },
    Section { name: "own-stalls", slow: true, run: own_stalls },
    Section { name: "long-counts", slow: true, run: long_counts },
];

const SCALE: u64 = 100;
const SLOW_MICROS: i64 = 500;

/// The slowest command's milliseconds by the server's slow log, and how many took over two.
fn slowest(probe: &Probe, work: impl FnOnce()) -> (f64, usize) {
    let mut client = probe.client();
    client.must(&cmd!["CONFIG", "SET", "slowlog-log-slower-than", SLOW_MICROS, "slowlog-max-len", 100_000]);
    work();
    client.must(&words("CONFIG SET slowlog-log-slower-than -1"));
    let micros: Vec<i64> =
        client.line("SLOWLOG GET -1").array().iter().map(|entry| entry.array()[2].int()).collect();
    client.must(&words("SLOWLOG RESET"));
    (
        micros.iter().copied().max().unwrap_or(SLOW_MICROS) as f64 / 1e3,
        micros.iter().filter(|&&micros| micros > 2000).count(),
    )
}

fn seconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

fn photos(options: &Options, report: &mut Report) {
    let (probe, mut rng, mut table) =
        (Probe::start(Some(&options.module), &[]), Rng::with_seed(1), duel::new_table());
    let (step, total) = (options.entries as u64, SCALE * options.entries as u64);
    let mut stalls = Table::judged(&["While", "Commands", "Over 2 ms", "Slowest, ms"]);
    let mut stall_row = |label: &str, commands: u64, (millis, count): (f64, usize), target| {
        stalls.judged_row(
            vec![label.into(), commands.to_string(), count.to_string(), figure(millis, 2)],
            Some(millis),
            target,
        );
    };
    eprintln!("measuring {total} photos");
    let each = |count: u64, expect: Expect, make: &mut dyn FnMut(u64) -> [String; 4]| {
        for first in (0..count).step_by(options.entries) {
            let mut batch = Batch::default();
            for command in (first..first + step).map(&mut *make) {
                batch.push(&command[..if command[3].is_empty() { 3 } else { 4 }], expect);
            }
            probe.send(&batch);
        }
    };
    let command = |name: &str, n: u64, value: String| {
        [name.into(), "data".into(), (FIRST_PHOTO + n).to_string(), value]
    };
    let idle = Batch::of(0..step, |_| (cmd!["HLEN", "data"], Expect::Integer(0)));
    stall_row(
        "idle: `HLEN` of no key",
        total,
        slowest(&probe, || (0..SCALE).for_each(|_| probe.send(&idle))),
        None,
    );
    let grow = || {
        each(total, Expect::Integer(1), &mut |n| command("SHARD.HSET", n, rng.u64(TEN_DIGITS).to_string()))
    };
    stall_row("growing", total, slowest(&probe, grow), Target::must(2.0));

    absolute_row(
        &mut table,
        "used_memory, MB",
        None,
        probe.memory_growth() / 1e6,
        Target::must(5.0 * total as f64 / 1e6),
    );
    let mut client = probe.client();
    absolute_row(
        &mut table,
        "RSS, MB",
        None,
        client.info_number("memory", "used_memory_rss") as f64 / 1e6,
        None,
    );
    let timed = |line: &str| {
        probe.wall_millis(&Batch::single(&line.split(' ').collect::<Vec<_>>(), Expect::Ok)) / 1e3
    };
    absolute_row(&mut table, "save, s", None, timed("SAVE"), None);
    let snapshot = std::path::Path::new(client.line("CONFIG GET dir").array()[1].text()).join("dump.rdb");
    absolute_row(
        &mut table,
        "snapshot, MB",
        None,
        snapshot.metadata().expect("the snapshot").len() as f64 / 1e6,
        None,
    );
    absolute_row(&mut table, "load, s", None, timed("DEBUG RELOAD NOSAVE"), None);
    absolute_row(&mut table, "full sync, s", None, full_sync_seconds(options, &probe, total), None);

    let deleted = total / 4;
    let shrink = || {
        each(deleted, Expect::Integer(1), &mut |n| {
            command("SHARD.HDEL", scattered(n, deleted), String::new())
        })
    };
    stall_row("deleting a quarter", deleted, slowest(&probe, shrink), Target::must(2.0));
    let unlink = || {
        client.must(&words("UNLINK data"));
        probe.send(&idle);
    };
    stall_row("unlinking the rest", step + 1, slowest(&probe, unlink), Target::must(2.0));
    report.add(&format!("{total} photos"), table);
    report.add("The slowest single command (0.50 means at most that)", stalls);
}

/// The slow log also counts the time in which the machine ran something else. Here the same writes run twice in
/// this process, and each counts with the shorter of its two times, which leaves the structure's own pauses.
fn own_stalls(options: &Options, report: &mut Report) {
    const NOTED: Duration = Duration::from_micros(10);
    let total = SCALE * options.entries as u64;
    eprintln!("measuring the slowest of {total} writes");
    let slow_steps = || {
        let (mut hash, mut rng, mut slow) = (Hash::default(), Rng::with_seed(1), HashMap::new());
        let mut digits = itoa::Buffer::new();
        for step in 0..2 * total {
            let field = digits
                .format(FIRST_PHOTO + if step < total { step } else { scattered(step, total) })
                .as_bytes();
            let (cell, start) = (Cell::lasting(Value::Number(rng.u64(TEN_DIGITS) as i64)), Instant::now());
            let _ = if step < total { hash.put(field, cell) } else { hash.remove(field) };
            slow.extend(Some((step, start.elapsed())).filter(|(_, time)| *time > NOTED));
        }
        assert!(hash.is_empty());
        slow
    };
    let (first, second) = std::thread::scope(|scope| {
        let other = scope.spawn(slow_steps);
        (slow_steps(), other.join().expect("the other run"))
    });
    let mut table = duel::new_table();
    for (label, steps) in [("growing, ms", 0..total), ("deleting all, ms", total..2 * total)] {
        let in_both = first
            .iter()
            .filter(|(step, _)| steps.contains(step))
            .filter_map(|(step, time)| Some(*time.min(second.get(step)?)));
        absolute_row(
            &mut table,
            label,
            None,
            in_both.max().unwrap_or(NOTED).as_secs_f64() * 1e3,
            Target::must(2.0),
        );
    }
    report.add(&format!("The slowest write of the structure itself, up to {total} photos"), table);
}

/// A stride that shares no factor with the count visits each number below it once.
fn scattered(step: u64, count: u64) -> u64 {
    step % count * 1_000_000_007 % count
}

fn full_sync_seconds(options: &Options, primary: &Probe, entries: u64) -> f64 {
    primary.client().must(&words("CONFIG SET repl-diskless-sync-delay 0"));
    let replica = Probe::start(Some(&options.module), &[]);
    let mut client = replica.client();
    let elapsed = seconds(|| {
        client.must(&cmd!["REPLICAOF", "127.0.0.1", primary.port()]);
        wait_until("the replica is in step", || {
            client.info_field("replication", "master_link_status") == "up"
        });
    });
    assert_eq!(client.line("SHARD.HLEN data").int() as u64, entries);
    elapsed
}

/// Runs `start` with the words of a thousand items at a time.
fn add_all(client: &mut Client, start: &str, count: usize, mut item: impl FnMut(u64) -> Command) {
    let command = |first: u64| {
        words(start).into_iter().chain((first..first + 1000).flat_map(&mut item)).collect::<Command>()
    };
    (0..count as u64).step_by(1000).map(command).for_each(|command| drop(client.must(&command)));
}

fn long_counts(options: &Options, report: &mut Report) {
    let (probe, total, mut table) =
        (Probe::start(Some(&options.module), &[]), SCALE as usize * options.entries, duel::new_table());
    let (mut client, mut rng) = (probe.client(), Rng::with_seed(1));
    for family in ["SHARD", "BITMAP"] {
        eprintln!("measuring counts over {family} sets of {total}");
        add_all(&mut client, &format!("{family}.SADD a"), total, |n| cmd![8 * n + rng.u64(..8)]);
        client.must(&words("COPY a b"));
        for count in ["SINTERCARD", "SUNIONCARD"] {
            assert_eq!(
                stalls::ping_rows(&mut table, &probe, &format!("{family}.{count} 2 a b")).int(),
                total as i64
            );
        }
        assert_eq!(stalls::ping_rows(&mut table, &probe, &format!("{family}.SDIFFCARD 2 a b")).int(), 0);
        client.must(&words("FLUSHALL"));
    }
    report.add(&format!("Counts over two sets of {total}"), table);
}

fn inline(options: &Options, report: &mut Report) {
    eprintln!("measuring the commands that run inline");
    let probe = Probe::start(Some(&options.module), &[]);
    let (mut client, mut rng, count) = (probe.client(), Rng::with_seed(1), options.entries);
    add_all(&mut client, "SHARD.HSET hash", count, |n| cmd![FIRST_PHOTO + n, rng.u64(TEN_DIGITS)]);
    add_all(&mut client, "SHARD.ZADD zset", count, |n| cmd![rng.u32(..1_000_000), 10 * n]);
    add_all(&mut client, "SHARD.RPUSH list", count, |_| cmd![rng.u64(TEN_DIGITS)]);
    for start in ["SHARD.SADD a", "SHARD.SADD b", "BITMAP.SADD x", "BITMAP.SADD y"] {
        add_all(&mut client, start, count / 2, |n| cmd![100 * n + rng.u64(..100)]);
    }
    add_all(&mut client, "BLOOM.MADD filter", count, |n| cmd![n]);
    let records: Vec<u8> = (0..2 * count).map(|_| rng.u8(..)).collect();
    client
        .must_all(&[cmd!["PACKED.SETRANGE", "packed", 0, records], words("PACKED.CREATE packed a u8 b u8")]);
    let (half, mut table) = (count / 2, Table::new(&["Command", "ms"]));
    for (copied, line) in [
        ("", "SHARD.HGETALL hash".into()),
        ("", "SHARD.ZRANGE zset 0 -1 WITHSCORES".into()),
        ("", format!("SHARD.SRANDMEMBER a -{count}")),
        ("a", format!("SHARD.SPOP copy {half}")),
        ("zset", "SHARD.ZREMRANGEBYRANK copy 1 -1".into()),
        ("list", "SHARD.LTRIM copy 0 0".into()),
        ("", "SHARD.SUNIONSTORE copy a b".into()),
        ("", "SHARD.SDIFFSTORE copy a b".into()),
        ("", "BITMAP.SUNIONSTORE copy x y".into()),
        ("", "BLOOM.MERGE copy filter".into()),
        ("", "PACKED.SELECT copy packed WHERE a < 128".into()),
        ("", "SHARD.INFO hash".into()),
        ("", "COPY hash copy".into()),
        ("hash", "DEL copy".into()),
        ("", String::from("DUMP hash")),
    ] {
        let millis = median((0..options.runs).map(|_| {
            client.must_all(&[
                words("DEL copy"),
                cmd!["COPY", copied, "copy"],
                words("CONFIG RESETSTAT"),
                words(&line),
            ]);
            let statistics = client.line("INFO commandstats");
            let name = format!("cmdstat_{}", line.split(' ').next().unwrap_or_default().to_lowercase());
            let row = statistics
                .text()
                .lines()
                .find(|row| row.starts_with(&name))
                .expect("the command's statistics");
            row.split(',')
                .find_map(|field| field.strip_prefix("usec=")?.parse::<f64>().ok())
                .expect("its time")
                / 1e3
        }));
        table.row(vec![format!("`{line}`"), figure(millis, 2)]);
    }
    report.add(&format!("Commands that run inline, over {count} entries"), table);
}

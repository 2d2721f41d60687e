//! How long other clients wait while the server works, beside how long they wait when it is idle.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use testkit::{Reply, cmd, words};

use super::probe::Probe;
use super::table::{Table, figure};

/// Keeps the pings from taking a core of their own.
const PING_INTERVAL: Duration = Duration::from_micros(500);
const MIN_DURATION: Duration = Duration::from_millis(500);
/// The slow log keeps nothing shorter.
const LOGGED_MICROS: i64 = 500;
const STALL_MICROS: i64 = 2000;

/// The longest `PING` in milliseconds while `work` runs on another thread.
fn worst_ping_during(probe: &Probe, work: impl FnOnce() + Send) -> f64 {
    let (mut client, mut worst) = (probe.client(), Duration::ZERO);
    client.must(&["PING"]);
    std::thread::scope(|scope| {
        let worker = scope.spawn(work);
        while !worker.is_finished() {
            let start = Instant::now();
            client.must(&["PING"]);
            worst = worst.max(start.elapsed());
            std::thread::sleep(PING_INTERVAL);
        }
    });
    worst.as_secs_f64() * 1e3
}

/// A table to fill with [`ping_row`] or [`long_read_row`].
pub fn ping_table(title: &str) -> Table {
    Table::new(title, &["While", "It takes, ms", "Worst `PING`, ms", "On the idle server, ms"])
}

/// Pings during `work`, which returns its own milliseconds, and then for as long again with nothing running.
pub fn ping_row(table: &mut Table, probe: &Probe, label: &str, work: impl FnOnce() -> f64 + Send) {
    let (start, mut millis) = (Instant::now(), 0.0);
    let worst = worst_ping_during(probe, || millis = work());
    let elapsed = start.elapsed();
    let idle = worst_ping_during(probe, || std::thread::sleep(elapsed));
    table.row(label, [millis, worst, idle].map(figure));
}

/// Repeats a long read for a while, and returns its reply.
pub fn long_read_row(table: &mut Table, probe: &Probe, line: &str) -> Reply {
    let mut reply = Reply::Null;
    ping_row(table, probe, &format!("`{line}`"), || {
        let (mut client, start, mut runs) = (probe.client(), Instant::now(), 0);
        while start.elapsed() < MIN_DURATION {
            reply = client.must(&words(line));
            runs += 1;
        }
        start.elapsed().as_secs_f64() * 1e3 / f64::from(runs)
    });
    reply
}

pub fn stall_table() -> Table {
    Table::new("Single commands, by the slow log", &["While", "Commands", "Over 2 ms", "Slowest, ms"])
}

/// The microseconds of each command that the slow log has kept.
pub type SlowCommands = Vec<(Reply, i64)>;

pub fn slow_commands(probe: &Probe, work: impl FnOnce()) -> SlowCommands {
    let mut client = probe.client();
    client.must(&cmd!["CONFIG", "SET", "slowlog-log-slower-than", LOGGED_MICROS, "slowlog-max-len", 100_000]);
    work();
    client.must(&words("CONFIG SET slowlog-log-slower-than -1"));
    let log = client.line("SLOWLOG GET -1");
    client.must(&words("SLOWLOG RESET"));
    log.array().iter().map(|entry| (entry.array()[3].clone(), entry.array()[2].int())).collect()
}

/// Each command with the shorter of its two times. What the machine adds seldom hits the same one twice.
pub fn slow_in_both(first: &SlowCommands, second: &SlowCommands) -> SlowCommands {
    let second: BTreeMap<_, _> = second.iter().cloned().collect();
    let shorter =
        |(command, micros): &(Reply, i64)| Some((command.clone(), *micros.min(second.get(command)?)));
    first.iter().filter_map(shorter).collect()
}

pub fn add_stalls(table: &mut Table, label: &str, commands: u64, slow: &SlowCommands) {
    let micros = || slow.iter().map(|(_, micros)| *micros);
    let stalls = micros().filter(|&micros| micros > STALL_MICROS).count();
    let in_millis = |micros: i64| figure(micros as f64 / 1e3);
    let slowest = micros().max().map_or(format!("under {}", in_millis(LOGGED_MICROS)), in_millis);
    table.row(label, [commands.to_string(), stalls.to_string(), slowest]);
}

pub fn stall_row(table: &mut Table, probe: &Probe, label: &str, commands: u64, work: impl FnOnce()) {
    add_stalls(table, label, commands, &slow_commands(probe, work));
}

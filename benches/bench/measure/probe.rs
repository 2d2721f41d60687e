//! A fresh server, and the ways of measuring it.

use std::path::Path;
use std::time::{Duration, Instant};

use testkit::{Builder, Client, Cluster, Command, Server, wait_until, words};

use super::batch::{Batch, Slice};
use super::program::Program;

/// Longer than the server's 100 ms tick, in which it rehashes and resizes tables.
const SETTLE_TIME: Duration = Duration::from_millis(120);
/// Seldom enough for the asking to cost next to nothing.
const RECODING_POLL_TIME: Duration = Duration::from_millis(20);

/// With this setting, measurements wait until every key has been folded again.
pub const AT_EVERY_CHANCE: (&str, &str) = ("shardpack.fold-idle-seconds", "0");

const ITEMS_PER_COMMAND: usize = 1000;

/// Keeps no connection open, since a connection's buffers count toward `used_memory`.
pub struct Probe {
    server: Server,
    waits_for_folding: bool,
}

impl Probe {
    fn builder(program: &Program, module: Option<&Path>, configs: &[(&str, &str)]) -> Builder {
        // Latency histograms and slow log entries would be allocated in the middle of a measurement.
        let mut builder =
            program.builder().config("latency-tracking", "no").config("slowlog-log-slower-than", -1);
        if let Some(module) = module {
            builder = builder.load_module(module);
        }
        configs.iter().fold(builder, |builder, (name, value)| builder.config(name, value))
    }

    fn of(server: Server, configs: &[(&str, &str)]) -> Self {
        Self { server, waits_for_folding: configs.contains(&AT_EVERY_CHANCE) }
    }

    pub fn start(program: &Program, module: Option<&Path>, configs: &[(&str, &str)]) -> Self {
        Self::of(Self::builder(program, module, configs).start(), configs)
    }

    /// The first node has all the slots.
    pub fn start_cluster(
        program: &Program,
        module: Option<&Path>,
        configs: &[(&str, &str)],
        nodes: usize,
    ) -> Vec<Self> {
        let mut cluster = Cluster::start_with(Self::builder(program, module, configs), 1);
        (1..nodes).for_each(|_| _ = cluster.join());
        cluster.nodes.into_iter().map(|server| Self::of(server, configs)).collect()
    }

    pub fn send(&self, batch: &Batch) {
        batch.whole().send(self.server.port());
    }

    /// Kills the server, and starts it on its files.
    pub fn restart(&mut self) {
        self.server.restart();
    }

    pub fn wait_for_folding(&self) {
        let mut client = self.client();
        while cpu_seconds(&mut client, true).1 {
            std::thread::sleep(RECODING_POLL_TIME);
        }
    }

    pub fn port(&self) -> u16 {
        self.server.port()
    }

    pub fn client(&self) -> Client {
        self.server.client()
    }

    /// Sends `start` with the words of a thousand items at a time, for loading that is not timed.
    pub fn add_all(&self, start: &str, count: usize, mut item: impl FnMut(u64) -> Command) {
        let mut client = self.client();
        for first in (0..count).step_by(ITEMS_PER_COMMAND) {
            let items = (first..count.min(first + ITEMS_PER_COMMAND)).flat_map(|at| item(at as u64));
            client.must(&words(start).into_iter().chain(items).collect::<Command>());
        }
    }

    pub fn delete(&self, key: &str) {
        self.server.client().must(&["DEL", key]);
    }

    /// The growth of `used_memory` over `work`, in bytes.
    pub fn memory_growth(&self, work: impl FnOnce()) -> f64 {
        let before = self.settled_memory();
        work();
        self.settled_memory() - before
    }

    /// Reads `used_memory` until it holds still. Each reading comes from a new connection that is alone on
    /// the server, so client buffers weigh the same in all of them.
    pub fn settled_memory(&self) -> f64 {
        let mut last = None;
        wait_until("used_memory settles", || {
            if last.is_some() {
                std::thread::sleep(SETTLE_TIME);
            }
            let [clients, memory] =
                info(&mut self.client(), "clients memory", ["connected_clients", "used_memory"])
                    .map(|it| it.expect("a number"));
            clients == 1.0 && last.replace(memory) == Some(memory)
        });
        last.expect("a reading")
    }

    /// The server's user and system time, over all its threads, with the folding, reviews and recoding that `work` leaves behind.
    pub fn cpu_micros_of(&self, work: impl FnOnce()) -> f64 {
        let mut client = self.server.client();
        let mut once_idle = || loop {
            if let (seconds, false) = cpu_seconds(&mut client, self.waits_for_folding) {
                return seconds;
            }
            std::thread::sleep(RECODING_POLL_TIME);
        };
        let before = once_idle();
        work();
        (once_idle() - before) * 1e6
    }

    fn cpu_micros(&self, slice: &Slice) -> f64 {
        self.cpu_micros_of(|| slice.send(self.server.port()))
    }

    pub fn cpu_micros_per_command(&self, batch: &Batch) -> f64 {
        self.cpu_micros(&batch.whole()) / batch.commands() as f64
    }

    pub fn wall_millis(&self, batch: &Batch) -> f64 {
        millis(|| self.send(batch))
    }
}

/// Several numbers from one `INFO` reply.
fn info<const N: usize>(client: &mut Client, sections: &str, names: [&str; N]) -> [Option<f64>; N] {
    let reply = client.must(&words(&format!("INFO {sections}")));
    names.map(|name| {
        reply.text().lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':')?.parse().ok())
    })
}

/// Also tells whether the module, if the server has it, has keys to review or recode, or with `counts_unfolded` to fold.
fn cpu_seconds(client: &mut Client, counts_unfolded: bool) -> (f64, bool) {
    let fields = ["used_cpu_user", "used_cpu_sys", "shardpack_recoding_keys", "shardpack_fold_working_keys"];
    let [user, system, recoding, unfolded] = info(client, "cpu shardpack", fields);
    let has_work = recoding > Some(0.0) || (counts_unfolded && unfolded > Some(0.0));
    (user.expect("user time") + system.expect("system time"), has_work)
}

/// Each server's CPU microseconds per command of its batch. They take turns a slice at a time, because a
/// shared machine's speed changes from one second to the next.
pub fn cpu_in_turns<'a>(rivals: impl Iterator<Item = (&'a Probe, &'a Batch)>) -> Vec<f64> {
    let mut rivals: Vec<_> = rivals.map(|(probe, batch)| (probe, batch, 0.0)).collect();
    for at in 0.. {
        if rivals.iter().all(|(_, batch, _)| batch.slice(at).is_none()) {
            break;
        }
        for (probe, batch, micros) in &mut rivals {
            *micros += batch.slice(at).map_or(0.0, |slice| probe.cpu_micros(&slice));
        }
    }
    rivals.into_iter().map(|(_, batch, micros)| micros / batch.commands() as f64).collect()
}

/// The wall time of `work`.
pub fn millis(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64() * 1e3
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}

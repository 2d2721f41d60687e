//! A fresh server, and the ways of measuring it.

use std::path::Path;
use std::time::{Duration, Instant};

use testkit::{Client, Server, wait_until};

use super::batch::{Batch, Slice};

/// Longer than the server's 100 ms tick, in which it rehashes and resizes tables.
const SETTLE_TIME: Duration = Duration::from_millis(120);

/// Keeps no connection open, since a connection's buffers count toward `used_memory`.
pub struct Probe {
    server: Server,
    memory_when_empty: f64,
}

impl Probe {
    pub fn start(module: Option<&Path>, configs: &[(&str, &str)]) -> Self {
        // Latency histograms and slow log entries would be allocated in the middle of a measurement.
        let mut builder = Server::builder()
            .without_module()
            .config("latency-tracking", "no")
            .config("slowlog-log-slower-than", -1);
        if let Some(module) = module {
            builder = builder.load_module(module);
        }
        let server =
            configs.iter().fold(builder, |builder, (name, value)| builder.config(name, value)).start();
        Self { memory_when_empty: settled_memory(&server), server }
    }

    pub fn send(&self, batch: &Batch) {
        batch.whole().send(self.server.port());
    }

    pub fn port(&self) -> u16 {
        self.server.port()
    }

    pub fn client(&self) -> Client {
        self.server.client()
    }

    pub fn delete(&self, key: &str) {
        self.server.client().must(&["DEL", key]);
    }

    /// The growth of `used_memory` since the start, in bytes.
    pub fn memory_growth(&self) -> f64 {
        settled_memory(&self.server) - self.memory_when_empty
    }

    /// The server's user and system time, over all its threads.
    fn cpu_micros(&self, slice: &Slice) -> f64 {
        let mut client = self.server.client();
        let mut cpu_seconds = || info(&mut client, ["used_cpu_user", "used_cpu_sys"]).iter().sum::<f64>();
        let before = cpu_seconds();
        slice.send(self.server.port());
        (cpu_seconds() - before) * 1e6
    }

    pub fn cpu_micros_per_command(&self, batch: &Batch) -> f64 {
        self.cpu_micros(&batch.whole()) / batch.commands() as f64
    }

    pub fn wall_millis(&self, batch: &Batch) -> f64 {
        let start = Instant::now();
        self.send(batch);
        start.elapsed().as_secs_f64() * 1e3
    }
}

/// Reads `used_memory` until it holds still. Each reading comes from a new connection that is alone on
/// the server, so client buffers weigh the same in all of them.
fn settled_memory(server: &Server) -> f64 {
    let mut last = None;
    wait_until("used_memory settles", || {
        if last.is_some() {
            std::thread::sleep(SETTLE_TIME);
        }
        let [clients, memory] = info(&mut server.client(), ["connected_clients", "used_memory"]);
        clients == 1.0 && last.replace(memory) == Some(memory)
    });
    last.expect("a reading")
}

/// Several numbers from one `INFO` reply.
fn info<const N: usize>(client: &mut Client, names: [&str; N]) -> [f64; N] {
    let reply = client.must(&["INFO", "clients", "memory", "cpu"]);
    names.map(|name| {
        let value = reply.text().lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        value.and_then(|value| value.parse().ok()).unwrap_or_else(|| panic!("INFO has no number {name}"))
    })
}

/// The server's name, version and allocator.
pub fn describe_server() -> String {
    let server = Server::builder().without_module().start();
    let mut client = server.client();
    let allocator = client.info_field("memory", "mem_allocator");
    let hello = client.must(&["HELLO"]);
    let [name, version] = ["server", "version"].map(|field| hello.get(field).expect("a HELLO field").text());
    format!("{name} {version} with {allocator}")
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

/// Repeats a measurement that gives a result for each rival. Ours is the last, and may be the only one.
/// Returns the baseline's results, then ours.
pub fn repeat<T>(runs: usize, mut measure: impl FnMut() -> Vec<T>) -> (Option<Vec<T>>, Vec<T>) {
    let (mut baseline, mut ours) = (Vec::new(), Vec::new());
    for _ in 0..runs {
        let mut results = measure();
        ours.extend(results.pop());
        baseline.extend(results.pop());
    }
    (Some(baseline).filter(|results| !results.is_empty()), ours)
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}

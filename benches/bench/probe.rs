//! A fresh server, and the ways of measuring it.

use std::path::Path;
use std::time::{Duration, Instant};

use testkit::{Client, Server, wait_until};

use crate::batch::Batch;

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
        batch.send(self.server.port());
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
    pub fn cpu_micros_per_command(&self, batch: &Batch) -> f64 {
        let mut client = self.server.client();
        let mut cpu_seconds = || info(&mut client, ["used_cpu_user", "used_cpu_sys"]).iter().sum::<f64>();
        let before = cpu_seconds();
        self.send(batch);
        (cpu_seconds() - before) * 1e6 / batch.commands() as f64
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

/// Measures the rivals in turn, `runs` times, so that a noisy spell falls on both. Ours is the last
/// rival, and may be the only one. Returns the baseline's results, then ours.
pub fn interleave<R, T>(
    runs: usize,
    rivals: &[R],
    mut measure: impl FnMut(&R) -> T,
) -> (Option<Vec<T>>, Vec<T>) {
    let mut results: Vec<Vec<T>> = rivals.iter().map(|_| Vec::new()).collect();
    for _ in 0..runs {
        rivals.iter().zip(&mut results).for_each(|(rival, results)| results.push(measure(rival)));
    }
    let ours = results.pop().expect("at least one rival");
    (results.pop(), ours)
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}

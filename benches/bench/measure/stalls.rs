//! How long other clients wait while one command runs.

use std::time::{Duration, Instant};

use testkit::{Reply, words};

use super::duel;
use super::probe::Probe;
use super::table::{Table, Target};

/// Keeps the pings from taking a core of their own.
const PING_INTERVAL: Duration = Duration::from_micros(500);
const MIN_DURATION: Duration = Duration::from_millis(500);

/// The longest `PING` in milliseconds while `work` runs on another thread.
pub fn worst_ping_during(probe: &Probe, work: impl FnOnce() + Send) -> f64 {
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

/// Repeats a long read for a while. Adds its time, and the worst `PING` beside that of an idle server.
pub fn ping_rows(table: &mut Table, probe: &Probe, line: &str) -> Reply {
    let (start, mut runs, mut reply) = (Instant::now(), 0, Reply::Null);
    let worst = worst_ping_during(probe, || {
        let mut client = probe.client();
        while start.elapsed() < MIN_DURATION {
            reply = client.must(&words(line));
            runs += 1;
        }
    });
    let elapsed = start.elapsed();
    let idle = worst_ping_during(probe, || std::thread::sleep(elapsed));
    duel::absolute_row(
        table,
        &format!("`{line}`, ms"),
        None,
        elapsed.as_secs_f64() * 1e3 / f64::from(runs),
        None,
    );
    duel::absolute_row(
        table,
        "worst PING meanwhile (idle server), ms",
        Some(idle),
        worst,
        Target::must(10.0),
    );
    reply
}

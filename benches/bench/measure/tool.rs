//! Running the command-line tool.

use std::process::{self, Stdio};
use std::time::{Duration, Instant};

use super::probe::Probe;
use super::settings::Settings;

pub struct ToolRun {
    pub report: serde_json::Value,
    pub seconds: f64,
    /// Where `/proc` tells it.
    pub peak_megabytes: Option<f64>,
}

pub fn run_tool(settings: &Settings, probe: &Probe, arguments: &str) -> ToolRun {
    let (start, url) = (Instant::now(), format!("redis://127.0.0.1:{}", probe.port()));
    let mut command = process::Command::new(&settings.tool);
    let mut tool = command
        .args(arguments.split(' '))
        .args(["--json", "--url", &url])
        .stdout(Stdio::piped())
        .spawn()
        .expect("the tool");
    let mut peak = None;
    while tool.try_wait().expect("its status").is_none() {
        let status = std::fs::read_to_string(format!("/proc/{}/status", tool.id())).unwrap_or_default();
        let kilobytes = status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse().ok());
        peak = kilobytes.map(|kilobytes: f64| kilobytes / 1e3).or(peak);
        std::thread::sleep(Duration::from_millis(10));
    }
    let output = tool.wait_with_output().expect("its output");
    assert!(output.status.success(), "shardpack {arguments} failed");
    let seconds = start.elapsed().as_secs_f64();
    ToolRun { report: serde_json::from_slice(&output.stdout).expect("JSON"), seconds, peak_megabytes: peak }
}

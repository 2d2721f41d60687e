//! Putting a section's tables in the manual, with what they were measured on.

use std::fs;
use std::path::{Path, PathBuf};

use crate::measure::page;
use crate::measure::report::Report;
use crate::options::Options;
use crate::suites::{self, Section};

const PAGE: &str = "docs/benchmarks.md";
const CHART: &str = "memory-and-speed.svg";

fn page_path() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(PAGE)
}

fn read_page() -> Result<String, String> {
    fs::read_to_string(page_path()).map_err(|error| format!("{PAGE}: {error}"))
}

fn write(path: &Path, text: &str) -> Result<(), String> {
    fs::write(path, text).map_err(|error| format!("{}: {error}", path.display()))
}

/// Fails unless the page has one block for each section, and no other.
pub fn check_page() -> Result<(), String> {
    let text = read_page()?;
    let mut blocks = page::block_names(&text);
    for section in suites::ALL {
        page::with_block(&text, section.name, "").map_err(|error| format!("{PAGE}: {error}"))?;
        blocks.iter().position(|name| *name == section.name).map(|at| blocks.remove(at));
    }
    blocks.first().map_or(Ok(()), |name| Err(format!("{PAGE}: no section writes the block `{name}`")))
}

/// Prints where the figures come from, and writes them to the page if they can stand beside the others there.
pub fn publish(options: &Options, section: &Section, report: &Report) -> Result<(), String> {
    let missing = report.missing.iter().map(|input| format!("no {input}"));
    let departures: Vec<String> = options.departures.iter().cloned().chain(missing).collect();
    let mut origin = origin(options, section);
    if !departures.is_empty() {
        origin += &format!(" Not a standard run: {}.", departures.join(", "));
    }
    println!("{origin}");
    if let Some((path, svg)) = options.chart.as_ref().zip(report.chart.as_ref()) {
        write(path, svg)?;
    }
    if report.markdown.is_empty() || !options.write.unwrap_or(departures.is_empty()) {
        eprintln!("left {PAGE} as it was");
        return Ok(());
    }
    let mut body = report.markdown.clone();
    if let Some(svg) = &report.chart {
        write(&page_path().with_file_name(CHART), svg)?;
        body += &format!("![Bytes per entry against the server's CPU per command]({CHART})\n\n");
    }
    body += &format!("<sub>{origin}</sub>");
    write(&page_path(), &page::with_block(&read_page()?, section.name, &body)?)?;
    eprintln!("wrote `{}` to {PAGE}", section.name);
    Ok(())
}

fn origin(options: &Options, section: &Section) -> String {
    let servers: Vec<&str> =
        options.settings.servers.iter().map(|server| server.description.as_str()).collect();
    let place = if servers.is_empty() { "no server".into() } else { servers.join(" and ") };
    format!("`make bench ARGS={}`: {place}; {}.", section.name, describe_machine())
}

fn describe_machine() -> String {
    let cpus = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model =
        cpus.lines().find_map(|line| Some(line.strip_prefix("model name")?.split_once(':')?.1.trim()));
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    format!("{}, {cores} CPUs", model.unwrap_or(std::env::consts::ARCH))
}

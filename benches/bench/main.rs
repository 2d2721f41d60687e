//! Measures the module beside the built-in types, prints Markdown tables, and keeps docs/benchmarks.md
//! up to date with them. Run it with `make bench`.
//!
//! Imports run one way: the files here → `suites` → `measure` → `data`.

mod data;
mod demo;
mod measure;
mod options;
mod publish;
mod suites;

use std::process::ExitCode;
use std::time::Instant;

use measure::report::Report;
use options::Options;

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let has = |flag: &str| arguments.iter().any(|argument| argument == flag);
    // Only `cargo bench` passes --bench. Under `cargo test`, the check of the page is the test.
    let outcome = if !has("--bench") {
        publish::check_page()
    } else if has("--help") {
        println!("{}", options::usage());
        Ok(())
    } else {
        Options::parse(&arguments).and_then(run)
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(message) => {
            eprintln!("{message}");
            ExitCode::from(2)
        }
    }
}

fn run(mut options: Options) -> Result<(), String> {
    if options.demo {
        demo::run(&options.settings);
        return Ok(());
    }
    publish::check_page()?;
    let servers = options.settings.servers.clone();
    for section in suites::ALL {
        if options.wants(section) {
            println!("\n## {}\n", section.name);
            let (start, mut report) = (Instant::now(), Report::default());
            options.settings.servers = section.servers.among(&servers).to_vec();
            (section.run)(&options.settings, &mut report);
            publish::publish(&options, section, &report)?;
            eprintln!("`{}` took {:.0} s", section.name, start.elapsed().as_secs_f64());
        } else if section.slow && options.selects_nothing() {
            eprintln!("skipped `{0}`, which is slow: pass ARGS={0} or ARGS=all", section.name);
        }
    }
    Ok(())
}

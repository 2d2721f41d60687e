//! Measures the module beside the built-in types and prints Markdown tables. Run it with `make bench`.

mod demo;
mod measure;
mod suites;

use std::process::ExitCode;

use measure::options::{self, Options};
use measure::table::Report;
use measure::{chart, probe, workloads};

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    // `cargo test --all-targets` starts this binary too; only `cargo bench` passes --bench.
    if !arguments.iter().any(|argument| argument == "--bench") {
        return ExitCode::SUCCESS;
    }
    match run(&arguments) {
        Ok(()) => ExitCode::SUCCESS,
        Err(message) => {
            eprintln!("{message}");
            ExitCode::from(2)
        }
    }
}

fn run(arguments: &[String]) -> Result<(), String> {
    let sections = suites::all();
    let section_names: Vec<&str> = sections.iter().map(|section| section.name).collect();
    let row_names: Vec<&str> = workloads::ALL.iter().map(|workload| workload.name).collect();
    if arguments.iter().any(|argument| argument == "--help") {
        println!("{}", options::usage(&section_names, &row_names));
        return Ok(());
    }
    let options = Options::parse(arguments, &section_names, &row_names)?;
    if options.demo {
        demo::run(&options);
        return Ok(());
    }

    println!("{}; {} entries; runs: {}.", probe::describe_server(), options.entries, options.runs);
    if options.entries != options::DEFAULT_ENTRIES {
        println!("The targets are set for {} entries.", options::DEFAULT_ENTRIES);
    }
    let mut report = Report::default();
    for section in sections {
        if options.wants_section(section.name, section.slow) {
            (section.run)(&options, &mut report);
        } else if section.slow && options.selects_nothing() {
            println!("\nSkipped `{0}`, which is slow: pass ARGS={0} or ARGS=all.", section.name);
        }
    }
    report.print_summary();
    if let Some(path) = &options.chart {
        let svg = chart::draw(&options).map_err(|error| error.to_string())?;
        std::fs::write(path, svg).map_err(|error| format!("{}: {error}", path.display()))?;
    }
    Ok(())
}

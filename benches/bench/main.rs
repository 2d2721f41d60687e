//! Measures the module beside the built-in types and prints Markdown tables. Run it with `make bench`.

mod batch;
mod bitmap;
mod bloom;
mod chart;
mod collections;
mod demo;
mod duel;
mod expiry;
mod layout;
mod moving;
mod options;
mod ordered;
mod packed;
mod probe;
mod scale;
mod set_algebra;
mod stalls;
mod table;
mod trial;
mod tsv;
mod workloads;

use std::process::ExitCode;

use options::Options;
use table::Report;

/// One table of the report. A family of commands lists its sections in its own file.
struct Section {
    /// The word that selects it on the command line.
    name: &'static str,
    /// Slow sections run only when named, or under `all`.
    slow: bool,
    run: fn(&Options, &mut Report),
}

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
    let sections: Vec<&Section> = [
        collections::SECTIONS,
        set_algebra::SECTIONS,
        expiry::SECTIONS,
        ordered::SECTIONS,
        bitmap::SECTIONS,
        bloom::SECTIONS,
        packed::SECTIONS,
        moving::SECTIONS,
        scale::SECTIONS,
    ]
    .into_iter()
    .flatten()
    .collect();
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

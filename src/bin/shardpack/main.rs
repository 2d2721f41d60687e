//! The `shardpack` tool: an ordinary client that estimates savings and moves data in and out.

mod advice;
mod analyze;
mod collection;
mod compactness;
mod display;
mod entry;
mod estimate;
mod form;
mod keys;
mod link;
mod options;
mod pattern;
mod plan;
mod recompact;
mod request;
mod side;
mod strings;
mod tally;
mod transfer;

use std::io::Write;
use std::process::ExitCode;

use clap::Parser;

use display::Report;
use link::Link;
use options::{Action, Options};

/// Failures are only ever shown to the user.
type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

fn run(options: &Options) -> Result<Report> {
    let link = &mut Link::open(&options.server)?;
    match &options.action {
        Action::Analyze { samples } => analyze::run(link, *samples),
        Action::Recompact { pattern, dry_run } => recompact::run(link, pattern, *dry_run),
        Action::Import(import) => plan::import(link, import),
        Action::Verify { import, allow_extra } => plan::verify(link, import, *allow_extra),
        Action::Export(export) => plan::export(link, export),
    }
}

fn main() -> ExitCode {
    let options = match Options::try_parse() {
        Ok(options) => options,
        Err(help) if !help.use_stderr() => help.exit(),
        Err(mistake) => {
            eprint!("{}", display::without_credentials(&mistake.to_string(), &[]));
            return ExitCode::from(2);
        }
    };
    let report = run(&options).unwrap_or_else(|error| {
        let message = display::without_credentials(&error.to_string(), &options.server.passwords());
        eprintln!("error: {message}");
        Report { json: serde_json::json!({ "error": message }), text: String::new(), succeeded: false }
    });
    let output = if options.json { format!("{:#}\n", report.json) } else { report.text };
    // A closed pipe is the reader's choice, and no reason to panic.
    let _ = std::io::stdout().write_all(output.as_bytes());
    if report.succeeded { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

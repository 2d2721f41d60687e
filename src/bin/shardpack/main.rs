//! The `shardpack` tool: an ordinary client that estimates savings and moves data in and out.
//!
//! Imports run one way: the subcommands (`analyze`, `convert`, `transfer`, `recompact`), which know nothing of each
//! other, then `data`, then `server`, then `options`, `display`, `findings`, `failure` and `names`.

mod analyze;
mod convert;
mod data;
mod display;
mod failure;
mod findings;
mod names;
mod options;
mod recompact;
mod server;
mod transfer;

use std::io::Write;
use std::process::ExitCode;

use display::Report;
use failure::Result;
// It takes the place of `malloc`, in the tool alone. Batches of small replies are made on one thread and freed on
// another, and with glibc's allocator that doubles the tool's CPU time.
#[cfg(target_os = "linux")]
use mimalloc as _;
use options::{Action, Options};
use server::link::Link;

fn run(options: &Options) -> Result<Report> {
    let link = &mut Link::open(&options.server)?;
    link.warnings().for_each(|warning| eprintln!("warning: {warning}"));
    match &options.action {
        Action::Analyze { samples } => analyze::run(link, &options.server, *samples),
        Action::Recompact { pattern, dry_run } => recompact::run(link, pattern, *dry_run),
        Action::Convert(convert) => convert::run(link, convert),
        Action::Import(import) => transfer::import(link, import),
        Action::Verify { import, allow_extra } => transfer::verify(link, import, *allow_extra),
        Action::Export(export) => transfer::export(link, export),
    }
}

fn main() -> ExitCode {
    let options = match Options::read() {
        Ok(options) => options,
        Err(help) if !help.use_stderr() => help.exit(),
        Err(mistake) => {
            eprint!("{}", display::without_credentials(&mistake.to_string(), &[]));
            return ExitCode::from(2);
        }
    };
    let report = run(&options).unwrap_or_else(|error| {
        let message =
            display::without_credentials(&error.to_string(), &server::address::passwords(&options.server));
        eprintln!("error: {message}");
        Report { json: serde_json::json!({ "error": message }), text: String::new(), succeeded: false }
    });
    let output = if options.json { format!("{:#}\n", report.json) } else { report.text };
    // A closed pipe is the reader's choice, and no reason to panic.
    let _ = std::io::stdout().write_all(output.as_bytes());
    if report.succeeded { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

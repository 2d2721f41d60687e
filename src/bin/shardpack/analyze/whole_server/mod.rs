//! The head of the report: what the whole server would take under `shardpack.fold` and `shardpack.adopt`, and what to do first.
//!
//! `survey` weighs the keys, `fates` packs a sample of them, and `forecast` adds it all up. `checks` looks at the server, and
//! `users` at its ACLs.

mod checks;
mod fates;
mod forecast;
mod survey;
mod users;

use std::fmt::Write;

use serde_json::{Value, json};

use self::checks::{Check, Traffic};
use self::forecast::Forecast;
use super::adoption::WORTHWHILE_SHARE;
use super::shell::Printer;
use crate::display::size;
use crate::failure::Result;
use crate::names::escaped;
use crate::server::facts;
use crate::server::link::Link;

const LOAD_LINE: &str = "loadmodule /usr/local/lib/libshardpack.so";
const LINES: [&str; 2] = ["shardpack.fold \"*\"", "shardpack.adopt \"*\""];
/// In the text, and in JSON.
const NAMED_KEYS: usize = 3;
const LISTED_KEYS: usize = 100;

pub struct Head {
    pub text: String,
    pub json: Value,
    /// Whether the server folds or is advised to, so that adoption alone is not.
    pub is_folding: bool,
}

fn has_lines(link: &mut Link) -> Result<bool> {
    let cover_all =
        |lists: Vec<Vec<String>>| lists.iter().all(|list| list.iter().any(|pattern| pattern == "*"));
    Ok(facts::patterns(link, "fold")?.is_some_and(cover_all)
        && facts::patterns(link, "adopt")?.is_some_and(cover_all))
}

fn describe_large_keys(forecast: &Forecast, link: &Link, printer: &Printer, text: &mut String) {
    let name = |(database, name): &(i64, Vec<u8>)| match *database == link.database() {
        true => escaped(name),
        false => format!("{} in database {database}", escaped(name)),
    };
    let names: Vec<String> = forecast.too_large.iter().take(NAMED_KEYS).map(name).collect();
    let _ = write!(
        text,
        "\nSome keys, such as {}, are too large to be converted in the background. With those it would take about {}. \
         This converts them in the URL's database, and stalls the server for each, by one or two seconds for a million entries:\n\n    {}\n",
        names.join(", "),
        size(forecast.after[1]),
        printer.command("convert", &[(None, b"*")], " --allow-large")
    );
}

fn describe_checks(checks: &[Check], text: &mut String) {
    for Check { advice, commands, .. } in checks {
        let _ = writeln!(text, "\n- {advice}");
        commands.iter().for_each(|command| _ = writeln!(text, "      {command}"));
    }
}

pub fn report(link: &mut Link, printer: &Printer, samples: u64) -> Result<Head> {
    let traffic = Traffic::watch(link)?;
    // Hosted servers often refuse what this needs, and the patterns are worth seeing without it.
    let forecast = match forecast::make(link, samples) {
        Ok(forecast) => forecast,
        Err(error) => {
            let text = format!("What the whole server would take is unknown, because {error}\n");
            return Ok(Head { text, json: Value::Null, is_folding: link.facts.folds });
        }
    };
    let mut checks = checks::all(link, traffic, forecast.cold_rate)?;
    checks.sort_by_key(|check| !check.is_obstacle);
    let subject = if link.facts.is_cluster { "This cluster's primaries take" } else { "This server takes" };
    let (mut text, after) = (format!("{subject} {}", size(forecast.now)), size(forecast.after[0]));
    let is_worthwhile = forecast.after[1] as f64 <= WORTHWHILE_SHARE * forecast.now as f64;
    let (has_lines, is_blocked) = (has_lines(link)?, checks.iter().any(|check| check.is_obstacle));
    let lines: Vec<&str> = (!link.facts.has_module).then_some(LOAD_LINE).into_iter().chain(LINES).collect();
    let is_advised = is_worthwhile && !has_lines && !is_blocked;
    let _ = match (is_blocked, has_lines) {
        (true, _) => writeln!(
            text,
            ", and would take about {after} with its keys folded and adopted. But that cannot be done yet."
        ),
        (_, true) => writeln!(
            text,
            ". It folds and adopts every key already, and once they are all idle will take about {after}."
        ),
        _ if is_advised => writeln!(
            text,
            ", and would take about {after} with these lines of configuration:\n\n    {}\n\n\
             The application stays as it is. Keys in use stay unfolded, which adds up to 64 MB on each server.",
            lines.join("\n    ")
        ),
        _ => writeln!(
            text,
            ", and would take about {after} with its keys folded and adopted. That is not worth the CPU."
        ),
    };
    if !forecast.too_large.is_empty() && !is_blocked && (is_advised || has_lines) {
        describe_large_keys(&forecast, link, printer, &mut text);
    }
    if forecast.unseen > 0 {
        let _ = writeln!(
            text,
            "\nThat counts {} which the sample did not find, and which may shrink too. Raise --samples to see it.",
            size(forecast.unseen)
        );
    }
    if is_blocked || is_advised || has_lines {
        describe_checks(&checks, &mut text);
    }
    let check = |it: &Check| json!({ "check": it.name, "is_obstacle": it.is_obstacle, "advice": it.advice, "commands": it.commands });
    let json = json!({
        "config": is_advised.then_some(lines), "bytes_now": forecast.now, "bytes_after": forecast.after[0],
        "bytes_after_converting": forecast.after[1], "bytes_unseen": forecast.unseen,
        "large_keys": Value::from_iter(forecast.too_large.iter().take(LISTED_KEYS).map(|(database, name)| json!({ "db": database, "key": escaped(name) }))),
        "checks": Value::from_iter(checks.iter().map(check)),
    });
    Ok(Head { text, json, is_folding: is_advised || link.facts.folds })
}

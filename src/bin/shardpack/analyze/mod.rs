//! `analyze`: reports what the `whole_server` would take by configuration alone, and then what each pattern of keys would
//! with a change of code.
//!
//! For that, `sample` groups keys by their prefixes, `advice` picks a family for each group, and
//! `estimate` sizes it. `imports` and `encodings` turn that into commands, which `shell` prints, and
//! `adoption` into a line of configuration. It uses `data` and `server`, and only ever reads.

mod adoption;
mod advice;
mod encodings;
mod estimate;
mod imports;
mod sample;
mod shell;
mod whole_server;

use std::cmp::Reverse;

use serde_json::json;

use self::advice::Source;
use self::imports::Row;
use self::sample::Sample;
use self::shell::Printer;
use crate::data::entry::Type;
use crate::display::{self, Report, size};
use crate::failure::Result;
use crate::names::escaped;
use crate::options::Server;
use crate::server::link::Link;

pub fn run(link: &mut Link, server: &Server, samples: u64) -> Result<Report> {
    let printer = Printer::new(server);
    // First, since it looks at how long keys have been idle.
    let head = whole_server::report(link, &printer, samples)?;
    let Sample { groups, unlisted, seen_keys, total_keys } = sample::take(link, samples)?;
    let advise =
        |group| Ok((group, advice::for_group(link, group)?.filter(|advice| advice.bytes < group.bytes)));
    let mut rows: Vec<Row> = groups.iter().map(advise).collect::<Result<_>>()?;
    imports::separate(&mut rows, &unlisted);
    rows.sort_by_key(|(group, advice)| {
        Reverse(advice.as_ref().map_or(0, |advice| (group.bytes - advice.bytes) as u64))
    });

    let mut table =
        vec![["PATTERN", "TYPE", "KEYS", "NOW", "FAMILY", "AFTER", "COMMAND"].map(String::from).to_vec()];
    let mut patterns = Vec::new();
    let adopted: Vec<_> =
        rows.iter().map(|(group, _)| adoption::sizes(link, group)).collect::<Result<_>>()?;
    for (((group, advice), command), adopted) in
        rows.iter().zip(imports::commands(link, &printer, &rows)?).zip(&adopted)
    {
        let (pattern, keys) = (escaped(&group.pattern()), group.count.round() as u64);
        let now = group.is_weighed.then_some(group.bytes as u64);
        let family = advice.as_ref().map(|advice| Type { kind: advice.kind, in_module: true }.family());
        let after = advice.as_ref().map(|advice| advice.bytes as u64);
        let optional = [now.map(size), family.map(String::from), after.map(size), command.clone()];
        let cells = [pattern.clone(), group.ty.name().into(), keys.to_string()].into_iter();
        table.push(cells.chain(optional.map(|cell| cell.unwrap_or("-".into()))).collect());
        patterns.push(json!({
            "pattern": pattern, "type": group.ty.name(), "keys": keys, "bytes_now": now,
            "family": family, "bytes_after": after, "command": command,
            "bytes_adopted": adopted.map(|sizes| sizes.adopted as u64),
        }));
    }
    let merges =
        rows.iter().flat_map(|(_, advice)| advice).any(|advice| matches!(advice.source, Source::Buckets(_)));
    let notes = [
        (
            rows.iter().any(|(_, advice)| advice.is_some()),
            "Each COMMAND needs a change of code: it copies the data to a new key, which only the FAMILY's commands can use.",
        ),
        (seen_keys < total_keys, "A sample can miss single large keys; raise --samples to see them."),
        (
            merges,
            "--buckets merges the keys. Use it only if their numbers say nothing that their fields do not.",
        ),
        (
            groups.iter().any(|group| !group.is_weighed),
            "MEMORY is refused, so NOW is unknown and the ranking is rough.",
        ),
        (link.facts.folds, "NOW is what the keys take unfolded. Folded ones take about AFTER already."),
        (printer.lacks_password, "The commands leave out the password: put it in SHARDPACK_PASSWORD."),
    ];
    let mut text = format!(
        "{}\nWITH A CHANGE OF CODE\n\nLooked at {seen_keys} of {total_keys} keys.\n\n{}",
        head.text,
        display::table(&table)
    );
    text.extend(notes.iter().filter(|(applies, _)| *applies).map(|(_, note)| format!("\n{note}\n")));
    let mut adoption_text = String::new();
    let [adopt, not_adopted] = match link.facts.folds {
        true => [json!(null), json!([])],
        false => adoption::advise(link, &rows, &adopted, &unlisted, &mut adoption_text)?,
    };
    if !head.is_folding {
        text.insert_str(head.text.len(), &adoption_text);
    }
    // Hosted servers often refuse what this needs, and the savings are worth seeing without it.
    let loose = encodings::rows(link, &printer, &groups).unwrap_or_else(|error| {
        text += &format!("\nEncodings were not checked, because {error}\n");
        Vec::new()
    });
    encodings::describe(&loose, &mut text);
    if head.is_folding && !loose.is_empty() {
        text += "  Leave those limits alone if you set both shardpack.fold and shardpack.adopt: large keys then take less.\n";
    }
    let json = json!({ "server": head.json, "sampled_keys": seen_keys, "total_keys": total_keys, "patterns": patterns, "not_compact": loose, "adopt": adopt, "not_adopted": not_adopted });
    Ok(Report { json, text, succeeded: true })
}

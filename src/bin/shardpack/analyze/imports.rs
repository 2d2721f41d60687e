//! The `import` commands of one report, made safe to run together, in any order: each has a destination of
//! its own that does not exist yet, and leaves the other patterns' keys alone.

use std::collections::BTreeSet;

use super::advice::{Advice, Source};
use super::sample::Group;
use super::shell::Printer;
use crate::failure::Result;
use crate::server::link::Link;
use crate::server::request::{Reply, Request};

/// A prefix that needs more does not tell its keys from others.
const MAX_EXCEPTIONS: usize = 64;

pub type Row<'g> = (&'g Group, Option<Advice>);

/// A command for each row that has advice.
pub fn commands(link: &mut Link, printer: &Printer, rows: &[Row]) -> Result<Vec<Option<String>>> {
    let mut taken = BTreeSet::new();
    let command = |(_, advice): &Row| {
        let Some(Advice { source, more, except, .. }) = advice else { return Ok(None) };
        let dest = destination(link, source, &mut taken)?;
        let mut names = vec![(None, &dest[..]), (Some(source.flag()), source.name())];
        names.extend(except.iter().map(|name| (Some("--except"), &name[..])));
        Ok(Some(printer.command("import", &names, more)))
    };
    rows.iter().map(command).collect()
}

/// `sp:item` for `item:`, or else `sp:item-2`, and so on.
fn destination(link: &mut Link, source: &Source, taken: &mut BTreeSet<Vec<u8>>) -> Result<Vec<u8>> {
    let (name, is_word) = (source.name(), |byte: &u8| {
        byte.is_ascii_alphanumeric() || !byte.is_ascii() || b"]})".contains(byte)
    });
    let stem = match source {
        Source::Key(key) => &key[..],
        _ => name.iter().rposition(is_word).map_or(&b"data"[..], |last| &name[..=last]),
    };
    let (mut dest, mut number) = ([b"sp:", stem].concat(), 1);
    // A refusal says nothing, and would be the same for every number.
    while !taken.insert(dest.clone())
        || link.one(Request::new("TYPE", &dest))?.text().is_ok_and(|name| name != "none")
    {
        number += 1;
        dest = [b"sp:", stem, format!("-{number}").as_bytes()].concat();
    }
    Ok(dest)
}

/// Gives each row's advice the fewest exceptions that keep it from other patterns' keys, or withdraws it.
pub fn separate(rows: &mut [Row], unlisted: &[Group]) {
    for at in 0..rows.len() {
        let (group, Some(Advice { source, .. })) = &rows[at] else { continue };
        let all = rows
            .iter()
            .map(|(other, advice)| (*other, advice.as_ref()))
            .chain(unlisted.iter().map(|other| (other, None)));
        let mut claims = Vec::new();
        for (other, advice) in all.filter(|(other, _)| other.ty == group.ty && other.prefix != group.prefix) {
            claims.extend(advice.map(|advice| advice.source.name()));
            claims.push(&other.prefix);
            // Keys that have no prefix can start with anything.
            claims.extend(other.keys.iter().filter(|_| other.prefix.is_empty()).map(Vec::as_slice));
        }
        claims.retain(|name| source.reaches(name));
        claims.sort_unstable();
        claims.dedup_by(|longer, shorter| longer.starts_with(shorter));
        let except: Vec<_> = claims.into_iter().map(Vec::from).collect();
        let advice = rows[at].1.take().filter(|_| except.len() <= MAX_EXCEPTIONS);
        rows[at].1 = advice.map(|advice| Advice { except, ..advice });
    }
}

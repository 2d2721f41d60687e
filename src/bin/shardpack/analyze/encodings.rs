//! The report on built-in keys that have left their compact encoding.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::sample::Group;
use super::shell::Printer;
use crate::data::compactness::{self, Breach, Diagnosis, Limits};
use crate::data::entry::DataKind;
use crate::failure::Result;
use crate::names::escaped;
use crate::server::keys;
use crate::server::link::Link;

const MAX_DIAGNOSED_KEYS: usize = 100;
/// Every command on a listpack walks it, and every write moves it.
const SLOW_LISTPACK_ENTRIES: u64 = 1024;
const SLOW_LISTPACK_VALUE_BYTES: u64 = 1024;

fn breach_advice(Breach { setting, limit, needed }: &Breach) -> (String, Option<&'static str>) {
    let is_slow = match setting.rsplit('-').next() {
        Some("value") => *needed > SLOW_LISTPACK_VALUE_BYTES,
        _ => *needed > SLOW_LISTPACK_ENTRIES * if setting.contains("intset") { 8 } else { 1 },
    };
    let warning = is_slow.then_some(
        "compact encodings this long are slow, as every command walks or moves them; prefer an import",
    );
    (format!("over {setting} {limit}; `CONFIG SET {setting} {needed}` would keep them compact"), warning)
}

/// Why the group's keys have left their compact encoding, a row for each cause.
fn loose_rows(link: &mut Link, printer: &Printer, limits: &Limits, group: &Group) -> Result<Vec<Value>> {
    let mut loose = Vec::new();
    for page in group
        .keys
        .chunks(keys::PAGE_KEYS)
        .filter(|_| matches!(group.ty.kind, DataKind::Hash | DataKind::Set | DataKind::SortedSet))
    {
        loose.extend(compactness::loose(link, page)?);
    }
    let diagnosed = &loose[..loose.len().min(MAX_DIAGNOSED_KEYS)];
    let each_stands_for =
        group.count * loose.len() as f64 / (group.keys.len() * diagnosed.len().max(1)) as f64;
    let mut causes = BTreeMap::<String, (f64, Option<Breach>)>::new();
    let pattern = group.pattern();
    for key in diagnosed {
        let mut note = |cause: String, breach: Option<Breach>| {
            let (count, worst) = causes.entry(cause).or_default();
            *count += each_stands_for;
            *worst = worst.take().into_iter().chain(breach).max_by_key(|breach| breach.needed);
        };
        match limits.diagnose(link, key, group.ty)? {
            Diagnosis::Over(breaches) => {
                breaches.into_iter().for_each(|breach| note(breach.setting.clone(), Some(breach)))
            }
            Diagnosis::NoCompactForm(reason) => note(reason.into(), None),
            Diagnosis::Shrunk { .. } => {
                note(format!("within the limits again; run `{}`", recompact_command(printer, group)), None)
            }
        }
    }
    let row = |(cause, (count, breach)): (String, (f64, Option<Breach>))| {
        let (advice, warning) = breach.as_ref().map_or((cause, None), breach_advice);
        let (setting, limit, needed) =
            breach.map_or((None, None, None), |it| (Some(it.setting), Some(it.limit), Some(it.needed)));
        json!({
            "pattern": escaped(&pattern), "keys": count.round() as u64,
            "setting": setting, "limit": limit, "needed": needed, "advice": advice, "warning": warning,
        })
    };
    Ok(causes.into_iter().map(row).collect())
}

/// The rows of all the groups. It fails where `CONFIG` or `OBJECT` is refused.
pub fn rows(link: &mut Link, printer: &Printer, groups: &[Group]) -> Result<Vec<Value>> {
    let limits = Limits::read(link)?;
    Ok(groups
        .iter()
        .map(|group| loose_rows(link, printer, &limits, group))
        .collect::<Result<Vec<_>>>()?
        .concat())
}

pub fn describe(rows: &[Value], text: &mut String) {
    if !rows.is_empty() {
        *text += "\nKeys that have left their compact encoding:\n";
    }
    for row in rows {
        let [pattern, advice, warning] =
            ["pattern", "advice", "warning"].map(|name| row[name].as_str().unwrap_or_default());
        *text += &format!("  {pattern}: {} keys, {advice}\n", row["keys"]);
        if !warning.is_empty() {
            *text += &format!("    warning: {warning}\n");
        }
    }
}

fn recompact_command(printer: &Printer, group: &Group) -> String {
    let mut pattern = keys::literal_pattern(group.only_key().unwrap_or(&group.prefix));
    pattern.extend(group.only_key().is_none().then_some(b'*'));
    // Quoted for the server, so that it is not taken for an option.
    if pattern.starts_with(b"-") {
        pattern.insert(0, b'\\');
    }
    printer.command("recompact", &[(None, &pattern)], "")
}

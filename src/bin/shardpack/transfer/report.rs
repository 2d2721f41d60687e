//! The outcome of a transfer, as text and as JSON.

use std::time::{Duration, Instant};

use serde_json::json;

use super::side::Side;
use super::tally::Tally;
use crate::data::entry::{DataKind, Type};
use crate::display::{Report, size};
use crate::failure::Result;
use crate::names::escaped;
use crate::server::link::Link;
use crate::server::{facts, topology};

/// Background work may be other clients' and never end, so the tool waits for it only so long.
const LAZY_FREE_PATIENCE: Duration = Duration::from_secs(2);
const RECODING_PATIENCE: Duration = Duration::from_secs(5);
const POLL_PAUSE: Duration = Duration::from_millis(10);

fn unit(ty: Type) -> &'static str {
    match ty.kind {
        DataKind::Bytes => "bytes",
        DataKind::Records => "records",
        _ => "entries",
    }
}

/// To be called after the last scan, since it fails a run during which the cluster moved keys.
pub fn of(link: &mut Link, verb: &str, tally: &mut Tally, ty: Type) -> Result<Report> {
    topology::note_resharding(link, &mut tally.problems)?;
    let Tally { keys, entries, deleted_keys, skipped, problems, refusal, .. } = &*tally;
    let mut text = format!("{verb} {entries} {} from {keys} keys ({}).\n", unit(ty), ty.family());
    skipped.describe("Skipped", &mut text);
    problems.describe("PROBLEM", &mut text);
    let mut json = json!({
        "family": ty.family(), "keys": keys, "entries": entries, "deleted_keys": deleted_keys,
        "skipped_keys": skipped.total(), "skipped": skipped.json(), "problems": problems.json(),
    });
    if let Some(refusal) = refusal {
        json["error"] = refusal.as_str().into();
    }
    Ok(Report { json, text, succeeded: problems.total() == 0 })
}

/// Says what the target held before a copy.
pub fn add_overlap(report: &mut Report, tally: &Tally, ty: Type, dry_run: bool, keep_existing: bool) {
    let heading = match (dry_run, keep_existing) {
        (false, false) => "Replaced",
        (true, false) => "Would replace",
        (false, true) => "Kept",
        (true, true) => "Would keep",
    };
    tally.overlaps.describe(heading, &mut report.text);
    if ty.kind == DataKind::Bytes && tally.conflicts > 0 {
        report.text += &format!("In all, {} bytes held another value.\n", tally.conflicts);
    }
    let (replaced, kept) = if keep_existing { (0, tally.conflicts) } else { (tally.conflicts, 0) };
    for (name, count) in [("replaced_entries", replaced), ("kept_entries", kept)] {
        report.json[name] = tally.unsurveyed.is_none().then_some(count).into();
    }
    if let Some(reason) = &tally.unsurveyed {
        report.text += &format!("How many entries held another value is unknown, because {reason}\n");
    }
    report.json["overlaps"] = tally.overlaps.json();
}

/// Names the records that are left with more fields than the source has, where that is no problem.
pub fn add_wider_records(report: &mut Report, tally: &Tally, ty: Type) {
    if ty.kind == DataKind::Records {
        tally.wider_records.describe("Note", &mut report.text);
        report.json["wider_records"] = tally.wider_records.json();
    }
}

pub fn add_deletions(report: &mut Report, tally: &Tally, dry_run: bool) {
    if dry_run {
        report.text += &format!("Would delete {} source keys.\n", tally.complete_keys);
        report.json["would_delete_keys"] = tally.complete_keys.into();
    } else {
        report.text += &format!("Deleted {} source keys.\n", tally.deleted_keys);
    }
}

/// Waits until a count in `INFO` is zero or unknown, or patience ends.
fn wait_for_none(link: &mut Link, section: &str, count: &str, patience: Duration) -> Result {
    let start = Instant::now();
    while facts::figure(link, section, count)?.unwrap_or(0) > 0 && start.elapsed() < patience {
        std::thread::sleep(POLL_PAUSE);
    }
    Ok(())
}

/// A key shrinks for a moment after it is written. Only a figure depends on this, so it cannot fail.
pub fn wait_for_recoding(link: &mut Link) {
    let _ = wait_for_none(link, "shardpack", "shardpack_recoding_keys", RECODING_PATIENCE);
}

/// The servers' memory, once they have freed what was deleted.
pub fn used_memory(link: &mut Link) -> Result<Option<u64>> {
    wait_for_none(link, "memory", "lazyfree_pending_objects", LAZY_FREE_PATIENCE)?;
    facts::figure(link, "memory", "used_memory")
}

/// The work is done by now, so whatever keeps these figures from us only makes them unknown.
pub fn add_memory(report: &mut Report, link: &mut Link, before: Option<u64>, ours: &Side) {
    let (after, in_module) = (used_memory(link).ok().flatten(), ours.sum(link, "MEMORY USAGE").ok());
    let figures = [("memory_before", before), ("memory_after", after), ("shardpack_bytes", in_module)];
    let [before, after, in_module] = figures.map(|(name, bytes)| {
        report.json[name] = bytes.into();
        bytes.map_or("unknown".into(), size)
    });
    let name = escaped(&ours.form.stem);
    report.text += &format!("Server memory: {before} before, {after} after; {name} takes {in_module}.\n");
}

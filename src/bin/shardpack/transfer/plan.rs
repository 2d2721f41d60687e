//! `import`, `verify` and `export`: finding out what the two sides are, and which passes to run.

use std::collections::BTreeMap;
use std::num::NonZeroU64;

use super::copy::{self, Manner};
use super::route::Route;
use super::side::Side;
use super::tally::Tally;
use super::{compare, delete, report};
use crate::data::entry::{DataKind, Type};
use crate::data::form::{DataForm, Rule, Spread};
use crate::display::Report;
use crate::failure::Result;
use crate::names::{Name, escaped};
use crate::options::{BuiltIn, Conversion, Export, Import, Keys};
use crate::server::keys;
use crate::server::link::Link;

/// The type of a collection is that of most of its first so many keys.
const VOTERS: usize = 1000;

fn built_in_form(options: &BuiltIn, rule: Rule, padded: bool) -> DataForm {
    let Keys { strings, hashes, key, buckets, packed } = &options.keys;
    let spread = match (options.split_digits, options.bytes_per_key) {
        (Some(digits), _) => Spread::SplitDigits { digits, padded },
        (_, Some(bytes)) => Spread::Pieces { bytes, total: rule.total },
        _ if strings.is_some() => Spread::Strings,
        _ if hashes.is_some() => Spread::Hashes,
        _ if buckets.is_some() => Spread::Buckets(rule),
        _ => Spread::Whole,
    };
    DataForm {
        stem: [strings, hashes, key, buckets, packed].into_iter().find_map(Option::clone).unwrap_or_default(),
        spread,
        except: options.except.clone(),
    }
}

fn module_form(link: &Link, key: &Name, options: &BuiltIn, needs_module: bool) -> Result<DataForm> {
    if needs_module && !link.facts.has_module {
        return Err("the server does not have the shardpack module loaded".into());
    }
    let spread = match options.partition.as_deref() {
        Some(&[total, size]) => Spread::Partitions(Rule { total: total.get(), size }),
        _ => Spread::Whole,
    };
    let form = DataForm::new(key, spread);
    if options.keys.key.as_ref().is_some_and(|other| form.owns(other)) {
        return Err("the source and the destination are the same key".into());
    }
    Ok(form)
}

/// The commonest of the form's types that are `wanted`, by its name.
fn prevailing_type(
    link: &mut Link,
    form: &DataForm,
    wanted: impl Fn(&str) -> bool,
) -> Result<Option<String>> {
    let mut votes = BTreeMap::<String, usize>::new();
    form.for_each_page(link, |link, mut keys| {
        keys.retain(|key| form.owns(key));
        let names = keys::with_types(link, keys)?.into_iter().map(|(_, name)| name);
        names.filter(|name| wanted(name)).for_each(|name| *votes.entry(name).or_default() += 1);
        Ok(votes.values().sum::<usize>() < VOTERS)
    })?;
    Ok(votes.into_iter().max_by_key(|(_, count)| *count).map(|(name, _)| name))
}

/// The built-in side and the module's, and whether the module's keys exist.
fn import_sides(link: &mut Link, import: &Import, needs_module: bool) -> Result<(Route, bool)> {
    let options = &import.built_in;
    let source = built_in_form(options, Rule { total: 0, size: NonZeroU64::MIN }, true);
    let dest = module_form(link, &import.dest, options, needs_module)?;
    let existing = prevailing_type(link, &dest, |_| true)?;
    let existing_type = existing.as_deref().and_then(Type::parse).filter(|ty| ty.in_module);
    let found = match (&source.spread, existing_type.map(|ty| ty.kind)) {
        (Spread::Strings | Spread::Hashes, _) => Some("hash".into()),
        (Spread::Pieces { .. }, _) => Some("string".into()),
        (Spread::Whole, _) => prevailing_type(link, &source, |_| true)?,
        (_, Some(DataKind::Hash)) => Some("hash".into()),
        (_, Some(_)) => Some("set".into()),
        (_, None) => prevailing_type(link, &source, |name| matches!(name, "hash" | "set"))?,
    };
    // An earlier run may have deleted the whole source.
    let found = found.or(existing_type.map(|ty| Type { in_module: false, ..ty }.name().into()));
    let found = found.ok_or_else(|| nothing_found(&source))?;
    let kind = Type::parse(&found).filter(|ty| !ty.in_module).map(|ty| ty.kind);
    let (from, to) = match (kind, options.conversion) {
        _ if options.keys.hashes.is_some() => (DataKind::Records, DataKind::Records),
        (Some(DataKind::Set), Some(Conversion::Bitmap)) => (DataKind::Set, DataKind::Bitmap),
        (Some(DataKind::Bytes), Some(Conversion::Bitmap)) => (DataKind::Bitmap, DataKind::Bitmap),
        (Some(DataKind::Bytes), None) if options.keys.key.is_some() => {
            return Err("the source is a string: say what it is with --as bitmap or --as packed".into());
        }
        (Some(kind @ DataKind::Bytes), Some(Conversion::Packed))
        | (Some(kind @ DataKind::Set), Some(Conversion::Set))
        | (Some(kind), None) => (kind, kind),
        _ => {
            return Err(
                format!("a source of type {} cannot be imported like this", found.escape_debug()).into()
            );
        }
    };
    let ty = Type { kind: to, in_module: true };
    if let Some(other) = existing.as_ref().filter(|name| *name != ty.name()) {
        return Err(format!(
            "{} is of type {}, not a {}",
            escaped(&dest.stem),
            other.escape_debug(),
            ty.family()
        )
        .into());
    }
    if matches!(to, DataKind::List | DataKind::Bytes) && (options.partition.is_some() || import.keep_existing)
    {
        return Err(format!("--partition and --keep-existing do not apply to a {}", ty.family()).into());
    }
    Ok((
        Route {
            source: Side { form: source, ty: Type { kind: from, in_module: false } },
            target: Side { form: dest, ty },
        },
        existing.is_some(),
    ))
}

fn nothing_found(form: &DataForm) -> String {
    format!("found nothing under {}", escaped(&form.stem))
}

pub fn import(link: &mut Link, import: &Import) -> Result<Report> {
    let &Import { delete_only, keep_existing, .. } = import;
    let (dry_run, before) = (import.built_in.dry_run, report::used_memory(link)?);
    let (route, dest_exists) = import_sides(link, import, !dry_run || delete_only)?;
    let (Route { source, target: dest }, deletes) = (&route, import.delete || delete_only);
    let manner = Manner { dry_run, keep_existing, may_overlap: dest_exists };
    let (verb, mut tally) = match (delete_only, dry_run) {
        (true, true) => ("Compared", compare::run(link, &route)?),
        (true, false) => ("Compared", delete::run(link, &route)?),
        (false, true) => ("Would import", copy::run(link, &route, manner)?),
        (false, false) => ("Imported", copy::run(link, &route, manner)?),
    };
    // Only an earlier run that deleted explains an empty source.
    if tally.keys == 0 && !(dest_exists && deletes) {
        let mut cause = nothing_found(&source.form) + "\n";
        tally.skipped.describe("Skipped", &mut cause);
        return Err(cause.trim_end().into());
    }
    // A pass of its own, so that an entry which a later one has overwritten does not count as arrived.
    let may_collide =
        matches!(source.form.spread, Spread::Buckets(_) | Spread::SplitDigits { .. }) && !keep_existing;
    if !dry_run && !delete_only && (deletes || (may_collide && dest.weight(link)? < tally.weight)) {
        let second = if deletes { delete::run } else { compare::run };
        let Tally { deleted_keys, problems, refusal, .. } = second(link, &route)?;
        // It meets again what the first could not carry.
        tally = Tally { deleted_keys, problems, refusal, ..tally };
    }
    let mut report = report::of(link, verb, &mut tally, dest.ty)?;
    if !delete_only {
        report::add_overlap(&mut report, &tally, dest.ty, dry_run, keep_existing);
    }
    if deletes {
        report::add_deletions(&mut report, &tally, dry_run);
    }
    report::add_wider_records(&mut report, &tally, dest.ty);
    if !dry_run {
        report::wait_for_recoding(link);
    }
    report::add_memory(&mut report, link, before, dest);
    Ok(report)
}

/// How much the target holds beyond the source, which is a problem unless it is `allowed`.
fn count_extra(link: &mut Link, target: &Side, tally: &mut Tally, allowed: bool) -> Result<u64> {
    let extra = target.weight_beyond(link, tally.weight)?;
    if extra > 0 && !allowed {
        let unit = if target.ty.kind == DataKind::Bytes { "set bits" } else { "entries" };
        tally.problems.add(
            &format!("destination with {extra} more {unit} than the source (see --allow-extra)"),
            &target.form.stem,
        );
    }
    Ok(extra)
}

/// Records with more fields in the target than in the source are a problem too, unless they are `allowed`.
fn judge_wider_records(tally: &mut Tally, allowed: bool) {
    if !allowed {
        tally.problems.absorb(std::mem::take(&mut tally.wider_records));
    }
}

pub fn verify(link: &mut Link, import: &Import, allow_extra: bool) -> Result<Report> {
    let (route, _) = import_sides(link, import, true)?;
    let Route { source, target: dest } = &route;
    let mut tally = compare::run(link, &route)?;
    if tally.keys == 0 {
        return Err(nothing_found(&source.form).into());
    }
    let extra = count_extra(link, dest, &mut tally, allow_extra)?;
    judge_wider_records(&mut tally, allow_extra);
    let mut report = report::of(link, "Compared", &mut tally, dest.ty)?;
    report::add_wider_records(&mut report, &tally, dest.ty);
    report.text += if report.succeeded { "All are equal.\n" } else { "" };
    (report.json["extra_entries"], report.json["equal"]) = (extra.into(), report.succeeded.into());
    Ok(report)
}

pub fn export(link: &mut Link, export: &Export) -> Result<Report> {
    let (options, before) = (&export.built_in, report::used_memory(link)?);
    let form = module_form(link, &export.source, options, true)?;
    let found = prevailing_type(link, &form, |_| true)?.ok_or_else(|| nothing_found(&form))?;
    let ty = Type::parse(&found).filter(|ty| ty.in_module);
    let source =
        Side { form, ty: ty.ok_or(format!("a key of type {} cannot be exported", found.escape_debug()))? };
    let total = export.bucket_total.map_or_else(|| source.sum(link, &source.ty.size_command()), Ok)?;
    let form = built_in_form(options, Rule { total, size: export.bucket_size }, !export.unpadded);
    let kind = match (source.ty.kind, options.conversion) {
        (DataKind::Bitmap | DataKind::Set, None | Some(Conversion::Set)) => Some(DataKind::Set),
        (kind @ DataKind::Bitmap, Some(Conversion::Bitmap))
        | (kind @ DataKind::Bytes, Some(Conversion::Packed))
        | (kind, None) => Some(kind),
        _ => None,
    };
    let suits = |kind: &DataKind| match form.spread {
        Spread::Strings => *kind == DataKind::Hash,
        Spread::Hashes => *kind == DataKind::Records,
        _ if *kind == DataKind::Records => false,
        Spread::Pieces { .. } => *kind == DataKind::Bytes,
        Spread::Buckets(_) | Spread::SplitDigits { .. } => matches!(kind, DataKind::Hash | DataKind::Set),
        _ => options.partition.is_none() || !matches!(kind, DataKind::List | DataKind::Bytes),
    };
    let kind =
        kind.filter(suits).ok_or(format!("a {} cannot be exported in this form", source.ty.family()))?;
    let target = Side { form, ty: Type { kind, in_module: false } };
    let route = Route { source, target };
    let Route { source, target } = &route;
    let dry_run = options.dry_run;
    let mut tally = copy::run(link, &route, Manner { dry_run, keep_existing: false, may_overlap: true })?;
    // What was there before stays, and may be what the module's key has lost or changed since an import.
    count_extra(link, target, &mut tally, export.allow_extra || dry_run)?;
    judge_wider_records(&mut tally, export.allow_extra);
    let mut report =
        report::of(link, if dry_run { "Would export" } else { "Exported" }, &mut tally, source.ty)?;
    report::add_overlap(&mut report, &tally, source.ty, dry_run, false);
    report::add_wider_records(&mut report, &tally, source.ty);
    if kind == DataKind::Bytes {
        report.text += "A layout and its labels are not exported: see PACKED.INFO and PACKED.LABELS.\n";
    }
    report::add_memory(&mut report, link, before, source);
    Ok(report)
}

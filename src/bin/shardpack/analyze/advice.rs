//! The family that fits a group of keys, what it would take, and which keys an import would take.

use std::collections::HashSet;

use super::estimate;
use super::sample::Group;
use crate::data::collection::{Appetite, Pager};
use crate::data::entry::{DataKind, Entry, Type, exact_number};
use crate::data::form::{DataForm, Spread};
use crate::data::per_key;
use crate::failure::Result;
use crate::server::link::Link;
use crate::server::request::{Reply, Request};

const SAMPLE_ENTRIES: usize = 30_000;
const SAMPLE_FIELDS: usize = 500_000;
const SAMPLE_BYTES: usize = 32 << 20;
const MAX_OPENED_KEYS: usize = 300;
/// Of keys that are collections of their own.
const MAX_ESTIMATED_KEYS: usize = 10;
const MAX_BUCKET_ENTRIES: u64 = 20_000;
const MIN_EVEN_BUCKET_ENTRIES: f64 = 64.0;
/// Hashes with more fields than this on average are collections, and not objects.
const MAX_MEAN_RECORD_FIELDS: f64 = 500.0;
const MAX_SPLIT_DIGITS: usize = 4;
/// Numbered strings of this size are taken for pieces of one array.
const MIN_PIECE_BYTES: u64 = 64 << 10;
/// What the server spends on any key, beside its value.
const KEY_BYTES: f64 = 90.0;

/// The keys that an import takes, by their prefix or name.
pub enum Source {
    Key(Vec<u8>),
    Strings(Vec<u8>),
    Hashes(Vec<u8>),
    Buckets(Vec<u8>),
    Packed(Vec<u8>),
}

impl Source {
    pub fn flag(&self) -> &'static str {
        match self {
            Source::Key(_) => "--key",
            Source::Strings(_) => "--strings",
            Source::Hashes(_) => "--hashes",
            Source::Buckets(_) => "--buckets",
            Source::Packed(_) => "--packed",
        }
    }

    pub fn name(&self) -> &[u8] {
        let (Source::Key(name)
        | Source::Strings(name)
        | Source::Hashes(name)
        | Source::Buckets(name)
        | Source::Packed(name)) = self;
        name
    }

    /// Whether it would take keys that start with a longer prefix than its own.
    pub fn reaches(&self, prefix: &[u8]) -> bool {
        prefix.strip_prefix(self.name()).filter(|rest| !rest.is_empty()).is_some_and(|rest| match self {
            Source::Key(_) => false,
            Source::Strings(_) | Source::Hashes(_) => true,
            Source::Buckets(_) | Source::Packed(_) => rest.iter().all(u8::is_ascii_digit),
        })
    }
}

pub struct Advice {
    pub kind: DataKind,
    pub bytes: f64,
    pub source: Source,
    /// Further options of the import, each after a space.
    pub more: String,
    /// The starts of other patterns' keys that the source would take.
    pub except: Vec<Vec<u8>>,
}

impl Group {
    fn advice(
        &self,
        kind: DataKind,
        bytes: f64,
        source: fn(Vec<u8>) -> Source,
        more: &str,
    ) -> Option<Advice> {
        Some(Advice {
            kind,
            bytes,
            source: source(self.prefix.clone()),
            more: more.into(),
            except: Vec::new(),
        })
    }
}

fn is_enough(sample: &[Entry]) -> bool {
    sample.len() >= SAMPLE_ENTRIES
        || sample.iter().map(|entry| entry.fields.len()).sum::<usize>() >= SAMPLE_FIELDS
        || sample.iter().map(Entry::bytes).sum::<usize>() >= SAMPLE_BYTES
}

/// The start of a key's scan, which for a large built-in key is in random order.
pub fn first_entries(link: &mut Link, key: &[u8], ty: Type) -> Result<Vec<Entry>> {
    let (mut pager, mut sample) = (Pager::new(key, ty), Vec::new());
    while let Some(page) = pager.next(link)?.filter(|_| !is_enough(&sample)) {
        sample.extend(page);
    }
    Ok(sample)
}

pub fn for_group(link: &mut Link, group: &Group) -> Result<Option<Advice>> {
    let opened = &group.keys[..group.keys.len().min(MAX_OPENED_KEYS)];
    let sizes =
        link.run(&opened.iter().map(|key| Request::new(&group.ty.size_command(), key)).collect::<Vec<_>>())?;
    let sizes: Vec<u64> = sizes.into_iter().map(|size| size.integer().unwrap_or(0) as u64).collect();
    let (largest, mean) =
        (sizes.iter().copied().max().unwrap_or(0), sizes.iter().sum::<u64>() as f64 / sizes.len() as f64);
    let numbers: Vec<u64> =
        opened.iter().filter_map(|key| exact_number(&key[group.prefix.len()..])).collect();
    let is_series = opened.len() > 1 && numbers.len() * 10 >= opened.len() * 9;
    // Without one, a command for all the keys would take every key of their type in the database.
    let has_prefix = opened.len() > 1 && !group.prefix.is_empty();
    if group.ty.kind == DataKind::Bytes {
        // Pieces are numbered without many gaps, and all but the last are about full.
        let short = sizes.iter().filter(|&&size| size < largest - largest / 50).count();
        let is_dense = numbers.iter().max() < Some(&(2 * group.count as u64));
        if is_series && is_dense && largest >= MIN_PIECE_BYTES && short <= 1 + sizes.len() / 10 {
            let more = format!(" --bytes-per-key {largest}");
            return Ok(group.advice(DataKind::Bytes, mean * group.count * 1.004, Source::Packed, &more));
        }
        let as_bitmaps =
            if largest >= MIN_PIECE_BYTES { for_bit_strings(link, group, &sizes)? } else { None };
        return if as_bitmaps.is_none() && has_prefix { for_strings(link, group) } else { Ok(as_bitmaps) };
    }
    let may_be_buckets =
        matches!(group.ty.kind, DataKind::Hash | DataKind::Set) && is_series && largest <= MAX_BUCKET_ENTRIES;
    // Hashing fills buckets evenly. Keys that each hold one owner's items are small, or differ widely.
    let is_even = mean >= MIN_EVEN_BUCKET_ENTRIES && largest as f64 <= 2.0 * mean;
    let bucketed = if may_be_buckets { for_buckets(link, group, opened, mean, is_even)? } else { None };
    if bucketed.is_some() {
        return Ok(bucketed);
    }
    let may_be_records = group.ty.kind == DataKind::Hash && has_prefix && mean <= MAX_MEAN_RECORD_FIELDS;
    let as_records = if may_be_records { for_records(link, group)? } else { None };
    if as_records.is_some() { Ok(as_records) } else { for_each_key(link, group, &sizes) }
}

/// Strings with far fewer set bits than any text or number has. The command is for the first.
fn for_bit_strings(link: &mut Link, group: &Group, sizes: &[u64]) -> Result<Option<Advice>> {
    let key = &group.keys[0];
    let ones = link.one(Request::new("BITCOUNT", key))?.integer().unwrap_or(0) as u64;
    if ones == 0 || ones > sizes[0] / 2 {
        return Ok(None);
    }
    let sample = first_entries(link, key, Type { kind: DataKind::Bitmap, in_module: false })?;
    let each = estimate::bitmap_bytes(&sample).unwrap_or(0.0) * ones as f64 / sample.len().max(1) as f64;
    let (source, more) = (Source::Key(key.clone()), " --as bitmap".into());
    Ok(Some(Advice {
        kind: DataKind::Bitmap,
        bytes: (each + KEY_BYTES) * group.count,
        source,
        more,
        except: Vec::new(),
    }))
}

/// Some of the group's keys, each as one entry, in the order of an import.
fn as_entries(link: &mut Link, group: &Group, spread: Spread) -> Result<Vec<Entry>> {
    let (mut sample, mut rest, mut appetite) = (Vec::new(), &group.keys[..], Appetite::default());
    let form = DataForm::new(&group.prefix, spread);
    while !rest.is_empty() && !is_enough(&sample) {
        sample.extend(per_key::read_some(link, &form, &mut rest, &mut appetite)?.entries);
    }
    per_key::order_as_read(&form, &mut sample, group.count);
    Ok(sample)
}

/// Nothing unless the hashes repeat each other's field names, as objects of one kind do.
fn for_records(link: &mut Link, group: &Group) -> Result<Option<Advice>> {
    let sample = as_entries(link, group, Spread::Hashes)?;
    let names = || sample.iter().flat_map(|record| &record.fields).map(|field| &field.name);
    let are_alike = 2 * names().collect::<HashSet<_>>().len() <= names().count();
    // An import would leave these where they are.
    let misfits = sample.iter().filter(|record| record.expiring_field().is_some()).count();
    if !are_alike || 2 * misfits >= sample.len() {
        return Ok(None);
    }
    let bytes = estimate::bytes(DataKind::Records, &sample, group.count, group.count / sample.len() as f64);
    Ok(group.advice(DataKind::Records, bytes + KEY_BYTES, Source::Hashes, ""))
}

fn for_strings(link: &mut Link, group: &Group) -> Result<Option<Advice>> {
    let sample = as_entries(link, group, Spread::Strings)?;
    // PFCOUNT could not read a HyperLogLog in a field.
    if sample.iter().any(|entry| entry.value.starts_with(b"HYLL")) {
        return Ok(None);
    }
    let bytes = estimate::bytes(DataKind::Hash, &sample, group.count, group.count / sample.len() as f64);
    Ok(group.advice(DataKind::Hash, bytes + KEY_BYTES, Source::Strings, ""))
}

/// Whether each entry's key number is its id divided by one size.
fn follow_from_ids(group: &Group, origins: &[&Vec<u8>], sample: &[Entry]) -> bool {
    let narrow = |(least, most): (u64, u64), (key, entry): (&&Vec<u8>, &Entry)| {
        let (number, id) = (exact_number(&key[group.prefix.len()..])?, exact_number(&entry.name)?);
        Some((
            least.max((id / number.saturating_add(1)).saturating_add(1)),
            most.min(id.checked_div(number).unwrap_or(u64::MAX)),
        ))
    };
    origins.iter().zip(sample).try_fold((1, u64::MAX), narrow).is_some_and(|(least, most)| least <= most)
}

/// Nothing if the keys' numbers seem to mean something, or if they repeat each other's fields as records do.
fn for_buckets(
    link: &mut Link,
    group: &Group,
    keys: &[Vec<u8>],
    mean_entries: f64,
    is_even: bool,
) -> Result<Option<Advice>> {
    let (mut origins, mut sample) = (Vec::new(), Vec::new());
    for (opened, key) in keys.iter().enumerate() {
        if opened > 1 && is_enough(&sample) {
            break;
        }
        sample.extend(first_entries(link, key, group.ty)?);
        origins.resize(sample.len(), key);
    }
    let total = mean_entries * group.count;
    // Buckets by range are as dense as the data is.
    let (mut more, mut by_range) = (String::new(), follow_from_ids(group, &origins, &sample));
    if sample.iter().map(|entry| &entry.name).collect::<HashSet<_>>().len() < sample.len() {
        let digits =
            sample.iter().map(|entry| entry.name.len()).max().filter(|&digits| digits <= MAX_SPLIT_DIGITS);
        let Some(digits) = digits.map(|digits| digits as u32) else { return Ok(None) };
        let form = DataForm::new(&group.prefix, Spread::SplitDigits { digits, padded: true });
        let gathered = origins.into_iter().zip(sample).map(|(key, entry)| form.gather(key, entry).ok());
        let Some(ids) = gathered.collect() else { return Ok(None) };
        (sample, by_range, more) = (ids, true, format!(" --split-digits {digits}"));
    } else if !is_even && !by_range {
        return Ok(None);
    }
    let bytes = estimate::bytes(
        group.ty.kind,
        &sample,
        total,
        if by_range { 1.0 } else { total / sample.len() as f64 },
    );
    Ok(group.advice(group.ty.kind, bytes + KEY_BYTES, Source::Buckets, &more))
}

/// Each key becomes a key of the module. The command is for the largest.
fn for_each_key(link: &mut Link, group: &Group, sizes: &[u64]) -> Result<Option<Advice>> {
    let (mut as_it_is, mut as_bitmap, mut estimated) =
        (0.0, Some(0.0).filter(|_| group.ty.kind == DataKind::Set), 0.0);
    for (key, &size) in group.keys.iter().zip(sizes).take(MAX_ESTIMATED_KEYS) {
        let sample = first_entries(link, key, group.ty)?;
        as_it_is += estimate::bytes(group.ty.kind, &sample, size as f64, size as f64 / sample.len() as f64);
        as_bitmap = as_bitmap
            .filter(|_| sample.len() as u64 == size)
            .and_then(|sum| Some(sum + estimate::bitmap_bytes(&sample)?));
        estimated += size as f64;
    }
    let (kind, bytes, more) = match as_bitmap.filter(|&bytes| bytes < as_it_is) {
        Some(bytes) => (DataKind::Bitmap, bytes, " --as bitmap"),
        None => (group.ty.kind, as_it_is, ""),
    };
    let mean_entries = sizes.iter().sum::<u64>() as f64 / sizes.len() as f64;
    let bytes = (bytes / f64::max(estimated, 1.0) * mean_entries + KEY_BYTES) * group.count;
    let largest = group.keys.iter().zip(sizes).max_by_key(|(_, size)| **size);
    Ok(largest.map(|(key, _)| Advice {
        kind,
        bytes,
        source: Source::Key(key.clone()),
        more: more.into(),
        except: Vec::new(),
    }))
}

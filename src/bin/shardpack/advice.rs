//! The family that fits a group of keys, what it would take, and the command that moves it there.

use std::collections::HashSet;

use crate::collection::{Appetite, Pager};
use crate::display::shell_word;
use crate::entry::{Entry, Kind, Type, exact_number};
use crate::form::{Form, Spread};
use crate::link::Link;
use crate::request::{Reply, Request};
use crate::{Result, estimate, strings};

const SAMPLE_ENTRIES: usize = 30_000;
const SAMPLE_BYTES: usize = 32 << 20;
const MAX_OPENED_KEYS: usize = 300;
/// Of keys that are collections of their own.
const MAX_ESTIMATED_KEYS: usize = 10;
const MAX_BUCKET_ENTRIES: u64 = 20_000;
const MAX_SPLIT_DIGITS: usize = 4;
/// Numbered strings of this size are taken for pieces of one array.
const MIN_PIECE_BYTES: u64 = 64 << 10;
/// What the server spends on any key, beside its value.
const KEY_BYTES: f64 = 90.0;

/// Keys of one type that share a prefix.
pub struct Group {
    pub prefix: Vec<u8>,
    pub ty: Type,
    /// A random sample, never empty.
    pub keys: Vec<Vec<u8>>,
    /// These two are estimates for the whole keyspace.
    pub count: f64,
    pub bytes: f64,
}

pub struct Advice {
    pub kind: Kind,
    pub bytes: f64,
    pub command: String,
}

impl Group {
    fn advice(&self, kind: Kind, bytes: f64, flag: &str, more: &str) -> Option<Advice> {
        let stem = self
            .prefix
            .iter()
            .rposition(u8::is_ascii_alphanumeric)
            .map_or(&b"data"[..], |last| &self.prefix[..=last]);
        Some(Advice { kind, bytes, command: command(stem, flag, &self.prefix, more) })
    }
}

fn command(stem: &[u8], flag: &str, source: &[u8], more: &str) -> String {
    let joint = if source.starts_with(b"-") { '=' } else { ' ' };
    format!(
        "shardpack import {} {flag}{joint}{}{more}",
        shell_word(&[b"sp:", stem].concat()),
        shell_word(source)
    )
}

fn is_enough(sample: &[Entry]) -> bool {
    sample.len() >= SAMPLE_ENTRIES
        || sample.iter().map(|entry| entry.name.len() + entry.value.len()).sum::<usize>() >= SAMPLE_BYTES
}

/// The start of a key's scan, which for a large built-in key is in random order.
fn first_entries(link: &mut Link, key: &[u8], ty: Type) -> Result<Vec<Entry>> {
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
    let numbered = opened.iter().filter(|key| exact_number(&key[group.prefix.len()..]).is_some()).count();
    let is_series = opened.len() > 1 && numbered * 10 >= opened.len() * 9;
    let bucketed = match group.ty.kind {
        Kind::Bytes if is_series && mean >= MIN_PIECE_BYTES as f64 => {
            return Ok(group.advice(
                Kind::Bytes,
                mean * group.count * 1.004,
                "--packed",
                &format!(" --bytes-per-key {largest}"),
            ));
        }
        Kind::Bytes => return if opened.len() > 1 { for_strings(link, group) } else { Ok(None) },
        Kind::Hash | Kind::Set if is_series && largest <= MAX_BUCKET_ENTRIES => {
            for_buckets(link, group, opened, mean)?
        }
        _ => None,
    };
    if bucketed.is_some() { Ok(bucketed) } else { for_each_key(link, group, &sizes) }
}

fn for_strings(link: &mut Link, group: &Group) -> Result<Option<Advice>> {
    let (mut sample, mut rest, mut appetite) = (Vec::new(), &group.keys[..], Appetite::default());
    while !rest.is_empty() && !is_enough(&sample) {
        sample.extend(strings::read_some(link, &group.prefix, &mut rest, &mut appetite)?.entries);
    }
    let bytes = estimate::bytes(Kind::Hash, &sample, group.count, group.count / sample.len() as f64);
    Ok(group.advice(Kind::Hash, bytes + KEY_BYTES, "--strings", ""))
}

/// Nothing if the keys repeat each other's fields, as records do and buckets do not.
fn for_buckets(
    link: &mut Link,
    group: &Group,
    keys: &[Vec<u8>],
    mean_entries: f64,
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
    let mut more = String::new();
    if sample.iter().map(|entry| &entry.name).collect::<HashSet<_>>().len() < sample.len() {
        let digits =
            sample.iter().map(|entry| entry.name.len()).max().filter(|&digits| digits <= MAX_SPLIT_DIGITS);
        let Some(digits) = digits.map(|digits| digits as u32) else { return Ok(None) };
        let form =
            Form { stem: group.prefix.clone().into(), spread: Spread::SplitDigits { digits, padded: true } };
        let gathered = origins.into_iter().zip(sample).map(|(key, entry)| form.gather(key, entry).ok());
        let Some(ids) = gathered.collect() else { return Ok(None) };
        (sample, more) = (ids, format!(" --split-digits {digits}"));
    }
    // Whole buckets of numbers are whole ranges, as dense as the data is.
    let by_range = sample.iter().all(|entry| exact_number(&entry.name).is_some());
    let bytes = estimate::bytes(
        group.ty.kind,
        &sample,
        total,
        if by_range { 1.0 } else { total / sample.len() as f64 },
    );
    Ok(group.advice(group.ty.kind, bytes + KEY_BYTES, "--buckets", &more))
}

/// Each key becomes a key of the module. The command is for the largest.
fn for_each_key(link: &mut Link, group: &Group, sizes: &[u64]) -> Result<Option<Advice>> {
    let (mut as_it_is, mut as_bitmap, mut estimated) =
        (0.0, Some(0.0).filter(|_| group.ty.kind == Kind::Set), 0.0);
    for (key, &size) in group.keys.iter().zip(sizes).take(MAX_ESTIMATED_KEYS) {
        let sample = first_entries(link, key, group.ty)?;
        as_it_is += estimate::bytes(group.ty.kind, &sample, size as f64, size as f64 / sample.len() as f64);
        as_bitmap = as_bitmap
            .filter(|_| sample.len() as u64 == size)
            .and_then(|sum| Some(sum + estimate::bitmap_bytes(&sample)?));
        estimated += size as f64;
    }
    let (kind, bytes, more) = match as_bitmap.filter(|&bytes| bytes < as_it_is) {
        Some(bytes) => (Kind::Bitmap, bytes, " --as bitmap"),
        None => (group.ty.kind, as_it_is, ""),
    };
    let mean_entries = sizes.iter().sum::<u64>() as f64 / sizes.len() as f64;
    let bytes = (bytes / f64::max(estimated, 1.0) * mean_entries + KEY_BYTES) * group.count;
    let largest = group.keys.iter().zip(sizes).max_by_key(|(_, size)| **size);
    Ok(largest.map(|(key, _)| Advice { kind, bytes, command: command(key, "--key", key, more) }))
}

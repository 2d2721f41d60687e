//! What becomes of a layer's keys under both settings: each is folded, or converted, or stays as it is.

use std::collections::HashMap;

use redis::Value;
use shardpack::for_the_tool::{MAX_BYTES, MAX_ENTRIES, Trial, convertible_bytes};

use super::survey::{Key, Layer};
use crate::analyze::adoption::KEY_BYTES;
use crate::analyze::advice::first_entries;
use crate::analyze::estimate;
use crate::analyze::sample::overstated_entry_bytes;
use crate::data::compactness::has_outgrown;
use crate::data::entry::{BATCH_BYTES, DataKind, Type};
use crate::data::small_keys;
use crate::failure::Result;
use crate::server::keys;
use crate::server::link::Link;
use crate::server::request::{Reply, Request};

/// Of the keys that would be converted, so many are read, and more while they have had few entries.
const OPENED_KEYS: usize = 30;
const OPENED_ENTRIES: usize = 200_000;

/// What a database spends on its keys beside what `MEMORY USAGE` tells, and what it knows of them.
#[derive(Clone, Copy)]
pub struct Database {
    pub table_bytes_per_key: f64,
    pub mark_bytes_per_key: f64,
    pub fields_may_expire: bool,
}

/// In bytes.
#[derive(Clone, Copy, Default)]
pub struct Fates {
    /// By `MEMORY USAGE` alone, and with the rest.
    pub usage: f64,
    pub now: f64,
    /// Of the keys that stay as they are.
    pub kept: f64,
    /// What the keys that are folded or converted in the background come to.
    pub packed: f64,
    /// The keys that are too large for that: as they are, and converted.
    pub large: [f64; 2],
    /// How many of the keys are streams.
    pub streams: f64,
}

impl Fates {
    pub fn add(&mut self, other: Fates, scale: f64) {
        self.usage += scale * other.usage;
        self.now += scale * other.now;
        self.kept += scale * other.kept;
        self.packed += scale * other.packed;
        self.streams += scale * other.streams;
        self.large = [0, 1].map(|way| self.large[way] + scale * other.large[way]);
    }
}

struct Typed<'k> {
    key: &'k Key,
    /// Nothing for a type that only the server or another module has.
    ty: Option<Type>,
    is_stream: bool,
    entries: u64,
    has_outgrown: bool,
    bytes: f64,
}

impl Typed<'_> {
    fn is_small(&self, ty: Type) -> bool {
        self.entries as usize <= if ty.kind == DataKind::Bytes { MAX_BYTES } else { MAX_ENTRIES }
    }
}

fn look_at<'k>(link: &mut Link, page: &'k [Key], database: Database) -> Result<Vec<Typed<'k>>> {
    let types = keys::with_types(link, page.iter().map(|key| key.name.clone()).collect())?;
    let types: HashMap<_, _> = types.into_iter().collect();
    let type_of = |key: &Key| Type::parse(types.get(&key.name)?).filter(|ty| !ty.in_module);
    let questions = |key: &Key| {
        let ask = |ty: Type| {
            [Request::new(&ty.size_command(), &key.name), Request::new("OBJECT ENCODING", &key.name)]
        };
        type_of(key).map(ask)
    };
    let mut replies = link.run(&page.iter().filter_map(questions).flatten().collect::<Vec<_>>())?.into_iter();
    let typed = |key: &'k Key| {
        let (ty, bytes) = (type_of(key), key.bytes as f64 + database.table_bytes_per_key);
        let is_stream = types.get(&key.name).is_some_and(|name| name == "stream");
        let mut typed = Typed { key, ty, is_stream, entries: 0, has_outgrown: false, bytes };
        if let Some(ty) = ty {
            let [size, encoding] = [(); 2].map(|()| replies.next().unwrap_or(Value::Nil));
            typed.entries = size.integer().unwrap_or(0) as u64;
            if matches!(encoding.clone().text().as_deref(), Ok("hashtable" | "skiplist")) {
                typed.bytes -= (typed.entries as i64 * overstated_entry_bytes(link.facts, ty.kind)) as f64;
            }
            typed.has_outgrown = ty.has_twin() && has_outgrown(typed.entries, key.bytes, encoding);
        }
        typed
    };
    Ok(page.iter().map(typed).collect())
}

/// Returns the bytes of those that a server would not fold after all.
fn fold(link: &mut Link, mut keys: &[Typed], database: Database, trial: &mut Trial) -> Result<f64> {
    let mut kept = 0.0;
    while !keys.is_empty() {
        let mut bytes = 0;
        let fitting = keys.iter().take(keys::PAGE_KEYS).take_while(|it| {
            bytes += it.key.bytes;
            bytes <= BATCH_BYTES as u64
        });
        let batch = keys.split_off(..fitting.count().max(1)).unwrap_or_default();
        let names: Vec<_> = batch
            .iter()
            .filter_map(|it| Some((&it.key.name[..], small_keys::content_type(it.ty?)?)))
            .collect();
        for (typed, content) in batch.iter().zip(small_keys::read(link, &names, database.fields_may_expire)?)
        {
            if !content.is_some_and(|content| trial.add(&typed.key.name, &content)) {
                kept += typed.bytes;
            }
        }
    }
    Ok(kept)
}

/// Keys that are not read are taken to shrink as those before them have.
fn convert(link: &mut Link, keys: &[Typed], fates: &mut Fates, too_large: &mut Vec<Vec<u8>>) -> Result {
    let (mut read, mut opened) = (0, [0.0; 2]);
    for (at, typed) in keys.iter().enumerate() {
        let Some(ty) = typed.ty else { continue };
        let bytes = if at < OPENED_KEYS || read < OPENED_ENTRIES {
            let (entries, len) = (first_entries(link, &typed.key.name, ty)?, typed.entries as f64);
            read += entries.len();
            let bytes = KEY_BYTES
                + typed.key.name.len() as f64
                + match len / entries.len().max(1) as f64 {
                    ..=1.0 => estimate::values_bytes(ty.kind, &[entries]),
                    thinning => estimate::bytes(ty.kind, &entries, len, thinning),
                };
            opened = [opened[0] + typed.bytes, opened[1] + bytes];
            bytes
        } else {
            typed.bytes * opened[1] / opened[0]
        };
        if convertible_bytes(typed.entries as usize, 0) >= Some(typed.key.bytes as usize) {
            fates.packed += bytes;
        } else {
            fates.large = [fates.large[0] + typed.bytes, fates.large[1] + bytes];
            too_large.push(typed.key.name.clone());
        }
    }
    Ok(())
}

/// Of the whole layer. It adds the names of the sampled keys that are too large for the background.
pub fn of(link: &mut Link, layer: &Layer, database: Database, too_large: &mut Vec<Vec<u8>>) -> Result<Fates> {
    let (mut sampled, mut small, mut outgrown) = (Fates::default(), Vec::new(), Vec::new());
    for page in layer.sample.chunks(keys::PAGE_KEYS) {
        for typed in look_at(link, page, database)? {
            (sampled.usage, sampled.now) =
                (sampled.usage + typed.key.bytes as f64, sampled.now + typed.bytes);
            sampled.streams += f64::from(typed.is_stream);
            match typed.ty {
                _ if typed.has_outgrown => outgrown.push(typed),
                Some(ty) if small_keys::content_type(ty).is_some() && typed.is_small(ty) => small.push(typed),
                _ => sampled.kept += typed.bytes,
            }
        }
    }
    let mut trial = Trial::new(link.facts.is_cluster);
    sampled.kept += fold(link, &small, database, &mut trial)?;
    convert(link, &outgrown, &mut sampled, too_large)?;
    let ((scale, among_weighed), mut whole) = (layer.scales(), Fates::default());
    whole.add(sampled, scale);
    // A node scans one slot after another, and keeps its folded keys in that order.
    let thinning = if link.facts.is_cluster { among_weighed } else { scale };
    for kind in trial.finish() {
        whole.packed += kind.ids.len() as f64 * scale * database.mark_bytes_per_key;
        whole.packed += estimate::folded_bytes(kind, scale, thinning);
    }
    Ok(whole)
}

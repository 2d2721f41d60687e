//! `convert`: `SHARD.CONVERT` on every key of a pattern. Each is one atomic command, so nothing else needs care.

use redis::Value;
use serde_json::json;
use shardpack::store::glob;

use crate::Result;
use crate::data::entry::{Type, WRAPPER_BYTES};
use crate::display::{self, Report};
use crate::findings::Findings;
use crate::options::Convert;
use crate::server::keys::{self, KeyScan};
use crate::server::link::Link;
use crate::server::request::{Reply, Request};
use crate::server::{facts, topology};

/// A larger key holds the server for more than some tens of milliseconds.
const MAX_ENTRIES: u64 = 20_000;
const MAX_BYTES: u64 = 8 << 20;
/// The server runs all of a pipeline that it has read before it turns to other clients, so one is kept to a few
/// milliseconds. A key counts as so many entries, and so do so many bytes.
const BATCH_WORK: u64 = 2000;
const KEY_WORK: u64 = 10;
const BYTES_PER_WORK: u64 = 400;

struct Candidate {
    key: Vec<u8>,
    entries: u64,
    /// Unless `MEMORY` is refused.
    bytes: Option<u64>,
}

struct Run<'a> {
    options: &'a Convert,
    /// Those of each primary, unless they do not matter.
    adopted: Vec<Vec<String>>,
    converted: u64,
    /// Of the keys that were converted, before and after.
    bytes: Option<[u64; 2]>,
    large: Findings,
    problems: Findings,
}

fn usage(key: &[u8]) -> Request {
    Request::new("MEMORY USAGE", key).arg("SAMPLES").arg(32)
}

fn number(reply: Value) -> Option<u64> {
    reply.integer().ok().map(|number| number as u64)
}

impl Run<'_> {
    /// Why a key that is on the side to leave has to stay there.
    fn obstacle(&self, key: &[u8], ty: Option<Type>) -> Option<&'static str> {
        let covers =
            |patterns: &Vec<String>| patterns.iter().any(|pattern| glob::matches(pattern.as_bytes(), key));
        if !ty.is_some_and(Type::has_twin) {
            Some("keys of the module that have no built-in twin (export and delete them)")
        } else if !self.adopted.iter().all(covers) {
            Some(
                "keys left because shardpack.adopt does not cover them, so built-in commands would fail on them",
            )
        } else {
            None
        }
    }

    /// Those of the keys that are to be converted.
    fn candidates(&mut self, link: &mut Link, keys: Vec<Vec<u8>>) -> Result<Vec<Candidate>> {
        let (mut chosen, mut requests) = (Vec::new(), Vec::new());
        for (key, name) in keys::with_types(link, keys)? {
            let ty = Type::parse(&name);
            let is_on_the_side_to_leave = match self.options.back {
                true => name.starts_with("shrd-"),
                false => ty.is_some_and(|ty| ty.has_twin() && !ty.in_module),
            };
            match (self.obstacle(&key, ty), ty) {
                _ if !is_on_the_side_to_leave => {}
                (None, Some(ty)) => {
                    requests.extend([Request::new(&ty.size_command(), &key), usage(&key)]);
                    chosen.push(key);
                }
                (cause, _) => self.problems.add(cause.unwrap_or_default(), &key),
            }
        }
        let (mut replies, mut candidates) = (link.run(&requests)?.into_iter(), Vec::new());
        for key in chosen {
            let (entries, bytes) =
                (replies.next().unwrap_or(Value::Nil).integer(), replies.next().and_then(number));
            match entries.map(|entries| entries as u64) {
                Ok(entries)
                    if self.options.allow_large || (entries <= MAX_ENTRIES && bytes <= Some(MAX_BYTES)) =>
                {
                    candidates.push(Candidate { key, entries, bytes })
                }
                Ok(_) => self.large.add(
                    "keys left because converting them would stall the server (see --allow-large)",
                    &key,
                ),
                Err(reason) => self.problems.add(&format!("keys left because {reason}"), &key),
            }
        }
        Ok(candidates)
    }

    fn convert(&mut self, link: &mut Link, batch: &[Candidate]) -> Result {
        let side = self.options.back.then_some("BUILTIN");
        let requests =
            batch.iter().flat_map(|it| [Request::new("SHARD.CONVERT", &it.key).args(side), usage(&it.key)]);
        let mut replies = link.run(&requests.collect::<Vec<_>>())?.into_iter();
        for Candidate { key, bytes, .. } in batch {
            match (replies.next().unwrap_or(Value::Nil).integer(), replies.next().and_then(number)) {
                // It was deleted or converted meanwhile.
                (Ok(0), _) => {}
                (Ok(_), after) => {
                    self.converted += 1;
                    let sum =
                        |([before, after], (old, new)): ([u64; 2], (u64, u64))| [before + old, after + new];
                    self.bytes = self.bytes.zip(bytes.zip(after)).map(sum);
                }
                (Err(reason), _) => self.problems.add(&format!("keys left because {reason}"), key),
            }
        }
        Ok(())
    }

    fn report(self, matched: usize) -> Report {
        let Run { options, converted, large, problems, .. } = self;
        let wrappers = (converted * WRAPPER_BYTES) as i64 * if options.back { 1 } else { -1 };
        let saved = self
            .bytes
            .filter(|_| !options.dry_run)
            .map(|[before, after]| before as i64 - after as i64 + wrappers);
        let change = saved.map_or(String::new(), |saved| {
            let size = display::size(saved.unsigned_abs());
            if saved < 0 { format!(", which now take {size} more") } else { format!(", saving {size}") }
        });
        let verb = if options.dry_run { "Would convert" } else { "Converted" };
        let mut text = format!("{verb} {converted} of {matched} keys{change}.\n");
        large.describe("WARNING", &mut text);
        problems.describe("PROBLEM", &mut text);
        let json = json!({
            "keys": matched, "converted": converted, "bytes_saved": saved, "too_large": large.json(),
            "problems": problems.json(),
        });
        // A server without the module would not start on a key that was left.
        Report { json, text, succeeded: problems.total() == 0 && !(options.back && large.total() > 0) }
    }
}

pub fn run(link: &mut Link, options: &Convert) -> Result<Report> {
    if !link.facts.has_adoption {
        return Err("the server lacks SHARD.CONVERT: load the module, or upgrade it".into());
    }
    let adopted = match options.back || options.allow_unadopted {
        true => Vec::new(),
        false => facts::adopted_patterns(link)?.ok_or(
            "INFO is refused, so shardpack.adopt is unknown; if it covers the keys, add --allow-unadopted",
        )?,
    };
    let (large, problems) = Default::default();
    let mut run = Run { options, adopted, converted: 0, bytes: Some([0; 2]), large, problems };
    let progress = display::progress("converting", facts::total_keys(link)?.unwrap_or(0));
    let (mut scan, mut matched) = (KeyScan::matching(link, &options.pattern), 0);
    while let Some(keys) = scan.next(link)? {
        matched += keys.len();
        let candidates = run.candidates(link, keys)?;
        run.converted += if options.dry_run { candidates.len() as u64 } else { 0 };
        let mut rest = &candidates[..];
        while !rest.is_empty() && !options.dry_run {
            let mut work = 0;
            let fitting = rest.iter().take_while(|it| {
                work += KEY_WORK + it.entries + it.bytes.unwrap_or(0) / BYTES_PER_WORK;
                work <= BATCH_WORK
            });
            let len = fitting.count().max(1);
            run.convert(link, rest.split_off(..len).unwrap_or_default())?;
        }
        progress.inc(keys::PAGE_KEYS as u64);
    }
    topology::note_resharding(link, &mut run.problems)?;
    Ok(run.report(matched))
}

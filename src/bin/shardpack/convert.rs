//! `convert`: `SHARD.CONVERT` on every key of a pattern. Each is one atomic command, so only the room for going back needs care.

use std::collections::BTreeMap;

use redis::Value;
use serde_json::json;
use shardpack::store::glob;

use crate::data::compactness::has_outgrown;
use crate::data::entry::{Type, WRAPPER_BYTES, stalls_a_conversion};
use crate::display::{self, Report};
use crate::failure::Result;
use crate::findings::Findings;
use crate::options::Convert;
use crate::server::keys::{self, KeyScan, usage};
use crate::server::link::Link;
use crate::server::request::{Reply, Request};
use crate::server::{facts, topology};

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
    adopted: &'a [Vec<String>],
    /// The patterns of `shardpack.fold`, under which a small or compact key is better off as it is.
    folded: &'a [String],
    converted: u64,
    /// Of the keys that were converted, before and after.
    bytes: Option<[u64; 2]>,
    /// By primary, about the most that going back adds. Nothing from a module that does not tell.
    growth: Option<BTreeMap<usize, u64>>,
    large: Findings,
    problems: Findings,
}

fn covers(patterns: &[String], key: &[u8]) -> bool {
    patterns.iter().any(|pattern| glob::matches(pattern.as_bytes(), key))
}

/// As far as `CONFIG` tells.
fn takes_new_keys(link: &mut Link) -> Result<bool> {
    let found = facts::settings(link, "shardpack.adopt-new-keys")?;
    Ok(found.is_ok_and(|found| found.iter().any(|(_, value)| value == "yes")))
}

fn number(reply: Value) -> Option<u64> {
    reply.integer().ok().map(|number| number as u64)
}

impl<'a> Run<'a> {
    fn new(
        options: &'a Convert,
        adopted: &'a [Vec<String>],
        folded: &'a [String],
        growth: Option<BTreeMap<usize, u64>>,
    ) -> Self {
        let (large, problems) = Default::default();
        Run { options, adopted, folded, converted: 0, bytes: Some([0; 2]), growth, large, problems }
    }

    /// Gives `step` the keys that are to be converted, a page at a time, and returns how many keys matched.
    fn walk(
        &mut self,
        link: &mut Link,
        label: &'static str,
        step: fn(&mut Self, &mut Link, &[Candidate]) -> Result,
    ) -> Result<usize> {
        let progress = display::progress(label, facts::total_keys(link)?.unwrap_or(0));
        let (mut scan, mut matched) =
            (KeyScan::matching(link, &self.options.pattern).without_folded(link), 0);
        while let Some(keys) = scan.next(link)? {
            matched += keys.len();
            let candidates = self.candidates(link, keys)?;
            step(self, link, &candidates)?;
            progress.inc(keys::PAGE_KEYS as u64);
        }
        topology::note_resharding(link, &mut self.problems)?;
        Ok(matched)
    }

    /// Why a key that is on the side to leave has to stay there.
    fn obstacle(&self, key: &[u8], ty: Option<Type>) -> Option<&'static str> {
        if !ty.is_some_and(Type::has_twin) {
            Some("keys of the module that have no built-in twin (export and delete them)")
        } else if !self.adopted.iter().all(|patterns| covers(patterns, key)) {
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
                    requests.extend(covers(self.folded, &key).then(|| Request::new("OBJECT ENCODING", &key)));
                    chosen.push(key);
                }
                (cause, _) => self.problems.add(cause.unwrap_or_default(), &key),
            }
        }
        let (mut replies, mut candidates) = (link.run(&requests)?.into_iter(), Vec::new());
        for key in chosen {
            let (entries, bytes) =
                (replies.next().unwrap_or(Value::Nil).integer(), replies.next().and_then(number));
            let encoding = covers(self.folded, &key).then(|| replies.next().unwrap_or(Value::Nil));
            match entries.map(|entries| entries as u64) {
                Ok(entries)
                    if encoding
                        .is_some_and(|encoding| !has_outgrown(entries, bytes.unwrap_or(0), encoding)) => {}
                Ok(entries) if self.options.allow_large || !stalls_a_conversion(entries, bytes) => {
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

    /// Counts the keys, and what they would grow by as built-in ones.
    fn rehearse(&mut self, link: &mut Link, candidates: &[Candidate]) -> Result {
        self.converted += candidates.len() as u64;
        if self.growth.is_none() {
            return Ok(());
        }
        let requests: Vec<_> =
            candidates.iter().map(|it| Request::new("SHARD.BUILTINSIZE", &it.key)).collect();
        for (request, reply) in requests.iter().zip(link.run(&requests)?) {
            let has_gone = reply.error_code() == Some("WRONGTYPE")
                || reply.clone().checked().is_err_and(|it| it.to_string().contains("no such key"));
            let sizes: Vec<u64> = reply.items().into_iter().flatten().filter_map(number).collect();
            match (&mut self.growth, &sizes[..]) {
                (Some(growth), &[now, after]) => {
                    *growth.entry(link.first_stop(request).node).or_default() += after.saturating_sub(now)
                }
                _ if has_gone => {}
                (growth, _) => *growth = None,
            }
        }
        Ok(())
    }

    /// Notes each primary that going back would fill, or make evict other keys.
    fn check_room(&mut self, link: &mut Link) -> Result<bool> {
        let mut has_room = true;
        for (&node, &growth) in self.growth.iter().flatten() {
            if let Some(free) = facts::free_bytes(link, node)?.filter(|&free| free < growth) {
                let [growth, free] = [growth, free].map(display::size);
                let cause = format!(
                    "servers where the keys would take up to {growth} more, and maxmemory leaves {free} (raise it first)"
                );
                self.problems.add(&cause, link.address_of(node).as_bytes());
                has_room = false;
            }
        }
        Ok(has_room)
    }

    fn convert_in_batches(&mut self, link: &mut Link, mut rest: &[Candidate]) -> Result {
        while !rest.is_empty() {
            let mut work = 0;
            let fitting = rest.iter().take_while(|it| {
                work += KEY_WORK + it.entries + it.bytes.unwrap_or(0) / BYTES_PER_WORK;
                work <= BATCH_WORK
            });
            let len = fitting.count().max(1);
            self.convert(link, rest.split_off(..len).unwrap_or_default())?;
        }
        Ok(())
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
            .filter(|_| !options.dry_run && self.growth.is_none())
            .map(|[before, after]| before as i64 - after as i64 + wrappers);
        let growth: Option<u64> = self.growth.map(|by_node| by_node.values().sum());
        let change = match (saved, growth) {
            (Some(saved @ ..0), _) => {
                format!(", which now take {} more", display::size(saved.unsigned_abs()))
            }
            (Some(saved), _) => format!(", saving {}", display::size(saved as u64)),
            (None, Some(growth)) => format!(", which would take up to {} more", display::size(growth)),
            (None, None) => String::new(),
        };
        let verb = if options.dry_run { "Would convert" } else { "Converted" };
        let mut text = format!("{verb} {converted} of {matched} keys{change}.\n");
        large.describe("WARNING", &mut text);
        problems.describe("PROBLEM", &mut text);
        let json = json!({
            "keys": matched, "converted": converted, "bytes_saved": saved, "too_large": large.json(),
            "problems": problems.json(), "bytes_needed": growth,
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
        false => facts::patterns(link, "adopt")?.ok_or(
            "INFO is refused, so shardpack.adopt is unknown; if it covers the keys, add --allow-unadopted",
        )?,
    };
    let folded = match options.back {
        true => Vec::new(),
        false => facts::patterns(link, "fold")?.unwrap_or_default().concat(),
    };
    if options.back && !options.dry_run && link.facts.folds && link.facts.may_adopt && takes_new_keys(link)? {
        return Err(
            "the server would convert large keys again: set shardpack.adopt-new-keys to no first".into()
        );
    }
    // Going back stops halfway on a server that fills up, and leaves it on the brink. So that is ruled out beforehand.
    let is_limited = link
        .primaries()
        .into_iter()
        .any(|node| facts::free_bytes(link, node).is_ok_and(|free| free.is_some()));
    if options.dry_run || (options.back && is_limited) {
        let mut rehearsal = Run::new(options, &adopted, &folded, options.back.then(BTreeMap::new));
        let matched = rehearsal.walk(link, "counting", Run::rehearse)?;
        let has_room = rehearsal.check_room(link)?;
        if options.dry_run || !has_room {
            rehearsal.converted *= u64::from(options.dry_run);
            return Ok(rehearsal.report(matched));
        }
    }
    let mut run = Run::new(options, &adopted, &folded, None);
    let matched = run.walk(link, "converting", Run::convert_in_batches)?;
    Ok(run.report(matched))
}

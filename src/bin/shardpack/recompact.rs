//! `recompact`: a value that is loaded afresh gets the smallest encoding that its content allows.

use redis::Value;
use serde_json::json;

use crate::data::compactness::{self, Diagnosis, Limits};
use crate::data::entry::Type;
use crate::display::{self, Report};
use crate::failure::Result;
use crate::findings::Findings;
use crate::server::keys::{self, KeyScan};
use crate::server::link::Link;
use crate::server::request::{Reply, Request};
use crate::server::{facts, topology};

/// Takes the size command, the most entries, and the deadline: as text, since Lua's numbers would round a
/// large one. Returns the bytes saved, or nil if `MEMORY` is refused, or -1 if the key is not compact after all.
const RELOAD: &str = "\
local key = KEYS[1]
local len = redis.pcall(ARGV[1], key)
if type(len) ~= 'number' or len == 0 or len > tonumber(ARGV[2]) then return -1 end
if math.max(0, redis.call('PEXPIRETIME', key)) ~= tonumber(ARGV[3]) then return -2 end
local before = redis.pcall('MEMORY', 'USAGE', key, 'SAMPLES', 0)
redis.call('RESTORE', key, ARGV[3], redis.call('DUMP', key), 'REPLACE', 'ABSTTL')
local encoding = redis.call('OBJECT', 'ENCODING', key)
if encoding == 'hashtable' or encoding == 'skiplist' then return -1 end
if type(before) ~= 'number' then return false end
return math.max(0, before - (redis.call('MEMORY', 'USAGE', key, 'SAMPLES', 0) or 0))";
/// What the script returns if the deadline is no longer the one given.
const DEADLINE_CHANGED: Value = Value::Int(-2);
const MAX_ATTEMPTS: usize = 5;

/// One key at a time, so that other clients get their turn.
fn reload(link: &mut Link, key: &[u8], ty: Type, max_entries: u64) -> Result<Value> {
    for _ in 0..MAX_ATTEMPTS {
        let deadline = link.one(Request::new("PEXPIRETIME", key))?.deadline()?.unwrap_or(0);
        let script = Request::script(RELOAD, &[key]).arg(ty.size_command()).arg(max_entries).arg(deadline);
        let reply = link.one(script)?;
        if reply != DEADLINE_CHANGED {
            return Ok(reply);
        }
    }
    Ok(DEADLINE_CHANGED)
}

pub fn run(link: &mut Link, pattern: &[u8], dry_run: bool) -> Result<Report> {
    let (limits, mut scan) = (Limits::read(link)?, KeyScan::matching(link, pattern).without_folded(link));
    let progress = display::progress("recompacting", facts::total_keys(link)?.unwrap_or(0));
    let (mut matched, mut recompacted, mut over_limits, mut saved) = (0, 0u64, 0u64, Some(0));
    let (mut problems, mut first_refusal) = (Findings::default(), None);
    while let Some(keys) = scan.next(link)? {
        progress.inc(keys::PAGE_KEYS as u64);
        matched += keys.len();
        let loose = compactness::loose(link, &keys)?;
        for (key, name) in keys::with_types(link, loose)? {
            let Some(ty) = Type::parse(&name) else { continue };
            let reply = match limits.diagnose(link, &key, ty)? {
                Diagnosis::Shrunk { .. } if dry_run => Value::Int(0),
                Diagnosis::Shrunk { max_entries } => reload(link, &key, ty, max_entries)?,
                Diagnosis::Over(_) | Diagnosis::NoCompactForm(_) => Value::Int(-1),
            };
            match reply.checked() {
                Ok(reply) if reply == DEADLINE_CHANGED => {
                    problems.add("keys left because their TTL keeps changing", &key)
                }
                Ok(Value::Int(..0)) => over_limits += 1,
                Ok(Value::Int(bytes)) => {
                    (recompacted, saved) = (recompacted + 1, saved.map(|sum| sum + bytes as u64))
                }
                Ok(_) => (recompacted, saved) = (recompacted + 1, None),
                Err(reason) => {
                    problems.add(&format!("keys left because {reason}"), &key);
                    first_refusal.get_or_insert(reason);
                }
            }
        }
    }
    topology::note_resharding(link, &mut problems)?;
    let saving = saved.map_or(String::new(), |bytes| format!(", saving {}", display::size(bytes)));
    let mut text = match dry_run {
        true => format!("Would recompact {recompacted} of {matched} keys"),
        false => format!("Recompacted {recompacted} of {matched} keys{saving}"),
    };
    text += &format!("; {over_limits} are still over the limits.\n");
    problems.describe("PROBLEM", &mut text);
    let mut json = json!({
        "keys": matched, "recompacted": recompacted, "over_limits": over_limits, "bytes_saved": saved,
        "problems": problems.json(),
    });
    if let Some(reason) = first_refusal {
        json["error"] = reason.to_string().into();
    }
    Ok(Report { json, text, succeeded: problems.total() == 0 })
}

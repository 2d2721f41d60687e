//! `recompact`: a value that is loaded afresh gets the smallest encoding that its content allows.

use serde_json::json;

use crate::Result;
use crate::data::compactness::{self, Diagnosis, Limits};
use crate::data::entry::Type;
use crate::display::{self, Report};
use crate::server::keys::{self, KeyScan};
use crate::server::link::Link;
use crate::server::request::{Reply, Request};

/// Returns the bytes saved, or -1 if the key has changed so that it no longer qualifies.
const RELOAD: &str = "\
local key = KEYS[1]
local len = redis.pcall(ARGV[1], key)
if type(len) ~= 'number' or len == 0 or len > tonumber(ARGV[2]) then return -1 end
local before = redis.call('MEMORY', 'USAGE', key, 'SAMPLES', 0)
local deadline = string.format('%d', math.max(0, redis.call('PEXPIRETIME', key)))
redis.call('RESTORE', key, deadline, redis.call('DUMP', key), 'REPLACE', 'ABSTTL')
return math.max(0, before - (redis.call('MEMORY', 'USAGE', key, 'SAMPLES', 0) or 0))";

pub fn run(link: &mut Link, pattern: &[u8], dry_run: bool) -> Result<Report> {
    let (limits, mut scan) = (Limits::read(link)?, KeyScan::matching(link, pattern));
    let progress = display::progress("recompacting", keys::total_keys(link)?);
    let (mut matched, mut recompacted, mut over_limits, mut saved) = (0, 0u64, 0u64, 0);
    while let Some(keys) = scan.next(link)? {
        progress.inc(keys::PAGE_KEYS as u64);
        matched += keys.len();
        let (loose, mut scripts) = (compactness::loose(link, &keys)?, Vec::new());
        for (key, name) in keys::with_types(link, loose)? {
            let Some(ty) = Type::parse(&name) else { continue };
            match limits.diagnose(link, &key, ty)? {
                Diagnosis::Shrunk { .. } if dry_run => recompacted += 1,
                Diagnosis::Shrunk { max_entries } => {
                    scripts.push(Request::script(RELOAD, &[&key]).arg(ty.size_command()).arg(max_entries));
                }
                _ => over_limits += 1,
            }
        }
        // A few at a time, so that other clients get their turn.
        for reply in scripts
            .chunks(8)
            .map(|scripts| link.run(scripts))
            .collect::<Result<Vec<_>>>()?
            .into_iter()
            .flatten()
        {
            match u64::try_from(reply.integer()?) {
                Ok(bytes) => (recompacted, saved) = (recompacted + 1, saved + bytes),
                Err(_) => over_limits += 1,
            }
        }
    }
    let outcome = match dry_run {
        true => format!("Would recompact {recompacted} of {matched} keys"),
        false => format!("Recompacted {recompacted} of {matched} keys, saving {}", display::size(saved)),
    };
    Ok(Report {
        json: json!({ "keys": matched, "recompacted": recompacted, "over_limits": over_limits, "bytes_saved": saved }),
        text: format!("{outcome}; {over_limits} are still over the limits.\n"),
        succeeded: true,
    })
}

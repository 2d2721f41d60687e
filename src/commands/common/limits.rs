//! The limits on what one request may ask for, and the settings that all families share.

use crate::host::{self, Arg, Context, Error, Outcome, Setting};
use crate::store::engine::MAX_ITEM_BYTES;
use crate::store::{bloom, coding};

static MAX_REPLY_ENTRIES: Setting = Setting::new("max-reply-entries", 50_000_000, 1..=i64::MAX);
static MAX_REPEATED_BYTES: Setting =
    Setting::new("max-repeated-reply-bytes", 512 << 20, 1..=i64::MAX).in_bytes();
static MAX_RANGE_LENGTH: Setting = Setting::new("bitmap-max-range", 1 << 36, 1..=LONGEST_RANGE as i64);
static MAX_FILTER_BYTES: Setting =
    Setting::new("bloom-max-bytes", 8 << 30, 1..=bloom::MAX_BYTES as i64).in_bytes();
static COMPRESSION: Setting = Setting::switch("compression", &coding::IS_ON);
pub static MAX_GROUPS: Setting = Setting::new("packed-max-groups", 1_000_000, 1..=i64::MAX);

/// About what the protocol adds to an element.
pub const FRAMING_BYTES: usize = 8;
/// No setting allows a longer range, so a replay need not either.
const LONGEST_RANGE: u64 = 1 << 42;
const MAX_BULK_REPLY_BYTES: u64 = 512 << 20;
/// Smaller allocations are left to the server's own check before the command.
const MIN_CHECKED_ALLOCATION_BYTES: u64 = 64 << 10;

pub const SETTINGS: &[&Setting] = &[
    &MAX_REPLY_ENTRIES,
    &MAX_REPEATED_BYTES,
    &MAX_RANGE_LENGTH,
    &MAX_FILTER_BYTES,
    &MAX_GROUPS,
    &COMPRESSION,
    &host::WORKER_THREADS,
    &host::MAX_QUEUED_JOBS,
];

/// Refuses a reply of too many entries, with `advice` on what to do instead.
pub fn check_reply(entries: usize, advice: &str) -> Outcome {
    if entries as u64 > MAX_REPLY_ENTRIES.get() {
        return Err(MAX_REPLY_ENTRIES.exceeded_by("the reply", advice));
    }
    Ok(())
}

/// As [`check_reply`], for a pop that replicates as it came.
pub fn check_popped(context: Context, entries: usize) -> Outcome {
    check_reply(entries, "ask for fewer")
        .or_else(|refusal| if context.is_replaying() { Ok(()) } else { Err(refusal) })
}

/// Refuses a reply that repeats entries until it is far larger than the key that it comes from.
pub fn check_repeated_reply(bytes: usize) -> Outcome {
    if bytes as u64 > MAX_REPEATED_BYTES.get() {
        return Err(MAX_REPEATED_BYTES.exceeded_by("the reply", "ask for fewer"));
    }
    Ok(())
}

/// Refuses what no shard can hold; only a raised `proto-max-bulk-len` lets it get this far.
pub fn check_items(items: &[Arg]) -> Outcome {
    if items.iter().any(|item| item.bytes().len() > MAX_ITEM_BYTES) {
        return Err(Error::fixed("ERR a field, member or value is longer than 1 GB"));
    }
    Ok(())
}

/// Refuses a single string that clients and `proto-max-bulk-len` would not take back.
pub fn check_bulk_reply(bytes: u64) -> Outcome {
    if bytes > MAX_BULK_REPLY_BYTES {
        return Err(Error::fixed("ERR the reply would be larger than 512 MB; read it in parts"));
    }
    Ok(())
}

/// Refuses a range of a bitmap that would take too long to fill.
pub fn check_range_length(context: Context, length: u64) -> Outcome {
    if length > MAX_RANGE_LENGTH.get() && (length > LONGEST_RANGE || !context.is_replaying()) {
        return Err(MAX_RANGE_LENGTH.exceeded_by("the range", "use a shorter one"));
    }
    Ok(())
}

/// It counts on eviction if the server evicts.
fn has_room_for(context: Context, bytes: u64) -> bool {
    context
        .memory_limit()
        .is_none_or(|limit| bytes <= if limit.evicts { limit.max_bytes } else { limit.free_bytes })
}

/// Refuses a filter that grows by `more_bytes` to `total_bytes`, if that is too large.
pub fn check_filter(context: Context, total_bytes: u64, more_bytes: u64) -> Outcome {
    let refusal = if total_bytes > MAX_FILTER_BYTES.get() {
        MAX_FILTER_BYTES.exceeded_by("the filter", "lower its capacity or raise its error rate")
    } else if more_bytes >= MIN_CHECKED_ALLOCATION_BYTES && !has_room_for(context, more_bytes) {
        Error::fixed("OOM the filter would not fit under 'maxmemory'")
    } else {
        return Ok(());
    };
    if context.is_replaying() { Ok(()) } else { Err(refusal) }
}

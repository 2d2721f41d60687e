//! The limits on what one request may ask for.

use crate::host::{Arg, Error, Outcome, Setting};
use crate::store::engine::MAX_ITEM_BYTES;

static MAX_REPLY_ENTRIES: Setting = Setting::new("max-reply-entries", 50_000_000, 1..=i64::MAX);
static MAX_REPEATED_BYTES: Setting = Setting::new("max-repeated-reply-bytes", 512 << 20, 1..=i64::MAX);

pub const SETTINGS: &[&Setting] = &[&MAX_REPLY_ENTRIES, &MAX_REPEATED_BYTES];

/// Refuses a reply of too many entries, with `advice` on what to do instead.
pub fn check_reply(entries: usize, advice: &str) -> Outcome {
    if entries as u64 > MAX_REPLY_ENTRIES.get() {
        return Err(MAX_REPLY_ENTRIES.exceeded_by("the reply", advice));
    }
    Ok(())
}

/// Refuses a reply that repeats entries until it is far larger than the key that it comes from.
pub fn check_repeated_reply(bytes: usize) -> Outcome {
    if bytes as u64 > MAX_REPEATED_BYTES.get() {
        return Err(MAX_REPEATED_BYTES.exceeded_by("the reply", "ask for fewer"));
    }
    Ok(())
}

/// Refuses what no shard can hold; only a raised `proto-max-bulk-len` lets it get this far.
#[inline]
pub fn check_items(items: &[Arg]) -> Outcome {
    if items.iter().any(|item| item.bytes().len() > MAX_ITEM_BYTES) {
        return Err(Error::fixed("ERR a field, member or value is longer than 1 GB"));
    }
    Ok(())
}

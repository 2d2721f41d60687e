//! While the server is further over its limit than a slice can mend, as after `maxmemory` was lowered.
//!
//! Before each command the server then evicts for a while, and refuses a write only if it runs out of keys first. So we
//! keep it supplied with cold keys, by unfolding them. It takes those before the keys in use.

use std::cell::Cell;

use super::victims::coldest_folded;
use crate::host::api::{MainThread, OwnedString};
use crate::host::folding::policy::{self, Policy};
use crate::host::folding::state::own;
use crate::host::folding::{journal, moving};
use crate::host::values::Keyspace;

/// No server evicts faster.
const KEYS_PER_MICROSECOND: f64 = 4.0;
const MAX_STOCK: u64 = 100_000;
/// Keys as large as that soon end an overrun anyway.
const MAX_BYTES_AT_A_TIME: usize = 4 << 20;

/// How many of our keys the server had left, and its count of evictions then.
static SUPPLIED: MainThread<Cell<Option<(u64, u64)>>> = MainThread::new(Cell::new(None));

pub fn is_overrun() -> bool {
    SUPPLIED.get().is_some()
}

pub fn supply(policy: Policy) {
    let evicted = own().info_figure(c"stats", c"evicted_keys");
    let mut stock =
        SUPPLIED.get().map_or(0, |(stock, before)| stock.saturating_sub(evicted.abs_diff(before)));
    let (wanted, mut bytes) =
        (((policy.server_slice_micros * KEYS_PER_MICROSECOND) as u64).min(MAX_STOCK), 0);
    while stock < wanted
        && bytes < MAX_BYTES_AT_A_TIME
        && let Some(coldest) = coldest_folded(policy)
    {
        for name in &coldest.names {
            bytes += moving::unfold_for_good(coldest.database, name);
            own().select(coldest.database);
            policy::make_coldest(&Keyspace::new(own()), OwnedString::new(name).as_arg());
        }
        stock += coldest.names.len() as u64;
    }
    journal::write_by_command();
    SUPPLIED.set(Some((stock, evicted)));
}

/// The sweep then folds what is left.
pub fn end() {
    SUPPLIED.set(None);
}

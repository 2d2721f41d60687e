//! The server's `maxmemory-policy`, and what it makes of a key's use.

use std::cell::Cell;

use crate::host::api::{Arg, Context, MainThread, now_millis};
use crate::host::values::Keyspace;
use crate::store::engine::Deadline;
use crate::store::fold::{Measure, Usage};

/// The server's counter of a new key, above which it grows ever more slowly, and its greatest.
const FIRST_COUNT: i64 = 5;
const MAX_COUNT: i64 = 255;
/// The server counts idle time in whole ticks of this, so a key that was used just now may show one.
const IDLE_TICK_MILLIS: u64 = 1000;

/// What decides which key goes first.
#[derive(Clone, Copy, PartialEq)]
enum Order {
    LastUse,
    LastChange,
    Frequency,
    Deadline,
    Chance,
}

#[derive(Clone, Copy)]
pub struct Policy {
    order: Order,
    /// Whether only keys with a TTL may go.
    pub needs_deadline: bool,
    log_factor: i64,
    decay_millis: u64,
    pub frees_lazily: bool,
    /// How long the server evicts at a time before it lets a command run.
    pub server_slice_micros: f64,
}

/// Nothing under `noeviction`.
pub static POLICY: MainThread<Cell<Option<Policy>>> = MainThread::new(Cell::new(None));

impl Policy {
    /// Fails for a policy that is newer than we are.
    pub fn read(context: Context) -> Result<Option<Policy>, &'static str> {
        let name = context.info_text(c"memory", c"maxmemory_policy").unwrap_or_default();
        let order = match name.strip_prefix(b"allkeys-").or(name.strip_prefix(b"volatile-")).unwrap_or(&name)
        {
            b"noeviction" => return Ok(None),
            b"lru" => Order::LastUse,
            b"lrm" => Order::LastChange,
            b"lfu" => Order::Frequency,
            b"ttl" => Order::Deadline,
            b"random" => Order::Chance,
            _ => return Err("folding does not know this maxmemory-policy"),
        };
        let tenacity = context.server_number("maxmemory-eviction-tenacity").unwrap_or(10) as i32;
        Ok(Some(Policy {
            order,
            needs_deadline: name.starts_with(b"volatile-"),
            log_factor: context.server_number("lfu-log-factor").unwrap_or(10) as i64,
            decay_millis: 60_000 * context.server_number("lfu-decay-time").unwrap_or(1) as u64,
            frees_lazily: context.server_setting("lazyfree-lazy-eviction").is_some_and(|it| it == b"yes"),
            server_slice_micros: 500.0 * 1.15f64.powi((tenacity - 10).max(0)),
        }))
    }

    /// The key with the lowest goes first.
    pub fn warmth(self, usage: Usage, deadline: Deadline) -> i64 {
        match (self.order, usage) {
            (Order::Chance, _) => 0,
            (Order::Deadline, _) => deadline.min(i64::MAX as u64) as i64,
            (_, Usage::Unknown) => i64::MIN,
            (_, Usage::LastUsed(time)) => time as i64,
            (_, Usage::Count(count)) => count,
        }
    }

    pub fn counts_reads(self) -> bool {
        matches!(self.order, Order::LastUse | Order::Frequency)
    }

    pub fn after_read(self, usage: Usage, now: u64) -> Usage {
        if self.order != Order::Frequency {
            return Usage::LastUsed(now);
        }
        let count = if let Usage::Count(count) = usage { count.clamp(0, MAX_COUNT) } else { FIRST_COUNT };
        let grows = fastrand::i64(0..=(count - FIRST_COUNT).max(0) * self.log_factor) == 0;
        Usage::Count((count + i64::from(grows)).min(MAX_COUNT))
    }
}

/// What the folds have to keep of each key's use.
pub fn measure() -> Measure {
    match POLICY.get() {
        Some(Policy { order: Order::LastUse | Order::LastChange, .. }) => Measure::Recency,
        Some(Policy { order: Order::Frequency, decay_millis, .. }) => Measure::Frequency { decay_millis },
        _ => Measure::Nothing,
    }
}

/// Of a key of the server's.
pub fn usage_of(keys: &Keyspace, name: Arg) -> Usage {
    let last_used =
        |idle: u64| Usage::LastUsed(now_millis().saturating_sub(idle.saturating_sub(IDLE_TICK_MILLIS)));
    let usage = match measure() {
        Measure::Nothing => None,
        Measure::Recency => keys.idle_millis(name).map(last_used),
        Measure::Frequency { .. } => keys.frequency(name).map(Usage::Count),
    };
    usage.unwrap_or(Usage::Unknown)
}

pub fn restore_usage(keys: &Keyspace, name: Arg, usage: Usage) {
    match usage {
        Usage::Unknown => {}
        Usage::LastUsed(time) => keys.set_idle_millis(name, now_millis().saturating_sub(time)),
        Usage::Count(count) => keys.set_frequency(name, count.clamp(0, MAX_COUNT) as u8),
    }
}

/// So that the server picks this key before any other that it samples.
pub fn make_coldest(keys: &Keyspace, name: Arg) {
    match measure() {
        Measure::Nothing => {}
        Measure::Recency => keys.set_idle_millis(name, u64::MAX),
        Measure::Frequency { .. } => keys.set_frequency(name, 0),
    }
}

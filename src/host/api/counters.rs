//! The figures that `INFO` shows.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

/// A figure that any thread may change.
pub struct Counter(AtomicI64);

impl Counter {
    pub(in crate::host) const fn new() -> Self {
        Self(AtomicI64::new(0))
    }

    pub fn add(&self, amount: i64) {
        self.0.fetch_add(amount, Relaxed);
    }

    pub fn get(&self) -> i64 {
        self.0.load(Relaxed)
    }
}

pub static PANICS: Counter = Counter::new();
pub static REJECTED_PAYLOADS: Counter = Counter::new();
pub static JOBS_STARTED: Counter = Counter::new();
pub static JOBS_PENDING: Counter = Counter::new();
pub static EXPIRED_FIELDS: Counter = Counter::new();
pub static EXPIRED_MEMBERS: Counter = Counter::new();
pub static EXPIRED_RECORDS: Counter = Counter::new();
pub static DEFRAG_MOVES: Counter = Counter::new();
pub static ADOPTED_CALLS: Counter = Counter::new();
pub static FALLTHROUGH_CALLS: Counter = Counter::new();
pub static TRAININGS: Counter = Counter::new();
pub static FOLDS: Counter = Counter::new();
pub static UNFOLDS: Counter = Counter::new();
pub static FOLD_CONFLICTS: Counter = Counter::new();
pub static FOLD_READS_IN_PLACE: Counter = Counter::new();
pub static FOLD_EVICTIONS: Counter = Counter::new();

//! When each key next needs its expired fields reclaimed, by database.
//!
//! It is a table of key names with deadlines, so it finds due keys as a hash finds due fields.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use super::engine::{CodedCell, Deadline, Key, NEVER, Table};

#[derive(Default)]
pub struct Schedule {
    databases: BTreeMap<i32, Table>,
    /// Every key that was due by this time is served before it moves on, so busy keys cannot starve others.
    horizon: Deadline,
}

impl Schedule {
    pub const fn new() -> Self {
        Schedule { databases: BTreeMap::new(), horizon: 0 }
    }

    pub fn key_count(&self) -> usize {
        self.databases.values().map(Table::len).sum()
    }

    /// Makes sure that the key is visited at `deadline` or before.
    pub fn visit_by(&mut self, database: i32, key: &[u8], deadline: Deadline) {
        let table = self.databases.entry(database).or_default();
        if deadline < table.lookup(key).map_or(NEVER, |cell| cell.deadline) {
            table.insert(key, CodedCell { deadline, ..CodedCell::EMPTY });
        }
    }

    pub fn forget(&mut self, database: i32, key: &[u8]) {
        self.databases.get_mut(&database).and_then(|table| table.delete(key));
    }

    /// Forgets one database's keys, or with `None` all.
    pub fn clear(&mut self, database: Option<i32>) {
        self.databases.retain(|other, _| database.is_some_and(|cleared| cleared != *other));
    }

    pub fn swap(&mut self, first: i32, second: i32) {
        let moved = [(second, self.databases.remove(&first)), (first, self.databases.remove(&second))];
        self.databases.extend(moved.into_iter().filter_map(|(database, table)| Some((database, table?))));
    }

    pub fn earliest(&self) -> Deadline {
        self.databases.values().map(Table::earliest_deadline).min().unwrap_or(NEVER)
    }

    /// Up to `limit` keys that are due. They stay in the schedule.
    pub fn due_keys(&mut self, now: Deadline, limit: usize) -> Vec<(i32, Key)> {
        let mut keys = Vec::new();
        self.databases.values_mut().for_each(|table| table.correct_deadlines(now, limit));
        self.horizon = if self.earliest() > self.horizon { now } else { self.horizon.min(now) };
        for (&database, table) in &self.databases {
            let mut ranks = Vec::new();
            let _ = table.try_for_each_due(self.horizon, &mut |rank| {
                ranks.push(rank);
                if ranks.len() < limit { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            });
            keys.extend(
                ranks.into_iter().take(limit - keys.len()).map(|rank| (database, table.key_at(rank))),
            );
        }
        keys
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn keys_that_are_always_due_starve_no_others() {
        let mut schedule = super::Schedule::new();
        (0..=255).for_each(|key| schedule.visit_by(i32::from(key % 2), &[key], 1));
        let mut served = std::collections::BTreeSet::new();
        for now in 1..=26 {
            for (database, key) in schedule.due_keys(now, 10) {
                schedule.forget(database, &key);
                schedule.visit_by(database, &key, now + 1);
                served.insert(key);
            }
        }
        assert_eq!(served.len(), 256);
    }
}

//! Making a sorted set in bulk: first its table of members, and then the ranking of them all.

use super::SortedSet;
use super::large::{MAX_SORTED_MEMBERS, with_member_key};
use super::ranking::Ranking;
use super::score::Scale;
use crate::store::engine::{Builder, Cell, Rows};
use crate::store::value::Value;

/// Takes members by their keys, and is quick while those ascend.
#[derive(Default)]
pub struct Ascending {
    members: Builder,
    scale: Scale,
}

impl Ascending {
    /// Tells whether the member is new.
    pub fn push(&mut self, key: &[u8], score: f64) -> bool {
        self.members.push_coded(key, self.scale.keep(score, &mut [0; 8]))
    }

    pub fn finish(self) -> SortedSet {
        let by_member = self.members.finish();
        SortedSet { ranking: Ranking::of(&by_member, self.scale), by_member }
    }
}

/// Takes distinct members in any order.
#[derive(Default)]
pub struct Gathering {
    set: Ascending,
    /// Each has its score's bits as its number.
    unsorted: Rows,
}

impl Gathering {
    pub fn push(&mut self, member: &[u8], score: f64) {
        with_member_key(member, |key| {
            self.unsorted.push(key, Cell::lasting(Value::Number(score.to_bits() as i64)))
        });
        if self.unsorted.len() == MAX_SORTED_MEMBERS {
            self.flush();
        }
    }

    fn flush(&mut self) {
        for at in self.unsorted.sorted_positions() {
            if let Value::Number(bits) = self.unsorted.coded_at(at).value {
                self.set.push(self.unsorted.key_at(at), f64::from_bits(bits as u64));
            }
        }
        self.unsorted.clear();
    }

    pub fn finish(mut self) -> SortedSet {
        self.flush();
        self.set.finish()
    }
}

//! Listing a fold's names: kind by kind from the oldest, and by id within each.

use std::iter::repeat_with;
use std::ops::{ControlFlow, Range};

use smallvec::SmallVec;

use super::content::ContentType;
use super::{Epoch, Fold, Kind, slotted};
use crate::store::engine::{Deadline, Key, Table};
use crate::store::glob;
use crate::store::value::Value;

/// Where a walk goes on from. It stays good whatever happens to the fold.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Place {
    serial: u64,
    key: Key,
}

impl Place {
    pub fn to_bytes(&self) -> Vec<u8> {
        [&self.serial.to_le_bytes(), &self.key[..]].concat()
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Place> {
        let (serial, key) = bytes.split_first_chunk()?;
        Some(Place { serial: u64::from_le_bytes(*serial), key: Key::from_slice(key) })
    }
}

/// The keys that a walk is to list.
#[derive(Clone, Copy, Default)]
pub struct Wanted<'a> {
    pub pattern: Option<&'a [u8]>,
    /// As `TYPE` names it.
    pub type_name: Option<&'a [u8]>,
    /// Keys whose deadlines are before this are left out.
    pub now: Deadline,
    /// And so are traces from before this.
    pub since: Epoch,
    /// Only of a fold that has slots.
    pub slot: Option<u16>,
}

impl Wanted<'_> {
    pub fn takes_type(&self, type_name: &[u8]) -> bool {
        self.type_name.is_none_or(|wanted| wanted.eq_ignore_ascii_case(type_name))
    }

    /// Whether a key is wanted, if its name is.
    pub fn takes(&self, deadline: Deadline, content_type: impl FnOnce() -> ContentType) -> bool {
        deadline >= self.now
            && (self.type_name.is_none() || self.takes_type(content_type().name().to_bytes()))
    }

    fn takes_name(&self, name: &[u8]) -> bool {
        self.pattern.is_none_or(|pattern| glob::matches(pattern, name))
    }

    fn may_take_from(&self, kind: &Kind) -> bool {
        let literal = self.pattern.and_then(|pattern| pattern.split(|byte| b"*?[\\".contains(byte)).next());
        let (literal, prefix) = (literal.unwrap_or_default(), kind.template.prefix());
        // The key behind a trace may have any type by now.
        let has_type = kind.content_type.is_none_or(|it| self.takes_type(it.name().to_bytes()))
            || !kind.traces.is_empty();
        has_type && (literal.starts_with(prefix) || prefix.starts_with(literal))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Listed {
    Key,
    /// A wanted name whose key has left. It may be anywhere now, or gone.
    Trace,
}

/// The runs of a table's rows from `start` on that a walk looks at.
fn runs(table: &Table, start: &[u8], slot: Option<u16>) -> SmallVec<[Range<usize>; 1]> {
    let first = table.lower_bound(start);
    let Some(slot) = slot else { return SmallVec::from([first..table.len(); 1]) };
    slotted::ranks_of(table, slot)
        .map(|run| run.start.max(first)..run.end)
        .filter(|run| !run.is_empty())
        .collect()
}

impl Fold {
    /// Looks at about `count` keys from `place` on, and returns the place after them unless they were the last. Each key is
    /// listed that stays in the fold, or leaves it with a trace, from a walk's first step to its last.
    pub fn walk(
        &self,
        place: &Place,
        mut count: usize,
        wanted: Wanted,
        mut visit: impl FnMut(&[u8], Listed),
    ) -> Option<Place> {
        let (mut id, mut name) = (Vec::new(), Vec::new());
        let ahead = self.kinds.iter().filter(|kind| kind.serial >= place.serial && !kind.is_vacant());
        for kind in ahead.filter(|kind| wanted.may_take_from(kind)) {
            let start = if kind.serial == place.serial { &place.key[..] } else { &[] };
            let tables = [(kind.ids(), Listed::Key), (&kind.traces, Listed::Trace)]
                .map(|(table, listed)| (table, listed, runs(table, start, wanted.slot)));
            let key_after = |(table, _, runs): &(&Table, _, SmallVec<[Range<usize>; 1]>)| {
                runs.iter().cloned().flatten().nth(count).map(|rank| table.key_at(rank))
            };
            let end = tables.iter().filter_map(key_after).min();
            for (table, listed, run) in
                tables.iter().flat_map(|(table, listed, runs)| runs.iter().map(|run| (*table, *listed, run)))
            {
                let ranks =
                    run.start..end.as_ref().map_or(run.end, |end| table.lower_bound(end).min(run.end));
                count = count.saturating_sub(ranks.len());
                table.visit(ranks, |key, row| {
                    kind.write_name(key, &mut id, &mut name);
                    let is_wanted = || match listed {
                        Listed::Key => {
                            wanted.takes(row.deadline, || kind.type_of(row)) && !kind.is_stale(key)
                        }
                        Listed::Trace => matches!(row.value, Value::Number(epoch) if epoch >= wanted.since),
                    };
                    if wanted.takes_name(&name) && is_wanted() {
                        visit(&name, listed);
                    }
                });
            }
            if let Some(key) = end {
                return Some(Place { serial: kind.serial, key });
            }
        }
        None
    }

    /// Up to so many keys of a slot, or with `None` of any.
    pub fn names(&self, slot: Option<u16>, most: usize) -> Vec<Vec<u8>> {
        let (mut names, mut place) = (Vec::new(), Some(Place::default()));
        while let Some(from) = place.filter(|_| names.len() < most) {
            place =
                self.walk(&from, most - names.len(), Wanted { slot, ..Wanted::default() }, |name, listed| {
                    names.extend((listed == Listed::Key).then(|| name.to_vec()))
                });
        }
        names
    }

    /// For a fold that has slots.
    pub fn keys_in_slot(&self, slot: u16) -> usize {
        let rows = |table: &Table| slotted::ranks_of(table, slot).map(|run| run.len()).sum::<usize>();
        self.kinds.iter().map(|kind| rows(kind.ids()) - rows(&kind.stale)).sum()
    }

    /// How many keys and traces lie before a place.
    pub fn rank_of(&self, place: &Place) -> usize {
        let before = |kind: &Kind, table: &Table| {
            if kind.serial == place.serial { table.lower_bound(&place.key) } else { table.len() }
        };
        let kinds = self.kinds.iter().filter(|kind| kind.serial <= place.serial);
        kinds.map(|kind| before(kind, kind.ids()) + before(kind, &kind.traces)).sum()
    }

    /// A place that at least so many keys and traces lie before, unless there are no more than that.
    pub fn place_at(&self, mut rank: usize) -> Option<Place> {
        for kind in &self.kinds {
            let (tables, start) = ([kind.ids(), &kind.traces], rank);
            let Some(after) = rank.checked_sub(kind.ids().len() + kind.traces.len()) else {
                let before = |key: &Key| tables.iter().map(|table| table.lower_bound(key)).sum::<usize>();
                let first_reaching = |table: &Table| {
                    let (mut low, mut high) = (0, table.len());
                    while low < high {
                        let middle = low.midpoint(high);
                        (low, high) = if before(&table.key_at(middle)) < start {
                            (middle + 1, high)
                        } else {
                            (low, middle)
                        };
                    }
                    (low < table.len()).then(|| table.key_at(low))
                };
                return Some(Place {
                    serial: kind.serial,
                    key: tables.into_iter().filter_map(first_reaching).min()?,
                });
            };
            rank = after;
        }
        None
    }

    /// With its deadline, which may have passed.
    pub fn random_key(&self) -> Option<(Vec<u8>, Deadline)> {
        let mut before = fastrand::usize(..self.len().max(1));
        let kind =
            self.kinds.iter().find(|kind| before.checked_sub(kind.len()).map(|it| before = it).is_none())?;
        let ids = kind.ids();
        let rank =
            repeat_with(|| fastrand::usize(..ids.len())).find(|&rank| !kind.is_stale(&ids.key_at(rank)))?;
        Some((kind.name_at(rank), ids.coded_at(rank)?.deadline))
    }

    /// The first key whose deadline is not before `now`. The time grows with the others.
    pub fn first_live_name(&self, now: Deadline) -> Option<Vec<u8>> {
        let (mut id, mut name) = (Vec::new(), Vec::new());
        let has_one = self.kinds.iter().any(|kind| {
            let found = kind.ids().try_visit(0..kind.ids().len(), |key, row| {
                if row.deadline < now || kind.is_stale(key) {
                    return ControlFlow::Continue(());
                }
                kind.write_name(key, &mut id, &mut name);
                ControlFlow::Break(())
            });
            found.is_break()
        });
        has_one.then_some(name)
    }
}

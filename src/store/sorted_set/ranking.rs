//! The order of a sorted set's members. A small set lists their places in the table of members, a byte each; a
//! large one has a second table, whose keys sort by score.

use std::ops::Range;

use super::large::Large;
use super::score::{Scale, score_of};
use crate::store::engine::{Direction, Rows, Table};
use crate::store::field;
use crate::store::memory::{Relocator, size_class};

/// Where the server's listpack ends too.
pub const MAX_SMALL_MEMBERS: usize = 128;

#[derive(Clone)]
pub enum Ranking {
    /// As many places as there are members, and then room to grow.
    Small(Box<[u8]>),
    Large(Box<Large>),
}

impl Default for Ranking {
    fn default() -> Self {
        Ranking::Small(Box::default())
    }
}

/// Calls `use_member` with the member and the score at a place in `members`.
fn with_member<R: Default>(members: &Table, place: u8, use_member: impl FnOnce(&[u8], f64) -> R) -> R {
    let (mut use_member, mut result, place) = (Some(use_member), R::default(), usize::from(place));
    members.visit(place..place + 1, |key, coded| {
        if let Some(use_member) = use_member.take() {
            result =
                field::decode(key, &mut Vec::new()).with_bytes(|member| use_member(member, score_of(coded)));
        }
    });
    result
}

/// The rank that a member with this score has or would have among these places.
fn search(members: &Table, places: &[u8], score: f64, member: &[u8]) -> Result<usize, usize> {
    let compare = |&place: &u8| {
        let theirs = members.coded_at(place.into()).map_or(f64::NAN, score_of);
        let by_member = || with_member(members, place, |theirs, _| Some(theirs.cmp(member)));
        theirs
            .partial_cmp(&score)
            .filter(|order| order.is_ne())
            .or_else(by_member)
            .expect("the place has a row")
    };
    // Scores are often times, and the newest comes last.
    if places.last().is_none_or(|last| compare(last).is_lt()) {
        Err(places.len())
    } else {
        places.binary_search_by(compare)
    }
}

fn resize(places: &mut Box<[u8]>, len: usize) {
    if len > places.len() || size_class(len + len / 4) < places.len() {
        let mut resized = vec![0; size_class(len)];
        let common = resized.len().min(places.len());
        resized[..common].copy_from_slice(&places[..common]);
        *places = resized.into();
    }
}

impl Ranking {
    /// The ranking of all these members, in the form that suits their number.
    pub fn of(members: &Table, scale: Scale) -> Ranking {
        if members.len() > MAX_SMALL_MEMBERS {
            return Ranking::Large(Box::new(Large::of(members, scale)));
        }
        let (keys, mut places) =
            (Large::rows_of(members, 0..members.len()), vec![0; size_class(members.len())]);
        places.iter_mut().zip(keys.sorted_positions()).for_each(|(place, at)| *place = at as u8);
        Ranking::Small(places.into())
    }

    /// The rank that a member has with this score, or would have.
    pub fn rank(&self, members: &Table, score: f64, member: &[u8]) -> Result<usize, usize> {
        match self {
            Ranking::Small(places) => search(members, &places[..members.len()], score, member),
            Ranking::Large(large) => large.rank(members, score, member),
        }
    }

    /// Ranks a member that `members` now has under `key`. `old` is the score that it was ranked by, if any.
    pub fn enter(&mut self, members: &Table, key: &[u8], member: &[u8], old: Option<f64>, score: f64) {
        match self {
            Ranking::Small(places) => {
                let (len, place) = (members.len(), members.lower_bound(key) as u8);
                resize(places, len);
                match old.and_then(|_| places[..len].iter().position(|&other| other == place)) {
                    Some(rank) => places.copy_within(rank + 1..len, rank),
                    None => {
                        places[..len - 1].iter_mut().for_each(|other| *other += u8::from(*other >= place))
                    }
                }
                let rank = search(members, &places[..len - 1], score, member).unwrap_or_else(|rank| rank);
                places.copy_within(rank..len - 1, rank + 1);
                places[rank] = place;
            }
            Ranking::Large(large) => large.enter(members, key, member, old, score),
        }
    }

    /// Removes the members at these ranks from both the ranking and `members`.
    pub fn remove_range(&mut self, members: &mut Table, ranks: Range<usize>) {
        match self {
            Ranking::Small(places) => {
                let mut len = members.len();
                for rank in ranks.rev() {
                    let place = places[rank];
                    members.remove_range(place.into()..usize::from(place) + 1);
                    places.copy_within(rank + 1..len, rank);
                    len -= 1;
                    places[..len].iter_mut().for_each(|other| *other -= u8::from(*other > place));
                }
                resize(places, len);
            }
            Ranking::Large(large) => large.remove_range(members, ranks),
        }
    }

    /// Visits the members at these ranks, with their scores.
    pub fn for_each(
        &self,
        members: &Table,
        ranks: Range<usize>,
        direction: Direction,
        mut visit: impl FnMut(&[u8], f64),
    ) {
        let mut name = Vec::new();
        let places = match self {
            Ranking::Small(places) => &places[ranks],
            Ranking::Large(large) => return large.for_each(members, ranks, direction, visit),
        };
        // Reading every row once beats seeking many.
        let (mut rows, reads_all) = (Rows::default(), places.len() > 2 && 4 * places.len() > members.len());
        members.read(0..if reads_all { members.len() } else { 0 }, &mut rows);
        for at in 0..places.len() {
            let place = places[if direction == Direction::Ascending { at } else { places.len() - 1 - at }];
            if reads_all {
                let score = score_of(rows.coded_at(place.into()));
                field::decode(rows.key_at(place.into()), &mut name).with_bytes(|member| visit(member, score));
            } else {
                with_member(members, place, &mut visit);
            }
        }
    }

    pub fn by_score(&self) -> Option<&Table> {
        if let Ranking::Large(large) = self { Some(&large.by_score) } else { None }
    }

    /// Without the second table's own.
    pub fn heap_bytes(&self) -> usize {
        if let Ranking::Small(places) = self { places.len() } else { size_class(size_of::<Large>()) }
    }

    pub fn duplicate(&self) -> Ranking {
        match self {
            Ranking::Large(large) => {
                Ranking::Large(Box::new(Large { by_score: large.by_score.duplicate(), ..**large }))
            }
            small => small.clone(),
        }
    }

    pub fn relocate(&mut self, rank: usize, relocator: &mut impl Relocator) -> Option<usize> {
        match self {
            Ranking::Small(places) => relocator.slice(places),
            Ranking::Large(large) => return large.by_score.relocate(rank, relocator),
        }
        None
    }
}

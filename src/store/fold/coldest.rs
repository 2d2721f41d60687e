//! Choosing keys to evict.
//!
//! A sample of all keys gives a line that an eighth of them lie under. The keys under it are then taken from the
//! neighbourhood of the coldest one, for a shard frees memory only once it has lost about an eighth of its rows.

use std::ops::Range;

use super::usage::{UNMARKED, Usage, mark_in};
use super::{Fold, Folds, Kind};
use crate::store::engine::{Deadline, NEVER};

const SAMPLED: usize = 32;
/// Of so many keys, one lies under the line.
pub const COLD_SHARE: usize = 8;
/// A neighbourhood has at most so many rows, and at most such a part of all the keys.
const MAX_NEIGHBOURS: usize = 512;
const NEIGHBOURHOODS: usize = 64;
const MAX_CHOSEN: usize = 96;

/// What a policy goes by.
pub struct Ranking<F> {
    /// Whether only keys with a deadline may go.
    pub needs_deadline: bool,
    /// Of a key with this usage and deadline. The lowest goes first.
    pub warmth: F,
    pub now: u64,
}

/// A warmth, and a lot that settles ties.
pub type Standing = (i64, u16);

pub fn standing(warmth: i64) -> Standing {
    (warmth, fastrand::u16(..))
}

pub struct Coldest {
    pub database: i32,
    pub names: Vec<Vec<u8>>,
    pub line: Standing,
}

impl Kind {
    fn evictable(&self, needs_deadline: bool) -> usize {
        if needs_deadline { self.expiring } else { self.len() }
    }

    /// Of an evictable row, if one is soon found. It may be stale.
    fn random_rank(&mut self, needs_deadline: bool) -> Option<usize> {
        const TRIES: usize = 16;
        let ids = self.ids();
        let is_evictable =
            |&rank: &usize| !needs_deadline || ids.coded_at(rank).is_some_and(|it| it.deadline != NEVER);
        let drawn = (0..TRIES).map(|_| fastrand::usize(..ids.len())).find(is_evictable);
        drawn.or_else(|| fastrand::choice(self.rows.some_due(NEVER - 1)))
    }
}

impl Fold {
    /// Visits the evictable rows at these ranks of a kind.
    fn for_each_standing(
        &self,
        kind: &Kind,
        ranks: Range<usize>,
        ranking: &Ranking<impl Fn(Usage, Deadline) -> i64>,
        mut visit: impl FnMut(usize, Standing),
    ) {
        let (mut marks, mut rank) = (smallvec::SmallVec::<[_; 1]>::new(), ranks.start);
        kind.marks.0.visit(rank..ranks.end.min(kind.marks.0.len()), |_, cell| marks.push(mark_in(cell)));
        let mut marks = marks.into_iter();
        kind.ids().visit(ranks, |_, row| {
            let usage = self.scale.usage(marks.next().unwrap_or(UNMARKED), ranking.now);
            if !ranking.needs_deadline || row.deadline != NEVER {
                visit(rank, standing((ranking.warmth)(usage, row.deadline)));
            }
            rank += 1;
        });
    }
}

pub fn evictable_keys(folds: &Folds, needs_deadline: bool) -> usize {
    folds.values().flat_map(|fold| &fold.kinds).map(|kind| kind.evictable(needs_deadline)).sum()
}

/// The database and the position of the kind that holds the evictable key which so many come before.
fn kind_at(folds: &Folds, needs_deadline: bool, mut before: usize) -> Option<(i32, usize)> {
    folds.iter().find_map(|(&database, fold)| {
        let holds =
            |kind: &Kind| before.checked_sub(kind.evictable(needs_deadline)).map(|it| before = it).is_none();
        Some((database, fold.kinds.iter().position(holds)?))
    })
}

/// Nothing if no key can be evicted. It may find no names though some can.
pub fn coldest(folds: &mut Folds, ranking: &Ranking<impl Fn(Usage, Deadline) -> i64>) -> Option<Coldest> {
    let keys = Some(evictable_keys(folds, ranking.needs_deadline)).filter(|&keys| keys > 0)?;
    let mut sample = Vec::with_capacity(SAMPLED);
    for _ in 0..SAMPLED {
        let (database, at) = kind_at(folds, ranking.needs_deadline, fastrand::usize(..keys))?;
        let fold = folds.get_mut(&database)?;
        if let Some(rank) = fold.kinds[at].random_rank(ranking.needs_deadline) {
            let keep = |rank, standing| sample.push((standing, database, at, rank));
            fold.for_each_standing(&fold.kinds[at], rank..rank + 1, ranking, keep);
        }
    }
    sample.sort_unstable();
    let Some(&(_, database, at, centre)) = sample.first() else {
        return Some(Coldest { database: 0, names: Vec::new(), line: (i64::MIN, 0) });
    };
    let (line, fold) = (sample[sample.len().div_ceil(COLD_SHARE) - 1].0, folds.get_mut(&database)?);
    let width = (keys / NEIGHBOURHOODS).clamp(1, MAX_NEIGHBOURS);
    let start = centre / width * width;
    let (ranks, mut chosen) = (start..fold.kinds[at].ids().len().min(start + width), vec![centre]);
    fold.for_each_standing(&fold.kinds[at], ranks, ranking, |rank, standing| {
        chosen.extend((standing <= line && rank != centre && chosen.len() < MAX_CHOSEN).then_some(rank))
    });
    chosen.sort_unstable();
    fold.version += 1;
    let (kind, mut names) = (&mut fold.kinds[at], Vec::new());
    for rank in chosen.into_iter().rev() {
        if kind.stale.is_empty() || !kind.drop_if_stale(&kind.ids().key_at(rank)) {
            names.push(kind.name_at(rank));
        }
    }
    Some(Coldest { database, names, line })
}

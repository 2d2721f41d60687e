//! Intersection, union and difference of sets, as merges over their ordered keys.
//!
//! Integer members sort first and are merged as plain numbers; the rest are merged as keys.

use std::ops::{ControlFlow, Range};

use super::engine::{Builder, Cell, INTEGER_TAG, Key, Table, integer_key};
use super::set::Set;

const BATCH_MEMBERS: usize = 2048;
/// A lookup costs about as much as decoding this many neighbouring members.
const MEMBERS_PER_LOOKUP: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Intersection,
    Union,
    Difference,
}

/// About how many nanoseconds [`count`] takes, at the slowest.
pub fn estimate_nanos(operation: Operation, sets: &[&Set]) -> u64 {
    const NANOS_PER_MEMBER: usize = 50;
    let lens = sets.iter().map(|set| set.len());
    let leader = match operation {
        Operation::Intersection => lens.clone().min(),
        Operation::Difference => lens.clone().next(),
        Operation::Union => None,
    };
    let lookups = leader.map_or(usize::MAX, |len| len.saturating_mul(sets.len() * MEMBERS_PER_LOOKUP));
    lens.fold(0, usize::saturating_add).min(lookups).saturating_mul(NANOS_PER_MEMBER) as u64
}

/// How many members the result has, counting no further than `limit`.
pub fn count(operation: Operation, sets: &[&Set], limit: usize) -> usize {
    let mut total = 0;
    let mut add = |members: usize| {
        total += members;
        if total >= limit { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    if merge::<i64>(operation, sets, |batch| add(batch.len())).is_continue() {
        let _ = merge::<Key>(operation, sets, |batch| add(batch.len()));
    }
    total.min(limit)
}

pub fn combine(operation: Operation, sets: &[&Set]) -> Set {
    let mut builder = Builder::default();
    let _ = merge::<i64>(operation, sets, |batch| {
        builder.push_integers(batch);
        ControlFlow::Continue(())
    });
    let _ = merge::<Key>(operation, sets, |batch| {
        for key in batch {
            builder.push(key, Cell::EMPTY);
        }
        ControlFlow::Continue(())
    });
    Set(builder.finish())
}

/// A member in the form that it is merged in.
trait Member: Ord + Clone {
    /// The ranks of the members that take this form.
    fn section(table: &Table) -> Range<usize>;
    fn read(table: &Table, ranks: Range<usize>, members: &mut Vec<Self>);
    fn rank_in(&self, table: &Table) -> Result<usize, usize>;

    /// Keeps the members of `batch` whose presence in `others` is `wanted`. Both ascend.
    fn retain_by_merge(batch: &mut Vec<Self>, others: &[Self], wanted: bool) {
        let mut at = 0;
        batch.retain(|member| {
            at += others[at..].iter().take_while(|other| *other < member).count();
            (others.get(at) == Some(member)) == wanted
        });
    }
}

impl Member for i64 {
    fn section(table: &Table) -> Range<usize> {
        0..table.lower_bound(&[INTEGER_TAG + 1])
    }

    fn read(table: &Table, ranks: Range<usize>, members: &mut Vec<Self>) {
        table.read_integers(ranks, members);
    }

    fn rank_in(&self, table: &Table) -> Result<usize, usize> {
        table.rank(&integer_key(*self))
    }

    /// Both ways avoid branching on the data, which for interleaved sets is unpredictable.
    fn retain_by_merge(batch: &mut Vec<i64>, others: &[i64], wanted: bool) {
        let (first, span) = (batch[0], batch[batch.len() - 1].abs_diff(batch[0]));
        let (mut kept, mut at) = (0, 0);
        if span < 32 * BATCH_MEMBERS as u64 {
            let mut present = vec![false; span as usize + 1];
            others.iter().for_each(|other| present[(other - first) as usize] = true);
            while at < batch.len() {
                batch[kept] = batch[at];
                kept += usize::from(present[(batch[at] - first) as usize] == wanted);
                at += 1;
            }
        } else {
            let mut other_at = 0;
            while at < batch.len() && other_at < others.len() {
                let (member, other) = (batch[at], others[other_at]);
                batch[kept] = member;
                kept += usize::from(if wanted { member == other } else { member < other });
                at += usize::from(member <= other);
                other_at += usize::from(member >= other);
            }
        }
        batch.drain(kept..if wanted { batch.len() } else { at });
    }
}

impl Member for Key {
    fn section(table: &Table) -> Range<usize> {
        i64::section(table).end..table.len()
    }

    fn read(table: &Table, ranks: Range<usize>, members: &mut Vec<Self>) {
        table.visit(ranks, |key, _| members.push(Key::from_slice(key)));
    }

    fn rank_in(&self, table: &Table) -> Result<usize, usize> {
        table.rank(self)
    }
}

/// Passes the result's members of one form to `emit`, in ascending batches.
fn merge<M: Member>(
    operation: Operation,
    sets: &[&Set],
    emit: impl FnMut(&[M]) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let mut tables: Vec<&Table> = sets.iter().map(|set| set.table()).collect();
    // A set named many times is merged once, but `a` minus `a` still has to come out empty.
    let mut others = tables.split_off(usize::from(operation == Operation::Difference));
    others.sort_by_key(|table| (table.len(), std::ptr::from_ref(*table)));
    others.dedup_by_key(|table| std::ptr::from_ref(*table));
    tables.extend(others);
    match operation {
        Operation::Union => unite(&tables, emit),
        _ => filter(tables[0], &tables[1..], operation == Operation::Intersection, emit),
    }
}

/// Emits the members of `first` that are in all the others if `wanted`, or else in none.
fn filter<M: Member>(
    first: &Table,
    others: &[&Table],
    wanted: bool,
    mut emit: impl FnMut(&[M]) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let (mut batch, mut overlap) = (Vec::new(), Vec::new());
    let section = M::section(first);
    for start in section.clone().step_by(BATCH_MEMBERS) {
        batch.clear();
        M::read(first, start..section.end.min(start + BATCH_MEMBERS), &mut batch);
        for other in others {
            let (Some(lowest), Some(highest)) = (batch.first(), batch.last()) else { break };
            let ranks = lowest.rank_in(other).unwrap_or_else(|rank| rank)..rank_after(highest, other);
            if ranks.len() > batch.len() * MEMBERS_PER_LOOKUP {
                batch.retain(|member| member.rank_in(other).is_ok() == wanted);
            } else {
                overlap.clear();
                M::read(other, ranks, &mut overlap);
                M::retain_by_merge(&mut batch, &overlap, wanted);
            }
        }
        emit(&batch)?;
    }
    ControlFlow::Continue(())
}

fn rank_after(member: &impl Member, table: &Table) -> usize {
    member.rank_in(table).map_or_else(|rank| rank, |rank| rank + 1)
}

/// Each round takes, from every table, what lies up to the lowest of their next batches' ends.
fn unite<M: Member>(tables: &[&Table], mut emit: impl FnMut(&[M]) -> ControlFlow<()>) -> ControlFlow<()> {
    let mut rests: Vec<_> = tables.iter().map(|table| (*table, M::section(table))).collect();
    let mut batch = Vec::new();
    loop {
        rests.retain(|(_, ranks)| !ranks.is_empty());
        batch.clear();
        for (table, ranks) in rests.iter().filter(|(_, ranks)| ranks.len() > BATCH_MEMBERS) {
            M::read(table, ranks.start + BATCH_MEMBERS..ranks.start + BATCH_MEMBERS + 1, &mut batch);
        }
        let bound = batch.drain(..).min();
        for (table, ranks) in &mut rests {
            let end = bound.as_ref().map_or(ranks.end, |bound| rank_after(bound, table));
            M::read(table, ranks.start..end, &mut batch);
            ranks.start = end;
        }
        // The stable sort finds the sorted runs and merges them.
        batch.sort();
        batch.dedup();
        emit(&batch)?;
        if bound.is_none() {
            return ControlFlow::Continue(());
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::store::samples::field_of_shape;

    #[test]
    fn results_match_plain_sets_at_every_skew() {
        let mut rng = fastrand::Rng::with_seed(7);
        let pool: Vec<(Set, BTreeSet<Vec<u8>>)> = [0, 3, 40, 900, 9000, 20_000, 40_000]
            .map(|len| {
                let members = (0..len).map(|at| field_of_shape(&mut rng, [0, 1, 1, 2, 3, 4, 4, 8][at % 8]));
                let (model, mut set) = (members.collect::<BTreeSet<_>>(), Set::default());
                assert!(model.iter().all(|member| set.insert(member)));
                (set, model)
            })
            .into();
        for round in 0..90 {
            let operation = [Operation::Intersection, Operation::Union, Operation::Difference][round % 3];
            let picked: Vec<_> = (0..rng.usize(1..4)).map(|_| &pool[rng.usize(..pool.len())]).collect();
            let expected =
                picked[1..].iter().fold(picked[0].1.clone(), |so_far, (_, next)| match operation {
                    Operation::Intersection => &so_far & next,
                    Operation::Union => &so_far | next,
                    Operation::Difference => &so_far - next,
                });
            let sets: Vec<&Set> = picked.iter().map(|(set, _)| set).collect();
            let result = combine(operation, &sets);
            assert_eq!(result.len(), expected.len());
            assert!(expected.iter().all(|member| result.contains(member)));
            assert_eq!(count(operation, &sets, usize::MAX), expected.len());
            assert_eq!(count(operation, &sets, 50), expected.len().min(50));
        }
    }
}

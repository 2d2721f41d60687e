//! Operations over several bitmaps, a block at a time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::ControlFlow;

use roaring::RoaringBitmap;

use super::{Bitmap, Block};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Intersection,
    Union,
    Difference,
    /// The members that are in an odd number of the sets.
    Xor,
}

impl Operation {
    fn apply(self, blocks: &[&Block]) -> RoaringBitmap {
        let mut result = blocks[0].members().into_owned();
        for other in blocks[1..].iter().map(|block| block.members()) {
            match self {
                Operation::Intersection => result &= &*other,
                Operation::Union => result |= &*other,
                Operation::Difference => result -= &*other,
                Operation::Xor => result ^= &*other,
            }
        }
        result
    }

    fn count(self, blocks: &[&Block]) -> u64 {
        match blocks {
            [only] => only.len().into(),
            [left, right] => {
                let shared = left.members().intersection_len(&right.members());
                let (left, right) = (u64::from(left.len()), u64::from(right.len()));
                match self {
                    Operation::Intersection => shared,
                    Operation::Union => left + right - shared,
                    Operation::Difference => left - shared,
                    Operation::Xor => left + right - 2 * shared,
                }
            }
            _ => self.apply(blocks).len(),
        }
    }
}

pub fn combine(operation: Operation, sets: &[&Bitmap]) -> Bitmap {
    let mut result = Bitmap::default();
    let _ = for_each_group(operation, sets, |key, blocks| {
        result.put_block(
            key,
            if let [only] = blocks { (*only).clone() } else { Block::new(operation.apply(blocks)) },
        );
        ControlFlow::Continue(())
    });
    result
}

/// How many members the result has, counting no further than `limit`.
pub fn count(operation: Operation, sets: &[&Bitmap], limit: u64) -> u64 {
    let mut total = 0;
    let _ = for_each_group(operation, sets, |_, blocks| {
        total += operation.count(blocks);
        if total >= limit { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    total.min(limit)
}

/// Visits each key that the result may have, in ascending order, with the sets' blocks at that key.
fn for_each_group(
    operation: Operation,
    sets: &[&Bitmap],
    mut visit: impl FnMut(u64, &[&Block]) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let sets = without_repeats(operation, sets);
    let mut group = Vec::new();
    if matches!(operation, Operation::Intersection | Operation::Difference) {
        return sets[0].blocks.iter_from(0).try_for_each(|(key, block)| {
            group.clear();
            group.push(block);
            group.extend(sets[1..].iter().filter_map(|set| set.blocks.get(key)));
            let possible = operation == Operation::Difference || group.len() == sets.len();
            if possible { visit(key, &group) } else { ControlFlow::Continue(()) }
        });
    }
    let mut rests: Vec<_> = sets.iter().map(|set| set.blocks.iter_from(0).peekable()).collect();
    let mut fronts: BinaryHeap<_> =
        rests.iter_mut().enumerate().filter_map(|(set, rest)| Some(Reverse((rest.peek()?.0, set)))).collect();
    while let Some(Reverse((key, set))) = fronts.pop() {
        group.extend(rests[set].next().map(|(_, block)| block));
        fronts.extend(rests[set].peek().map(|(next_key, _)| Reverse((*next_key, set))));
        if fronts.peek().is_none_or(|Reverse((next_key, _))| *next_key != key) {
            visit(key, &group)?;
            group.clear();
        }
    }
    ControlFlow::Continue(())
}

/// The sets that matter, smallest first, so that naming one many times costs nothing.
fn without_repeats<'a>(operation: Operation, sets: &[&'a Bitmap]) -> Vec<&'a Bitmap> {
    let (first, others) = sets.split_at(usize::from(operation == Operation::Difference));
    let mut others = others.to_vec();
    others.sort_by_key(|set| (set.blocks.len(), std::ptr::from_ref(*set)));
    let repeats = others.chunk_by(|left, right| std::ptr::eq(*left, *right));
    let kept = repeats.filter(|same| operation != Operation::Xor || same.len() % 2 == 1).map(|same| same[0]);
    first.iter().copied().chain(kept).collect()
}

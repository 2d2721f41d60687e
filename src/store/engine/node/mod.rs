//! The directory over the shards: a B+tree whose nodes count the rows under each child.
//!
//! Nodes are shared copy-on-write, so a snapshot costs one reference and a later write copies one path.
//! Here are the ways to a shard; `editing` changes shards and keeps the tree in shape, and `footprint` has its memory.

/// Applies one expression to the children, whichever kind they are.
macro_rules! either {
    ($children:expr, $items:ident => $body:expr) => {
        match $children {
            Children::Leaves($items) => $body,
            Children::Nodes($items) => $body,
        }
    };
}

mod editing;
mod footprint;

use std::hint::select_unpredictable;
use std::ops::{ControlFlow, Range};

use triomphe::Arc;

pub use self::footprint::Footprint;
use super::due::Due;
use super::fences::Fences;
use super::leaf::Leaf;
use super::rows::Deadline;
use crate::store::memory::{arc_bytes, prefetch_node};

/// Which shard an operation is for. On the way down, a rank becomes a position in that shard.
#[derive(Clone, Copy)]
pub(super) enum Route<'a> {
    Key(&'a [u8]),
    Rank(usize),
    Last,
    /// The one with the earliest deadline.
    Earliest,
}

#[derive(Clone)]
enum Children {
    Leaves(Vec<Leaf>),
    Nodes(Vec<Arc<Node>>),
}

#[derive(Clone)]
pub(super) struct Node {
    fences: Fences,
    counts: Vec<usize>,
    children: Children,
    due: Due,
}

const _: () = assert!(arc_bytes::<Node>() == 160);

impl Node {
    pub fn earliest_deadline(&self) -> Deadline {
        self.due.earliest()
    }

    /// Visits the ranks, counted from `first`, of the rows whose deadlines are not after `now`.
    pub fn try_for_each_due(
        &self,
        now: Deadline,
        mut first: usize,
        visit: &mut impl FnMut(usize) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        for (at, &due) in self.due.by_child().iter().enumerate() {
            match &self.children {
                _ if due > now => {}
                Children::Leaves(leaves) => {
                    leaves[at].due_rows(now).try_for_each(|row| visit(first + row))?
                }
                Children::Nodes(nodes) => nodes[at].try_for_each_due(now, first, visit)?,
            }
            first += self.counts[at];
        }
        ControlFlow::Continue(())
    }

    pub fn count(&self) -> usize {
        self.counts.iter().sum()
    }

    fn child_for(&self, route: &mut Route) -> usize {
        let last = self.counts.len() - 1;
        match route {
            Route::Key(key) => {
                self.fences.child_for(key, || either!(&self.children, items => prefetch_node(items)))
            }
            Route::Last => last,
            Route::Earliest => {
                self.due.by_child().iter().position(|&due| due == self.due.earliest()).unwrap_or(0)
            }
            Route::Rank(rank) if *rank < self.counts[0] => 0,
            Route::Rank(rank) => {
                let mut at = 0;
                // Eight at a time, which the compiler adds without a branch for each.
                while let Some(passed) =
                    self.counts[..last].get(at..at + 8).map(|counts| counts.iter().sum::<usize>())
                    && passed <= *rank
                {
                    (*rank, at) = (*rank - passed, at + 8);
                }
                // The last few without a branch either, which would be mispredicted.
                let (mut passed, within) = (0, *rank);
                for count in &self.counts[at..last.min(at + 8)] {
                    passed += count;
                    (*rank, at) = select_unpredictable(
                        passed <= within,
                        (within.wrapping_sub(passed), at + 1),
                        (*rank, at),
                    );
                }
                at
            }
        }
    }

    /// The shard for `route`. `on_step` hears the counts of the children that each step passes over.
    pub fn leaf(&self, route: &mut Route, mut on_step: impl FnMut(&[usize])) -> &Leaf {
        let mut node = self;
        loop {
            let at = node.child_for(route);
            on_step(&node.counts[..at]);
            match &node.children {
                Children::Leaves(leaves) => {
                    if let Route::Key(key) = route {
                        leaves[at].prefetch_for_lookup(|| node.fences.share_of(at, key));
                    }
                    return &leaves[at];
                }
                Children::Nodes(nodes) => node = &nodes[at],
            }
        }
    }

    /// The shard of a row and its position there, if there is one. It starts to load the row, whose place it
    /// guesses from the shard's size and count alone, so that nothing is waited for.
    pub fn approach(&self, rank: usize) -> Option<(&Leaf, usize)> {
        let (mut node, mut route) = (self, Route::Rank(rank));
        loop {
            let at = node.child_for(&mut route);
            match (&node.children, route) {
                (Children::Nodes(nodes), _) => node = &nodes[at],
                (Children::Leaves(leaves), Route::Rank(row)) if row < node.counts[at] => {
                    leaves[at].prefetch_near(row, node.counts[at]);
                    return Some((&leaves[at], row));
                }
                _ => return None,
            }
        }
    }

    /// Visits every shard.
    pub fn for_each_leaf(&self, visit: &mut impl FnMut(&Leaf)) {
        match &self.children {
            Children::Leaves(leaves) => leaves.iter().for_each(visit),
            Children::Nodes(nodes) => nodes.iter().for_each(|node| node.for_each_leaf(visit)),
        }
    }

    /// The ranks of some whole shards of one parent, from the one with row `rank` until `is_enough(rows, bytes)`.
    /// If that row is its shard's first, the shard before comes along, so that it can be filled up.
    pub fn neighbours(&self, rank: usize, is_enough: impl Fn(usize, usize) -> bool) -> Range<usize> {
        let mut route = Route::Rank(rank);
        let at = self.child_for(&mut route);
        let before: usize = self.counts[..at].iter().sum();
        let leaves = match &self.children {
            Children::Leaves(leaves) => leaves,
            Children::Nodes(nodes) => {
                let within = nodes[at].neighbours(rank - before, is_enough);
                return before + within.start..before + within.end;
            }
        };
        let (mut rows, mut bytes) = (0, 0);
        for leaf in &leaves[at..] {
            if rows > 0 && is_enough(rows + leaf.len(), bytes + leaf.heap_bytes()) {
                break;
            }
            (rows, bytes) = (rows + leaf.len(), bytes + leaf.heap_bytes());
        }
        let joins = rank == before && at > 0 && !is_enough(0, leaves[at - 1].heap_bytes());
        before - if joins { self.counts[at - 1] } else { 0 }..before + rows
    }
}

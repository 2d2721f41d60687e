//! The directory over the shards: a B+tree whose nodes count the rows under each child.
//!
//! Nodes are shared copy-on-write, so a snapshot costs one reference and a later write copies one path.

use triomphe::Arc;

use std::hint::select_unpredictable;
use std::ops::{ControlFlow, Range};

use super::due::Due;
use super::fences::Fences;
use super::key::Key;
use super::leaf::{Leaf, Spill};
use super::rows::{Deadline, NEVER};
use crate::store::memory::{
    Relocator, arc_bytes, insert_tightly, prefetch, split_tightly, unshare, vec_bytes,
};

const FANOUT: usize = 64;
/// A small shard looks for a neighbour to join each time it has lost this many rows.
const ROWS_BETWEEN_JOINS: usize = 8;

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

/// Applies one expression to the children, whichever kind they are.
macro_rules! either {
    ($children:expr, $items:ident => $body:expr) => {
        match $children {
            Children::Leaves($items) => $body,
            Children::Nodes($items) => $body,
        }
    };
}

#[derive(Clone)]
pub(super) struct Node {
    fences: Fences,
    counts: Vec<usize>,
    children: Children,
    due: Due,
}

const _: () = assert!(arc_bytes::<Node>() == 160);

/// Nodes and bytes, as [`Node::measure`] adds them up.
#[derive(Clone, Copy, Default)]
pub struct Footprint {
    pub shards: usize,
    pub bytes: usize,
}

impl Node {
    /// The root over a shard that has split for the first time.
    pub fn over_leaves(first: Leaf, spill: Spill) -> Node {
        let (counts, children) = (vec![first.len()], Children::Leaves(vec![first]));
        let mut node = Node { fences: Fences::default(), counts, children, due: Due::default() };
        node.adopt(0, spill);
        node.gather_deadlines();
        node
    }

    #[inline(always)]
    pub fn earliest_deadline(&self) -> Deadline {
        self.due.earliest()
    }

    /// Asks every child again, after they have been rearranged.
    fn gather_deadlines(&mut self) {
        self.due = Due::new(
            either!(&self.children, items => items.iter().map(|child| child.earliest_deadline()).collect()),
        );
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

    #[inline(always)]
    fn child_for(&self, route: &mut Route) -> usize {
        let last = self.counts.len() - 1;
        match route {
            Route::Key(key) => {
                either!(&self.children, items => prefetch(items));
                self.fences.child_for(key)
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
    #[inline(always)]
    pub fn leaf(&self, route: &mut Route, mut on_step: impl FnMut(&[usize])) -> &Leaf {
        let mut node = self;
        loop {
            let at = node.child_for(route);
            on_step(&node.counts[..at]);
            match &node.children {
                Children::Leaves(leaves) => return &leaves[at],
                Children::Nodes(nodes) => node = &nodes[at],
            }
        }
    }

    /// The shard of a row and its position there, if there is one. It starts to load the row, whose place it
    /// guesses from the shard's size and count alone, so that nothing is waited for.
    #[inline]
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

    /// Runs `change` on one shard, repairs the nodes below this one, and returns the growth in rows.
    pub fn edit(&mut self, mut route: Route, change: impl FnOnce(&mut Leaf, Route, &mut Spill)) -> isize {
        if let Route::Key(_) = route {
            prefetch(&self.counts);
        }
        let at = self.child_for(&mut route);
        match &mut self.children {
            Children::Leaves(leaves) => {
                let (mut spill, bytes_before) = (Spill::new(), leaves[at].heap_bytes());
                change(&mut leaves[at], route, &mut spill);
                let (before, after) = (self.counts[at], leaves[at].len());
                self.counts[at] = after;
                self.due.set(at, leaves.len(), leaves[at].earliest_deadline());
                if after >= before && spill.is_empty() && leaves[at].heap_bytes() >= bytes_before {
                    return (after - before) as isize;
                }
                let spilled: usize = spill.iter().map(|(_, leaf)| leaf.len()).sum();
                let has_deadlines = self.due.earliest() != NEVER
                    || spill.iter().any(|(_, leaf)| leaf.earliest_deadline() != NEVER);
                if self.repair_leaves(at, before, spill) && has_deadlines {
                    self.gather_deadlines();
                }
                (after + spilled) as isize - before as isize
            }
            Children::Nodes(nodes) => {
                let child = unshare(&mut nodes[at]);
                let growth = child.edit(route, change);
                self.counts[at] = self.counts[at].wrapping_add_signed(growth);
                self.due.set(at, self.counts.len(), child.earliest_deadline());
                if (child.counts.len() > FANOUT || (growth <= 0 && child.counts.len() < FANOUT / 4))
                    && self.repair_nodes(at)
                {
                    self.gather_deadlines();
                }
                growth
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

    /// Puts other shards with the same keys in place of those that [`Node::neighbours`] gave.
    pub fn replace_leaves(&mut self, ranks: Range<usize>, first: Leaf, spill: Spill) {
        let mut route = Route::Rank(ranks.start);
        let at = self.child_for(&mut route);
        match (&mut self.children, route) {
            (Children::Nodes(nodes), Route::Rank(start)) => {
                let child = unshare(&mut nodes[at]);
                child.replace_leaves(start..start + ranks.len(), first, spill);
                if !(FANOUT / 4..=FANOUT).contains(&child.counts.len()) {
                    self.repair_nodes(at);
                }
            }
            (children, _) => {
                let len = first.len();
                if let Children::Leaves(leaves) = children {
                    leaves[at] = first;
                }
                while self.counts[at] < ranks.len() {
                    self.absorb_next(at);
                }
                self.counts[at] = len;
                self.adopt(at, spill);
            }
        }
        self.gather_deadlines();
    }

    /// Tells whether the children have changed.
    fn repair_leaves(&mut self, at: usize, rows_before: usize, spill: Spill) -> bool {
        let rows = self.counts[at];
        if !spill.is_empty() {
            let last = at + spill.len();
            self.adopt(at, spill);
            self.join_leaves(last);
            if at > 0 {
                self.join_leaves(at - 1);
            }
        } else if rows == 0 {
            self.remove_child(at);
        } else {
            // A shard that has lost no rows comes here only if it has lost bytes.
            let has_shrunk = rows < ROWS_BETWEEN_JOINS
                || rows >= rows_before
                || rows / ROWS_BETWEEN_JOINS != rows_before / ROWS_BETWEEN_JOINS;
            return has_shrunk && (self.join_leaves(at) || (at > 0 && self.join_leaves(at - 1)));
        }
        true
    }

    /// Takes in the shards that split off child `at`.
    fn adopt(&mut self, at: usize, spill: Spill) {
        let Children::Leaves(leaves) = &mut self.children else { return };
        for (at, (fence, leaf)) in (at..).zip(spill) {
            self.fences.insert(at, fence);
            insert_tightly(&mut self.counts, at + 1, leaf.len());
            insert_tightly(leaves, at + 1, leaf);
        }
    }

    /// Joins shard `at` with the next one, if either is small and they fit together.
    fn join_leaves(&mut self, at: usize) -> bool {
        let Children::Leaves(leaves) = &mut self.children else { return false };
        let Some([left, right]) = leaves.get_mut(at..at + 2) else { return false };
        let Some(both) = (left.is_small() || right.is_small()).then(|| left.joined(right)).flatten() else {
            return false;
        };
        *left = both;
        self.absorb_next(at);
        true
    }

    /// Forgets child `at + 1`, whose rows have moved into child `at`.
    fn absorb_next(&mut self, at: usize) {
        self.counts[at] += self.counts[at + 1];
        self.remove_child(at + 1);
    }

    fn remove_child(&mut self, at: usize) {
        self.counts.remove(at);
        either!(&mut self.children, items => drop(items.remove(at)));
        if !self.counts.is_empty() {
            self.fences.remove(at.saturating_sub(1));
        }
    }

    /// Tells whether the children have changed.
    #[cold]
    fn repair_nodes(&mut self, at: usize) -> bool {
        let Children::Nodes(nodes) = &mut self.children else { return false };
        let width = nodes[at].counts.len();
        if width == 0 {
            self.remove_child(at);
            return true;
        }
        if width > FANOUT {
            // A last node that ends in a new shard is being appended to, and is left full.
            let appending = at + 1 == nodes.len() && nodes[at].counts[width - 1] < nodes[at].counts[0] / 8;
            let kept = if appending { FANOUT } else { width / 2 };
            let (fence, right) = unshare(&mut nodes[at]).split(kept);
            self.counts[at] -= right.count();
            self.fences.insert(at, fence);
            insert_tightly(&mut self.counts, at + 1, right.count());
            insert_tightly(nodes, at + 1, Arc::new(right));
            return true;
        }
        let fit = |left: &usize| {
            nodes
                .get(left + 1)
                .is_some_and(|right| nodes[*left].counts.len() + right.counts.len() <= FANOUT * 3 / 4)
        };
        let Some(left) = [at, at.saturating_sub(1)].into_iter().find(fit) else { return false };
        let hollow = Node::over_leaves(Leaf::default(), Spill::new());
        let right = Arc::unwrap_or_clone(std::mem::replace(&mut nodes[left + 1], Arc::new(hollow)));
        unshare(&mut nodes[left]).append(self.fences.keys().swap_remove(left), right);
        self.absorb_next(left);
        true
    }

    /// Gives up all but the first `kept` children, and returns the fence before them.
    fn split(&mut self, kept: usize) -> (Key, Node) {
        let keys = self.fences.keys();
        self.fences = Fences::new(&keys[..kept - 1]);
        let children = match &mut self.children {
            Children::Leaves(leaves) => Children::Leaves(split_tightly(leaves, kept)),
            Children::Nodes(nodes) => Children::Nodes(split_tightly(nodes, kept)),
        };
        let mut upper = Node {
            due: Due::default(),
            fences: Fences::new(&keys[kept..]),
            counts: split_tightly(&mut self.counts, kept),
            children,
        };
        self.gather_deadlines();
        upper.gather_deadlines();
        (keys[kept - 1].clone(), upper)
    }

    fn append(&mut self, fence: Key, right: Node) {
        self.fences = Fences::new(&[self.fences.keys(), vec![fence], right.fences.keys()].concat());
        self.counts.extend(right.counts);
        match (&mut self.children, right.children) {
            (Children::Leaves(leaves), Children::Leaves(more)) => leaves.extend(more),
            (Children::Nodes(nodes), Children::Nodes(more)) => nodes.extend(more),
            _ => unreachable!("siblings are at the same depth"),
        }
        self.gather_deadlines();
    }

    /// Keeps the root between two children and [`FANOUT`]. Returns the shard if only one is left.
    #[inline(always)]
    pub fn repair_root(&mut self) -> Option<Leaf> {
        if (2..=FANOUT).contains(&self.counts.len()) { None } else { self.change_height() }
    }

    #[cold]
    fn change_height(&mut self) -> Option<Leaf> {
        if self.counts.len() > FANOUT {
            let counts = vec![self.count()];
            let root = Node {
                fences: Fences::default(),
                counts,
                children: Children::Nodes(Vec::new()),
                due: Due::default(),
            };
            let old = std::mem::replace(self, root);
            self.children = Children::Nodes(vec![Arc::new(old)]);
            self.repair_nodes(0);
            self.gather_deadlines();
        }
        while self.counts.len() <= 1 {
            match &mut self.children {
                Children::Leaves(leaves) => return Some(leaves.pop().unwrap_or_default()),
                Children::Nodes(nodes) => match nodes.pop() {
                    Some(only) => *self = Arc::unwrap_or_clone(only),
                    None => return Some(Leaf::default()),
                },
            }
        }
        None
    }

    /// A copy that shares nothing.
    pub fn duplicate(&self) -> Node {
        let mut copy = self.clone();
        if let Children::Nodes(nodes) = &mut copy.children {
            nodes.iter_mut().for_each(|node| *node = Arc::new(node.duplicate()));
        }
        copy
    }

    pub fn measure(&self, total: &mut Footprint) {
        total.bytes +=
            arc_bytes::<Node>() + self.fences.heap_bytes() + vec_bytes(&self.counts) + self.due.heap_bytes();
        total.bytes += either!(&self.children, items => vec_bytes(items));
        match &self.children {
            Children::Leaves(leaves) => {
                total.shards += leaves.len();
                total.bytes += leaves.iter().map(Leaf::heap_bytes).sum::<usize>();
            }
            Children::Nodes(nodes) => nodes.iter().for_each(|node| node.measure(total)),
        }
    }

    /// About how many shards lie below, judging by the middle child at each level.
    pub fn estimate_shards(&self) -> usize {
        match &self.children {
            Children::Leaves(leaves) => leaves.len(),
            Children::Nodes(nodes) => nodes.len() * nodes[nodes.len() / 2].estimate_shards(),
        }
    }

    /// Relocates the lowest node that holds row `rank`, with its shards and the path to it, and returns
    /// the rank after its last row. What a snapshot shares stays where it is.
    pub fn relocate(this: &mut Arc<Node>, rank: usize, relocator: &mut impl Relocator) -> usize {
        let count = this.count();
        let Some(node) = Arc::get_mut(this) else { return count };
        node.fences.relocate(relocator);
        relocator.vec(&mut node.counts);
        either!(&mut node.children, items => relocator.vec(items));
        let at = node.child_for(&mut Route::Rank(rank));
        match &mut node.children {
            Children::Leaves(leaves) => {
                leaves.iter_mut().for_each(|leaf| leaf.relocate(relocator));
                count
            }
            Children::Nodes(nodes) => {
                let before: usize = node.counts[..at].iter().sum();
                before + Node::relocate(&mut nodes[at], rank - before, relocator)
            }
        }
    }
}

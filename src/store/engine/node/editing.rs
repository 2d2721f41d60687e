//! Changing a shard, and splitting and joining shards and nodes after it.

use std::ops::Range;

use triomphe::Arc;

use super::{Children, Node, Route};
use crate::store::engine::due::Due;
use crate::store::engine::fences::Fences;
use crate::store::engine::key::Key;
use crate::store::engine::leaf::{Leaf, Spill};
use crate::store::engine::rows::NEVER;
use crate::store::memory::{insert_tightly, split_tightly, unshare};

const FANOUT: usize = 64;
/// A small shard looks for a neighbour to join each time it has lost this many rows.
const ROWS_BETWEEN_JOINS: usize = 8;

impl Node {
    /// The root over a shard that has split for the first time.
    pub fn over_leaves(first: Leaf, spill: Spill) -> Node {
        let (counts, children) = (vec![first.len()], Children::Leaves(vec![first]));
        let mut node = Node { fences: Fences::default(), counts, children, due: Due::default() };
        node.adopt(0, spill);
        node.gather_deadlines();
        node
    }

    /// Asks every child again, after they have been rearranged.
    fn gather_deadlines(&mut self) {
        self.due = Due::new(
            either!(&self.children, items => items.iter().map(|child| child.earliest_deadline()).collect()),
        );
    }

    /// Runs `change` on one shard, repairs the nodes below this one, and returns the growth in rows.
    pub fn edit(&mut self, mut route: Route, change: impl FnOnce(&mut Leaf, Route, &mut Spill)) -> isize {
        let at = self.child_for(&mut route);
        match &mut self.children {
            Children::Leaves(leaves) => {
                // The last shard, which ids that count up go to, is in the cache already.
                if matches!(route, Route::Key(_)) && at + 1 < leaves.len() {
                    leaves[at].prefetch_for_change();
                }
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
}

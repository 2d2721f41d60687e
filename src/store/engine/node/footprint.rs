//! The memory of a directory and its shards: measuring, copying and moving it.

use triomphe::Arc;

use super::{Children, Node, Route};
use crate::store::engine::leaf::Leaf;
use crate::store::memory::{Relocator, arc_bytes, vec_bytes};

/// Nodes and bytes, as [`Node::measure`] adds them up.
#[derive(Clone, Copy, Default)]
pub struct Footprint {
    pub shards: usize,
    pub bytes: usize,
}

impl Node {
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

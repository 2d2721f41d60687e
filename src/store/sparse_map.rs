//! An ordered map from `u64` to large values: the directory of BITMAP's blocks and PACKED's pages.
//!
//! It is a B+tree whose nodes are shared copy-on-write, so a clone is a snapshot, and which sums its
//! values' weights, so that rank and select take O(log n). Nodes go when they are empty.

use triomphe::Arc;

use super::memory::{Relocator, arc_bytes, insert_tightly, prefetch_node, split_tightly, unshare, vec_bytes};

const FANOUT: usize = 64;

pub trait Item: Clone + Default {
    /// What the value adds to the map's total. A value of no weight is removed.
    fn weight(&self) -> u64;
    fn heap_bytes(&self) -> usize;

    /// Moves the value's allocations, where that is possible and worth it.
    fn relocate(&mut self, _: &mut impl Relocator) {}

    /// A copy that shares nothing, for a value whose clone would.
    fn duplicate(&self) -> Self {
        self.clone()
    }
}

#[derive(Clone)]
pub struct SparseMap<V> {
    root: Arc<Node<V>>,
    weight: u64,
    len: usize,
}

#[derive(Clone)]
struct Node<V> {
    /// Each value's key, or a lower bound on each child's keys (which the first child may undercut).
    keys: Vec<u64>,
    /// Exactly one of these two is in use.
    values: Vec<V>,
    children: Vec<Child<V>>,
}

#[derive(Clone)]
struct Child<V> {
    weight: u64,
    node: Arc<Node<V>>,
}

impl<V> Default for Node<V> {
    fn default() -> Self {
        Node { keys: Vec::new(), values: Vec::new(), children: Vec::new() }
    }
}

impl<V> Default for SparseMap<V> {
    fn default() -> Self {
        SparseMap { root: Arc::default(), weight: 0, len: 0 }
    }
}

/// What an update did to the totals, modulo 2^64.
#[derive(Clone, Copy, Default)]
struct Change {
    weight: u64,
    len: isize,
}

fn remove_tightly<T>(items: &mut Vec<T>, at: usize) {
    items.remove(at);
    if items.len() * 2 < items.capacity() {
        items.shrink_to_fit();
    }
}

impl<V: Item> Node<V> {
    /// How many of the node's keys are at most `key`.
    fn keys_up_to(&self, key: u64) -> usize {
        // Dense keys are found without a search.
        let guess = key.wrapping_sub(self.keys.first().copied().unwrap_or(0)) as usize;
        if self.keys.get(guess) == Some(&key) {
            return guess + 1;
        }
        prefetch_node(&self.keys);
        self.keys.partition_point(|&other| other <= key)
    }

    fn child_for(&self, key: u64) -> usize {
        self.keys_up_to(key).saturating_sub(1)
    }

    fn find(&self, key: u64) -> Result<usize, usize> {
        let after = self.keys_up_to(key);
        if after > 0 && self.keys[after - 1] == key { Ok(after - 1) } else { Err(after) }
    }

    fn weight(&self) -> u64 {
        self.values.iter().map(V::weight).chain(self.children.iter().map(|child| child.weight)).sum()
    }

    fn update<R>(&mut self, key: u64, edit: impl FnOnce(&mut V) -> R) -> (R, Change) {
        if self.children.is_empty() {
            return self.update_value(key, edit);
        }
        let at = self.child_for(key);
        let child = &mut self.children[at];
        let node = unshare(&mut child.node);
        let (result, change) = node.update(key, edit);
        child.weight = child.weight.wrapping_add(change.weight);
        if node.keys.is_empty() {
            remove_tightly(&mut self.keys, at);
            remove_tightly(&mut self.children, at);
        } else if change.len > 0 {
            self.keys[at] = self.keys[at].min(key);
            self.split_child_if_full(at, key);
        }
        (result, change)
    }

    fn update_value<R>(&mut self, key: u64, edit: impl FnOnce(&mut V) -> R) -> (R, Change) {
        let found = self.find(key);
        let mut fresh = None;
        let value = match found {
            Ok(at) => &mut self.values[at],
            Err(_) => fresh.insert(V::default()),
        };
        let before = value.weight();
        let result = edit(value);
        let after = value.weight();
        match (found, fresh) {
            (Ok(at), _) if after == 0 => {
                remove_tightly(&mut self.keys, at);
                remove_tightly(&mut self.values, at);
            }
            (Err(at), Some(value)) if after > 0 => {
                insert_tightly(&mut self.keys, at, key);
                insert_tightly(&mut self.values, at, value);
            }
            _ => {}
        }
        (
            result,
            Change {
                weight: after.wrapping_sub(before),
                len: isize::from(after > 0) - isize::from(before > 0),
            },
        )
    }

    fn split_child_if_full(&mut self, at: usize, added_key: u64) {
        let is_last = at + 1 == self.children.len();
        let child = &mut self.children[at];
        if child.node.keys.len() <= FANOUT {
            return;
        }
        let node = unshare(&mut child.node);
        // Ascending keys leave full nodes behind.
        let cut = if is_last && added_key >= node.keys[FANOUT] { FANOUT } else { FANOUT / 2 };
        let upper = Node {
            keys: split_tightly(&mut node.keys, cut),
            values: split_tightly(&mut node.values, cut),
            children: split_tightly(&mut node.children, cut),
        };
        let weight = upper.weight();
        child.weight -= weight;
        insert_tightly(&mut self.keys, at + 1, upper.keys[0]);
        insert_tightly(&mut self.children, at + 1, Child { weight, node: Arc::new(upper) });
    }

    fn heap_bytes(&self) -> usize {
        let own =
            arc_bytes::<Self>() + vec_bytes(&self.keys) + vec_bytes(&self.values) + vec_bytes(&self.children);
        let below = self.children.iter().map(|child| child.node.heap_bytes());
        own + self.values.iter().map(V::heap_bytes).chain(below).sum::<usize>()
    }

    fn duplicate(&self) -> Arc<Self> {
        let children = self.children.iter().map(|child| Child { node: child.node.duplicate(), ..*child });
        let values = self.values.iter().map(V::duplicate).collect();
        Arc::new(Node { keys: self.keys.clone(), values, children: children.collect() })
    }

    /// Relocates the path to `key` and the values at its end, and returns the key where the next path starts.
    fn relocate(this: &mut Arc<Self>, key: u64, relocator: &mut impl Relocator) -> Option<u64> {
        // What a snapshot shares stays where it is.
        let node = Arc::get_mut(this)?;
        relocator.vec(&mut node.keys);
        relocator.vec(&mut node.values);
        relocator.vec(&mut node.children);
        node.values.iter_mut().for_each(|value| value.relocate(relocator));
        let at = node.child_for(key);
        Node::relocate(&mut node.children.get_mut(at)?.node, key, relocator)
            .or(node.keys.get(at + 1).copied())
    }
}

impl<V: Item> SparseMap<V> {
    /// The number of values.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn weight(&self) -> u64 {
        self.weight
    }

    pub fn get(&self, key: u64) -> Option<&V> {
        let mut node = &*self.root;
        while !node.children.is_empty() {
            let at = node.child_for(key);
            let (guess, child) = (key.wrapping_sub(node.keys[at]) as usize, &*node.children[at].node);
            // Where keys are dense, the value is on its way before the child's own keys have arrived.
            if child.keys.get(guess) == Some(&key) && child.children.is_empty() {
                return child.values.get(guess);
            }
            node = child;
        }
        node.find(key).ok().map(|at| &node.values[at])
    }

    /// For a change that leaves the value's weight as it is.
    pub(crate) fn get_mut(&mut self, key: u64) -> Option<&mut V> {
        let mut node = unshare(&mut self.root);
        while !node.children.is_empty() {
            let at = node.child_for(key);
            node = unshare(&mut node.children[at].node);
        }
        node.find(key).ok().map(|at| &mut node.values[at])
    }

    /// Edits the value at `key`, which starts out as the default if there is none.
    pub fn update<R>(&mut self, key: u64, edit: impl FnOnce(&mut V) -> R) -> R {
        let root = unshare(&mut self.root);
        let (result, change) = root.update(key, edit);
        self.weight = self.weight.wrapping_add(change.weight);
        self.len = self.len.wrapping_add_signed(change.len);
        if root.keys.len() > FANOUT {
            let old = std::mem::take(root);
            root.keys.push(old.keys[0]);
            root.children.push(Child { weight: self.weight, node: Arc::new(old) });
            root.split_child_if_full(0, key);
        }
        while let [only] = self.root.children.as_slice() {
            self.root = only.node.clone();
        }
        result
    }

    /// The weight of all values whose keys are below `key`.
    pub fn weight_before(&self, key: u64) -> u64 {
        let (mut node, mut weight) = (&*self.root, 0);
        while !node.children.is_empty() {
            let at = node.child_for(key);
            weight += node.children[..at].iter().map(|child| child.weight).sum::<u64>();
            node = &node.children[at].node;
        }
        weight + node.values[..node.find(key).unwrap_or_else(|at| at)].iter().map(V::weight).sum::<u64>()
    }

    /// The value in which the running total passes `weight`, its key, and how far into it that is.
    pub fn select(&self, mut weight: u64) -> Option<(u64, &V, u64)> {
        let mut stops_in =
            |item_weight: u64| weight.checked_sub(item_weight).map(|rest| weight = rest).is_none();
        let mut node = &*self.root;
        while !node.children.is_empty() {
            node = &node.children.iter().find(|child| stops_in(child.weight))?.node;
        }
        let at = node.values.iter().position(|value| stops_in(value.weight()))?;
        Some((node.keys[at], &node.values[at], weight))
    }

    /// The values from `key` up, in order.
    pub fn iter_from(&self, key: u64) -> Iter<'_, V> {
        let (mut path, mut node) = (Vec::new(), &*self.root);
        while !node.children.is_empty() {
            let at = node.child_for(key);
            path.push((node, at + 1));
            node = &node.children[at].node;
        }
        path.push((node, node.find(key).unwrap_or_else(|at| at)));
        Iter { path }
    }

    /// The values from key `first` to key `last`, both included.
    pub fn range(&self, first: u64, last: u64) -> impl Iterator<Item = (u64, &V)> {
        self.iter_from(first).take_while(move |(key, _)| *key <= last)
    }

    pub fn heap_bytes(&self) -> usize {
        self.root.heap_bytes()
    }

    /// A copy that shares nothing.
    pub fn duplicate(&self) -> Self {
        SparseMap { root: self.root.duplicate(), ..*self }
    }

    /// Relocates values from key `cursor` on, and returns the key to resume at if time runs out first.
    pub fn relocate(&mut self, cursor: usize, relocator: &mut impl Relocator) -> Option<usize> {
        let mut key = cursor as u64;
        loop {
            key = Node::relocate(&mut self.root, key, relocator)?;
            if relocator.should_stop() {
                return Some(key as usize);
            }
        }
    }
}

pub struct Iter<'a, V> {
    /// The nodes down to the current one, each with the position to visit next.
    path: Vec<(&'a Node<V>, usize)>,
}

impl<'a, V> Iterator for Iter<'a, V> {
    type Item = (u64, &'a V);

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let (node, next) = self.path.last_mut()?;
            let (node, at) = (*node, std::mem::replace(next, *next + 1));
            if let Some(value) = node.values.get(at) {
                return Some((node.keys[at], value));
            }
            match node.children.get(at) {
                Some(child) => self.path.push((&child.node, 0)),
                None => drop(self.path.pop()),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::store::samples::Impatient;

    impl Item for u64 {
        fn weight(&self) -> u64 {
            *self
        }

        fn heap_bytes(&self) -> usize {
            0
        }
    }

    fn assert_same(map: &SparseMap<u64>, model: &BTreeMap<u64, u64>) {
        assert!(map.iter_from(0).eq(model.iter().map(|(key, value)| (*key, value))));
        let mut before = 0;
        for (&key, value) in model {
            assert_eq!((map.get(key), map.weight_before(key)), (Some(value), before));
            assert_eq!(map.select(before + value - 1), Some((key, value, value - 1)));
            assert_eq!(
                map.iter_from(key + 1).next().map(|(key, _)| key),
                model.range(key + 1..).next().map(|(key, _)| *key)
            );
            before += value;
        }
        assert_eq!((map.weight(), map.len(), map.select(before)), (before, model.len(), None));
    }

    #[test]
    fn random_updates_match_the_model_and_leave_snapshots_alone() {
        for order in 0..3 {
            let mut rng = fastrand::Rng::with_seed(order as u64);
            let (mut map, mut model) = (SparseMap::default(), BTreeMap::new());
            for step in 0..12_000 {
                let (key, value) = ([step, 20_000 - step, rng.u64(..30_000)][order], rng.u64(0..9));
                let old = if value == 0 { model.remove(&key) } else { model.insert(key, value) };
                assert_eq!(map.update(key, |slot| std::mem::replace(slot, value)), old.unwrap_or(0));
            }
            assert!(
                std::iter::successors(Some(0), |&cursor| map.relocate(cursor, &mut Impatient)).count()
                    > FANOUT
            );
            let (snapshot, frozen) = (map.clone(), model.clone());
            for start in [15_000, 0, 9000, 21_000, 3000] {
                for key in start..start + 9000 {
                    assert_eq!(map.update(key, std::mem::take), model.remove(&key).unwrap_or(0));
                }
                map.update(start + 77, |slot| *slot = 1);
                model.insert(start + 77, 1);
                assert_same(&map, &model);
            }
            assert_same(&snapshot.duplicate(), &frozen);
        }
    }
}

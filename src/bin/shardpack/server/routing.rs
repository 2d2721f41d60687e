//! Where a cluster's keys are, and so where a request goes.

use std::collections::BTreeMap;

use super::request::Request;

/// Where a request goes.
#[derive(Clone, Copy)]
pub struct Stop {
    pub node: usize,
    /// The node does not own the slot yet, and serves it only after `ASKING`.
    pub needs_asking: bool,
}

/// What changes on a primary when keys come or go, by its own account: the others learn of it late.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Holding {
    /// As in `CLUSTER NODES`: ranges, `[slot->-to]` and `[slot-<-from]`.
    pub slots: Vec<String>,
    /// A figure that `MIGRATE` changes.
    pub traffic: u64,
}

#[derive(Clone)]
pub(super) struct Topology {
    /// The node for each slot.
    pub owners: Vec<usize>,
    /// Those without a slot too: the first slot's keys arrive before the slot does.
    pub primaries: Vec<usize>,
    pub warning: Option<&'static str>,
    pub holdings: BTreeMap<usize, Holding>,
    /// Keys that a node has imported while their slot's owner does not redirect to it.
    pub strays: BTreeMap<Vec<u8>, usize>,
}

impl Topology {
    pub fn stop_for(&self, request: &Request) -> Stop {
        let holder =
            if self.strays.is_empty() { None } else { request.key().and_then(|key| self.strays.get(key)) };
        Stop {
            node: *holder.unwrap_or(&self.owners[usize::from(request.slot)]),
            needs_asking: holder.is_some(),
        }
    }
}

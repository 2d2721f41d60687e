//! For each child of a directory node, a time before which none of its rows expires.
//!
//! It may be too early, after the earliest row has left or been given more time, and a sweep then
//! corrects it. It is never too late.

use super::rows::{Deadline, NEVER};
use crate::store::memory::{size_class, vec_bytes};

#[derive(Clone)]
struct Times {
    by_child: Vec<Deadline>,
    earliest: Deadline,
}

/// One null pointer in a node whose rows have no deadlines.
#[derive(Clone, Default)]
pub struct Due(Option<Box<Times>>);

impl Due {
    pub fn new(by_child: Vec<Deadline>) -> Due {
        let earliest = by_child.iter().copied().min().unwrap_or(NEVER);
        Due((earliest != NEVER).then(|| Box::new(Times { by_child, earliest })))
    }

    pub fn earliest(&self) -> Deadline {
        self.0.as_ref().map_or(NEVER, |times| times.earliest)
    }

    /// Empty if no child has a deadline.
    pub fn by_child(&self) -> &[Deadline] {
        self.0.as_ref().map_or(&[], |times| &times.by_child)
    }

    /// Records the time of child `at` of `children`.
    pub fn set(&mut self, at: usize, children: usize, deadline: Deadline) {
        if self.by_child().get(at).copied().unwrap_or(NEVER) != deadline {
            self.change(at, children, deadline);
        }
    }

    fn change(&mut self, at: usize, children: usize, deadline: Deadline) {
        let mut by_child = self.0.take().map_or_else(|| vec![NEVER; children], |times| times.by_child);
        by_child[at] = deadline;
        *self = Due::new(by_child);
    }

    pub fn heap_bytes(&self) -> usize {
        self.0.as_ref().map_or(0, |times| size_class(size_of::<Times>()) + vec_bytes(&times.by_child))
    }
}

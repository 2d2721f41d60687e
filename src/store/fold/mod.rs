//! The folded keys of one database: whole keys, as rows of the tables that the collections use.
//!
//! ```text
//! *          any type   config:limits → …          the catch-all, for names of no known kind
//! photo:*    strings    1101000060 → 3301000051    a `kind`: the names that fit one `template`, with one type
//! city:*     hashes     3143244 → Oslo, NO, …      hashes go by `columns`, and other `content` as one packed value
//! ```
//!
//! Kinds are `learning`'s work. A name may fit several, and is in at most one. `walk` lists the names, and `stored` saves
//! and loads. Nothing here knows of a server, or looks at a clock.

mod columns;
mod content;
#[cfg(feature = "fuzzing")]
pub mod fuzzing;
mod kind;
mod learning;
#[cfg(any(test, feature = "fuzzing"))]
mod samples;
pub mod stored;
mod template;
#[cfg(test)]
mod tests;
mod walk;

use std::collections::BTreeMap;

pub use self::content::{Content, ContentType, MAX_BYTES, MAX_ENTRIES};
pub use self::kind::{Epoch, Kind};
use self::learning::Strays;
pub use self::walk::{Listed, Place, Wanted};
use super::coding::{Job, Upkeep, Urgency};
use super::engine::{Deadline, NEVER};
use super::memory::{Relocator, vec_bytes};

/// A key with a longer name stays as it is, so that a long argument need not be looked up.
pub const MAX_NAME_BYTES: usize = 4096;
/// A lookup tries each kind's template.
const MAX_KINDS: usize = 128;
const CATCH_ALL: usize = 0;
/// A slice of upkeep moves so many bytes of keys to the kinds that have been learned from them.
const MOVED_BYTES: usize = 8 << 10;
/// So many kinds are reviewed at a time, each holding a sample.
const KINDS_IN_HAND: usize = 4;

/// By the database's number.
pub type Folds = BTreeMap<i32, Fold>;

pub struct Fold {
    /// The catch-all, and then the others from the oldest on.
    kinds: Vec<Kind>,
    strays: Strays,
    /// Names in the catch-all that a new kind takes.
    movers: Vec<Box<[u8]>>,
}

impl Default for Fold {
    fn default() -> Self {
        Fold { kinds: vec![Kind::catch_all()], strays: Strays::default(), movers: Vec::new() }
    }
}

impl Fold {
    /// Those that have keys.
    pub fn kinds(&self) -> impl Iterator<Item = &Kind> {
        self.kinds.iter().filter(|kind| kind.len() > 0)
    }

    /// How many keys there are, expired or not.
    pub fn len(&self) -> usize {
        self.kinds.iter().map(Kind::len).sum()
    }

    /// Whether it has neither keys nor traces of any.
    pub fn is_vacant(&self) -> bool {
        self.kinds.iter().all(Kind::is_vacant)
    }

    pub fn heap_bytes(&self) -> usize {
        vec_bytes(&self.kinds) + self.kinds.iter().map(Kind::heap_bytes).sum::<usize>()
    }

    /// The deadline and the type of a key, if it is here.
    pub fn find(&self, name: &[u8]) -> Option<(Deadline, ContentType)> {
        self.kinds.iter().rev().find_map(|kind| kind.find(name))
    }

    /// The kind that says the most about this name, of those that take the content.
    fn kind_for(&self, name: &[u8], content: &Content) -> usize {
        let willing = (0..self.kinds.len()).rev().filter(|&at| self.kinds[at].accepts(name, content));
        willing
            .max_by_key(|&at| (self.kinds[at].template.literal_len(), at != CATCH_ALL))
            .unwrap_or(CATCH_ALL)
    }

    /// Adds a key that is not here.
    pub fn put(&mut self, name: &[u8], content: &Content) {
        debug_assert!(self.find(name).is_none(), "a name is folded once");
        let at = self.kind_for(name, content);
        self.kinds[at].put(name, content);
        if at == CATCH_ALL && self.kinds.len() < MAX_KINDS && self.strays.add(name, content.content_type) {
            self.learn();
        }
    }

    fn learn(&mut self) {
        let known: Vec<_> =
            self.kinds.iter().filter_map(|kind| Some((kind.content_type?, &kind.template))).collect();
        for lesson in self.strays.learn(&known).into_iter().take(MAX_KINDS - self.kinds.len()) {
            // Hashes that a kind of columns has turned away have fields that are ids.
            let was_refused = self.kinds.iter().any(|kind| kind.has_columns_for(&lesson.names[0]));
            let by_columns = lesson.content_type == ContentType::Hash && !was_refused;
            self.kinds.push(Kind::new(lesson.template, lesson.content_type, by_columns));
            self.movers.extend(lesson.names.into_iter().rev());
        }
    }

    /// Removes a key into `content`, and tells whether it was here. With a `trace`, a [`Fold::walk`] still lists
    /// its name.
    pub fn take(&mut self, name: &[u8], content: &mut Content, trace: Option<Epoch>) -> bool {
        let found = self.kinds.iter_mut().rev().position(|kind| kind.take(name, content, trace));
        if found.is_some_and(|from_end| self.kinds[self.kinds.len() - 1 - from_end].is_vacant()) {
            self.drop_vacant_kinds();
        }
        found.is_some()
    }

    fn drop_vacant_kinds(&mut self) {
        if self.movers.is_empty() {
            self.kinds.retain(|kind| kind.is_catch_all() || !kind.is_vacant());
        }
    }

    pub fn has_trace(&self, name: &[u8]) -> bool {
        self.kinds.iter().any(|kind| kind.has_trace(name))
    }

    /// For a key that has left a trace, and exists no more.
    pub fn forget_trace(&mut self, name: &[u8]) {
        self.kinds.iter_mut().for_each(|kind| kind.forget_trace(name));
        self.drop_vacant_kinds();
    }

    pub fn forget_traces(&mut self) {
        self.kinds.iter_mut().for_each(Kind::forget_traces);
        self.drop_vacant_kinds();
    }

    /// No key expires before this, though none need expire then.
    pub fn earliest_deadline(&self) -> Deadline {
        self.kinds.iter().map(|kind| kind.ids().earliest_deadline()).min().unwrap_or(NEVER)
    }

    /// Some of the keys whose deadlines are not after `now`. There may be more even if this finds none.
    pub fn some_due_names(&mut self, now: Deadline) -> Vec<Vec<u8>> {
        let longest_due = self.kinds.iter_mut().min_by_key(|kind| kind.ids().earliest_deadline());
        longest_due.map_or(Vec::new(), |kind| kind.some_due_names(now))
    }

    /// Relocates allocations from a kind's position and a cursor in it on, and returns the next of those if time ran out.
    pub fn relocate(
        &mut self,
        (first, mut cursor): (usize, usize),
        relocator: &mut impl Relocator,
    ) -> Option<(usize, usize)> {
        let mut kinds = self.kinds.iter_mut().enumerate().skip(first);
        kinds.find_map(|(at, kind)| match kind.relocate(std::mem::take(&mut cursor), relocator) {
            Some(cursor) => Some((at, cursor)),
            None => relocator.should_stop().then_some((at + 1, 0)),
        })
    }

    /// A walk needs no trace of these, for it comes to their new kind after the catch-all.
    fn move_some(&mut self) {
        let (mut content, mut bytes) = (Content::default(), 0);
        while bytes < MOVED_BYTES
            && let Some(name) = self.movers.pop()
        {
            if self.kinds[CATCH_ALL].take(&name, &mut content, None) {
                let at = self.kind_for(&name, &content);
                self.kinds[at].put(&name, &content);
                bytes += content.plain_bytes(name.len());
            }
        }
        self.movers.shrink_to(2 * self.movers.len());
        self.drop_vacant_kinds();
    }
}

impl Upkeep for Fold {
    fn urgency(&self) -> Urgency {
        let of_kinds = self.kinds.iter().map(Kind::urgency).max().unwrap_or_default();
        if self.movers.is_empty() { of_kinds } else { Urgency::Now }
    }

    fn tend(&mut self, submit: &mut dyn FnMut(Job)) -> bool {
        if !self.movers.is_empty() {
            self.move_some();
            return true;
        }
        let urgency = self.urgency().max(Urgency::Soon);
        let busy = self.kinds.iter_mut().filter(|kind| kind.urgency() == urgency);
        busy.take(KINDS_IN_HAND).any(|kind| kind.tend(submit))
    }
}

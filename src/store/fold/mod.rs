//! The folded keys of one database: whole keys, as rows of the tables that the collections use.
//!
//! ```text
//! *          any type   config:limits → …          the catch-all, for names of no known kind
//! photo:*    strings    1101000060 → 3301000051    a `kind`: the names that fit one `template`, with one type
//! city:*     hashes     3143244 → Oslo, NO, …      hashes go by `columns`, and other `content` as one packed value
//! ```
//!
//! Kinds are `learning`'s work. A name may fit several, and is in at most one. A kind keeps its `rows`, and under an evicting
//! policy their `usage`, by which `coldest` chooses. In a cluster its ids are `slotted`. `reading` serves a key in place, `walk` lists the names, and `stored` saves
//! and loads. `growth` and `trial` let the tool foresee what a server will do. Nothing here knows of a server, or looks at a clock.

pub mod coldest;
mod columns;
mod content;
#[cfg(feature = "fuzzing")]
pub mod fuzzing;
mod growth;
mod kind;
mod learning;
mod reading;
mod rows;
#[cfg(any(test, feature = "fuzzing"))]
mod samples;
mod slotted;
pub mod stored;
mod template;
#[cfg(test)]
mod tests;
#[cfg(feature = "cli")]
pub mod trial;
mod usage;
mod walk;

use std::collections::BTreeMap;

pub use self::content::{Content, ContentType, MAX_BYTES, MAX_ENTRIES};
pub use self::growth::convertible_bytes;
pub use self::kind::{Epoch, Kind, Remains};
use self::learning::Strays;
pub use self::reading::Row;
pub use self::usage::{Mark, Measure, Usage};
use self::usage::{Scale, UNMARKED};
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

/// While a fold is absorbed, no background learns its codings.
const KEYS_BETWEEN_REVIEWS: usize = 4096;

/// By the database's number.
pub type Folds = BTreeMap<i32, Fold>;

pub struct Fold {
    /// The catch-all, and then the others from the oldest on.
    kinds: Vec<Kind>,
    strays: Strays,
    /// Names in the catch-all that a new kind takes.
    movers: Vec<Box<[u8]>>,
    scale: Scale,
    /// It changes whenever a row comes or goes, and no other fold has the same.
    version: u64,
}

impl Default for Fold {
    fn default() -> Self {
        Fold::new(false)
    }
}

impl Fold {
    /// One that `has_slots` can find the keys of a slot, for two or three bytes more a key.
    pub fn new(has_slots: bool) -> Fold {
        let (strays, movers, scale) = Default::default();
        Fold {
            kinds: vec![Kind::catch_all(has_slots)],
            strays,
            movers,
            scale,
            version: fastrand::u64(..u64::MAX / 2),
        }
    }

    pub fn has_slots(&self) -> bool {
        self.kinds[CATCH_ALL].template.has_slots
    }

    /// Puts the keys of another fold in, over any of the same names. Each of its kinds is freed once it has been copied.
    pub fn absorb(&mut self, other: Fold) {
        // Marks mean something only on their own scale.
        let keeps_marks = self.is_vacant();
        if keeps_marks {
            self.scale = other.scale;
        }
        for kind in other.kinds.into_iter().filter(|kind| kind.len() > 0) {
            if let (Some(content_type), true) = (kind.content_type, keeps_marks) {
                let template = kind.template.clone().with_slots(self.has_slots());
                self.kinds.push(Kind::new(
                    template,
                    content_type,
                    matches!(kind.rows, rows::Rows::Columns(_)),
                ));
            }
            let (mut copy, mut rank) = (Content::default(), 0);
            kind.for_each(|name, content| {
                copy.clone_from(content);
                copy.mark = if keeps_marks { kind.marks.get(rank) } else { UNMARKED };
                rank += 1;
                self.take(name, None, Remains::default());
                self.put(name, &copy);
                if rank % KEYS_BETWEEN_REVIEWS == 0 {
                    self.settle();
                }
            });
        }
    }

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

    /// A quick look, which rules out most names that are of no kind here.
    pub fn may_have(&self, name: &[u8]) -> bool {
        self.kinds.iter().any(|kind| kind.template.may_fit(name) && !kind.ids().is_empty())
    }

    /// From now on. The marks of any other measure are dropped.
    pub fn measure_by(&mut self, measure: Measure, now: u64) {
        if self.scale.measure() != measure {
            self.scale = Scale::new(measure, now);
            self.kinds.iter_mut().for_each(|kind| kind.marks = Default::default());
        }
    }

    /// For a key that is about to be put.
    pub fn mark_for(&mut self, usage: Usage, now: u64) -> Mark {
        let kinds = &self.kinds;
        self.scale.mark(usage, UNMARKED, || kinds.iter().map(Kind::len).sum(), now)
    }

    pub fn usage_of(&self, mark: Mark, now: u64) -> Usage {
        self.scale.usage(mark, now)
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
        self.version += 1;
        for (_, other) in self.kinds.iter_mut().enumerate().filter(|&(other, _)| other != at) {
            other.forget_row(name);
        }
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
            self.kinds.push(Kind::new(
                lesson.template.with_slots(self.has_slots()),
                lesson.content_type,
                by_columns,
            ));
            self.movers.extend(lesson.names.into_iter().rev());
        }
    }

    /// Removes a key, into `content` if there is one, and tells whether it was here.
    pub fn take(&mut self, name: &[u8], mut content: Option<&mut Content>, remains: Remains) -> bool {
        let takes = |kind: &mut Kind| kind.take(name, content.as_deref_mut(), remains);
        let Some(at) = self.kinds.iter_mut().rposition(takes) else { return false };
        self.version += 1;
        if self.kinds[at].is_vacant() {
            self.drop_vacant_kinds();
        }
        true
    }

    /// For a name that may have left its row behind, and will not be put.
    pub fn forget_row(&mut self, name: &[u8]) {
        self.version += 1;
        self.kinds.iter_mut().for_each(|kind| kind.forget_row(name));
    }

    pub fn has_stale_rows(&self) -> bool {
        self.kinds.iter().any(|kind| !kind.stale.is_empty())
    }

    /// For when their names will not come back.
    pub fn forget_some_rows(&mut self) {
        self.version += 1;
        if let Some(kind) = self.kinds.iter_mut().find(|kind| !kind.stale.is_empty()) {
            kind.drop_stale_beyond(kind.stale.len() - 1);
        }
    }

    fn drop_vacant_kinds(&mut self) {
        if self.movers.is_empty() {
            self.version += 1;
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
        self.kinds.iter_mut().for_each(|kind| kind.traces = Default::default());
        self.drop_vacant_kinds();
    }

    /// No key expires before this, though none need expire then.
    pub fn earliest_deadline(&self) -> Deadline {
        self.kinds.iter().map(|kind| kind.ids().earliest_deadline()).min().unwrap_or(NEVER)
    }

    /// Some of the keys whose deadlines are not after `now`. There may be more even if this finds none.
    pub fn some_due_names(&mut self, now: Deadline) -> Vec<Vec<u8>> {
        self.version += 1;
        let longest_due = self.kinds.iter_mut().min_by_key(|kind| kind.ids().earliest_deadline());
        longest_due.map_or(Vec::new(), |kind| kind.some_due_names(now))
    }

    pub fn wants_refill(&self) -> bool {
        self.kinds.iter().any(Kind::wants_refill)
    }

    /// Packs a few shards tighter. That pays only while few keys are being added, for a full shard splits at the next.
    pub fn refill_some(&mut self) {
        if let Some(kind) = self.kinds.iter_mut().find(|kind| kind.wants_refill()) {
            kind.refill_some();
        }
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
            if self.kinds[CATCH_ALL].take(&name, Some(&mut content), Remains::default()) {
                self.version += 1;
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
        let of_kinds = self.kinds.iter().map(|kind| kind.rows.upkeep().urgency()).max().unwrap_or_default();
        if self.movers.is_empty() { of_kinds } else { Urgency::Now }
    }

    fn tend(&mut self, submit: &mut dyn FnMut(Job)) -> bool {
        if !self.movers.is_empty() {
            self.move_some();
            return true;
        }
        let urgency = self.urgency().max(Urgency::Soon);
        let busy =
            self.kinds.iter_mut().map(|kind| kind.rows.upkeep_mut()).filter(|it| it.urgency() == urgency);
        busy.take(KINDS_IN_HAND).any(|rows| rows.tend(submit))
    }
}

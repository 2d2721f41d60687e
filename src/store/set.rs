//! Members and their deadlines. Nothing here looks at a clock.

use std::ops::Range;

use super::collection::{Collection, DigestSink, Sharded};
use super::engine::{Builder, Cell, CodedCell, Deadline, Footprint, NEVER, Table};
use super::format::{ChunkSink, ChunkSource, Corrupt, RowWriter, read_rows, require};
use super::memory::Relocator;
use super::value::Value;
use super::{deadline, field};

#[derive(Clone, Default)]
pub struct Set(pub(super) Table);

impl Set {
    pub fn table(&self) -> &Table {
        &self.0
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether it is a member, expired or not.
    pub fn contains(&self, member: &[u8]) -> bool {
        self.deadline(member).is_some()
    }

    /// The deadline of a member that exists.
    pub(crate) fn deadline(&self, member: &[u8]) -> Option<Deadline> {
        field::with_key(Value::parse(member), |key| self.0.lookup(key)).map(|coded| coded.deadline)
    }

    /// Tells whether the member is new. One that is not keeps its deadline.
    pub fn insert(&mut self, member: &[u8]) -> bool {
        (self.earliest_deadline() == NEVER || !self.contains(member)) && self.put(member, NEVER).is_none()
    }

    /// Returns the deadline of the member that it replaced.
    pub fn put(&mut self, member: &[u8], deadline: Deadline) -> Option<Deadline> {
        field::with_key(Value::parse(member), |key| {
            self.0.insert(key, CodedCell { deadline, ..CodedCell::EMPTY }).map(|old_row| old_row.deadline)
        })
    }

    /// No member expires before this, though none need expire then.
    pub(crate) fn earliest_deadline(&self) -> Deadline {
        self.0.earliest_deadline()
    }

    /// Removes and visits the expired members of one shard.
    pub fn remove_some_expired(&mut self, now: Deadline, mut visit: impl FnMut(Value)) {
        let mut scratch = Vec::new();
        self.0.delete_some_due(now, |key, _| visit(field::decode(key, &mut scratch)));
    }

    pub fn remove(&mut self, member: &[u8]) -> bool {
        field::with_key(Value::parse(member), |key| self.0.delete(key)).is_some()
    }

    /// Removes and returns the member at `rank`, which must exist.
    pub fn take(&mut self, rank: usize) -> Vec<u8> {
        let member = field::decode(&self.0.key_at(rank), &mut Vec::new()).to_vec();
        self.0.remove_range(rank..rank + 1);
        member
    }

    pub fn for_each(&self, ranks: Range<usize>, mut visit: impl FnMut(Value)) {
        self.for_each_dated(ranks, |member, _| visit(member));
    }

    /// Visits the members at these ranks, expired or not, with their deadlines.
    pub(crate) fn for_each_dated(&self, ranks: Range<usize>, mut visit: impl FnMut(Value, Deadline)) {
        field::for_each(&self.0, ranks, |member, cell| visit(member, cell.deadline));
    }
}

impl Sharded for Set {
    fn entries(&self) -> usize {
        self.len()
    }

    fn footprint(&self) -> Footprint {
        self.0.footprint()
    }
}

impl Collection for Set {
    fn is_vacant(&self) -> bool {
        self.is_empty()
    }

    fn heap_bytes(&self) -> usize {
        self.footprint().bytes
    }

    fn estimate_allocations(&self) -> usize {
        self.0.estimate_allocations()
    }

    fn duplicate(&self) -> Self {
        Set(self.0.duplicate())
    }

    fn relocate(&mut self, cursor: usize, relocator: &mut impl Relocator) -> Option<usize> {
        self.0.relocate(cursor, relocator)
    }

    fn save(&self, sink: &mut ChunkSink) {
        let mut writer = RowWriter::new(sink, if self.earliest_deadline() == NEVER { 1 } else { 2 });
        self.for_each_dated(0..self.len(), |member, deadline| {
            writer.push(&[member, deadline::stored(deadline)])
        });
        writer.flush();
    }

    fn load(source: &mut ChunkSource) -> Result<Self, Corrupt> {
        let mut builder = Builder::default();
        read_rows(source, 1, |[member, deadline]| {
            let cell = Cell { deadline: deadline::load(deadline)?, ..Cell::EMPTY };
            require(
                field::with_key(member.canonical(), |key| builder.push(key, cell)),
                "a member is repeated",
            )
        })?;
        Ok(Set(builder.finish()))
    }

    fn digest(&self, element: &mut DigestSink) {
        self.for_each_dated(0..self.len(), |member, deadline| {
            let parts = if deadline == NEVER { 1 } else { 2 };
            member.with_bytes(|member| element(&[member, &deadline.to_le_bytes()][..parts]))
        });
    }
}

//! Members without values.

use std::ops::Range;

use super::collection::{Collection, DigestSink, Sharded};
use super::engine::{Builder, Cell, Footprint, Table};
use super::field;
use super::format::{ChunkSink, ChunkSource, Corrupt, RowWriter, read_rows, require};
use super::memory::Relocator;
use super::value::Value;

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

    #[inline]
    pub fn contains(&self, member: &[u8]) -> bool {
        field::with_key(Value::parse(member), |key| self.0.get(key).is_some())
    }

    /// Tells whether the member is new.
    #[inline]
    pub fn insert(&mut self, member: &[u8]) -> bool {
        field::with_key(Value::parse(member), |key| self.0.put(key, Cell::EMPTY)).is_none()
    }

    pub fn remove(&mut self, member: &[u8]) -> bool {
        field::with_key(Value::parse(member), |key| self.0.remove(key)).is_some()
    }

    /// Removes and returns the member at `rank`, which must exist.
    pub fn take(&mut self, rank: usize) -> Vec<u8> {
        let member = field::decode(&self.0.key_at(rank), &mut Vec::new()).to_vec();
        self.0.remove_range(rank..rank + 1);
        member
    }

    pub fn for_each(&self, ranks: Range<usize>, mut visit: impl FnMut(Value)) {
        field::for_each(&self.0, ranks, |member, _| visit(member));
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
    #[inline]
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
        let mut writer = RowWriter::new(sink, 1);
        self.for_each(0..self.len(), |member| writer.push(&[member]));
        writer.flush();
    }

    fn load(source: &mut ChunkSource) -> Result<Self, Corrupt> {
        let mut builder = Builder::default();
        read_rows(source, 1, |[member]| {
            require(
                field::with_key(member.canonical(), |key| builder.push(key, Cell::EMPTY)),
                "a member is repeated",
            )
        })?;
        Ok(Set(builder.finish()))
    }

    fn digest(&self, element: &mut DigestSink) {
        self.for_each(0..self.len(), |member| member.with_bytes(|member| element(&[member])));
    }
}

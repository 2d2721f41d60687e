//! Records as a collection: their memory and their digest.

use super::column::Column;
use super::sparse::Sparse;
use super::{Records, stored};
use crate::store::collection::{Collection, DigestSink, Sharded};
use crate::store::engine::{Footprint, Table};
use crate::store::format::{ChunkSink, ChunkSource, Corrupt};
use crate::store::memory::{Relocator, size_class, vec_bytes};

impl Records {
    fn tables(&self) -> impl Iterator<Item = &Table> {
        let columns = self.columns.iter().map(|column| column.values.table());
        [&self.ids, &self.sparse.holders, self.sparse.values.table()].into_iter().chain(columns)
    }
}

impl Sharded for Records {
    fn entries(&self) -> usize {
        self.len()
    }

    fn footprint(&self) -> Footprint {
        let add = |sum: Footprint, part: Footprint| Footprint {
            shards: sum.shards + part.shards,
            bytes: sum.bytes + part.bytes,
        };
        self.tables().map(Table::footprint).fold(Footprint::default(), add)
    }
}

impl Collection for Records {
    fn is_vacant(&self) -> bool {
        self.is_empty()
    }

    fn heap_bytes(&self) -> usize {
        let columns: usize =
            self.columns.iter().map(|it| size_class(it.name.len()) + it.values.heap_bytes()).sum();
        let sparse = self.sparse.values.heap_bytes() + self.sparse.holders.footprint().bytes;
        self.ids.footprint().bytes + vec_bytes(&self.columns) + columns + sparse
    }

    fn estimate_allocations(&self) -> usize {
        self.tables().map(Table::estimate_allocations).sum()
    }

    fn duplicate(&self) -> Self {
        Records {
            ids: self.ids.duplicate(),
            columns: self.columns.iter().map(Column::duplicate).collect(),
            sparse: Sparse {
                values: self.sparse.values.duplicate(),
                holders: self.sparse.holders.duplicate(),
            },
            ..*self
        }
    }

    /// The cursor is a table's position in its upper bits, and a rank in the rest.
    fn relocate(&mut self, cursor: usize, relocator: &mut impl Relocator) -> Option<usize> {
        const RANK_BITS: u32 = usize::BITS - 10;
        let (first, mut rank) = (cursor >> RANK_BITS, cursor & ((1 << RANK_BITS) - 1));
        for at in first..3 + self.columns.len() {
            let unfinished = match (at, std::mem::take(&mut rank)) {
                (0, rank) => self.ids.relocate(rank, relocator),
                (1, rank) => self.sparse.holders.relocate(rank, relocator),
                (2, rank) => self.sparse.values.relocate(rank, relocator),
                (_, rank) => self.columns[at - 3].values.relocate(rank, relocator),
            };
            if let Some(rank) = unfinished {
                return Some(at << RANK_BITS | rank);
            }
            if relocator.should_stop() {
                return Some((at + 1) << RANK_BITS);
            }
        }
        None
    }

    fn save(&self, sink: &mut ChunkSink) {
        stored::save(self, sink);
    }

    fn load(source: &mut ChunkSource) -> Result<Self, Corrupt> {
        stored::load(source)
    }

    fn digest(&self, element: &mut DigestSink) {
        self.for_each(0..self.len(), |id, place, record| {
            // A long id is hashed once, and not once for each field.
            let id = id.with_bytes(xxhash_rust::xxh3::xxh3_128).to_le_bytes();
            element(&[&id, &place.deadline.to_le_bytes()]);
            record.for_each(|name, value| {
                name.with_bytes(|name| value.with_bytes(|value| element(&[&id, name, value])))
            });
        });
    }
}

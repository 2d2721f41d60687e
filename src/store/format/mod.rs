//! The stored format, as docs/format.md describes it. It is independent of the layout in memory.

mod chunks;
mod columns;
pub(crate) mod packed_integers;
mod reader;

pub use chunks::{ChunkSink, ChunkSource, from_chunks, to_chunks};
pub(crate) use columns::Chunk;
pub use columns::{RowWriter, read_rows};
pub use reader::{Reader, push_bytes, push_varint};

/// A chunk ends with the item that takes it past this.
pub const CHUNK_BYTES: usize = 64 << 10;

/// The newest version. Every earlier one stays readable.
pub const VERSION: i32 = 3;
/// A type goes on writing the version that last changed it, so that older releases still load it.
pub(crate) const FIRST_VERSION: i32 = 1;

/// Stored bytes that no release could have written, and what is wrong with them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Corrupt(pub &'static str);

/// Fails with `problem` unless `holds`.
pub fn require(holds: bool, problem: &'static str) -> Result<(), Corrupt> {
    if holds { Ok(()) } else { Err(Corrupt(problem)) }
}

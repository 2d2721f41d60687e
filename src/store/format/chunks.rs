//! A value is one or more chunks: `payload, more (0 or 1), CRC32`.
//!
//! Each checksum continues the previous one, so a chunk that is lost, repeated or moved is noticed.

use super::{Corrupt, require};
use crate::store::collection::Collection;

fn continue_checksum(previous: u32, bytes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(previous);
    hasher.update(bytes);
    hasher.finalize()
}

/// Frames payloads. It holds each back until it knows whether another follows.
pub struct ChunkSink<'a> {
    output: &'a mut dyn FnMut(&[u8]),
    held: Vec<u8>,
    started: bool,
    checksum: u32,
}

impl<'a> ChunkSink<'a> {
    /// Passes the framed chunks of `value` to `output`.
    pub fn save(value: &impl Collection, output: &'a mut dyn FnMut(&[u8])) {
        ChunkSink::fill(output, |sink| value.save(sink));
    }

    pub(crate) fn fill(output: &'a mut dyn FnMut(&[u8]), write: impl FnOnce(&mut ChunkSink)) {
        let mut sink = ChunkSink { output, held: Vec::new(), started: false, checksum: 0 };
        write(&mut sink);
        sink.emit(false);
    }

    /// Adds a chunk whose payload is what `fill` appends.
    pub fn chunk(&mut self, fill: impl FnOnce(&mut Vec<u8>)) {
        if std::mem::replace(&mut self.started, true) {
            self.emit(true);
        }
        fill(&mut self.held);
    }

    /// The payload of the latest chunk, which can still be added to.
    pub fn open_payload(&mut self) -> &mut Vec<u8> {
        &mut self.held
    }

    fn emit(&mut self, more: bool) {
        self.held.push(u8::from(more));
        self.checksum = continue_checksum(self.checksum, &self.held);
        self.held.extend_from_slice(&self.checksum.to_le_bytes());
        (self.output)(&self.held);
        self.held.clear();
    }
}

/// Checks and unframes chunks.
pub struct ChunkSource<'a> {
    /// Appends the next chunk, or returns false if the input has none.
    input: &'a mut dyn FnMut(&mut Vec<u8>) -> bool,
    chunk: Vec<u8>,
    more: bool,
    checksum: u32,
}

impl<'a> ChunkSource<'a> {
    /// Reads a whole value from the framed chunks that `input` appends, one per call.
    pub fn load<T: Collection>(input: &'a mut dyn FnMut(&mut Vec<u8>) -> bool) -> Result<T, Corrupt> {
        let value = ChunkSource::read(input, T::load)?;
        require(!value.is_vacant(), "the value is empty").map(|()| value)
    }

    pub(crate) fn read<T>(
        input: &'a mut dyn FnMut(&mut Vec<u8>) -> bool,
        read: impl FnOnce(&mut ChunkSource) -> Result<T, Corrupt>,
    ) -> Result<T, Corrupt> {
        let mut source = ChunkSource { input, chunk: Vec::new(), more: true, checksum: 0 };
        let value = read(&mut source)?;
        require(!source.more, "chunks follow the end of the value").map(|()| value)
    }

    /// The next payload, or nothing after the last.
    pub fn payload(&mut self) -> Result<Option<&[u8]>, Corrupt> {
        if !self.more {
            return Ok(None);
        }
        self.chunk.clear();
        require((self.input)(&mut self.chunk), "a chunk is missing")?;
        let (body, stored) = self.chunk.split_last_chunk().ok_or(Corrupt("a chunk is too short"))?;
        self.checksum = continue_checksum(self.checksum, body);
        require(self.checksum == u32::from_le_bytes(*stored), "a chunk fails its checksum")?;
        let Some((more @ (0 | 1), payload)) = body.split_last() else {
            return Err(Corrupt("a chunk has unknown flags"));
        };
        self.more = *more == 1;
        Ok(Some(payload))
    }
}

/// The payloads that `value` is stored as, without their framing.
pub fn to_chunks(value: &impl Collection) -> Vec<Vec<u8>> {
    let mut payloads = Vec::new();
    ChunkSink::save(value, &mut |chunk| payloads.push(chunk[..chunk.len() - 5].to_vec()));
    payloads
}

/// Loads a value from payloads as if they had been framed correctly, to exercise what lies behind the checksum.
pub fn from_chunks<T: Collection>(payloads: &[impl AsRef<[u8]>]) -> Result<T, Corrupt> {
    let (mut rest, mut checksum) = (payloads, 0);
    ChunkSource::load(&mut |chunk| {
        let Some(payload) = rest.split_off_first() else { return false };
        chunk.extend_from_slice(payload.as_ref());
        chunk.push(u8::from(!rest.is_empty()));
        checksum = continue_checksum(checksum, chunk);
        chunk.extend_from_slice(&checksum.to_le_bytes());
        true
    })
}

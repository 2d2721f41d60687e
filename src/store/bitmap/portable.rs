//! The portable Roaring format, in its 32-bit and 64-bit forms (RoaringFormatSpec).
//!
//! The crate reads and writes each container; the headers are ours, because it checks neither offsets,
//! nor the sizes of runs, nor the order of 64-bit keys.

use roaring::RoaringBitmap;

use super::Bitmap;
use super::block::{BITSET_BYTES, BLOCK_MEMBERS, Block, MAX_ARRAY_MEMBERS, header_bytes};
use crate::store::format::{Corrupt, Reader, require};

const COOKIE_WITHOUT_RUNS: u32 = 12346;
const COOKIE_WITH_RUNS: u32 = 12347;
/// With runs, smaller bitmaps than this have no table of offsets.
const MIN_CONTAINERS_WITH_OFFSETS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Width {
    Bits32,
    Bits64,
}

/// Whether the block is stored as runs, and its container's bytes.
pub(super) fn container_body(block: &Block) -> (bool, Vec<u8>) {
    let mut bytes = Vec::new();
    block.members().serialize_into(&mut bytes).expect("writing to a vector succeeds");
    let is_run = bytes.starts_with(&(COOKIE_WITH_RUNS as u16).to_le_bytes());
    bytes.drain(..header_bytes(is_run));
    (is_run, bytes)
}

/// Reads a container of `last_index + 1` members.
pub(super) fn read_container(reader: &mut Reader, is_run: bool, last_index: u16) -> Result<Block, Corrupt> {
    let len = u32::from(last_index) + 1;
    let mut single = Vec::new();
    push_header(&mut single, &[Description { key: 0, last_index, is_run, body_bytes: 0 }]);
    let body_bytes = if is_run {
        let runs = u16::from_le_bytes(reader.array()?);
        single.extend(runs.to_le_bytes());
        4 * usize::from(runs)
    } else if len <= MAX_ARRAY_MEMBERS {
        2 * len as usize
    } else {
        BITSET_BYTES
    };
    single.extend_from_slice(reader.take(body_bytes)?);
    let members =
        RoaringBitmap::deserialize_from(single.as_slice()).ok().filter(|members| members.len() == len.into());
    members.map(Block::new).ok_or(Corrupt("a container is out of order or not of its stated size"))
}

struct Description {
    key: u16,
    last_index: u16,
    is_run: bool,
    body_bytes: usize,
}

fn has_offsets(has_runs: bool, containers: usize) -> bool {
    !has_runs || containers >= MIN_CONTAINERS_WITH_OFFSETS
}

fn push_header(output: &mut Vec<u8>, containers: &[Description]) {
    let (start, has_runs) = (output.len(), containers.iter().any(|container| container.is_run));
    if has_runs {
        output.extend((COOKIE_WITH_RUNS | (containers.len() as u32 - 1) << 16).to_le_bytes());
        let flags = |eight: &[Description]| {
            eight.iter().rev().fold(0, |flags, one| flags << 1 | u8::from(one.is_run))
        };
        output.extend(containers.chunks(8).map(flags));
    } else {
        output.extend([COOKIE_WITHOUT_RUNS, containers.len() as u32].map(u32::to_le_bytes).as_flattened());
    }
    for container in containers {
        output.extend([container.key, container.last_index].map(u16::to_le_bytes).as_flattened());
    }
    if has_offsets(has_runs, containers.len()) {
        let mut offset = output.len() - start + 4 * containers.len();
        for container in containers {
            output.extend((offset as u32).to_le_bytes());
            offset += container.body_bytes;
        }
    }
}

/// Appends blocks that share their upper 32 bits.
fn push_32(output: &mut Vec<u8>, blocks: &[(u64, &Block)]) {
    let mut bodies = Vec::new();
    let describe = |&(key, block): &(u64, &Block)| {
        let (is_run, body) = container_body(block);
        bodies.extend_from_slice(&body);
        Description { key: key as u16, last_index: (block.len() - 1) as u16, is_run, body_bytes: body.len() }
    };
    push_header(output, &blocks.iter().map(describe).collect::<Vec<_>>());
    output.append(&mut bodies);
}

fn write_64(blocks: &[(u64, &Block)]) -> Vec<u8> {
    let buckets = || blocks.chunk_by(|left, right| left.0 >> 16 == right.0 >> 16);
    let mut output = (buckets().count() as u64).to_le_bytes().to_vec();
    for bucket in buckets() {
        output.extend(((bucket[0].0 >> 16) as u32).to_le_bytes());
        push_32(&mut output, bucket);
    }
    output
}

/// The bytes, or nothing if a member does not fit the width.
pub fn export(bitmap: &Bitmap, width: Width) -> Option<Vec<u8>> {
    if width == Width::Bits32 && bitmap.blocks.iter_from(BLOCK_MEMBERS.into()).next().is_some() {
        return None;
    }
    let blocks: Vec<_> = bitmap.blocks.iter_from(0).collect();
    if width == Width::Bits64 {
        return Some(write_64(&blocks));
    }
    let mut output = Vec::new();
    push_32(&mut output, &blocks);
    Some(output)
}

/// The bitmap as 64-bit exports of at most `max_blocks` blocks each.
pub fn export_in_pieces(bitmap: &Bitmap, max_blocks: usize) -> impl Iterator<Item = Vec<u8>> {
    let mut blocks = bitmap.blocks.iter_from(0);
    std::iter::from_fn(move || {
        let piece: Vec<_> = blocks.by_ref().take(max_blocks).collect();
        (!piece.is_empty()).then(|| write_64(&piece))
    })
}

fn read_32(reader: &mut Reader, upper: u32, bitmap: &mut Bitmap) -> Result<(), Corrupt> {
    let at_start = reader.remaining();
    let cookie = u32::from_le_bytes(reader.array()?);
    let has_runs = cookie & 0xffff == COOKIE_WITH_RUNS;
    require(has_runs || cookie == COOKIE_WITHOUT_RUNS, "it does not start as a bitmap of that width does")?;
    let count = if has_runs { (cookie >> 16) + 1 } else { u32::from_le_bytes(reader.array()?) } as usize;
    require(count <= BLOCK_MEMBERS as usize, "there are too many containers")?;
    let run_flags = reader.take(if has_runs { count.div_ceil(8) } else { 0 })?;
    let descriptions = reader.take(4 * count)?.as_chunks().0;
    let offsets = reader.take(if has_offsets(has_runs, count) { 4 * count } else { 0 })?.as_chunks().0;
    let mut previous = None;
    for (at, &[key_low, key_high, index_low, index_high]) in descriptions.iter().enumerate() {
        let key = u16::from_le_bytes([key_low, key_high]);
        require(previous.replace(key) < Some(key), "the containers are out of order")?;
        let in_place =
            |offset: &[u8; 4]| u32::from_le_bytes(*offset) as usize == at_start - reader.remaining();
        require(offsets.get(at).is_none_or(in_place), "a container is not at its stated offset")?;
        let is_run = run_flags.get(at / 8).is_some_and(|flags| flags >> (at % 8) & 1 == 1);
        let block = read_container(reader, is_run, u16::from_le_bytes([index_low, index_high]))?;
        bitmap.put_block(u64::from(upper) << 16 | u64::from(key), block);
    }
    Ok(())
}

pub fn import(bytes: &[u8], width: Width) -> Result<Bitmap, Corrupt> {
    let (mut reader, mut bitmap) = (Reader::new(bytes), Bitmap::default());
    if width == Width::Bits32 {
        read_32(&mut reader, 0, &mut bitmap)?;
    } else {
        let mut previous = None;
        for _ in 0..u64::from_le_bytes(reader.array()?) {
            let upper = u32::from_le_bytes(reader.array()?);
            require(previous.replace(upper) < Some(upper), "the buckets are out of order")?;
            read_32(&mut reader, upper, &mut bitmap)?;
        }
    }
    reader.finish().map(|()| bitmap)
}
